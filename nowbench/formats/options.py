"""Options for reading data. Each field is also a flag and a key of an experiment file."""

import datetime as dt
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from nowbench._support.errors import InputError
from nowbench._support.names import normalise
from nowbench._support.options import Options, option
from nowbench._support.toml_files import Section
from nowbench._support.values import convert
from nowbench.core.step import WEEKDAYS, Step, to_date
from nowbench.core.vintage import Kind
from nowbench.formats.conditions import COMPARISONS, Condition

Form = Literal["increments", "totals", "line-list", "triangle", "final"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
Unit = Literal["day", "week", "month", "quarter", "year"]
Renaming = tuple[str, str]  # nowbench's name, and the table's

_COMPARISON = re.compile(r"([^=<>!]+)(>=|<=|>|<)([^=]+)")


def _listed(value: Any) -> list[Any]:
    """Return a collection as a list, and text or any other single value as a list of one."""
    if isinstance(value, Collection) and not isinstance(value, str):
        return list(value)
    return [value]


def _pairs(value: Any, separator: str, flag: str, example: str) -> list[tuple[str, Any]]:
    """Return the keys and values of a mapping, of pairs, or of texts such as "key=value"."""
    items = value.items() if isinstance(value, Mapping) else _listed(value)
    pairs = []
    for item in items:
        if isinstance(item, tuple):
            pairs.append((str(item[0]).strip(), item[1]))
            continue
        key, found, rest = str(item).partition(separator)
        # The ! belongs to !=. A key holds = only if a group's name was forgotten.
        if not found or not key.strip(" !") or "=" in key:
            raise InputError(f"Expected {example} in {flag}, got '{item}'.")
        pairs.append((key.strip(), rest))
    return pairs


def _read_conditions(value: Any, flag: str) -> tuple[Condition, ...]:
    """Return the conditions in `location=A,B`, `location!=C` or `age>=65`. All must hold.

    Naming a column again adds to its labels.
    """
    if isinstance(value, tuple) and all(isinstance(item, Condition) for item in value):
        return value
    conditions: dict[tuple[str, bool], Condition] = {}
    comparisons, others = [], []
    for item in value.items() if isinstance(value, Mapping) else _listed(value):
        if comparison := _comparison(item, flag):
            comparisons.append(comparison)
        else:
            others.append(item)
    for name, labels in _pairs(others, "=", flag, "COLUMN=LABEL or COLUMN!=LABEL"):
        column = normalise(name.removesuffix("!"))
        negated = name.endswith("!")
        items = tuple(str(label).strip() for label in _listed(labels))
        if (column, negated) in conditions:
            items = conditions[column, negated].items + items
        typed = isinstance(labels, str)
        conditions[column, negated] = Condition(column, items, negated, typed)
    return (*conditions.values(), *comparisons)


def _comparison(item: Any, flag: str) -> Condition | None:
    """Return the condition in "age>=65" or in ("age>=", 65), and None for any other item."""
    if isinstance(item, tuple) and str(item[0]).strip().endswith(tuple(COMPARISONS)):
        item = f"{item[0]}{item[1]}".removesuffix(" 00:00:00")
    match = _COMPARISON.fullmatch(item) if isinstance(item, str) else None
    if not match:
        return None
    condition = Condition(normalise(match[1]), (match[3].strip(),), comparison=match[2])
    if math.isnan(condition.bound):
        raise InputError(
            f"Expected a number or a date like 2022-01-31 after {match[2]} in {flag}, got '{item}'."
        )
    return condition


def _read_new_labels(value: Any, flag: str) -> tuple[tuple[str, str], ...]:
    """Return each old label with its new one, from `OLD=NEW`. A label may hold <= or >=."""
    new_labels: dict[str, str] = {}
    for item in value.items() if isinstance(value, Mapping) else _listed(value):
        pair = re.split("(?<![<>])=", item, maxsplit=1) if isinstance(item, str) else _listed(item)
        if len(pair) != 2 or not str(pair[1]).strip():
            raise InputError(f"Expected OLD=NEW in {flag}, got '{item}'.")
        old, new = (str(label).strip() for label in pair)
        if new_labels.setdefault(old, new) != new:
            raise InputError(f"Expected one new label for '{old}' in {flag}, got several.")
    return tuple(new_labels.items())


def _read_groups(value: Any, flag: str) -> tuple[tuple[str, tuple[Condition, ...]], ...]:
    """Return each group's name and conditions, from `states:location=DE-*;age_group=00+`."""
    groups = []
    for name, conditions in _pairs(value, ":", flag, "NAME:COLUMN=LABEL"):
        if isinstance(conditions, str):
            conditions = [part for part in conditions.split(";") if part]
        groups.append((name, _read_conditions(conditions, f"{flag} {name}")))
    return tuple(groups)


def _read_totals(value: Any, flag: str) -> tuple[tuple[Condition, Condition], ...]:
    """Return the label of each total, and those of its parts.

    `location=North:A,B` names the parts. In `age_group=00+` they are all the other labels.
    """
    if isinstance(value, tuple) and all(isinstance(item[0], Condition) for item in value):
        return value
    totals = []
    for name, labels in _pairs(value, "=", flag, "COLUMN=LABEL"):
        text = ",".join(str(label) for label in _listed(labels))
        whole, _, parts = text.partition(":")
        column = normalise(name)
        totals.append((Condition(column, (whole,)), Condition(column, (parts or "*",))))
    return tuple(totals)


def _read_renamings(value: Any, flag: str) -> tuple[Renaming, ...]:
    """Return nowbench's name and the table's for each column, from `reference_date=Onset`."""
    renamings = []
    for name, columns in _pairs(value, "=", flag, "NAME=COLUMN"):
        for column in _listed(columns):
            if not normalise(str(column)):
                raise InputError(f"Expected NAME=COLUMN in {flag}, got '{normalise(name)}='.")
            renamings.append((normalise(name), normalise(str(column))))
    return tuple(dict.fromkeys(renamings))


def _read_columns(value: Any, flag: str) -> tuple[str, ...]:
    return tuple(normalise(name) for text in _listed(value) for name in str(text).split(","))


def _read_wide_strata(value: Any, flag: str) -> tuple[str, tuple[str, ...]]:
    """Return the name of the stratum column to be made, and the headers that are its labels."""
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], tuple):
        value = [value]  # one pair, as this function returns it
    pairs = _pairs(value, "=", flag, "NAME=COLUMN,COLUMN or NAME=PATTERN")
    if len(pairs) != 1:
        raise InputError(f"Expected one name in {flag}, got {len(pairs)}.")
    name, headers = pairs[0]
    if isinstance(headers, str):
        headers = headers.split(",")
    return normalise(name), tuple(str(header).strip() for header in _listed(headers))


