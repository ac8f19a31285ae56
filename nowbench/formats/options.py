"""Options for reading data. Each field is also a flag and a key of an experiment file."""

import datetime as dt
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

from nowbench._support.errors import InputError, unknown
from nowbench._support.names import normalise
from nowbench._support.options import Options, option
from nowbench._support.toml_files import Section
from nowbench._support.values import convert
from nowbench.core.step import WEEKDAYS, Step, to_date
from nowbench.core.vintage import Kind

Form = Literal["increments", "totals", "line-list", "triangle", "final"]
Weekday = Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
Unit = Literal["day", "week", "month", "quarter", "year"]
Renaming = tuple[str, str]  # nowbench's name, and the table's


@dataclass(frozen=True)
class Condition:
    """The labels of a column that are wanted, or not wanted. A `*` stands for any text.

    Where they were `typed`, an item that is no label itself lists several between commas.
    """

    column: str
    items: tuple[str, ...]
    negated: bool = False
    typed: bool = True

    def chosen(self, labels: Collection[str]) -> set[str]:
        named = {label for p in self._patterns(labels) for label in _fitting(labels, p)}
        return set(labels) - named if self.negated else named

    def check(self, labels: Collection[str], flag: str) -> None:
        """A label that matches nothing is a typing error."""
        for pattern in self._patterns(labels):
            if not _fitting(labels, pattern):
                raise unknown(self.column, pattern, labels, flag)

    def _patterns(self, labels: Collection[str]) -> list[str]:
        lists = (i.split(",") if self.typed and i not in labels else [i] for i in self.items)
        return [pattern.strip() for patterns in lists for pattern in patterns]


def _fitting(labels: Collection[str], pattern: str) -> list[str]:
    return list(filter(re.compile(".*".join(map(re.escape, pattern.split("*")))).fullmatch, labels))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Collection) and not isinstance(value, str) else [value]


def _pairs(value: Any, joint: str, flag: str, example: str) -> list[tuple[str, Any]]:
    """The keys and values of a mapping, or of texts in which `joint` stands between the two."""
    pairs = []
    for item in value.items() if isinstance(value, Mapping) else _listed(value):
        if not isinstance(item, tuple):
            key, found, rest = str(item).partition(joint)
            if not (found and key.strip(" !")) or "=" in key:
                raise InputError(f"Expected {example} in {flag}, got '{item}'.")
            item = key, rest
        pairs.append((str(item[0]).strip(), item[1]))
    return pairs


def _conditions(value: Any, flag: str) -> tuple[Condition, ...]:
    """All must hold. Naming a column again adds to its labels."""
    if isinstance(value, tuple) and all(isinstance(item, Condition) for item in value):
        return value
    found: dict[tuple[str, bool], Condition] = {}
    for name, labels in _pairs(value, "=", flag, "COLUMN=LABEL or COLUMN!=LABEL"):
        column, negated = key = normalise(name.removesuffix("!")), name.endswith("!")
        items = tuple(str(label).strip() for label in _listed(labels))
        before = found[key].items if key in found else ()
        found[key] = Condition(column, before + items, negated, isinstance(labels, str))
    return tuple(found.values())


def _groups(value: Any, flag: str) -> tuple[tuple[str, tuple[Condition, ...]], ...]:
    """Read `states:location=DE-*;age_group=00+`."""
    groups = []
    for name, rule in _pairs(value, ":", flag, "NAME:COLUMN=LABEL"):
        rule = [part for part in rule.split(";") if part] if isinstance(rule, str) else rule
        groups.append((name, _conditions(rule, f"{flag} {name}")))
    return tuple(groups)


def _totals(value: Any, flag: str) -> tuple[tuple[Condition, Condition], ...]:
    """Read `age_group=00+` (the sum of all other labels) or `location=North:A,B` (of these)."""
    if isinstance(value, tuple) and all(isinstance(item[0], Condition) for item in value):
        return value
    totals = []
    for name, labels in _pairs(value, "=", flag, "COLUMN=LABEL"):
        whole, _, parts = ",".join(map(str, _listed(labels))).partition(":")
        column = normalise(name)
        totals.append((Condition(column, (whole,)), Condition(column, (parts or "*",))))
    return tuple(totals)


def _renamings(value: Any, flag: str) -> tuple[Renaming, ...]:
    pairs = [(normalise(a), normalise(str(b))) for a, b in _pairs(value, "=", flag, "NAME=COLUMN")]
    for name, column in pairs:
        if not column:
            raise InputError(f"Expected NAME=COLUMN in {flag}, got '{name}='.")
    if len({name for name, _ in set(pairs)}) < len(set(pairs)):
        given = ", ".join(map("=".join, pairs))
        raise InputError(f"Expected each name once in {flag}, got {given}.")
    return tuple(pairs)


