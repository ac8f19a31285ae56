"""Dates and numbers as people and programs write them."""

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

from nowbench.core.step import SUNDAY, Step, to_day

ORDERS = ("dmy", "mdy", "ymd")
NUMBERED = re.compile(r"((?:19|20)\d\d)[-_/ ]?(\d\d)(?:\.0)?")  # a year, and a week or a month
_EXCEL_1970 = 25569
_MONTHS = (
    "january januar jänner",
    "february februar",
    "march märz mrz",
    "april",
    "may mai",
    "june juni",
    "july juli",
    "august",
    "september",
    "october oktober",
    "november",
    "december dezember",
)
_TIME = re.compile(
    r"(?:t|,?\s+|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,?\s+")


@lru_cache(maxsize=2**16)
def parse_date(text: str, order: str | None, week_end: int = SUNDAY) -> int | None:
    """Return the date as days since 1970-01-01, or None if the text is no date.

    Without an `order`, only spellings that need none are read. A timestamp gives the date as
    written, whatever its time zone. A week gives its last day.
    """
    with suppress(ValueError, OverflowError):
        if date := _date(_WEEKDAY.sub("", _TIME.sub("", text.lower())), order, week_end):
            return to_day(date)
    return None


def _date(text: str, order: str | None, week_end: int) -> dt.date | None:
    if match := re.fullmatch(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)|(\d{4})(\d\d)(\d\d)", text):
        return dt.date(*(int(part) for part in match.groups() if part and part.isdigit()))
    if match := re.fullmatch(r"(\d{4})-?w(\d\d)-([1-7])", text):
        return dt.date.fromisocalendar(*map(int, match.groups()))
    if match := re.fullmatch(r"(\d{4})[- ]?[ke]?w ?(\d\d?)", text):
        return _last_day_of_week(int(match[1]), int(match[2]), week_end)
    if match := re.fullmatch(r"(\d{5})(?:[.,]\d+)?", text):
        day = int(match[1]) - _EXCEL_1970
        return dt.date(1970, 1, 1) + dt.timedelta(day) if day >= 0 else None
    if match := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d\d|\d{4})", text):
        if len(match[4]) == 4 and order == "ymd":
            return None
        order = order or ("dmy" if match[2] == "." else None)
        if order is None:
            return None
        part = dict(zip(order, match.group(1, 3, 4), strict=True))
        return dt.date(_year(part["y"]), int(part["m"]), int(part["d"]))
    day_first = r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-./ ]*(?P<m>[a-zä]{3,})[-./, ]*(?P<y>\d\d|\d{4})"
    month_first = r"(?P<m>[a-zä]{3,})[-. ]+(?P<d>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<y>\d\d|\d{4})"
    if match := re.fullmatch(day_first, text) or re.fullmatch(month_first, text):
        return dt.date(_year(match["y"]), _month(match["m"]), int(match["d"]))
    return None


def _month(name: str) -> int:
    """Return the number of the month whose English or German name starts so, or 0."""
    return next((n for n, names in enumerate(_MONTHS, 1) if f" {name}" in f" {names}"), 0)


def parse_period(text: str) -> int | None:
    """Return the last day of a period such as 2021-03, Mar 2021, 2021M03 or 2021Q1, or None."""
    part = r"(?P<n>\d\d?|[a-zä]{3,})"
    spellings = (
        rf"(?P<y>\d{{4}})(?:[-/ ]?(?P<q>q)|[-/ m]){part}",
        rf"(?P<q>q)?{part}[-/ ]+(?P<y>\d{{4}})",
    )
    for match in filter(None, (re.fullmatch(pattern, text.lower()) for pattern in spellings)):
        month = (
            int(match["n"]) * (3 if match["q"] else 1)
            if match["n"].isdigit()
            else _month(match["n"])
        )
        with suppress(ValueError):
            return int(Step.MONTH.shift(to_day(dt.date(int(match["y"]), month, 1)), 1)) - 1
    return None


def _last_day_of_week(year: int, week: int, week_end: int) -> dt.date | None:
    """Return the last day of a numbered week, or None if the year has no such week.

    Week 1 holds 4 January: ISO weeks if they end on Sunday, MMWR weeks if on Saturday.
    """
    fourth = dt.date(year, 1, 4)
    last = fourth + dt.timedelta((week_end - fourth.weekday()) % 7 + 7 * (week - 1))
    return last if fourth <= last < dt.date(year + 1, 1, 4) else None


def _year(digits: str) -> int:
    """Return the year. Two digits mean 1969 to 2068, as in POSIX."""
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year >= 69 else 2000)


def possible_orders(text: str) -> tuple[str, ...]:
    """Return the orders that fit a date which needs one. Slashes never put a short year first."""
    if parse_date(text, None) is not None:
        return ()
    orders = ORDERS[:2] if "/" in text else ORDERS
    return tuple(order for order in orders if parse_date(text, order) is not None)


MISSING = ("", "NA", "N/A", "#N/A", "#NV", "NaN", "<NA>", "NaT", "NULL", "None", "-", ".", "\u2013")
_MISSING = frozenset(spelling.lower() for spelling in MISSING)
_SPACES = "'\u2019 \u00a0\u202f\u2009"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands}{_SPACES}]\d{{3}})+)"
    number = rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(number, re.ASCII)


_STYLES = {
    "point": (_pattern(".", ","), str.maketrans("", "", "," + _SPACES)),
    "comma": (_pattern(",", "."), str.maketrans(",", ".", "." + _SPACES)),
}


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_suppressed(text: str) -> bool:
    """Return whether a cell hides a count that is too small to publish, like `<5` or `1-4`."""
    pattern = r"(<=?|≤|less than|under) ?\d+|[01] ?(-|\u2013|to) ?\d\d?|\*+|\[[cx]\]|suppressed"
    return bool(re.fullmatch(pattern, text.lower()))


def numbered_step(numbers: Iterable[str], names: str, chosen: Step | None) -> Step | None:
    """Return whether numbers like 202107 are weeks or months. None if nothing settles it.

    `names` is what the numbers are called, and `chosen` the step that the user gave.
    """
    pairs = {(int(m[1]), int(m[2])) for m in map(NUMBERED.fullmatch, numbers) if m}
    if re.search("week|woche|kw|semana|semaine|mmwr", names):
        return Step.WEEK
    if any(part > 31 for _, part in pairs):
        return Step.WEEK
    if any(part > 12 for _, part in pairs):  # but 200315 may be 15 March 2020
        is_week = chosen is Step.WEEK or any(not 1 <= year % 100 <= 12 for year, _ in pairs)
        return Step.WEEK if is_week else None
    turns_the_year = any((year + 1, 1) in pairs for year, part in pairs if part == 12)
    if turns_the_year or re.search("month|monat", names):
        return Step.MONTH
    return chosen if chosen in (Step.WEEK, Step.MONTH) else None


def period_text(text: str, step: Step) -> str:
    """Return 202107 as 2021-W07 or as 2021-07, by the step. Other text stays as it is."""
    match = NUMBERED.fullmatch(text)
    if not match:
        return text
    year, number = match.groups()
    return f"{year}-W{number}" if step is Step.WEEK else f"{year}-{number}"


def parse_number(text: str, decimal: str) -> float | None:
    """Return the number, with `decimal` "point" or "comma"; None if it is not one."""
    pattern, plain = _STYLES[decimal]
    text = text.replace("\u2212", "-")
    return float(text.translate(plain)) if pattern.fullmatch(text) else None
