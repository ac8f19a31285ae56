"""What each member adds to an ensemble, found by leaving it out."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from nowbench_scoring.table import Nowcasts, row_codes

Average = Literal["mean", "median"]


class LeftOut(NamedTuple):
    """An ensemble's quantiles with and without one member, for that member's `rows`."""

    rows: np.ndarray
    with_member: np.ndarray
    without_member: np.ndarray


def leave_each_out(
    nowcasts: Nowcasts, levels: np.ndarray, members: Sequence[str], average: Average
) -> Iterator[LeftOut]:
    """Yield the ensemble with and without each member, on the tasks that it did beside another."""
    quantiles = nowcasts.at_levels(levels)
    member = pd.Index(members).get_indexer(pd.Index(nowcasts.keys["model_id"]))
    is_member = member >= 0  # other models have the position -1
    rows = np.flatnonzero(is_member & ~np.isnan(quantiles).any(axis=1))
    member = member[rows]
    keys = nowcasts.keys.iloc[rows].drop(columns="model_id")
    task, first_rows = row_codes(keys, list(keys.columns))

    by_task = np.full((len(first_rows), len(members), len(levels)), np.nan)
    by_task[task, member] = quantiles[rows]
    combine = np.nanmean if average == "mean" else np.nanmedian
    of_all = combine(by_task, axis=1)
    has_other_members = np.bincount(task)[task] > 1
    for index in range(len(members)):
        is_its_row = has_other_members & (member == index)
        if is_its_row.any():
            others = np.delete(by_task[task[is_its_row]], index, axis=1)
            yield LeftOut(rows[is_its_row], of_all[task[is_its_row]], combine(others, axis=1))
