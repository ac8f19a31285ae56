"""Where the truth fell among the quantiles: the probability integral transform (PIT)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nowbench_scoring.table import distinct_rows, row_codes

UNKNOWN = -1


def truth_positions(observed: np.ndarray, quantiles: np.ndarray) -> pd.DataFrame:
    """Return for each row how many quantiles lie `below` the truth, and how many `up_to` it.

    Both are UNKNOWN where the truth or a quantile is missing.
    """
    ones = np.ones(quantiles.shape[1], np.float32)  # a product sums short rows much faster
    has_levels = len(ones) > 0
    is_complete = ~np.isnan(quantiles @ ones + observed) & has_levels  # one NaN makes the sum NaN
    counts = {
        "below": (quantiles < observed[:, None]) @ ones,
        "up_to": (quantiles <= observed[:, None]) @ ones,
    }
    return pd.DataFrame(
        {name: np.where(is_complete, n, UNKNOWN).astype(np.int32) for name, n in counts.items()}
    )


def pit_counts(keys: pd.DataFrame, positions: pd.DataFrame, levels: np.ndarray) -> pd.DataFrame:
    """Count the `tasks` whose truth fell between the quantiles of the levels `lower` and `upper`.

    They are counted for each distinct row of `keys`, from the `truth_positions` of its rows.
    """
    below, up_to = positions["below"].to_numpy(), positions["up_to"].to_numpy()
    key, first_of_key = row_codes(keys, list(keys.columns))
    # Many tasks have the same position, so each case is worked out once.
    case, first_of_case = distinct_rows([key, below, up_to])
    tasks_of_case = np.bincount(case, weights=below != UNKNOWN)
    shares = _shares_by_bin(below[first_of_case], up_to[first_of_case], levels)
    tasks = np.zeros((len(first_of_key), len(levels) + 1))
    np.add.at(tasks, key[first_of_case], shares * tasks_of_case[:, None])

    edges = np.r_[0, levels, 1]
    has_tasks = tasks.any(axis=1, keepdims=True)
    has_width = np.diff(edges) > 0  # the outer bins have none if 0 or 1 is a level
    row, bin_ = np.nonzero(has_tasks & has_width)
    table = keys.iloc[first_of_key[row]].reset_index(drop=True)
    return table.assign(lower=edges[bin_], upper=edges[bin_ + 1], tasks=tasks[row, bin_])


def _shares_by_bin(below: np.ndarray, up_to: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the share of each truth that falls between each two levels, as (rows, levels + 1).

    A truth that equals some quantiles, as counts often do, is spread evenly over their levels, up
    to halfway to the next ones. So a model that is rightly sure of a value counts as calibrated.
    """
    edges = np.r_[0, levels, 1]
    halfway = np.r_[0, (levels[1:] + levels[:-1]) / 2, 1][: len(levels) + 1]
    is_tied = up_to > below
    # Each truth is spread evenly from the level `start` to the level `end`.
    start = np.where(is_tied, halfway[below], edges[below])[:, None]
    end = np.where(is_tied, halfway[up_to], edges[below + 1])[:, None]
    share_up_to_edge = np.clip((edges - start) / np.maximum(end - start, 1e-12), 0, 1)
    return np.diff(share_up_to_edge)


def pit_histogram(counts: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Return the sums of `pit_counts`, with each bin's `share` of the tasks.

    For a calibrated model, that share is `upper` - `lower`.
    """
    keys = [*by, "lower", "upper"]
    table = counts.groupby(keys, observed=True)["tasks"].sum().reset_index()
    total = table.groupby(list(by), observed=True)["tasks"].transform("sum")
    return table.assign(share=table["tasks"] / total)
