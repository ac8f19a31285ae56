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
        """Return the step of this usual length, and refuse any other number of days."""
        if days not in list(cls):
            lengths = ", ".join(f"{step} for a {step.noun}" for step in cls)
            raise InputError(f"Expected a step of {lengths}, got {days}.")
        return cls(days)

    @classmethod
    def detect(cls, days: np.ndarray) -> "Step":
        """Return the longest step that lies between all these dates."""
        days = np.unique(days)
        if len(days) < 2:
            return cls.DAY
        month, days_into_month = _month_and_day(days)
        # A few dates may share their day of the month by chance, unless it is the first.
        is_same_day = np.ptp(days_into_month) == 0 and (days_into_month[0] == 0 or len(days) > 3)
        if is_same_day or _is_month_end(days).all():
            months_apart = np.gcd.reduce(np.diff(month))
            for step in (cls.YEAR, cls.QUARTER, cls.MONTH):
                if months_apart % step.months == 0:
                    return step
        is_same_weekday = np.ptp(days % 7) == 0
        return cls.WEEK if is_same_weekday else cls.DAY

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
        """Return the one of three settings that suits this step."""
        if self is Step.DAY:
            return daily
        if self is Step.WEEK:
            return weekly
        return slower

    def text(self, count: int) -> str:
        """Return so many steps in words, such as '1 day' or '4 weeks'."""
        return f"{count} {self.noun}" if count == 1 else f"{count} {self.noun}s"

    def shift(self, day: Any, steps: Any) -> Any:
        """Return the day that lies `steps` later. The end of a month stays the end of a month.

        Here and below, the arguments are numbers or arrays, which are broadcast together.
        """
        if not self.months:
            return day + int(self) * steps
        month, days_into_month = _month_and_day(day)
        new_month = month + self.months * np.asarray(steps)
        month_end = _first_of(new_month + 1) - 1
        same_day = np.minimum(_first_of(new_month) + days_into_month, month_end)
        return np.where(_is_month_end(day), month_end, same_day)[()]  # a number stays a number

    def between(self, earlier: Any, later: Any) -> Any:
        """Return how many whole steps lead from one day to another, rounded down."""
        if not self.months:
            return (later - earlier) // int(self)
        months_apart = _month_and_day(later)[0] - _month_and_day(earlier)[0]
        steps = months_apart // self.months
        overshoots = self.shift(earlier, steps) > later  # as from 20 May to 10 June
        return steps - overshoots

    def floor(self, day: Any, anchor: int) -> Any:
        """Return the last reference date up to `day`. `anchor` is any date of the series."""
        return self.shift(anchor, self.between(anchor, day))

    def ceil(self, day: Any, anchor: int) -> Any:
        """Return the first reference date from `day` on, which ends the step that holds it."""
        return self.shift(anchor, self.between(anchor, day - 1) + 1)


UNITS = {step.noun[0]: step for step in Step}  # as in 40d, 4w, 3m, 2q and 1y


def _month_and_day(days: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the months since January 1970, and the days since the month's first."""
    month = from_days(days).astype("datetime64[M]").astype(np.int64)
    return month, days - _first_of(month)


def _is_month_end(days: Any) -> np.ndarray:
    _, next_day_into_month = _month_and_day(np.asarray(days) + 1)
    return next_day_into_month == 0


def _first_of(month: np.ndarray) -> np.ndarray:
    """Return the first day of each month, given as months since January 1970."""
    return to_days(np.asarray(month).astype("datetime64[M]"))


def to_date(value: DateLike, what: str = "date") -> dt.date:
    """Return a date from a date, a timestamp or ISO text. `what` names it in the error."""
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
    """Return one date as days since 1970-01-01."""
    return (to_date(value) - EPOCH).days


def from_day(day: int) -> dt.date:
    """Return the date that lies so many days after 1970-01-01."""
    return EPOCH + dt.timedelta(days=int(day))


def to_days(dates: Any) -> np.ndarray:
    """Return an array of dates as days since 1970-01-01."""
    return np.asarray(dates, dtype="datetime64[D]").astype(np.int64)


def from_days(days: Any) -> np.ndarray:
    """Return an array of days since 1970-01-01 as datetime64[D]."""
    return np.asarray(days, dtype=np.int64).astype("datetime64[D]")


def weekday(dates: Any) -> np.ndarray:
    """Return the weekday of dates, or of days since 1970-01-01. Monday is 0 and Sunday is 6."""
    return (to_days(dates) + 3) % 7  # 1970-01-01 was a Thursday
