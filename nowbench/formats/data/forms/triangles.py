"""Wide triangles: a row for each reference date, and a column for each delay."""

import re
from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError, first_few
from nowbench._support.notes import note, warn
from nowbench.core.step import Step, from_day
from nowbench.core.version import Cells
from nowbench.formats.data.changes import Changes, distinct_days
from nowbench.formats.data.detection.columns import is_bookkeeping, is_measure
from nowbench.formats.data.detection.delays import check_delay, delay_columns, delay_unit
from nowbench.formats.data.detection.evidence import look_of
from nowbench.formats.data.detection.layout import Layout
from nowbench.formats.data.detection.strata import RowStrata
from nowbench.formats.data.forms.repeats import once
from nowbench.formats.data.forms.row_values import reference_dates
from nowbench.formats.data.forms.suppressed import checked_numbers
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table

# A diagonal of zeros is worth a note where a version usually brings this many reports.
MANY_REPORTS = 10


def read_triangle(table: Table, layout: Layout, strata: RowStrata, options: DataOptions) -> Changes:
    """Return the changes in a wide triangle.

    Every diagonal that has a value is a version. An open last column, such as d10+, counts in the
    newest version.
    """
    reference = reference_dates(table, layout, options)
    columns, unit, delay, is_open = _delays(table, layout, reference, options)
    are_changes = options.form != "totals"
    values = np.column_stack(
        [checked_numbers(table, own, options, are_changes=are_changes) for own in columns]
    )
    kept = once(table, reference != NO_DATE, [strata.codes, reference], values)
    stratum, reference, values = strata.codes[kept], reference[kept], values[kept]
    if options.form == "totals":
        values = _differences(values)

    given = ~np.isnan(values)
    row, column = np.nonzero(given)
    report = unit.shift(reference[:, None], delay)
    cells = Cells(stratum[row], reference[row], report[given], values[given])
    dated = ~is_open[column]
    if not dated.any():
        raise InputError.at(table.name, "expected values in the columns of delays, got none.")
    if not options.form and look_of(cells.take(dated)) in ("totals", "perhaps totals"):
        warn(
            f"{table.name}: the rows end near their peak, but the cells are read as new reports. "
            "If they are running totals, all counts are many times too high: give --form totals."
        )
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
    """Return each value less the one before it in its row. Empty cells are passed over."""
    newest = np.maximum.accumulate(~np.isnan(totals) * np.arange(totals.shape[1]), axis=1)
    filled = np.nan_to_num(np.take_along_axis(totals, newest, axis=1))
    return np.where(np.isnan(totals), np.nan, np.diff(filled, prepend=0))


def _delays(
    table: Table, layout: Layout, reference: np.ndarray, options: DataOptions
) -> tuple[list[str], Step, np.ndarray, np.ndarray]:
    """Return the columns by delay, a unit, the delays in it, and which are open-ended."""
    found = delay_columns(table, options)
    prefix = next(iter(found.values())).prefix
    for column in layout.others:
        if column.startswith("value") or re.match(rf"{prefix}[\W_]*\d", column):
            examples = (
                "value_3d, value_3w or value_>80d"
                if prefix == "value"
                else f"{prefix}3 or {prefix}10+"
            )
            raise InputError.at(table.name, f"expected a column like {examples}, got {column}.")
    for column in table.columns[table.columns.index(next(iter(found))) :]:
        is_unread = column in layout.others and not is_bookkeeping(column)
        if is_unread and prefix != "value" and is_measure(table, column):
            warn(
                f"{table.name}: the column {column} stands among the delays, but is not read. If "
                f"it holds late reports, the counts are too low: head it like {prefix}10+."
            )
    delay = np.array([own.delay for own in found.values()])
    is_open = np.array([own.is_open for own in found.values()])
    if units := [own.unit for own in found.values() if own.unit]:
        unit = Step.MONTH if all(own.months for own in units) else Step.DAY
        if unit is Step.DAY and any(own.months for own in units):
            raise InputError.at(
                table.name, "expected delays all in days and weeks, or all in longer steps."
            )
        delay *= np.array(units) // unit
    else:
        unit = delay_unit(table, "", delay[~is_open], reference, options)
    order, columns = np.lexsort((delay, is_open)), np.array(list(found))
    check_delay(table, np.abs(delay).max(), unit, columns[np.abs(delay).argmax()])
    return columns[order].tolist(), unit, delay[order], is_open[order]


def _version_days(table: Table, cells: Cells) -> np.ndarray:
    """Return the dates of the triangle's versions.

    Diagonals of zeros after the last reference date fill the triangle; they are no versions.
    """
    days = distinct_days(cells.report)
    newest = cells.report[cells.count != 0].max(initial=cells.reference.max())
    if days[0] <= newest < days[-1]:
        note(f"{table.name}: the zeros after {from_day(newest)} are taken as not yet reported.")
        days = days[days <= newest]
    reports = np.bincount(cells.report - days[0], np.abs(cells.count))[days - days[0]]
    silent = [str(from_day(day)) for day in days[reports == 0]]
    if silent and np.median(reports) >= MANY_REPORTS:
        dates = first_few(silent)
        note(
            f"{table.name}: the diagonals of {dates} hold only zeros, and are read as versions "
            "that changed nothing. If these never came out, leave their cells empty."
        )
    return days
