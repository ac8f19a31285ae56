"""Between a model's arrays over strata and horizons, and the table of nowcasts."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nowbench.core.archive import Archive
from nowbench.core.dataset import Strata
from nowbench.core.delays import longest_delay
from nowbench.core.model import Nowcast
from nowbench.core.step import Step, from_days, to_day
from nowbench.core.task import MAX_STEPS, Task
from nowbench.core.vintage import Vintage
from nowbench_scoring.table import Nowcasts, row_codes


def stratum_positions(keys: pd.DataFrame, archive: Archive | Strata) -> np.ndarray:
    """Each row's position among the archive's strata, or -1."""
    columns = list(archive.stratum_columns)
    code, first = row_codes(keys, columns)
    position = {stratum: index for index, stratum in enumerate(archive.strata)}
    labels = keys[columns].iloc[first].to_numpy(object)
    return np.array([position.get(tuple(label), -1) for label in labels], int)[code]


def to_table(
    fits: Sequence[tuple[str, Vintage, Nowcast]], archive: Archive, task: Task
) -> Nowcasts:
    """One row for each stratum and horizon that has a value, from each model id's nowcast."""
    ids = {model_id: code for code, model_id in enumerate(dict.fromkeys(fit[0] for fit in fits))}
    draws = max(0 if fit.samples is None else fit.samples.shape[-1] for _, _, fit in fits)
    horizons = np.array(task.horizons)
    blocks = []
    for model_id, vintage, nowcast in fits:
        mean = (
            np.full(nowcast.quantiles.shape[:2], np.nan) if nowcast.mean is None else nowcast.mean
        )
        target = vintage.target_days(task)
        given = ~(np.isnan(nowcast.quantiles).all(axis=-1) & np.isnan(mean))
        stratum, column = np.nonzero(given & (target >= vintage.first_day))
        samples = np.full((len(stratum), draws), np.nan)
        if nowcast.samples is not None:
            samples[:, : nowcast.samples.shape[-1]] = nowcast.samples[stratum, column]
        same = np.full(len(stratum), ids[model_id]), np.full(len(stratum), to_day(vintage.date))
        values = nowcast.quantiles[stratum, column], mean[stratum, column], samples
        blocks.append((*same, target[column], horizons[column], stratum, *values))
    model, day, target, horizon, stratum, quantiles, mean, samples = map(
        np.concatenate, zip(*blocks, strict=True)
    )
    keys = {
        "model_id": pd.Categorical.from_codes(model, pd.Index(list(ids))),
        "nowcast_date": from_days(day).astype("datetime64[s]"),
        "target_date": from_days(target).astype("datetime64[s]"),
        "horizon": horizon,
    }
    for index, name in enumerate(archive.stratum_columns):
        keys[name] = pd.Categorical([labels[index] for labels in archive.strata])[stratum]
    levels = np.array(task.levels)
    return Nowcasts(pd.DataFrame(keys), levels, quantiles, mean, samples=samples if draws else None)


def known_table(archive: Archive, date: dt.date, task: Task) -> pd.DataFrame:
    """The task's values as known on `date`, by stratum and target date."""
    vintage = archive.as_of(date)
    known = vintage.known(task)
    stratum, column = np.indices(known.shape).reshape(2, -1)
    labels = pd.DataFrame([archive.strata[i] for i in stratum], columns=archive.stratum_columns)
    target = vintage.target_days(task)
    return labels.assign(target_date=from_days(target[column]), known=known.ravel())


def history_table(archive: Archive, date: dt.date, task: Task) -> pd.DataFrame:
    """The published values that lead up to `date`, and whether each has all but `settled`."""
    vintage = archive.as_of(date)
    back = min(steps_shown(archive.step, min(task.horizons)), vintage.span - task.window + 1)
    horizons = np.arange(1 - max(back, 1), 1)
    table = known_table(archive, date, replace(task, horizons=tuple(horizons)))
    wait = longest_delay(vintage, limit=len(horizons) + 1)
    table["settled"] = np.tile(-horizons >= wait, len(vintage.strata))
    is_listed = horizons <= np.minimum(vintage.newest_listed(), -vintage.shortest_delay)[:, None]
    return table[is_listed.ravel()]


def steps_shown(step: Step, oldest_horizon: int) -> int:
    """How much of the data a figure shows before a nowcast date."""
    return min(
        max(2 * (1 - oldest_horizon), step.pick(daily=42, weekly=16, slower=12)), MAX_STEPS + 1
    )
