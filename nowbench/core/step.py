"""Dates are `datetime.date` at the surface and days since 1970-01-01 in arrays."""

import datetime as dt
from typing import Any

import numpy as np

from nowbench._support.errors import InputError

DateLike = dt.date | str | np.datetime64
EPOCH = dt.date(1970, 1, 1)


def to_date(value: DateLike, what: str = "date") -> dt.date:
    """A date from a date, a timestamp or ISO text."""
    if isinstance(value, dt.datetime):
        return value.date()
    if isinstance(value, dt.date):
        return value
    if isinstance(value, np.datetime64):
        return from_day(int(to_days(value)))
    try:
        return dt.date.fromisoformat(value)
    except (TypeError, ValueError):
        raise InputError(f"Expected a {what} like 2022-01-31, got '{value}'.") from None


def to_day(value: DateLike) -> int:
    return (to_date(value) - EPOCH).days


def from_day(day: int) -> dt.date:
    return EPOCH + dt.timedelta(days=int(day))


def to_days(dates: Any) -> np.ndarray:
    return np.asarray(dates, dtype="datetime64[D]").astype(np.int64)


def from_days(days: Any) -> np.ndarray:
    return np.asarray(days, dtype=np.int64).astype("datetime64[D]")


def weekday(dates: Any) -> np.ndarray:
    """Monday is 0 and Sunday is 6."""
    return (to_days(dates) + 3) % 7


def steps_text(count: int, step: int) -> str:
    """'1 day' or '4 weeks'."""
    return f"{count} {'day' if step == 1 else 'week'}{'' if count == 1 else 's'}"
