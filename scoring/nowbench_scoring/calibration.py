"""Where the truth fell among the quantiles: the probability integral transform (PIT)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nowbench_scoring.table import distinct_rows, row_codes


def pit_counts(
    keys: pd.DataFrame, observed: np.ndarray, quantiles: np.ndarray, levels: np.ndarray
) -> pd.DataFrame:
    """For each distinct row of `keys`: the `tasks` whose truth fell between the quantiles of the
    levels `lower` and `upper`.

    A truth that equals some quantiles, as counts often do, is spread evenly over their levels, up
    to halfway to the next ones. So a model that is rightly sure of a value counts as calibrated.
    """
    given = ~np.isnan(quantiles @ np.ones(len(levels)) + observed) & bool(len(levels))
    truth, ones = observed[:, None], np.ones(len(levels), np.float32)
    below, up_to = ((side @ ones).astype(int) for side in (quantiles < truth, quantiles <= truth))
    group, first = row_codes(keys, list(keys.columns))
    case, example = distinct_rows([group, below, up_to])
    below, up_to = below[example], up_to[example]

    edges = np.r_[0, levels, 1]
    halfway = np.r_[0, (levels[1:] + levels[:-1]) / 2, 1][: len(levels) + 1]
    start = np.where(up_to > below, halfway[below], edges[below])[:, None]
    end = np.where(up_to > below, halfway[up_to], edges[below + 1])[:, None]
    shares = np.diff(np.clip((edges - start) / np.maximum(end - start, 1e-12), 0, 1))
    tasks = np.zeros((len(first), len(levels) + 1))
    np.add.at(tasks, group[example], shares * np.bincount(case, given)[:, None])
    row, part = np.nonzero(tasks.any(axis=1, keepdims=True) & (np.diff(edges) > 0))
    table = keys.iloc[first[row]].reset_index(drop=True)
    return table.assign(lower=edges[part], upper=edges[part + 1], tasks=tasks[row, part])


def pit_histogram(counts: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Summed `pit_counts`, with each bin's `share`. Calibration makes it `upper` - `lower`."""
    keys = [*by, "lower", "upper"]
    table = counts.groupby(keys, observed=True)["tasks"].sum().reset_index()
    total = table.groupby(list(by), observed=True)["tasks"].transform("sum")
    return table.assign(share=table["tasks"] / total)