def _read_suppressed(value: Any, flag: str) -> float | str:
    if value == "missing":
        return "missing"
    try:
        return convert(value, float, flag)
    except InputError:
        raise InputError(f"Expected a number or 'missing' for {flag}, got '{value}'.") from None


def _read_dates(value: Any, flag: str) -> tuple[dt.date, ...]:
    """Return sorted dates, each once. Text may hold several between commas."""
    dates: list[Any] = []
    for item in _listed(value):
        dates += item.split(",") if isinstance(item, str) else [item]
    return tuple(sorted({to_date(date, f"date for {flag}") for date in dates}))


@dataclass(frozen=True)
class Decoding(Options):
    """How the cells of a table are written. What is left at None is detected."""

    encoding: str | None = option("Text encoding, such as utf-8 or cp1250.")
    separator: str | None = option("The character between cells, or 'tab'.")
    decimal: Literal["point", "comma"] | None = option("The decimal mark.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = option(
        "The order of day, month and year in dates like 03/04/2022."
    )
    sheet: str | None = option("The sheet of an Excel workbook.")
    r_object: str | None = option("The data frame or matrix in an R file that holds several.")
    time_zone: str | None = option(
        "The time zone of an R file's times, if R saved none, as in Pacific/Auckland or UTC."
    )


