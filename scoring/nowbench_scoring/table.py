"""Nowcasts with one row per model and task: the form in which they are scored."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

TASK_COLUMNS = ("nowcast_date", "target_date", "horizon")
OUTPUT_TYPES = ("quantile", "mean", "median", "sample")
VALUE_COLUMNS = ("output_type", "output_type_id", "value", "observed")
USUAL_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
LEVEL_DIGITS = 9
CROSSING_TOLERANCE = 1e-9
_OPTIONAL = ("median", "samples", "observed", "sample_ids")


def _row_keys(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, int]:
    """One number for each row of integer columns, and a bound that a table of them can afford."""
    key, size = np.zeros(len(columns[0]), np.int64), 1
    for column in columns if len(key) else ():
        lowest = int(column.min())
        if (span := int(column.max()) - lowest + 1) > 1:
            if size * span >= 2**62:
                key, size = pd.factorize(key)[0], len(key)
            key *= span
            key += column
            key -= lowest
            size *= span
    return (pd.factorize(key)[0], len(key)) if size > 4 * len(key) else (key, size)


def distinct_rows(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of integer columns: each row's number, each number's first row."""
    key, size = _row_keys(columns)
    row, first_of_key = np.arange(len(key)), np.full(size, len(key))
    np.minimum.at(first_of_key, key, row)
    is_first = np.zeros(len(key) + 1, bool)
    is_first[first_of_key] = True
    first, number = np.flatnonzero(is_first[:-1]), first_of_key
    number[key[first]] = row[: len(first)]
    return number[key], first


def count_distinct(columns: Sequence[np.ndarray]) -> int:
    key, size = _row_keys(columns)
    occurs = np.zeros(size, bool)
    occurs[key] = True
    return int(np.count_nonzero(occurs))


