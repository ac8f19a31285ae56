"""Turn a model's arrays over strata and horizons into tables."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nowbench.core.archive import Archive
from nowbench.core.cohorts import arrays_of
from nowbench.core.dataset import Strata
from nowbench.core.delays import longest_delay
from nowbench.core.model import Nowcast
from nowbench.core.step import Step, from_days, to_day
from nowbench.core.task import MAX_STEPS, Task
from nowbench.core.unfinished import unfinished_sums
from nowbench.core.vintage import Vintage
from nowbench.core.windows import window_sums
from nowbench_scoring.table import Nowcasts, row_codes


def stratum_positions(keys: pd.DataFrame, archive: Archive | Strata) -> np.ndarray:
    """Return each row's position among the archive's strata, or -1 if it is none of them."""
    columns = list(archive.stratum_columns)
    code, first_rows = row_codes(keys, columns)
    position = {stratum: index for index, stratum in enumerate(archive.strata)}
    distinct = keys[columns].iloc[first_rows].to_numpy(object)
    return np.array([position.get(tuple(labels), -1) for labels in distinct], int)[code]


def to_table(
    fits: Sequence[tuple[str, Vintage, Nowcast]], archive: Archive, task: Task
) -> Nowcasts:
    """Return one table of these nowcasts, each of which comes with its model id and vintage."""
    ids = list(dict.fromkeys(model_id for model_id, _, _ in fits))
    draws = max(0 if nowcast.samples is None else nowcast.samples.shape[-1] for *_, nowcast in fits)
    fits = [
        (model_id, vintage, _floored(nowcast, archive, vintage, task))
        for model_id, vintage, nowcast in fits
    ]
    blocks = [
        _rows_of(ids.index(model_id), vintage, nowcast, task, draws)
        for model_id, vintage, nowcast in fits
    ]
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    keys = {
        "model_id": pd.Categorical.from_codes(columns["model"], pd.Index(ids)),
        "nowcast_date": from_days(columns["nowcast_day"]).astype("datetime64[s]"),
        "target_date": from_days(columns["target_day"]).astype("datetime64[s]"),
        "horizon": columns["horizon"],
    }
    for index, name in enumerate(archive.stratum_columns):
        labels = pd.Categorical([stratum[index] for stratum in archive.strata])
        keys[name] = labels[columns["stratum"]]
    return Nowcasts(
        pd.DataFrame(keys),
        np.array(task.levels),
        columns["quantiles"],
        columns["mean"],
        samples=columns["samples"] if draws else None,
    )


def _floored(nowcast: Nowcast, archive: Archive, vintage: Vintage, task: Task) -> Nowcast:
    """Return the nowcast with no value below what a step that is still running holds already."""
    unfinished = unfinished_sums(archive, vintage.date, task)
    if unfinished is None:
        return nowcast
    least = np.nan_to_num(vintage.known(task) + unfinished, nan=-np.inf)
    floored: dict[str, Any] = {
        name: np.maximum(values.T, least.T).T for name, values in arrays_of(nowcast).items()
    }
    return replace(nowcast, **floored)


def _rows_of(
    model: int, vintage: Vintage, nowcast: Nowcast, task: Task, draws: int
) -> dict[str, np.ndarray]:
    """Return one nowcast as columns, with a row for each stratum and horizon that has a value."""
    mean = nowcast.mean
    if mean is None:
        mean = np.full(nowcast.quantiles.shape[:2], np.nan)
    target_days = vintage.target_days(task)
    is_empty = np.isnan(nowcast.quantiles).all(axis=-1) & np.isnan(mean)
    stratum, horizon = np.nonzero(~is_empty & (target_days >= vintage.first_day))
    samples = np.full((len(stratum), draws), np.nan)
    if nowcast.samples is not None:
        samples[:, : nowcast.samples.shape[-1]] = nowcast.samples[stratum, horizon]
    return {
        "model": np.full(len(stratum), model),
        "nowcast_day": np.full(len(stratum), to_day(vintage.date)),
        "target_day": target_days[horizon],
        "horizon": np.array(task.horizons)[horizon],
        "stratum": stratum,
        "quantiles": nowcast.quantiles[stratum, horizon],
        "mean": mean[stratum, horizon],
        "samples": samples,
    }


def known_table(archive: Archive, date: dt.date, task: Task) -> pd.DataFrame:
    """Return the task's values as known on `date`, by stratum and target date.

    A value is NaN if none of its dates is published or known to be 0.
    """
    vintage = archive.as_of(date)
    reporting = vintage.reporting
    known = vintage.known(task)
    for total, parts in dict(reversed(vintage.totals)).items():
        for old, successor in reporting.successors.items():
            if successor.restated_on and old in parts:  # the total holds its past twice
                known[total] -= known[old]
    ahead = max(*task.horizons, 0)
    is_known = np.pad(~reporting.is_unknown(task.rows), ((0, 0), (0, ahead)))
    known[window_sums(is_known.astype(float), task, ahead=ahead) == 0] = np.nan
    unfinished = unfinished_sums(archive, date, task)
    if unfinished is not None:
        known = np.where(np.isnan(unfinished), known, np.nan_to_num(known) + unfinished)

    stratum, horizon = np.indices(known.shape).reshape(2, -1)
    labels = pd.DataFrame([archive.strata[i] for i in stratum], columns=archive.stratum_columns)
    target_days = vintage.target_days(task)
    return labels.assign(target_date=from_days(target_days[horizon]), known=known.ravel())


def history_table(archive: Archive, date: dt.date, task: Task) -> pd.DataFrame:
    """Return the published values that lead up to `date`.

    The column `settled` says whether a value is old enough to have nearly all its reports.
    """
    vintage = archive.as_of(date)
    steps_with_data = vintage.span - task.window + 1
    steps = max(min(steps_shown(archive.step, min(task.horizons)), steps_with_data), 1)
    horizons = np.arange(1 - steps, 1)
    table = known_table(archive, date, replace(task, horizons=tuple(horizons)))
    is_settled = -horizons >= longest_delay(vintage, limit=steps + 1)
    table["settled"] = np.tile(is_settled, len(vintage.strata))
    has_newest_date = ~vintage.reporting.is_unknown(steps)
    return table[has_newest_date.ravel()]


def steps_shown(step: Step, oldest_horizon: int) -> int:
    """Return how many steps of data a figure shows before a nowcast date."""
    twice_the_nowcast = 2 * (1 - oldest_horizon)
    at_least = step.pick(daily=42, weekly=16, slower=12)
    return min(max(twice_the_nowcast, at_least), MAX_STEPS + 1)
