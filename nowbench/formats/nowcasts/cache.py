"""A table of nowcasts in the form in which the cache keeps it."""

from typing import Any

import pandas as pd

from nowbench.formats.read_cache import ReadCache
from nowbench_scoring.table import Nowcasts

_ARRAYS = ("levels", "quantiles", "mean", "median", "samples", "observed")


def _packed(nowcasts: Nowcasts, arrays: dict[str, Any]) -> list[tuple[str, list[str] | None]]:
    """Returns the name of each key column, with its labels if it is text."""
    arrays |= {name: a for name in _ARRAYS if (a := getattr(nowcasts, name)) is not None}
    columns = []
    for index, (name, column) in enumerate(nowcasts.keys.items()):
        text = isinstance(column.dtype, pd.CategoricalDtype)
        arrays[f"key_{index}"] = (column.cat.codes if text else column).to_numpy()
        columns.append((name, column.cat.categories.tolist() if text else None))
    return columns


def _unpacked(columns: list[tuple[str, list[str] | None]], stored: Any) -> Nowcasts:
    keys = {}
    for index, (name, labels) in enumerate(columns):
        values = stored[f"key_{index}"]
        keys[name] = values if labels is None else pd.Categorical.from_codes(values, labels)
    arrays = {name: stored[name] for name in _ARRAYS if name in stored}
    return Nowcasts(pd.DataFrame(keys), **arrays)


# Compressing would take longer than the cache saves.
SUBMISSIONS = ReadCache("submissions", _packed, _unpacked, compressed=False)
