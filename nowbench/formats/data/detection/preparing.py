"""Give a table the columns that the readers go by: renamed, one value a row, and dated."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nowbench._support import limits
from nowbench._support.errors import InputError, unknown
from nowbench._support.names import normalise
from nowbench.core.step import WEEKDAYS
from nowbench.formats.data.detection.columns import (
    REFERENCE,
    REPORT,
    WEEK,
    holds_dates,
    holds_periods,
    is_among,
    named,
)
from nowbench.formats.options import DataOptions, Renaming
from nowbench.formats.tables import Labels, Table
from nowbench.formats.tables.cells import NUMBERED, numbered_step, period_text
from nowbench.formats.tables.table import compact

_YEAR = re.compile(r"(iso|epi|mmwr)?_?year|(melde)?jahr")
# The columns that number a year's parts, by what joins them to the year in a date.
_PARTS = {
    "-W": re.compile(r"(iso|epi|mmwr|calendar)?_?week|(melde|kalender)?woche|kw"),
    "-": re.compile(r"month|(melde)?monat"),
    "-Q": re.compile(r"quarter|quartal"),
}
_PERIOD_NAME = re.compile("week|woche|kw|semana|semaine|month|monat")


def prepared(table: Table, options: DataOptions) -> Table:
    table = renamed(table, options.columns)
    if options.wide_strata:
        table = _with_strata_in_rows(table, *options.wide_strata)
    table = _with_year_and_part(_with_numbered_periods(table, options))
    return replace(table, week_end=_week_end(table, options))


def renamed(table: Table, columns: Sequence[Renaming]) -> Table:
    """Return the table with the names of --columns. A column that had such a name gives way."""
    names = {old: new for new, old in columns}
    if len(set(names.values())) < len(names):
        given = ", ".join(f"{new}={old}" for new, old in columns)
        raise InputError(f"Expected each name once in --columns, got {given}.", option="--columns")
    for old in names:
        if old not in table:
            raise unknown("column", old, map(table.header, table.columns), table.name)
    return table.rename(names)


def _with_strata_in_rows(table: Table, name: str, patterns: Sequence[str]) -> Table:
    """Stack the strata's columns into one named value. A label is a header, or its part at `*`."""
    labels: dict[str, str] = {}
    for pattern in patterns:
        fits = re.compile("(.+)".join(map(re.escape, pattern.split("*"))), re.IGNORECASE).fullmatch
        for column in table.columns:
            header = table.header(column)
            match = fits(header) or fits(column)
            if match and not (
                is_among(column, (*REFERENCE, *REPORT)) or holds_dates(table, column)
            ):
                labels[column] = " ".join(match.groups()) or header
    if not labels:
        raise unknown("column", patterns[0], map(table.header, table.columns), table.name)
    if name in table and name not in labels:
        raise InputError.at(
            table.name, f"expected a new name in --wide-strata, got {name}.", option="--wide-strata"
        )
    if absent := [p for p in patterns if "*" not in p and normalise(p) not in labels]:
        text = (
            f"{table.name} has no column {absent[0]}, so that stratum is missing. Check the name."
        )
        table.note(text, "warning")

    rest = table.drop([column for column in table.columns if column in (*labels, "value")])
    limits.check_table(table.name, len(table) * len(labels), len(rest.columns) + 2)
    values = [table.cells.column(column) for column in labels]
    are_typed = all(pa.types.is_integer(v.type) or pa.types.is_floating(v.type) for v in values)
    kind = pa.float64() if are_typed else pa.string()
    stacked = pa.chunked_array([c for v in values for c in v.cast(kind, safe=False).chunks], kind)
    stratum, row = np.divmod(np.arange(len(stacked)), len(table))
    cells = {column: compact(rest.cells.column(column).take(row)) for column in rest.columns}
    long = replace(
        rest, cells=pa.table(cells | {"value": stacked}), lines=np.asarray(table.lines)[row]
    )
    return long.with_text(name, Labels(stratum, list(labels.values())))


