"""Nowcasts with one row per model and task: the form in which they are scored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from nowbench_scoring.distinct import (
    column_codes,
    count_distinct,
    distinct_rows,
    row_codes,
    rows_by,
)
from nowbench_scoring.long_table import (
    LEVEL_DIGITS,
    OUTPUT_TYPES,
    TASK_COLUMNS,
    VALUE_COLUMNS,
    LongTable,
    numbered_draws,
)

__all__ = [
    "LEVEL_DIGITS",
    "OUTPUT_TYPES",
    "TASK_COLUMNS",
    "USUAL_LEVELS",
    "VALUE_COLUMNS",
    "Nowcasts",
    "column_codes",
    "count_distinct",
    "distinct_rows",
    "numbered_draws",
    "row_codes",
    "rows_by",
]

USUAL_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
CROSSING_TOLERANCE = 1e-9
_OPTIONAL = ("median", "samples", "observed", "sample_ids")


@dataclass(frozen=True, eq=False)
class Nowcasts:
    """A table of keys with a row for each model and task, and arrays that have the same rows.

    NaN marks what a model did not give.

    Parameters
    ----------
    keys
        The columns `model_id`, those of the task and those of the strata. Text is categorical.
    levels, quantiles
        The levels in rising order, and the quantiles in the shape (rows, levels).
    mean, median
        Point predictions, in the shape (rows,). This median was given apart from the quantiles.
    samples
        The draws, in the shape (rows, draws).
    observed
        The truth, where the nowcasts brought their own. Its shape is (rows,).
    sample_ids
        A number for each row, which is the same for rows whose draws have the same ids, and so form
        paths. None means that all rows have the same ids.
    """

    keys: pd.DataFrame
    levels: np.ndarray
    quantiles: np.ndarray
    mean: np.ndarray
    median: np.ndarray | None = None
    samples: np.ndarray | None = None
    observed: np.ndarray | None = None
    sample_ids: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def stratum_columns(self) -> list[str]:
        return [name for name in self.keys.columns if name not in ("model_id", *TASK_COLUMNS)]

    @property
    def model_ids(self) -> list[str]:
        return list(self.keys["model_id"].unique())

    def take(self, rows: np.ndarray | pd.Series) -> "Nowcasts":
        """Return the rows chosen by a mask or by positions."""
        rows = np.asarray(rows)
        optional = {
            name: getattr(self, name)[rows] for name in _OPTIONAL if getattr(self, name) is not None
        }
        keys = self.keys.iloc[rows].reset_index(drop=True)
        return Nowcasts(keys, self.levels, self.quantiles[rows], self.mean[rows], **optional)

    def at_levels(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        """Return the quantiles at these levels, NaN at an absent one. Shape (rows, levels)."""
        column = pd.Index(self.levels).get_indexer(np.round(levels, LEVEL_DIGITS))
        if np.array_equal(column, np.arange(len(self.levels))):
            return self.quantiles
        quantiles = np.full((len(self), len(column)), np.nan)
        is_present = column >= 0
        quantiles[:, is_present] = self.quantiles[:, column[is_present]]
        return quantiles

    def crossing(self) -> np.ndarray:
        """Return which quantiles lie below one of a lower level. Shape (rows, levels)."""
        highest_so_far = np.fmax.accumulate(self.quantiles, axis=1)
        return highest_so_far - self.quantiles > CROSSING_TOLERANCE

    def renamed(self, ids: dict[str, str]) -> "Nowcasts":
        """Return the nowcasts with new model ids. `ids` maps some old ones to new ones."""
        model = self.keys["model_id"].cat
        codes, names = pd.factorize(pd.Index([ids.get(name, name) for name in model.categories]))
        renamed = pd.Categorical.from_codes(codes[model.codes], names)
        return replace(self, keys=self.keys.assign(model_id=renamed))

    @classmethod
    def concat(cls, parts: Sequence["Nowcasts"]) -> "Nowcasts":
        """Stack tables with the same key columns, on the union of their levels."""
        if len(parts) == 1:
            return parts[0]
        levels = np.unique(np.concatenate([part.levels for part in parts]))
        keys = {name: _stack([part.keys[name] for part in parts]) for name in parts[0].keys}
        optional = {}
        for name in _OPTIONAL:
            arrays = [getattr(part, name) for part in parts]
            if any(array is not None for array in arrays):
                optional[name] = _stack_padded(arrays, [len(part) for part in parts])
        quantiles = np.concatenate([part.at_levels(levels) for part in parts])
        mean = np.concatenate([part.mean for part in parts])
        return cls(pd.DataFrame(keys), levels, quantiles, mean, **optional)

    @classmethod
    def from_frame(cls, table: pd.DataFrame) -> "Nowcasts":
        """Read a long table with `output_type`, `output_type_id`, `value` and maybe `observed`.

        All other columns are keys. Exact repeats count once; conflicting ones are a ValueError.
        """
        long = LongTable(table)
        optional = {}
        if "median" in long.output_types:
            optional["median"] = long.points("median")
        if "sample" in long.output_types:
            optional["samples"], optional["sample_ids"] = long.samples()
        if "observed" in table:
            optional["observed"] = long.observed()
        levels, quantiles = long.quantiles()
        return cls(long.keys, levels, quantiles, long.points("mean"), **optional)

    def long_arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the long table as four arrays, with an entry for each value that is not NaN.

        They hold its row, its type's position in OUTPUT_TYPES, its id and the value itself. The id
        is a quantile's level, or a draw's number from 1 on.
        """
        no_id = np.array([np.nan])
        blocks = [("quantile", self.levels, self.quantiles), ("mean", no_id, self.mean[:, None])]
        if self.median is not None:
            blocks.append(("median", no_id, self.median[:, None]))
        if self.samples is not None:
            blocks.append(("sample", np.arange(1.0, self.samples.shape[1] + 1), self.samples))
        # The blocks are put side by side, so each column has one type and one id.
        type_of_column = np.concatenate(
            [np.full(len(ids), OUTPUT_TYPES.index(name), np.int8) for name, ids, _ in blocks]
        )
        id_of_column = np.concatenate([ids for _, ids, _ in blocks])
        values = np.hstack([block for _, _, block in blocks])
        is_given = ~np.isnan(values)
        row, column = np.nonzero(is_given)
        return row, type_of_column[column], id_of_column[column], values[is_given]

    def to_frame(self) -> pd.DataFrame:
        """Return the long table, with a row for each value."""
        row, kind, ids, value = self.long_arrays()
        output_type = pd.Categorical.from_codes(kind, pd.Index(OUTPUT_TYPES))
        frame = self.keys.iloc[row].reset_index(drop=True)
        return frame.assign(output_type=output_type, output_type_id=ids, value=value)


def _stack(columns: list[pd.Series]) -> pd.Series | pd.Categorical:
    """Join columns end to end. Categorical ones get the union of their categories."""
    if not isinstance(columns[0].dtype, pd.CategoricalDtype):
        return pd.concat(columns, ignore_index=True)
    labels = [label for column in columns for label in column.cat.categories.tolist()]
    categories = pd.Index(list(dict.fromkeys(labels)))
    codes = [
        categories.get_indexer(column.cat.categories)[column.cat.codes.to_numpy()]
        for column in columns
    ]
    return pd.Categorical.from_codes(np.concatenate(codes), categories)


def _stack_padded(arrays: list[np.ndarray | None], lengths: list[int]) -> np.ndarray:
    """Stack arrays with so many rows. NaN stands for an absent one, and pads a narrower one."""
    widest = max(array.shape[1:] for array in arrays if array is not None)
    stacked = np.full((sum(lengths), *widest), np.nan)
    start = 0
    for array, length in zip(arrays, lengths, strict=True):
        rows = slice(start, start + length)
        if array is not None and array.ndim == 1:
            stacked[rows] = array
        elif array is not None:
            stacked[rows, : array.shape[1]] = array
        start += length
    return stacked
