"""Warn where nowcasts seem to be for other periods than the data, such as weeks and days."""

import re

import numpy as np

from nowbench._support.errors import first_few
from nowbench._support.notes import warn
from nowbench.core.archive import Archive
from nowbench.core.dataset import Dataset
from nowbench.core.step import Step, from_day, to_days
from nowbench.core.task import Target
from nowbench.core.truth import truth
from nowbench.formats.options import WEEKDAYS
from nowbench.formats.submissions.dates import dated_like
from nowbench.store.result import strata_of
from nowbench_scoring.table import Nowcasts, row_codes, rows_by

_WEEKLY = re.compile(r"(?<![a-z])(wk|week|weekly)(?![a-z])", re.IGNORECASE)


def warn_of_other_periods(nowcasts: Nowcasts, dataset: Dataset) -> None:
    """Warn of the models whose target dates suggest a longer or a shorter step than the data's."""
    archive = dataset.archive
    is_summed = archive.window > 1 or (dataset.task is not None and dataset.task.window > 1)
    models_by_doubt: dict[str, list[str]] = {}
    series = ["model_id", "target"] if "target" in nowcasts.keys else ["model_id"]
    for (model_id, *target), rows in rows_by(nowcasts.keys, series):
        days = np.unique(to_days(nowcasts.keys["target_date"].iloc[rows]))
        step = Step.detect(days)
        if len(days) == 1 and _counts_weeks(nowcasts.take(rows), target):
            step = Step.WEEK
        if step < archive.step and _mostly_between_steps(days, archive):
            doubt = _shorter_text(step, archive)
        elif step > archive.step and not is_summed:
            if not _are_sums(nowcasts.take(rows), target, step, archive):
                continue
            doubt = _longer_text(step, days[0], archive)
        else:
            continue
        models_by_doubt.setdefault(doubt, []).append(model_id)
    for doubt, models in models_by_doubt.items():
        warn(f"The nowcasts of {first_few(dict.fromkeys(models))} {doubt}")


def _counts_weeks(nowcasts: Nowcasts, target: list[str]) -> bool:
    """Return whether the target's name or the horizons of a single date speak of weeks."""
    days_ahead = to_days(nowcasts.keys["target_date"]) - to_days(nowcasts.keys["nowcast_date"])
    return any(map(_WEEKLY.search, target)) or bool((nowcasts.keys["horizon"] != days_ahead).any())


def _mostly_between_steps(days: np.ndarray, archive: Archive) -> bool:
    days = dated_like(archive, days)
    is_on_a_step = archive.step.floor(days, archive.newest.first_day) == days
    return 0 < is_on_a_step.mean() < 0.5


def _are_sums(nowcasts: Nowcasts, target: list[str], step: Step, archive: Archive) -> bool:
    """Return whether nowcasts with dates a `step` apart seem to be for the whole of that step.

    They need not be: a daily series may be nowcast once a week, for that day.
    """
    keys = nowcasts.keys
    if step is Step.WEEK and any(map(_WEEKLY.search, target)):
        return True
    dates = len(row_codes(keys, ["nowcast_date", "target_date"])[1])
    if step.months and archive.step is Step.WEEK:
        return True
    if dates > keys["nowcast_date"].nunique():  # one nowcast skips the dates in between
        return True
    # What is left is their size. Halfway between one value and the sum, by ratio, is the root.
    return _size_against_data(nowcasts, archive) > np.sqrt(step / archive.step)


def _size_against_data(nowcasts: Nowcasts, archive: Archive) -> float:
    """Return the ratio of the nowcasts to the data's mean over the last seven steps up to each."""
    parts = (nowcasts.quantiles, nowcasts.mean, nowcasts.median, nowcasts.samples)
    values = np.ma.masked_invalid(np.column_stack([part for part in parts if part is not None]))
    centre = np.ma.median(values, axis=1).filled(np.nan)

    shared = [name for name in archive.stratum_columns if name in nowcasts.keys]
    columns = [archive.stratum_columns.index(name) for name in shared]
    position = {tuple(s[i] for i in columns): index for index, s in enumerate(archive.strata)}
    strata, code = strata_of(nowcasts.keys, shared)
    stratum = np.array([position.get(labels, -1) for labels in strata])[code]
    days = to_days(nowcasts.keys["target_date"])
    # A mean, since the day on which a week ends may have few reports of its own.
    final = truth(archive, Target(), 1)
    recent = [final.at(stratum, archive.step.shift(days, -back)) for back in range(7)]
    usual = np.ma.masked_invalid(recent).mean(axis=0).filled(np.nan)
    is_known = ~np.isnan(centre + usual)
    total = usual[is_known].sum()
    return float(centre[is_known].sum() / total) if total > 0 else 0


def _longer_text(step: Step, day: int, archive: Archive) -> str:
    own = archive.step
    if archive.kind == "rate" or (own is Step.WEEK and step.months):
        remedy = f"give --data with one value for each {step.noun}"
    elif step is Step.WEEK:
        remedy = f"give --week-end {WEEKDAYS[from_day(day).weekday()]}, which sums the data"
    else:
        remedy = f"give --step {step.noun}, which sums the data"
    return (
        f"seem to be {step.adjective}, but the data are {own.adjective}. Each is scored against "
        f"the single {own.noun} of its target date, so the wrong model may win. If each is for "
        f"the {step.noun} that ends on that date, {remedy}. If it is for one {own.noun}, "
        "--window 1 says so."
    )


def _shorter_text(step: Step, archive: Archive) -> str:
    own = archive.step
    return (
        f"seem to be {step.adjective}, but the data are {own.adjective}. Only those for the end of "
        f"a {own.noun} are scored, and against that whole {own.noun}. Give {step.adjective} data "
        "with --data."
    )
