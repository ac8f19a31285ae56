"""Read the long table of nowcasts, which has a row for each value, into arrays."""

import numpy as np
import pandas as pd

from nowbench_scoring.distinct import column_codes, row_codes

TASK_COLUMNS = ("nowcast_date", "target_date", "horizon")
OUTPUT_TYPES = ("quantile", "mean", "median", "sample")
VALUE_COLUMNS = ("output_type", "output_type_id", "value", "observed")
LEVEL_DIGITS = 9


class LongTable:
    """A long table whose entries have been assigned to rows, one for each model and task.

    `keys` has those rows, and the methods return arrays with the same rows, with NaN for what is
    absent. Successive entries mostly differ only in their id and value, as a task's quantiles do.
    Such entries form a run, and the keys are looked at only once for each run.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self._table = table
        repeating = table.drop(columns=["output_type_id", "value"])
        starts = _run_starts(repeating)
        self._runs = repeating.iloc[starts]
        self._run_length = np.diff(starts, append=len(table))

        names = [name for name in table.columns if name not in VALUE_COLUMNS]
        self._run_row, first_runs = row_codes(self._runs, names)
        self.keys = self._runs[names].iloc[first_runs].reset_index(drop=True)
        for name in set(names) - set(TASK_COLUMNS):
            self.keys[name] = _as_categories(self.keys[name])

        self._run_type, types = pd.factorize(self._runs["output_type"], use_na_sentinel=False)
        self.output_types = list(types)
        unknown = set(types) - set(OUTPUT_TYPES)
        if unknown:
            raise ValueError(f"Expected output types among {OUTPUT_TYPES}, got {unknown}.")

    def quantiles(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the levels in rising order, and the quantiles in the shape (rows, levels)."""
        row, ids, value = self._entries("quantile")
        id_code, distinct_ids = pd.factorize(ids, use_na_sentinel=False)
        rounded = np.round(np.asarray(distinct_ids, dtype=float), LEVEL_DIGITS)
        if not ((rounded >= 0) & (rounded <= 1)).all():
            raise ValueError(f"Expected quantile levels from 0 to 1, got {sorted(rounded)}.")
        levels, column_of_id = np.unique(rounded, return_inverse=True)  # "0.5" and "0.50" are one
        column = column_of_id.astype(np.min_scalar_type(len(levels)))[id_code]
        return levels, self._spread(row, column, value, len(levels))

    def points(self, output_type: str) -> np.ndarray:
        """Return the values of the type "mean" or "median". Shape (rows,)."""
        row, _, value = self._entries(output_type)
        return self._spread(row, 0, value, 1)[:, 0]

    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the samples in the shape (rows, draws), and a code for each row's ids."""
        row, ids, value = self._entries("sample")
        draw, lowest_id = numbered_draws(row, pd.factorize(ids)[0], len(self.keys))
        return self._spread(row, draw, value, draw.max() + 1), lowest_id

    def observed(self) -> np.ndarray:
        """Return the column `observed`. Shape (rows,)."""
        return self._spread(self._run_row, 0, self._runs["observed"].to_numpy(float), 1)[:, 0]

    def _entries(self, output_type: str) -> tuple[np.ndarray, pd.Series, np.ndarray]:
        """Return the row, the id and the value of each entry of this type."""
        chosen: slice | np.ndarray
        if output_type not in self.output_types:
            is_of_type = np.zeros(len(self._runs), bool)
            chosen = slice(0)
        else:
            is_of_type = self._run_type == self.output_types.index(output_type)
            # A slice spares the copy that a mask would make.
            chosen = slice(None) if is_of_type.all() else is_of_type.repeat(self._run_length)
        row = self._run_row[is_of_type].repeat(self._run_length[is_of_type])
        ids = self._table["output_type_id"].iloc[chosen]
        return row, ids, self._table["value"].iloc[chosen].to_numpy(float)

    def _spread(
        self, row: np.ndarray, column: np.ndarray | int, value: np.ndarray, width: int
    ) -> np.ndarray:
        """Put each value into its place in an array of the shape (rows, width).

        Two different values for one place are a ValueError.
        """
        place = row * width
        place += column
        is_absent = np.isnan(value)
        if is_absent.any():
            place = place[~is_absent]
            value = value[~is_absent]
        flat = np.full(len(self.keys) * width, np.nan)
        flat[place] = value

        places_filled = len(flat) - np.count_nonzero(np.isnan(flat))
        if places_filled < len(value):  # some place was written twice
            overwritten = np.flatnonzero(flat[place] != value)
            if overwritten.size:
                entry = overwritten[0]
                keys = self.keys.iloc[place[entry] // width]
                task = ", ".join(f"{name} {key}" for name, key in keys.items())
                raise ValueError(
                    f"Expected one value for {task}, got {value[entry]} and {flat[place[entry]]}."
                )
        return flat.reshape(len(self.keys), width)


def numbered_draws(row: np.ndarray, ids: np.ndarray, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's position among those of its row, and each row's lowest id.

    `row` and `ids` have a whole number for each sample. The ids can differ from row to row, and the
    lowest tells which rows share theirs. For the rows [0, 0, 1, 1] and the ids [3, 7, 9, 8], the
    result is [0, 1, 1, 0] and [3, 8].
    """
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


def _run_starts(frame: pd.DataFrame) -> np.ndarray:
    """Return the positions of the rows that differ from the one before. NaN always differs."""
    differs = np.zeros(len(frame), bool)
    differs[:1] = True
    for _, column in frame.items():
        is_numbers_or_dates = isinstance(column.dtype, np.dtype) and column.dtype.kind != "O"
        values = column.to_numpy() if is_numbers_or_dates else column_codes(column)
        differs[1:] |= values[1:] != values[:-1]
    return np.flatnonzero(differs)


def _as_categories(column: pd.Series) -> pd.Series:
    """Return the column as a categorical one without unused categories."""
    labels = column.astype("category")
    # Counting is quicker than pandas' own search. The first count is of absent labels.
    uses = np.bincount(labels.cat.codes + 1, minlength=len(labels.cat.categories) + 1)
    return labels if uses[1:].all() else labels.cat.remove_unused_categories()
