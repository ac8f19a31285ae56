"""Tell the user what the task is, and what in the data can touch its result."""

import datetime as dt

import numpy as np

from nowbench._support.notes import note, warn
from nowbench.analysis.oddities import nothing_new, odd_versions, silent_strata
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
        _tell_of_gaps(archive, dates)
        _warn_of_oddities(archive, dates, is_scored=bool(experiment.evaluations))
    if experiment.specs and experiment.evaluations:
        _tell_of_final_horizons(archive, task)


def _warn_of_oddities(archive: Archive, dates: tuple[dt.date, ...], *, is_scored: bool) -> None:
    """Only of those that models learn from, or that the truth rests on."""
    step, (first, last) = archive.step, to_days([dates[0], dates[-1]])
    since = step.shift(first, -step.pick(daily=120, weekly=30, slower=24))
    found = odd_versions(archive, since, np.inf if is_scored else last)
    for text in found + ([] if is_scored else silent_strata(archive.as_of(dates[-1]))):
        warn(text)


def _tell_of_final_horizons(archive: Archive, task: Task) -> None:
    delay = task.target.delay_steps(archive.step)
    if delay and min(task.horizons) < -delay:
        note(
            f"With the target {task.target}, the values at horizon {-delay - 1} and earlier are "
            "already final on the nowcast date. Getting them right lowers every model's mean WIS "
            f"and raises its coverage. --max-horizon {delay - 1} leaves them out."
        )


def _tell_of_gaps(archive: Archive, dates: tuple[dt.date, ...]) -> None:
    releases = archive.as_of(dates[-1]).releases
    real, days = releases.days[~releases.is_outage], to_days(list(dates))
    newest = real[np.searchsorted(real, days, "right") - 1]
    stale = (archive.step.between(newest, days) > 0) | np.isin(
        days, releases.days[releases.is_outage]
    )
    if not stale.any():
        return
    if len(dates) == 1:
        warn(nothing_new(archive.as_of(dates[0])))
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
