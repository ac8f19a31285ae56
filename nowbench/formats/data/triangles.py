"""Wide triangles: a row for each reference date, and columns value_0d, value_1d, ... value_>80d."""

from dataclasses import replace

import numpy as np

from nowbench.dates import from_day
from nowbench.errors import InputError
from nowbench.formats.data import rows
from nowbench.formats.data.changes import Cells, Changes
from nowbench.formats.data.layout import DELAY_COLUMN, Layout
from nowbench.formats.data.rows import Strata
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table
from nowbench.notes import note


def read_triangle(table: Table, layout: Layout, strata: Strata, options: DataOptions) -> Changes:
    """Every diagonal that has a value is a version. The open last column goes to the newest."""
    columns, delay, is_open = _delay_columns(table, layout)
    values = np.column_stack([table.numbers(column) for column in columns])
    reference = rows.reference_dates(table, layout, options)
    kept = rows.once(table, reference != NO_DATE, [strata.codes, reference], values)
    stratum, reference, values = strata.codes[kept], reference[kept], values[kept]

    given = ~np.isnan(values)
    row, column = np.nonzero(given)
    cells = Cells(stratum[row], reference[row], reference[row] + delay[column], values[given])
    dated = ~is_open[column]
    if not dated.any():
        raise InputError(f"{table.name}: expected values in the columns of delays, got none.")
    days = _version_days(table, cells.take(dated))
    cells.report[~dated] = days[-1]

    if tail := np.count_nonzero(cells.count[~dated]):
        note(
            f"{table.name}: {tail:,} values of {columns[-1]} have no known report date, so they "
            f"belong to the newest version only, {from_day(days[-1])}."
        )
    if delay[0] < 0:
        note(f"{table.name}: {columns[0]} counts from the reference date on.", "repaired")
    if len(kept) > 9 and given[:, 2:].any() and not (np.diff(values[:, ~is_open]) < 0).any():
        text = "no row ever falls. The cells are read as new reports, not as running totals."
        note(f"{table.name}: {text}", "warning")
    published = cells.report <= days[-1]
    cells, row = cells.take(published), row[published]
    listed = cells.take(np.unique(row, return_index=True)[1])
    listed = replace(listed, count=np.ones(len(listed.count)))
    return Changes(strata.columns, strata.labels, cells, days, listed)


def _delay_columns(table: Table, layout: Layout) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The columns in order of delay, their delays in days, and whether each is open-ended."""
    found = sorted(
        (bool(match[1]), int(match[2]) * (7 if match[3] == "w" else 1), column)
        for column in table.columns
        if (match := DELAY_COLUMN.fullmatch(column))
    )
    for column in layout.others:
        if column.startswith("value"):
            raise InputError(
                f"{table.name}: expected a column like value_3d, value_3w or value_>80d, "
                f"got {column}."
            )
    is_open, delay, columns = zip(*found, strict=True)
    return list(columns), np.array(delay), np.array(is_open)


def _version_days(table: Table, cells: Cells) -> np.ndarray:
    """Diagonals of zeros after the last reference date fill the triangle; they are no versions."""
    days = rows.distinct_days(cells.report)
    newest = cells.report[cells.count != 0].max(initial=cells.reference.max())
    if days[0] <= newest < days[-1]:
        note(f"{table.name}: the zeros after {from_day(newest)} are taken as not yet reported.")
        return days[days <= newest]
    return days
