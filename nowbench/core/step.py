"""Dates and time steps.

Dates are `datetime.date` at the surface and days since 1970-01-01 in arrays. A week, month,
quarter or year is dated at its last day. All arithmetic on steps goes through `Step`.
"""

import datetime as dt
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np

from nowbench._support.errors import InputError

DateLike = dt.date | str | np.datetime64
EPOCH = dt.date(1970, 1, 1)
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
SUNDAY = 6
T = TypeVar("T")


class Step(IntEnum):
    """The time between two reference dates. As a number, it is its usual length in days."""

    DAY = 1
    WEEK = 7
    MONTH = 30
    QUARTER = 91
    YEAR = 365

    @classmethod
    def of(cls, days: int) -> "Step":
        if days not in list(cls):
            lengths = ", ".join(f"{step} for a {step.noun}" for step in cls)
            raise InputError(f"Expected a step of {lengths}, got {days}.")
        return cls(days)

    @classmethod
    def detect(cls, days: np.ndarray) -> "Step":
        """The longest step that lies between all these dates."""
        days = np.unique(days)
        if len(days) < 2:
            return cls.DAY
        month, into_month = _month_and_day(days)
        same_day = np.ptp(into_month) == 0 and (into_month[0] == 0 or len(days) > 3)
        if same_day or not _month_and_day(days + 1)[1].any():
            apart = np.gcd.reduce(np.diff(month))
            return next(s for s in (cls.YEAR, cls.QUARTER, cls.MONTH) if apart % s.months == 0)
        return cls.DAY if np.ptp(days % 7) else cls.WEEK

    @property
    def noun(self) -> str:
        return self.name.lower()

    @property
    def adjective(self) -> str:
        return "daily" if self is Step.DAY else f"{self.noun}ly"

    @property
    def months(self) -> int:
        """Its length in calendar months; 0 for a day or a week."""
        return self // Step.MONTH

    @property
    def per_week(self) -> int:
        """The length of the weekly cycle in steps: 7 for days, and otherwise 1."""
        return 7 if self is Step.DAY else 1

    def pick(self, *, daily: T, weekly: T, slower: T) -> T:
        """The one of three settings that suits this step."""
        return daily if self is Step.DAY else weekly if self is Step.WEEK else slower

    def text(self, count: int) -> str:
        """'1 day' or '4 weeks'."""
        return f"{count} {self.noun}{'' if count == 1 else 's'}"

    def shift(self, day: Any, steps: Any) -> Any:
        """The day that lies `steps` later. The end of a month stays the end of a month."""
        if not self.months:
            return day + int(self) * steps
        month, into_month = _month_and_day(day)
        month = month + self.months * np.asarray(steps)
        end = _first_of(month + 1) - 1
        is_end = _month_and_day(np.asarray(day) + 1)[1] == 0
        return np.where(is_end, end, np.minimum(_first_of(month) + into_month, end))[()]

    def between(self, earlier: Any, later: Any) -> Any:
        """How many whole steps lead from one day to another, rounded down."""
        if not self.months:
            return (later - earlier) // int(self)
        steps = (_month_and_day(later)[0] - _month_and_day(earlier)[0]) // self.months
        return steps - (self.shift(earlier, steps) > later)

    def floor(self, day: Any, anchor: int) -> Any:
        """The last reference date up to `day`, in a series that has the reference date `anchor`."""
        return self.shift(anchor, self.between(anchor, day))

    def ceil(self, day: Any, anchor: int) -> Any:
        """The end of the step that holds `day`, in the same series."""
        return self.shift(anchor, self.between(anchor, day - 1) + 1)


UNITS = {step.noun[0]: step for step in Step}  # as in 40d, 4w, 3m, 2q and 1y


def _month_and_day(days: Any) -> tuple[np.ndarray, np.ndarray]:
    """Months since January 1970, and days since the month's first."""
    month = from_days(days).astype("datetime64[M]").astype(np.int64)
    return month, days - _first_of(month)


def _first_of(month: np.ndarray) -> np.ndarray:
    return to_days(np.asarray(month).astype("datetime64[M]"))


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
    """Of dates, or of days since 1970-01-01. Monday is 0 and Sunday is 6."""
    return (to_days(dates) + 3) % 7
