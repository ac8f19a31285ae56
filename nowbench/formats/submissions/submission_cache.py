"""What was read from many files of nowcasts, as an entry of the disk cache."""

import pandas as pd

from nowbench._support.disk_cache import Entry
from nowbench.formats.read_cache import ReadCache
from nowbench_scoring.table import Nowcasts

_ARRAYS = ("levels", "quantiles", "mean", "median", "samples", "observed", "sample_ids")


def _packed(nowcasts: Nowcasts) -> Entry:
    """Return the arrays, and the name of each key column with its labels if it holds text."""
    every = {name: getattr(nowcasts, name) for name in _ARRAYS}
    arrays = {name: array for name, array in every.items() if array is not None}
    columns: list[tuple[str, list[str] | None]] = []
    for index, (name, column) in enumerate(nowcasts.keys.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            arrays[f"key_{index}"] = column.cat.codes.to_numpy()
            columns.append((str(name), column.cat.categories.tolist()))
        else:
            arrays[f"key_{index}"] = column.to_numpy()
            columns.append((str(name), None))
    return Entry(columns, arrays)


def _unpacked(entry: Entry) -> Nowcasts:
    keys = {}
    for index, (name, labels) in enumerate(entry.about):
        keys[name] = entry.arrays[f"key_{index}"]
        if labels is not None:
            keys[name] = pd.Categorical.from_codes(keys[name], pd.Index(labels))
    arrays = {name: entry.arrays[name] for name in _ARRAYS if name in entry.arrays}
    return Nowcasts(pd.DataFrame(keys), **arrays)


# Compressing would take longer than the cache saves.
SUBMISSIONS = ReadCache("submissions", _packed, _unpacked, compressed=False)
