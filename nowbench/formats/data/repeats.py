"""Find rows that share a key: exact repeats count once, and conflicting ones are refused."""

from collections.abc import Sequence

import numpy as np

from nowbench._support.errors import InputError
from nowbench.formats.tables import Table

_OTHER_COLUMN = "If another column tells these rows apart, name it with --strata or --where."


def once(
    table: Table,
    usable: np.ndarray,
    keys: Sequence[np.ndarray],
    values: np.ndarray,
    advice: str = _OTHER_COLUMN,
) -> np.ndarray:
    """The positions of the usable rows, without exact repeats. Two values for a key are refused."""
    rows = np.flatnonzero(usable)
    if not len(rows):
        raise InputError(f"{table.name}: expected rows with dates and a value, got none.")
    key = combined(keys if len(rows) == len(usable) else [key[rows] for key in keys])
    again, first = (rows[i] for i in repeated(key))
    if not len(again):
        return rows
    same = np.isclose(values[again], values[first], rtol=1e-12, atol=0, equal_nan=True)
    if not same.all():
        at = tuple(np.argwhere(~same)[0])
        one, other = (values[(row[at[0]], *at[1:])] for row in (first, again))
        raise InputError(
            f"{table.where(first[at[0]], again[at[0]])}: expected one value for a stratum and its "
            f"dates, got {one:.12g} and {other:.12g}. {advice}"
        )
    table.note_rows(again, "repeated an earlier row, and counted once.", "repaired")
    return np.setdiff1d(rows, again, assume_unique=True)


def repeated(key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose key came before, and for each the row where it first came."""
    if _is_small(key) and np.bincount(key).max() == 1:
        return np.zeros(0, int), np.zeros(0, int)
    used, code = renumbered(key)
    first = np.full(len(used), len(key))
    np.minimum.at(first, code, np.arange(len(key)))
    again = np.flatnonzero(first[code] != np.arange(len(key)))
    return again, first[code[again]]


def combined(columns: Sequence[np.ndarray]) -> np.ndarray:
    """One whole number from 0 for each combination of whole numbers."""
    key, keys = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        lowest = int(column.min())
        size = int(column.max()) - lowest + 1
        if keys * size > 2**62:
            used, key = renumbered(key)
            keys = len(used)
        key *= size
        key += column - lowest
        keys *= size
    return key


def renumbered(key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique` with its inverse, but without sorting where the keys are small."""
    if not _is_small(key):
        return np.unique(key, return_inverse=True)
    present = np.bincount(key) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[key]


def _is_small(key: np.ndarray) -> bool:
    return bool(key.max() <= 4 * len(key))
