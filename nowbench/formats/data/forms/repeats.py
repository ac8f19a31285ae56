"""Find rows that share a key: exact repeats count once, and conflicting ones are refused."""

from collections.abc import Sequence

import numpy as np

from nowbench._support.errors import InputError
from nowbench.formats.tables import Table
from nowbench_scoring.table import distinct_rows

_OTHER_COLUMN = (
    "If another column tells these rows apart, add it to --strata, or choose with --where."
)


def once(
    table: Table,
    usable: np.ndarray,
    keys: Sequence[np.ndarray],
    values: np.ndarray,
    advice: str = _OTHER_COLUMN,
    option: str | None = "--strata",
) -> np.ndarray:
    """Return the positions of the usable rows, without exact repeats.

    Two values for one key are refused, with the `advice` and the `option` that it names.
    """
    rows = np.flatnonzero(usable)
    if not len(rows):
        raise InputError.at(table.name, "expected rows with dates and a value, got none.")
    keys = keys if len(rows) == len(usable) else [key[rows] for key in keys]
    again, first = (rows[i] for i in repeated(keys))
    if not len(again):
        return rows
    same = np.isclose(values[again], values[first], rtol=1e-12, atol=0, equal_nan=True)
    if not same.all():
        at = tuple(np.argwhere(~same)[0])
        one, other = (values[(row[at[0]], *at[1:])] for row in (first, again))
        raise InputError.at(
            table.where(first[at[0]], again[at[0]]),
            f"expected one value for a stratum and its "
            f"dates, got {one:.12g} and {other:.12g}. {advice}",
            option=option,
        )
    table.note_rows(again, "repeated an earlier row, and counted once.", "repaired")
    return np.setdiff1d(rows, again, assume_unique=True)


def repeated(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that repeat an earlier one in all `columns`, and that row for each."""
    number, first = distinct_rows(columns)
    again = np.flatnonzero(first[number] != np.arange(len(number)))
    return again, first[number[again]]
