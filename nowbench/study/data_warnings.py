"""Tell the user what the task is, and what in the data can touch its result."""

import datetime as dt

import numpy as np

from nowbench._support.notes import note, record, warn
from nowbench.analysis import silences
from nowbench.analysis.oddities import changes_truth, find_oddities, oddity_warnings
from nowbench.core.archive import Archive
from nowbench.core.step import from_day, to_days
from nowbench.core.task import Task
from nowbench.study.experiment import Experiment

MANY_GAPS = 0.1  # of the nowcast dates


def announce(experiment: Experiment) -> None:
    """Give the notes and warnings that follow from a planned experiment's data and task."""
    dataset, task, dates = experiment.dataset, experiment.task, experiment.dates
    if dataset is None:
        return
    if dataset.about:
        note(dataset.about)
    archive = dataset.archive
    parts = [f"target {task.target}", f"window {archive.step.text(task.window)}"]
    if archive.window > 1:
        parts[1] = f"values that are already sums over {archive.step.text(archive.window)}"
    if experiment.specs:
        when = f"{len(dates)} nowcast dates from {dates[0]} to {dates[-1]}"
        parts += [
            f"horizons {max(task.horizons)} to {min(task.horizons)}",
            when if len(dates) > 1 else f"nowcast date {dates[0]}",
        ]
    groups = ", ".join(dataset.groups) or "all"
    strata = "1 stratum" if len(archive.strata) == 1 else f"{len(archive.strata):,} strata"
    note(f"Task: {', '.join(parts)}; {strata}, grouped as {groups}.")
    if experiment.specs:
        advise = silences.is_users_own(dataset)
        _tell_of_gaps(archive, dates, advise=advise)
        _warn_of_oddities(archive, experiment, advise=advise)
        _warn_of_silences(archive, experiment, advise=advise)
    if experiment.specs and experiment.evaluations:
        _tell_of_final_horizons(archive, task)


def _warn_of_oddities(archive: Archive, experiment: Experiment, *, advise: bool) -> None:
    """Warn of the odd versions that models learn from, or that the truth rests on.

    The others are only recorded.
    """
    step, task = archive.step, experiment.task
    first, last = to_days([experiment.dates[0], experiment.dates[-1]]).tolist()
    learned_since = step.shift(first, -step.pick(daily=120, weekly=30, slower=24))
    scored = int(step.shift(first, -task.rows)), int(step.shift(last, max(task.horizons)))
    targets = {evaluation.target or task.target for evaluation in experiment.evaluations}
    touching, others = [], []
    for odd in find_oddities(archive):
        day = archive.version_days[odd.versions[0]]
        if day > last:
            touches = any(changes_truth(archive, odd, target, *scored) for target in targets)
        else:
            touches = day >= learned_since
        if touches:
            touching.append(odd)
        else:
            others.append(odd)
    for text in oddity_warnings(archive, touching, advise=advise):
        warn(text)
    for text in oddity_warnings(archive, others, advise=False):
        record(f"This lies outside the dates that matter here. {text}")


def _warn_of_silences(archive: Archive, experiment: Experiment, *, advise: bool) -> None:
    """Warn of the strata that are not reporting on the last date.

    In a replay, a pause on that one date matters no more than any other, and is only recorded.
    """
    vintage = archive.as_of(experiment.dates[-1])
    for text in silences.ended_strata(vintage, advise=advise):
        warn(text)
    for text in silences.interrupted_strata(vintage):
        if experiment.evaluations:
            record(f"On the last nowcast date: {text}")
        else:
            warn(text)


def _tell_of_final_horizons(archive: Archive, task: Task) -> None:
    delay = task.target.delay_steps(archive.step)
    if delay and min(task.horizons) < -delay:
        note(
            f"With the target {task.target}, the values at horizon {-delay - 1} and earlier are "
            "already final on the nowcast date. Getting them right lowers every model's mean WIS "
            f"and raises its coverage. --max-horizon {delay - 1} leaves them out."
        )


def _tell_of_gaps(archive: Archive, dates: tuple[dt.date, ...], *, advise: bool) -> None:
    releases = archive.as_of(dates[-1]).releases
    real, days = releases.days[~releases.is_outage], to_days(list(dates))
    newest = real[np.searchsorted(real, days, "right") - 1]
    stale = (archive.step.between(newest, days) > 0) | np.isin(
        days, releases.days[releases.is_outage]
    )
    if not stale.any():
        return
    if len(dates) == 1:
        warn(silences.nothing_new(archive.as_of(dates[0]), advise=advise))
        return
    text = (
        f"{stale.sum()} of the {len(dates)} nowcast dates have no version with anything new (first "
        f"{from_day(days[stale][0])}), so models saw the one before."
    )
    if (stale & ~np.isin(days, releases.days)).mean() > MANY_GAPS:
        warn(
            f"{text} Old nowcasts then count again in the scores. --dates versions leaves such "
            "dates out."
        )
    else:
        note(text, "missing")
