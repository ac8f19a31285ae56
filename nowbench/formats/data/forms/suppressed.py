"""The numbers in a column of values, with suppressed cells such as <5 or -999999."""

import re

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Labels, Table
from nowbench.formats.tables.cells import is_suppressed

LONG_CODES = [1 - 10**digits for digits in range(4, 13)]  # -9999, -99999 ...
SHORT_CODES = (-99, -999)
DOUBTFUL_CODE = -9  # not -1, which real totals often hold after a correction
FEWEST_DOUBTFUL_ROWS = 3


def checked_numbers(
    table: Table, column: str, options: DataOptions, *, are_changes: bool
) -> np.ndarray:
    """Return the column's numbers, with suppressed cells as --suppressed says.

    If they `are_changes`, and not totals, then negative ones are to be expected.
    """
    try:
        values = table.numbers(column)
        hidden = np.zeros(len(table), bool)
    except InputError as error:
        values, hidden = _around_suppressed_text(table, column, options, error)
    is_code = _codes(values, options, are_changes=are_changes)
    if options.suppressed is None and is_code.any():
        code = f"{values[is_code][0]:.0f}"
        text = (
            f"had {code} in {table.header(column)}, which is read as a number. If it is a code for "
            "a suppressed or missing value, the nowcasts are far off: say what it counts as, such "
            "as --suppressed 2 or --suppressed missing."
        )
        table.note_rows(is_code, text, "warning")
    elif options.suppressed == "missing":
        values[is_code] = np.nan
    elif options.suppressed is not None:
        hidden |= is_code
        values[hidden] = options.suppressed
        text = f"had a suppressed {column}: {options.suppressed:g} each."
        table.note_rows(hidden, text, "repaired")
    if (huge := np.abs(values) > limits.MAX_VALUE).any():
        row = int(huge.argmax())
        raise InputError.at(
            table.where(row),
            f"expected a number up to {limits.MAX_VALUE:g} in the column "
            f"{column}, got {values[row]:g}.",
        )
    return values


def _codes(values: np.ndarray, options: DataOptions, *, are_changes: bool) -> np.ndarray:
    """Return which values look like a code such as -999999.

    A short one may well be a correction, so it must be the only negative number among totals.
    """
    is_negative = values < 0
    if not is_negative.any():
        return is_negative
    distinct = np.unique(values[is_negative])
    if len(distinct) == 1 and not are_changes:
        is_likely = options.suppressed is not None or is_negative.sum() >= FEWEST_DOUBTFUL_ROWS
        # With --strata, a negative total may be a part of a sum that takes cases back.
        is_likely = is_likely and not options.strata
        if distinct[0] in SHORT_CODES or (distinct[0] == DOUBTFUL_CODE and is_likely):
            return is_negative
    return np.isin(values, LONG_CODES)


def _around_suppressed_text(
    table: Table, column: str, options: DataOptions, error: InputError
) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers, with NaN for cells such as <5, and which rows have such a cell.

    `error` is what reading the column as numbers gave. It stands if no cell is suppressed.
    """
    codes, cells = table.text(column)
    hidden = np.array([is_suppressed(cell) for cell in cells])
    if not hidden.any():
        raise error
    if options.suppressed is None:
        rows = np.flatnonzero(hidden[codes])
        cell = cells[codes[rows[0]]]
        bound = re.findall(r"\d+", cell)
        raise InputError.at(
            table.where(rows[0]),
            f"expected a number in the column {column}, got '{cell}'. Small counts are suppressed "
            f"in {len(rows):,} rows. Say what such a cell counts as, such as --suppressed "
            f"{int(bound[-1]) // 2 if bound else 2}.",
            option="--suppressed",
        ) from None
    shown = ["" if is_hidden else cell for cell, is_hidden in zip(cells, hidden, strict=True)]
    return table.with_text(column, Labels(codes, shown)).numbers(column), hidden[codes]