def _names(value: Any, flag: str) -> tuple[str, ...]:
    return tuple(normalise(name) for text in _listed(value) for name in str(text).split(","))


def _wide_strata(value: Any, flag: str) -> tuple[str, tuple[str, ...]]:
    """The name of the stratum column to be made, and the headers or patterns that feed it."""
    is_pair = isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], tuple)
    pairs = _pairs([value] if is_pair else value, "=", flag, "NAME=COLUMN,COLUMN or NAME=PATTERN")
    if len(pairs) != 1:
        raise InputError(f"Expected one name in {flag}, got {len(pairs)}.")
    ((name, headers),) = pairs
    headers = headers.split(",") if isinstance(headers, str) else _listed(headers)
    return normalise(name), tuple(str(header).strip() for header in headers)


def _suppressed(value: Any, flag: str) -> float | str:
    try:
        return "missing" if value == "missing" else convert(value, float, flag)
    except InputError:
        raise InputError(f"Expected a number or 'missing' for {flag}, got '{value}'.") from None


def _dates(value: Any, flag: str) -> tuple[dt.date, ...]:
    lists = (item.split(",") if isinstance(item, str) else [item] for item in _listed(value))
    return tuple(sorted({to_date(date, f"date for {flag}") for dates in lists for date in dates}))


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


@dataclass(frozen=True)
class DataOptions(Decoding):
    """What a data set cannot tell about itself."""

    git_history: bool = option("Read the file's versions from its git repository.", False)
    form: Form | None = option("What a row is, where the column names do not tell.")
    columns: tuple[Renaming, ...] = option(
        "Read a column under another name, as in reference_date=Onset. The names with a meaning "
        "are reference_date, report_date, delay, count (new reports), total (running) and "
        "observed.",
        (),
        parse=_renamings,
        repeats=True,
    )
    strata: tuple[str, ...] = option(
        "A column that names strata, or 'none'.", (), parse=_names, repeats=True
    )
    wide_strata: tuple[str, tuple[str, ...]] | None = option(
        "Columns that each hold one stratum's values, as in borough=*_count or sex=Male,Female.",
        parse=_wide_strata,
    )
    where: tuple[Condition, ...] = option(
        "Keep only some rows, as in location=DE-BY,DE-BW or location!=DE or age_group=0*.",
        (),
        parse=_conditions,
        repeats=True,
    )
    absent_is_zero: bool = option(
        "Take dates that running totals or final values never list as 0, not as unknown.", False
    )
    dropped_is_zero: bool = option(
        "Take a date that drops out of complete versions as 0, not as unchanged.", False
    )
    suppressed: float | str | None = option(
        "What a cell such as <5 counts as: a number, or 'missing'.", parse=_suppressed
    )
    impute_reference_dates: bool = option(
        "Give cases without a reference date one, from the delays known when they were reported.",
        False,
    )
    skip_version: tuple[dt.date, ...] = option(
        "Leave out a faulty version, as if it had never come out.",
        (),
        metavar="DATE",
        parse=_dates,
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
        "As --columns, for the cases.", (), parse=_renamings, repeats=True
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
        parse=_groups,
        repeats=True,
    )
    add_total: bool = option("Add the sum of the strata as one more, labelled total.", False)
    totals: tuple[tuple[Condition, Condition], ...] = option(
        "A label whose strata are the sum of the others in its column, as in age_group=00+.",
        (),
        parse=_totals,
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
        return Step[self.step.upper()] if self.step else Step.WEEK if self.week_end else None

    def for_side_file(self) -> "DataOptions":
        """What also holds for the files of cases, start values, holidays and populations."""
        return DataOptions(**{name: getattr(self, name) for name in SHARED_WITH_SIDE_FILES})


def options_in(section: Section, folder: Path, *others: str) -> dict[str, Any]:
    """The data options in a table of a TOML file in `folder`, which may have `others` keys too."""
    options = dict(Section(section.content, section.where, [*others, *DataOptions.names()]).content)
    for each in fields(DataOptions):
        if each.metadata["path"] and each.name in options:
            file = folder / Path(str(options[each.name])).expanduser()
            options[each.name] = str(file) if file.exists() else options[each.name]
    return {name: value for name, value in options.items() if name not in others}


SHARED_WITH_SIDE_FILES = ("encoding", "decimal", "date_order", "suppressed")
# The options that concern the reading of the main table.
READING = (
    *Decoding.names(),
    *("form", "columns", "strata", "absent_is_zero", "rolling_sum", "start_values"),
    *("git_history", "wide_strata", "dropped_is_zero", "suppressed", "delay_unit"),
    *("impute_reference_dates", "drop_early_reports"),
)
