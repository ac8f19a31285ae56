# ruff: noqa: RUF009 (_option returns a field)
"""Options for reading. Each field is also a command-line flag and a key of an experiment file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any, Literal, get_args

from nowbench._support.errors import InputError, unknown

Form = Literal["increments", "totals", "line-list", "triangle", "final"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS: tuple[str, ...] = get_args(Weekday)


def _option(help: str, default: Any = None, *, path: bool = False, joint: str = "=") -> Any:
    """`joint` stands between a key and its value where a repeatable option is given as a dict."""
    return field(default=default, metadata={"help": help, "path": path, "joint": joint})


@dataclass(frozen=True)
class Decoding:
    """How the cells of a table are written. What is left at None is detected."""

    encoding: str | None = _option("Text encoding, such as utf-8 or cp1250.")
    separator: str | None = _option("The character between cells, or 'tab'.")
    decimal: Literal["point", "comma"] | None = _option("The decimal mark.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = _option(
        "The order of day, month and year in dates like 03/04/2022."
    )
    sheet: str | None = _option("The sheet of an Excel workbook.")

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if value is None:
                value = option.default
            elif option.default == ():
                value = _repeats(value, option.metadata["joint"])
            elif not (option.metadata["path"] and hasattr(value, "columns")):  # or a frame
                value = _checked(option.name, value, option.type)
            object.__setattr__(self, option.name, value)


@dataclass(frozen=True)
class DataOptions(Decoding):
    """What a data set cannot tell about itself."""

    form: Form | None = _option("What a row is, where the column names do not tell.")
    columns: tuple[str, ...] = _option(
        "Read a column under another name, as in reference_date=Onset. The names with a meaning "
        "are reference_date, report_date, count (new reports), total (running) and observed.",
        (),
    )
    strata: tuple[str, ...] = _option("A column that names strata, or 'none'.", ())
    where: tuple[str, ...] = _option(
        "Keep only some rows, as in location=DE-BY,DE-BW or location!=DE or age_group=0*.", ()
    )
    absent_is_zero: bool = _option(
        "Take dates that running totals or final values never list as 0, not as unknown.", False
    )
    step: Literal["day", "week"] | None = _option("The step; 'week' sums daily data by week.")
    week_end: Weekday | None = _option(
        "The last day of a week (default: as in weekly data, else sunday). Implies weekly steps."
    )
    rolling_sum: int | None = _option("Each value is a sum over this many steps.")
    start_values: str | None = _option(
        "A table of the first single-step counts, to turn rolling sums back into such counts.",
        path=True,
    )
    holidays: str | None = _option(
        "Public holidays: a country code such as DE or DE-BY, or a table of dates.", path=True
    )
    populations: str | None = _option("A table of strata and their population.", path=True)
    cases: str | None = _option("Cases in the same strata, in any form of data.", path=True)
    cases_columns: tuple[str, ...] = _option("As --columns, for the cases.", ())
    cases_delay: int | None = _option(
        "For cases without versions: the days after which each value is taken as known."
    )
    cases_rolling_sum: int | None = _option("Each value of the cases sums this many steps.")
    groups: tuple[str, ...] = _option(
        "A named set of strata, as in 'states:location=DE-*;age_group=00+'.", (), joint=":"
    )
    totals: tuple[str, ...] = _option(
        "A label whose strata are the sum of the others in its column, as in age_group=00+.", ()
    )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "DataOptions":
        names = [option.name for option in fields(cls)]
        for name in options:
            if name not in names:
                raise unknown("data option", name, names)
        return cls(**options)

    def gives(self, name: str) -> bool:
        value = getattr(self, name)
        return bool(value) if isinstance(value, bool | tuple) else value is not None

    @property
    def last_weekday(self) -> int:
        """The weekday on which a week like 2021-W05 ends; Monday is 0."""
        return WEEKDAYS.index(self.week_end or "sunday")

    def for_side_file(self) -> "DataOptions":
        """What also holds for the files of cases, start values, holidays and populations."""
        return DataOptions(encoding=self.encoding, decimal=self.decimal, date_order=self.date_order)


# The options that concern the reading of the main table.
READING = (
    *(option.name for option in fields(Decoding)),
    *("form", "columns", "strata", "absent_is_zero", "rolling_sum", "start_values"),
)


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _checked(name: str, value: Any, annotation: Any) -> Any:
    kind = next(iter(get_args(annotation)), annotation)
    if choices := get_args(kind):
        if str(value).lower() not in choices:
            raise unknown("value", value, choices, flag(name))
        return str(value).lower()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if kind is int and isinstance(value, Integral) and not isinstance(value, bool):
        value = int(value)
    least = 0 if name == "cases_delay" else 1
    if type(value) is not kind or value == "" or (kind is int and not least <= value <= 1000):
        number = f"a whole number from {least} to 1000"
        expected = {str: "text", int: number, bool: "true or false"}[kind]
        raise InputError(f"Expected {expected} for {flag(name)}, got {value!r:.60}.")
    return value


def _repeats(value: Any, joint: str) -> tuple[str, ...]:
    """A repeatable option as text: {"location": ["A", "B"]} gives ("location=A,B",)."""
    if isinstance(value, Mapping):
        return tuple(f"{key}{joint}{_text(item)}" for key, item in value.items())
    return tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ";".join(_repeats(value, "="))
    return ",".join(_repeats(value, "="))