def column_codes(column: pd.Series) -> np.ndarray:
    """A whole number for each distinct value."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy()
    return pd.factorize(column, use_na_sentinel=False)[0]


def row_codes(frame: pd.DataFrame, columns: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """`distinct_rows` of some columns of a frame."""
    codes = [column_codes(frame[name]) for name in columns]
    return distinct_rows(codes or [np.zeros(len(frame), np.int64)])


def _run_starts(frame: pd.DataFrame) -> np.ndarray:
    """The rows that may differ from the one before."""
    differs = np.zeros(len(frame), bool)
    differs[:1] = True
    for _, column in frame.items():
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype.kind != "O"
        values = column.to_numpy() if is_plain else column_codes(column)
        differs[1:] |= values[1:] != values[:-1]
    return np.flatnonzero(differs)


def rows_by(frame: pd.DataFrame, columns: Sequence[str]) -> Iterator[tuple[Any, np.ndarray]]:
    """Each distinct row of these columns, as a tuple, with the positions at which it stands."""
    code, first = row_codes(frame, columns)
    positions = np.split(np.argsort(code, kind="stable"), np.cumsum(np.bincount(code))[:-1])
    keys = frame[list(columns)].iloc[first].itertuples(index=False, name=None)
    return zip(keys, positions, strict=False)


@dataclass(frozen=True, eq=False)
class Nowcasts:
    """`keys` has `model_id`, the task columns and the stratum columns; arrays share its rows.

    Text keys are categorical. NaN marks what a model did not give.
    quantiles: (rows, levels), with rising levels
    samples: (rows, draws)
    median: a point prediction given apart from the quantiles
    observed: the truth, where the nowcasts brought their own
    sample_ids: (rows,), the same number where rows have the same ids. None stands for all alike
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
        """The rows chosen by a mask or by positions."""
        rows = np.asarray(rows)
        optional = {name: a[rows] for name in _OPTIONAL if (a := getattr(self, name)) is not None}
        keys = self.keys.iloc[rows].reset_index(drop=True)
        return Nowcasts(keys, self.levels, self.quantiles[rows], self.mean[rows], **optional)

    def at_levels(self, levels: Sequence[float] | np.ndarray) -> np.ndarray:
        """Quantiles at these levels, NaN for a level that is absent. Shape (rows, levels)."""
        column = pd.Index(self.levels).get_indexer(np.round(levels, LEVEL_DIGITS))
        if np.array_equal(column, np.arange(len(self.levels))):
            return self.quantiles
        quantiles = np.full((len(self), len(column)), np.nan)
        quantiles[:, column >= 0] = self.quantiles[:, column[column >= 0]]
        return quantiles

    def crossing(self) -> np.ndarray:
        """Which quantiles lie below one of a lower level. Shape (rows, levels)."""
        return np.fmax.accumulate(self.quantiles, axis=1) - self.quantiles > CROSSING_TOLERANCE

    def renamed(self, ids: dict[str, str]) -> "Nowcasts":
        """Replace the model ids that `ids` lists."""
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
            if shapes := [array.shape[1:] for array in arrays if array is not None]:
                optional[name] = np.concatenate(
                    [_padded(a, (len(p), *max(shapes))) for a, p in zip(arrays, parts, strict=True)]
                )
        quantiles = np.concatenate([part.at_levels(levels) for part in parts])
        mean = np.concatenate([part.mean for part in parts])
        return cls(pd.DataFrame(keys), levels, quantiles, mean, **optional)

    @classmethod
    def from_frame(cls, table: pd.DataFrame) -> "Nowcasts":
        """From the long table with `output_type`, `output_type_id`, `value` and maybe `observed`.

        All other columns are keys. Exact repeats count once; conflicting ones are a ValueError.
        """
        names = [name for name in table.columns if name not in VALUE_COLUMNS]
        # A task's values mostly stand together, so each run of them is looked at once.
        repeated = table.drop(columns=["output_type_id", "value"])
        starts = _run_starts(repeated)
        runs, length = repeated.iloc[starts], np.diff(starts, append=len(table))
        row, first = row_codes(runs, names)
        keys = runs[names].iloc[first].reset_index(drop=True)
        for name in set(names) - set(TASK_COLUMNS):
            labels = keys[name].astype("category")
            is_used = np.bincount(labels.cat.codes + 1, minlength=len(labels.cat.categories) + 1)[
                1:
            ]
            keys[name] = labels if is_used.all() else labels.cat.remove_unused_categories()
        type_code, types = pd.factorize(runs["output_type"], use_na_sentinel=False)
        if other := set(types) - set(OUTPUT_TYPES):
            raise ValueError(f"Expected output types among {OUTPUT_TYPES}, got {other}.")
        kind = np.array([OUTPUT_TYPES.index(name) for name in types], np.int8)[type_code]

        def of_type(name: str) -> tuple[np.ndarray, pd.Series, np.ndarray]:
            """The row, the id and the value of each entry."""
            own = kind == OUTPUT_TYPES.index(name)
            chosen = slice(0, None if own.any() else 0) if len(types) == 1 else own.repeat(length)
            ids, value = (table[column].iloc[chosen] for column in ("output_type_id", "value"))
            return row[own].repeat(length[own]), ids, value.to_numpy(float)

        def points(name: str) -> np.ndarray:
            rows, _, value = of_type(name)
            return _spread(keys, rows, 0, value, 1)[:, 0]

        optional = {}
        if "median" in types:
            optional["median"] = points("median")
        if "sample" in types:
            rows, ids, value = of_type("sample")
            draw, optional["sample_ids"] = numbered_draws(rows, pd.factorize(ids)[0], len(keys))
            optional["samples"] = _spread(keys, rows, draw, value, draw.max() + 1)
        if "observed" in table:
            optional["observed"] = _spread(keys, row, 0, runs["observed"].to_numpy(float), 1)[:, 0]
        rows, ids, value = of_type("quantile")
        level_code, spelled = pd.factorize(ids, use_na_sentinel=False)
        rounded = np.round(np.asarray(spelled, dtype=float), LEVEL_DIGITS)
        if not ((rounded >= 0) & (rounded <= 1)).all():
            raise ValueError(f"Expected quantile levels from 0 to 1, got {sorted(rounded)}.")
        levels, column = np.unique(rounded, return_inverse=True)
        width = len(levels)
        quantiles = _spread(
            keys, rows, column.astype(np.min_scalar_type(width))[level_code], value, width
        )
        return cls(keys, levels, quantiles, points("mean"), **optional)

    def long_arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """For each value given: its row, its position in OUTPUT_TYPES, its id, and the value."""
        blocks = [(0, self.levels, self.quantiles), (1, np.array([np.nan]), self.mean[:, None])]
        if self.median is not None:
            blocks.append((2, np.array([np.nan]), self.median[:, None]))
        if self.samples is not None:
            blocks.append((3, np.arange(1.0, self.samples.shape[1] + 1), self.samples))
        kinds = np.concatenate([np.full(len(ids), kind, np.int8) for kind, ids, _ in blocks])
        ids = np.concatenate([ids for _, ids, _ in blocks])
        values = np.hstack([values for _, _, values in blocks])
        given = ~np.isnan(values)
        row, column = np.nonzero(given)
        return row, kinds[column], ids[column], values[given]

    def to_frame(self) -> pd.DataFrame:
        """The long table, one row per value."""
        row, kind, ids, value = self.long_arrays()
        output_type = pd.Categorical.from_codes(kind, pd.Index(OUTPUT_TYPES))
        frame = self.keys.iloc[row].reset_index(drop=True)
        return frame.assign(output_type=output_type, output_type_id=ids, value=value)