def _with_numbered_periods(table: Table, options: DataOptions) -> Table:
    """Spell out weeks and months like 202053, unless they only stand beside real dates."""
    roles = [c for c in table.columns if is_among(c, (*REFERENCE, *REPORT, "date"))]
    candidates = [c for c in table.columns if c in roles or _PERIOD_NAME.search(c)]
    numbered = [c for c in candidates if _is_numbered(table, c)]
    if set(numbered).isdisjoint(roles) and numbered:
        dated = (c for c in table.columns if not is_among(c, REPORT) and holds_dates(table, c))
        numbered = [] if any(dated) else numbered
    if not numbered:
        return table
    texts = {column: table.text(column) for column in numbered}
    cells = [cell for text in texts.values() for cell in text.values if NUMBERED.fullmatch(cell)]
    names = " ".join(table.header(column).lower() for column in numbered)
    if all("-" in cell for cell in cells) and not re.search("week|woche|kw", names):
        return table  # 2021-03 is a month
    step = numbered_step(cells, names, options.chosen_step)
    if step is None:
        raise InputError.at(
            table.name,
            f"{cells[0]} in {table.header(numbered[0])} may be a year with a week, or with a "
            "month. Write it as 2021-W05, 2021-05 or 2021-05-31, whichever is meant.",
        )
    for column, (codes, values) in texts.items():
        table = table.with_text(column, Labels(codes, [period_text(v, step) for v in values]))
    return table


def _is_numbered(table: Table, column: str) -> bool:
    first = table.cells.column(column).slice(0, 1).cast(pa.string())[0].as_py() or ""
    if re.match(r"\d{4}-\d\d-\d\d", first):  # the usual case, and worth a short cut
        return False
    cells = table.sample(column)[:50]
    return sum(bool(NUMBERED.fullmatch(cell)) for cell in cells) * 2 > len(cells)


def _with_year_and_part(table: Table) -> Table:
    """Return the table with reference dates made of a year and its week, month or quarter.

    A table that has reference dates already stays as it is.
    """
    year = [c for c in table.columns if _YEAR.fullmatch(c)]
    if len(year) != 1 or named(table, (*REFERENCE, "date")):
        return table
    others = [c for c in table.columns if not is_among(c, REPORT)]
    if any(holds_dates(table, c) or holds_periods(table, c, []) for c in others):
        return table
    found = ((joint, list(filter(name.fullmatch, others))) for joint, name in _PARTS.items())
    joint, part = next((pair for pair in found if pair[1]), ("", []))
    if len(part) > 1:
        return table
    parts = [pa.array(text.values).take(text.codes) for text in map(table.text, year + part)]
    joined = pc.binary_join_element_wise(*parts, joint)
    dates = pc.replace_substring_regex(joined, f"^{joint}$", "")
    source = " and ".join(year + part)
    table.detected.append(f"reference_date in {source}")
    cells = table.cells.append_column("reference_date", dates)
    return replace(table, cells=cells, headers=table.headers | {"reference_date": source})


def _week_end(table: Table, options: DataOptions) -> int:
    """Return the weekday on which a week such as 2021-W05 ends.

    Weeks are ISO's, but for MMWR weeks, which R's lubridate and Delphi call epiweeks.
    """
    if options.week_end:
        return options.last_weekday
    for column in table.columns:
        header = normalise(table.header(column))
        if re.search("mmwr|epi_?week", header) and any(map(WEEK.fullmatch, table.sample(column))):
            if "epi_week" not in header:
                table.detected.append("MMWR weeks")
                return WEEKDAYS.index("saturday")
            text = (
                f"{table.name}: {header} is read as ISO weeks, which end on Sunday. If these are "
                "MMWR weeks, their dates are up to six days off: give --week-end saturday."
            )
            table.note(text, "warning")
    return options.last_weekday
