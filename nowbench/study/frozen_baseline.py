"""Make the baseline `frozen` from the data, for the tasks of nowcasts that were made elsewhere."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.catalog import specs
from nowbench.core.archive import Archive
from nowbench.core.dataset import Dataset
from nowbench.core.task import Task
from nowbench.formats.submissions.round_levels import unasked_levels
from nowbench.runner.nowcast_table import stratum_positions
from nowbench.study.plan import aligned_with
from nowbench_scoring.table import Nowcasts, row_codes, rows_by

FROZEN = "frozen"


def with_frozen(nowcasts: Nowcasts, dataset: Dataset | None, task: Task) -> Nowcasts:
    """Return the nowcasts, and one of `frozen` for each task that any model did.

    A replay would add tasks that nobody did, and so change which are scored.
    """
    if dataset is None or len(dataset.archive.versions) == 1:
        raise InputError(
            "No model here is named frozen. It can be made from what was known on each nowcast "
            "date, but that needs --data with report dates or several versions."
        )
    nowcasts = aligned_with(nowcasts, dataset.archive)
    own_task, first = row_codes(nowcasts.keys, list(nowcasts.keys.columns.drop("model_id")))
    keys = nowcasts.keys.iloc[first].reset_index(drop=True)
    keys["model_id"] = pd.Categorical([FROZEN]).repeat(len(keys))
    known = _known(keys, dataset.archive, task)
    is_known = ~np.isnan(known)
    if not is_known.any():
        archive = dataset.archive
        raise InputError(
            "The baseline frozen cannot be made, as the data knew none of these strata on the "
            f"nowcast dates. Their versions run from {archive.first_version} to "
            f"{archive.last_version}."
        )
    note("The baseline frozen is made from the data: it is what was known on each nowcast date.")
    if not is_known.all():
        note(
            f"The baseline frozen lacks {np.sum(~is_known):,} of the {len(known):,} tasks, for "
            "which the data had no value yet on the nowcast date.",
            "missing",
        )

    # It gets each output type that the others have, and so each of their scores.
    def repeated(like: np.ndarray) -> np.ndarray:
        return np.repeat(known[:, None], like.shape[1], axis=1)

    quantiles = repeated(nowcasts.quantiles)
    row, level = np.nonzero(unasked_levels(nowcasts))
    quantiles[own_task[row], level] = np.nan
    frozen = Nowcasts(
        keys,
        nowcasts.levels,
        quantiles,
        mean=known,
        median=None if nowcasts.median is None else known,
        samples=None if nowcasts.samples is None else repeated(nowcasts.samples),
        sample_ids=None if nowcasts.sample_ids is None else np.zeros(len(keys), int),
    )
    return Nowcasts.concat([nowcasts, frozen.take(is_known)])


def _known(keys: pd.DataFrame, archive: Archive, task: Task) -> np.ndarray:
    """Return the model's value for each row, from the vintage of its nowcast date alone."""
    model, rng = specs.one(FROZEN).model, np.random.default_rng(0)
    stratum, horizon = stratum_positions(keys, archive), keys["horizon"].to_numpy()
    known = np.full(len(keys), np.nan)
    for (date,), rows in rows_by(keys, ["nowcast_date"]):
        if date.date() < archive.first_version:
            continue
        vintage = archive.as_of(date.date())
        rows = rows[(stratum[rows] >= 0) & (stratum[rows] < len(vintage.strata))]
        if rows.size:
            horizons, column = np.unique(horizon[rows], return_inverse=True)
            nowcast = model.nowcast(vintage, replace(task, horizons=tuple(horizons)), rng)
            known[rows] = nowcast.mean[stratum[rows], column]
    return known