def numbered_draws(row: np.ndarray, ids: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Sample ids can differ from row to row. Returns each sample's position among those of its
    row, and each row's lowest id, which tells the rows that share their ids."""
    starts_row = np.diff(row, prepend=-1) != 0
    is_in_order = (np.diff(row) >= 0).all() and (starts_row[1:] | (ids[1:] > ids[:-1])).all()
    if is_in_order:  # as nowbench writes them; this saves a sort
        starts = np.flatnonzero(starts_row)
        lowest_id = np.full(rows, np.nan)
        lowest_id[row[starts]] = ids[starts]
        draw = np.arange(len(row)) - starts.repeat(np.diff(starts, append=len(row)))
        return draw, lowest_id
    by_row = pd.Series(ids).groupby(row)
    draw = by_row.rank(method="dense").to_numpy(np.int64) - 1
    return draw, by_row.min().reindex(range(rows)).to_numpy(float)


def _spread(
    keys: pd.DataFrame, row: np.ndarray, column: np.ndarray | int, value: np.ndarray, width: int
) -> np.ndarray:
    cell = row * width
    cell += column
    if (absent := np.isnan(value)).any():
        cell, value = cell[~absent], value[~absent]
    cells = np.full(len(keys) * width, np.nan)
    cells[cell] = value
    has_repeats = len(cells) - np.count_nonzero(np.isnan(cells)) < len(value)
    if has_repeats and (differs := np.flatnonzero(cells[cell] != value)).size:
        at = cell[differs[0]]
        task = ", ".join(f"{name} {key}" for name, key in keys.iloc[at // width].items())
        raise ValueError(f"Expected one value for {task}, got {value[differs[0]]} and {cells[at]}.")
    return cells.reshape(len(keys), width)


def _stack(columns: list[pd.Series]) -> pd.Series | pd.Categorical:
    if not isinstance(columns[0].dtype, pd.CategoricalDtype):
        return pd.concat(columns, ignore_index=True)
    names = pd.Index(list(dict.fromkeys(n for c in columns for n in c.cat.categories.tolist())))
    codes = [names.get_indexer(c.cat.categories)[c.cat.codes.to_numpy()] for c in columns]
    return pd.Categorical.from_codes(np.concatenate(codes), names)


def _padded(array: np.ndarray | None, shape: tuple[int, ...]) -> np.ndarray:
    if array is not None and array.shape == shape:
        return array.astype(float, copy=False)
    padded = np.full(shape, np.nan)
    if array is not None:
        padded[tuple(map(slice, array.shape))] = array
    return padded
