"""Number the distinct rows of a table: a group-by for millions of rows, without sorting them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd


def distinct_rows(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of integer columns, in the order in which they first appear.

    Return each row's number, and the first row that has each number. For the single column
    [7, 7, 3, 7], that is [0, 0, 1, 0] and [0, 2].
    """
    key, size = _row_keys(columns)
    rows = len(key)
    position = np.arange(rows)
    first_row_of_key = np.full(size, rows)  # `rows` stands for a key that no row has
    np.minimum.at(first_row_of_key, key, position)
    is_first = np.zeros(rows + 1, bool)
    is_first[first_row_of_key] = True
    first_rows = np.flatnonzero(is_first[:rows])

    number_of_key = first_row_of_key  # its memory is used again
    number_of_key[key[first_rows]] = position[: len(first_rows)]
    return number_of_key[key], first_rows


def count_distinct(columns: Sequence[np.ndarray]) -> int:
    """Return how many distinct rows these integer columns have."""
    key, size = _row_keys(columns)
    occurs = np.zeros(size, bool)
    occurs[key] = True
    return int(np.count_nonzero(occurs))


def _row_keys(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, int]:
    """Return a key for each row of integer columns, and a `size` that all keys lie below.

    Equal rows, and only these, have equal keys: the columns are the digits of the key. `size` is at
    most four times the number of rows, so an array can have an entry for each possible key.
    """
    rows = len(columns[0])
    key = np.zeros(rows, np.int64)
    if not rows:
        return key, 0
    size = 1
    for column in columns:
        lowest = int(column.min())
        base = int(column.max()) - lowest + 1
        if base == 1:
            continue
        if size * base >= 2**62:  # one more digit would overflow, so close the gaps between keys
            key = pd.factorize(key)[0]
            size = rows
        key *= base
        key += column
        key -= lowest
        size *= base
    if size > 4 * rows:
        return pd.factorize(key)[0], rows
    return key, size


def column_codes(column: pd.Series) -> np.ndarray:
    """Return a whole number for each entry, which is the same for equal entries."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy()
    return pd.factorize(column, use_na_sentinel=False)[0]


def row_codes(frame: pd.DataFrame, columns: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the `distinct_rows` of some columns of a frame. Without any, all rows are alike."""
    codes = [column_codes(frame[name]) for name in columns]
    return distinct_rows(codes or [np.zeros(len(frame), np.int64)])


def rows_by(frame: pd.DataFrame, columns: Sequence[str]) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield each distinct row of these columns, as a tuple, with the positions where it stands."""
    number, first_rows = row_codes(frame, columns)
    group_ends = np.cumsum(np.bincount(number))
    positions = np.split(np.argsort(number, kind="stable"), group_ends[:-1])
    keys = frame[list(columns)].iloc[first_rows].itertuples(index=False, name=None)
    return zip(keys, positions, strict=False)
