"""What each member adds to an ensemble, found by leaving it out."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from nowbench_scoring.table import Nowcasts, row_codes

Average = Literal["mean", "median"]


def left_out(
    nowcasts: Nowcasts, levels: np.ndarray, members: Sequence[str], average: Average
) -> Iterator[tuple[str | None, np.ndarray, np.ndarray]]:
    """The ensemble of all (None), and that without each member, on the tasks that the member did
    beside another. Yields the member, one row of `nowcasts` for each task, and the quantiles."""
    quantiles = nowcasts.at_levels(levels)
    member = pd.Index(members).get_indexer(pd.Index(nowcasts.keys["model_id"]))
    rows = np.flatnonzero((member >= 0) & ~np.isnan(quantiles).any(axis=1))
    keys = nowcasts.keys.iloc[rows].drop(columns="model_id")
    task, first = row_codes(keys, list(keys.columns))
    given = np.full((len(first), len(members), len(levels)), np.nan)
    given[task, member[rows]] = quantiles[rows]
    did = ~np.isnan(given).all(axis=-1)
    several, combine = did.sum(axis=1) > 1, np.nanmean if average == "mean" else np.nanmedian
    if several.any():
        yield None, rows[first[several]], combine(given[several], axis=1)
    for index, name in enumerate(members):
        if (own := several & did[:, index]).any():
            yield name, rows[first[own]], combine(np.delete(given[own], index, axis=1), axis=1)