@dataclass(frozen=True)
class DataOptions(Decoding):
    """What a data set cannot tell about itself."""

    git_history: bool = option("Read the file's versions from its git repository.", False)
    form: Form | None = option("What a row is, where the column names do not tell.")
    columns: tuple[Renaming, ...] = option(
        "Read a column under another name, as in reference_date=Onset. The names with a meaning "
        "are reference_date, report_date, delay, count (new reports), total (running) and "
        "observed. If versions name a column differently, give each of its names.",
        (),
        parse=_read_renamings,
        repeats=True,
    )
    strata: tuple[str, ...] = option(
        "A column that names strata, or 'none'.", (), parse=_read_columns, repeats=True
    )
    wide_strata: tuple[str, tuple[str, ...]] | None = option(
        "Columns that each hold one stratum's values, as in borough=*_count or sex=Male,Female.",
        parse=_read_wide_strata,
    )
    where: tuple[Condition, ...] = option(
        "Keep only some rows, as in location=DE-BY,DE-BW or location!=DE or age_group=0* or "
        "'onset>=2020-01-01'.",
        (),
        parse=_read_conditions,
        repeats=True,
    )
    rename: tuple[tuple[str, str], ...] = option(
        "Read a stratum's label as another, and sum where both exist, as in 01001=1001. "
        "COLUMN:OLD=NEW does so in one column only.",
        (),
        metavar="OLD=NEW",
        parse=_read_new_labels,
        repeats=True,
    )
    absent_is_zero: bool = option(
        "Take dates that running totals or final values never list as 0, not as unknown.", False
    )
    dropped_is_zero: bool = option(
        "Take a date that drops out of complete versions as 0, not as unchanged.", False
    )
    suppressed: float | str | None = option(
        "What a cell such as <5 counts as: a number, or 'missing'.", parse=_read_suppressed
    )
    impute_reference_dates: bool = option(
        "Give cases without a reference date one, from the delays known when they were reported.",
        False,
    )
    skip_version: tuple[dt.date, ...] = option(
        "Leave out a faulty version, as if it had never come out.",
        (),
        metavar="DATE",
        parse=_read_dates,
        repeats=True,
    )
    first_reference_date: dt.date | None = option(
        "Leave out the reference dates before this one.", metavar="DATE"
    )
    last_reference_date: dt.date | None = option(
        "Leave out the reference dates after this one.", metavar="DATE"
    )
    drop_early_reports: bool = option(
        "Leave out rows that were reported before their reference day, week or longer step.", False
    )
    regular_versions: bool = option(
        "Make one version at the end of every step, from the first reference date on.", False
    )
    publication_lag: int | None = option(
        "Each version came out this many days after the date that it bears.", within=(0, 1000)
    )
    delay_unit: Unit | None = option("The unit of a column of delays, or of a triangle's headers.")
    step: Unit | None = option(
        "The time step. One that is longer than the data's sums them, as in days by week."
    )
    kind: Kind | None = option(
        "Whether the values are counts or rates (default: fractions are rates)."
    )
    week_end: Weekday | None = option(
        "The last day of a week (default: as in weekly data, else sunday). Implies weekly steps."
    )
    rolling_sum: int | None = option("Each value is a sum over this many steps.", within=(1, 1000))
    start_values: str | None = option(
        "A table of the first single-step counts, to turn rolling sums back into such counts.",
        path=True,
    )
    holidays: str | None = option(
        "Public holidays: a country code such as DE or DE-BY, or a table of dates.", path=True
    )
    populations: str | None = option("A table of strata and their population.", path=True)
    cases: str | None = option("Cases in the same strata, in any form of data.", path=True)
    cases_columns: tuple[Renaming, ...] = option(
        "As --columns, for the cases.", (), parse=_read_renamings, repeats=True
    )
    cases_delay: int | None = option(
        "For cases without versions: the days after which each value is taken as known.",
        within=(0, 1000),
    )
    cases_rolling_sum: int | None = option(
        "Each value of the cases sums this many steps.", within=(1, 1000)
    )
    groups: tuple[tuple[str, tuple[Condition, ...]], ...] = option(
        "A named set of strata, as in 'states:location=DE-*;age_group=00+'.",
        (),
        parse=_read_groups,
        repeats=True,
    )
    add_total: bool = option("Add the sum of the strata as one more, labelled total.", False)
    totals: tuple[tuple[Condition, Condition], ...] = option(
        "A label whose strata are the sum of the others in its column, as in age_group=00+.",
        (),
        parse=_read_totals,
        repeats=True,
    )

    @property
    def last_weekday(self) -> int:
        """The weekday on which a week like 2021-W05 ends; Monday is 0."""
        return WEEKDAYS.index(self.week_end or "sunday")

    @property
    def chosen_step(self) -> Step | None:
        """The step that --step or --week-end asks for."""
        if self.week_end and self.step not in (None, "week"):
            raise InputError(
                f"--week-end implies weekly steps, so it cannot go with --step {self.step}."
            )
        if self.step:
            return Step[self.step.upper()]
        if self.week_end:
            return Step.WEEK
        return None

    def for_side_file(self) -> "DataOptions":
        """Return what also holds for the files of cases, start values, holidays and populations."""
        return DataOptions(**{name: getattr(self, name) for name in SHARED_WITH_SIDE_FILES})


def options_in(section: Section, folder: Path, *others: str) -> dict[str, Any]:
    """Return the data options in a table of a TOML file, which may also have the keys `others`.

    A path is taken as relative to `folder`, where the TOML file is.
    """
    checked = Section(section.content, section.where, [*others, *DataOptions.names()])
    options = {name: value for name, value in checked.content.items() if name not in others}
    for name, value in options.items():
        if DataOptions.declaration(name).path:
            file = folder / Path(str(value)).expanduser()
            if file.exists():  # otherwise it may be no path, such as DE for the holidays
                options[name] = str(file)
    return options


SHARED_WITH_SIDE_FILES = ("encoding", "decimal", "date_order", "suppressed")
# The options that concern the reading of the main table.
READING = (
    *Decoding.names(),
    *("form", "columns", "strata", "absent_is_zero", "rolling_sum", "start_values"),
    *("git_history", "wide_strata", "dropped_is_zero", "suppressed", "delay_unit"),
    *("impute_reference_dates", "drop_early_reports", "rename"),
)
