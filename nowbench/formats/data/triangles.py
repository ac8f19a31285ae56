"""Wide triangles: a row for each reference date, and columns value_0d, value_1d, ... value_>80d."""

from dataclasses import replace

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench._support.notes import note, warn
from nowbench.core.step import UNITS, Step, from_day
from nowbench.core.version import Cells
from nowbench.formats.data.changes import Changes
from nowbench.formats.data.layout import DELAY_COLUMN, Layout
from nowbench.formats.data.repeats import once
from nowbench.formats.data.row_values import checked_numbers, distinct_days, reference_dates
from nowbench.formats.data.strata import Strata
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table

# A diagonal of zeros is worth a note where a version usually brings this many reports.
MANY_REPORTS = 10


def read_triangle(table: Table, layout: Layout, strata: Strata, options: DataOptions) -> Changes:
    """Every diagonal that has a value is a version. The open last column goes to the newest."""
    columns, unit, delay, is_open = _delay_columns(table, layout)
    values = np.column_stack([checked_numbers(table, column) for column in columns])
    reference = reference_dates(table, layout, options)
    kept = once(table, reference != NO_DATE, [strata.codes, reference], values)
    stratum, reference, values = strata.codes[kept], reference[kept], values[kept]
    if options.form == "totals":
        values = _differences(values)
    elif not options.form and _looks_like_totals(values[:, ~is_open]):
        warn(
            f"{table.name}: every row ends near its peak, but the cells are read as new reports. "
            "If they are running totals, give --form totals.",
        )

    given = ~np.isnan(values)
    row, column = np.nonzero(given)
    report = unit.shift(reference[:, None], delay)
    cells = Cells(stratum[row], reference[row], report[given], values[given])
    dated = ~is_open[column]
    if not dated.any():
        raise InputError.at(table.name, "expected values in the columns of delays, got none.")
    days = _version_days(table, cells.take(dated))
    cells.report[~dated] = days[-1]

    holes = ~given & ~is_open & np.isin(report, days)
    table.note_rows(kept[holes.any(axis=1)], "had empty cells in the past, taken as 0.", "missing")
    if tail := np.count_nonzero(cells.count[~dated]):
        note(
            f"{table.name}: {tail:,} values of {columns[-1]} have no known report date, so they "
            f"belong to the newest version only, {from_day(days[-1])}."
        )
    if delay[0] < 0:
        note(f"{table.name}: {columns[0]} counts from the reference date on.", "repaired")
    published = cells.report <= days[-1]
    cells, row = cells.take(published), row[published]
    listed = cells.take(np.diff(row, prepend=-1) > 0)
    listed = replace(listed, count=np.ones(len(listed.count)))
    return Changes(strata.columns, strata.labels, cells, days, listed)


def _differences(totals: np.ndarray) -> np.ndarray:
    """Each value less the one before it in its row, past empty cells."""
    newest = np.maximum.accumulate(~np.isnan(totals) * np.arange(totals.shape[1]), axis=1)
    filled = np.nan_to_num(np.take_along_axis(totals, newest, axis=1))
    return np.where(np.isnan(totals), np.nan, np.diff(filled, prepend=0))


def _looks_like_totals(values: np.ndarray) -> bool:
    """New reports die away with the delay, while running totals end near their peak."""
    if values.shape[1] < 3:
        return False
    complete = values[~np.isnan(values[:, -1]) & (values != 0).any(axis=1)]
    return len(complete) > 4 and bool((complete[:, -1] >= 0.8 * np.nanmax(complete, axis=1)).all())


def _delay_columns(table: Table, layout: Layout) -> tuple[list[str], Step, np.ndarray, np.ndarray]:
    """The columns in order of delay, a unit, the delays in it, and whether each is open-ended."""
    matches = list(filter(None, map(DELAY_COLUMN.fullmatch, table.columns)))
    units = [UNITS[match[3]] for match in matches]
    unit = Step.MONTH if all(own.months for own in units) else Step.DAY
    if unit is Step.DAY and any(own.months for own in units):
        raise InputError.at(
            table.name, "expected delays all in days and weeks, or all in longer steps."
        )
    found = sorted(
        (bool(match[1]), int(match[2]) * (own // unit), match[0])
        for match, own in zip(matches, units, strict=True)
    )
    for column in layout.others:
        if column.startswith("value"):
            raise InputError.at(
                table.name,
                f"expected a column like value_3d, value_3w or value_>80d, got {column}.",
            )
    is_open, delay, columns = zip(*found, strict=True)
    years = limits.MAX_GAP_YEARS * (20 if unit.months else 1)
    if max(map(abs, delay)) * unit > 366 * years:
        raise InputError.at(
            table.name,
            f"expected delays of at most {years} years, got "
            f"{columns[int(np.argmax(np.abs(delay)))]}.",
        )
    return list(columns), unit, np.array(delay), np.array(is_open)


def _version_days(table: Table, cells: Cells) -> np.ndarray:
    """Diagonals of zeros after the last reference date fill the triangle; they are no versions."""
    days = distinct_days(cells.report)
    newest = cells.report[cells.count != 0].max(initial=cells.reference.max())
    if days[0] <= newest < days[-1]:
        note(f"{table.name}: the zeros after {from_day(newest)} are taken as not yet reported.")
        days = days[days <= newest]
    reports = np.bincount(cells.report - days[0], np.abs(cells.count))[days - days[0]]
    silent = [str(from_day(day)) for day in days[reports == 0]]
    if silent and np.median(reports) >= MANY_REPORTS:
        dates = ", ".join(silent[:5]) + ", ..." * (len(silent) > 5)
        note(
            f"{table.name}: the diagonals of {dates} hold only zeros, and are read as versions "
            "that changed nothing. If these never came out, leave their cells empty."
        )
    return days
