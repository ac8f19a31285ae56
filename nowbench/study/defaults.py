"""The task and nowcast dates that follow from the data where the user gives none."""

import datetime as dt
from collections import Counter
from collections.abc import Sequence
from typing import TypedDict

from nowbench._support.errors import InputError
from nowbench.core.archive import Archive
from nowbench.core.dataset import Dataset
from nowbench.core.delays import longest_delay
from nowbench.core.step import DateLike, to_date
from nowbench.core.task import MAX_STEPS, Target, Task
from nowbench_scoring.table import Nowcasts

# By step: the furthest default horizon, and the history that the first default date should have.
FURTHEST_HORIZON = {1: 28, 7: 4}
WANTED_HISTORY = {1: 120, 7: 30}


class TaskChoices(TypedDict, total=False):
    target: str | dt.date | Target | None
    window: int | None
    max_horizon: int | None
    horizons: Sequence[int] | None
    levels: Sequence[float] | None


def choose_target(dataset: Dataset | None, choices: TaskChoices) -> Target:
    default = dataset.task.target if dataset and dataset.task else Target()
    return default if (target := choices.get("target")) is None else Target.parse(target)


def choose_horizons(choices: TaskChoices) -> tuple[int, ...] | None:
    horizons, furthest = choices.get("horizons"), choices.get("max_horizon")
    if furthest is None:
        return None if horizons is None else tuple(dict.fromkeys(horizons))
    if horizons is not None:
        raise InputError("Expected max_horizon or horizons, got both.")
    if not 0 <= furthest <= MAX_STEPS:
        raise InputError(
            f"Expected a maximum horizon N from 0 to {MAX_STEPS}, for horizons 0 to -N, "
            f"got {furthest}."
        )
    return tuple(range(0, -furthest - 1, -1))


def choose_task(dataset: Dataset | None, first: dt.date | None, choices: TaskChoices) -> Task:
    """Default horizons follow from the delays seen by the `first` nowcast date, not later ones."""
    default = dataset.task if dataset and dataset.task else Task()
    horizons = choose_horizons(choices)
    if horizons is None and dataset and not dataset.task and first:
        archive = dataset.archive
        furthest = longest_delay(archive.as_of(first), limit=FURTHEST_HORIZON[archive.step])
        horizons = tuple(range(0, -furthest - 1, -1))
    window, levels = choices.get("window"), choices.get("levels")
    if dataset and window and (summed := dataset.archive.window) > 1:
        if window not in (1, summed):
            raise InputError(
                f"Expected no --window {window}: these values are already sums over {summed} steps."
            )
        window = 1
    return Task(
        window=default.window if window is None else window,
        horizons=default.horizons if horizons is None else horizons,
        levels=default.levels if levels is None else tuple(levels),
        target=choose_target(dataset, choices),
    )


def submitted_horizons(dataset: Dataset, submissions: Nowcasts) -> list[int] | None:
    """Where the data set has no task of its own, models nowcast what the submissions do."""
    horizons = sorted(map(int, submissions.keys["horizon"].unique()), reverse=True)
    return None if dataset.task else [horizon for horizon in horizons if horizon <= 0] or [0]


def inside_data(archive: Archive, value: DateLike) -> dt.date:
    date = to_date(value)
    if not archive.first_version <= date < archive.last_version + dt.timedelta(archive.step):
        raise InputError(
            f"The nowcast date {date} is outside the data: the versions run from "
            f"{archive.first_version} to {archive.last_version}."
        )
    return date


def choose_dates(
    dataset: Dataset, target: Target, start: DateLike | None, end: DateLike | None
) -> tuple[dt.date, ...]:
    """One date per step. By default they leave history before them and time for truth after."""
    archive, step = dataset.archive, dt.timedelta(dataset.archive.step)
    if len(archive.versions) == 1:
        raise InputError(
            f"Expected several versions to replay, but {dataset.name} has only the one of "
            f"{archive.last_version}."
        )
    first = None if start is None else inside_data(archive, start)
    last = None if end is None else inside_data(archive, end)
    if first is None:
        first = dataset.start or _default_start(archive)
        if last is not None:
            first = last if last < first else first + (last - first) % step
    if last is None:
        last = dataset.end if dataset.end and dataset.end >= first else None
        last = last or max(_default_end(archive, target), first)
    if last < first:
        raise InputError(f"Expected --from on or before --to, got {first} and {last}.")
    return tuple(first + i * step for i in range((last - first) // step + 1))


def _default_start(archive: Archive) -> dt.date:
    steps = (archive.last_version - archive.first_version).days // archive.step
    wait = min(WANTED_HISTORY[archive.step], 2 * steps // 3)
    start = archive.first_version + dt.timedelta(wait * archive.step)
    usual_weekday = Counter(day % archive.step for day in archive.version_days).most_common(1)[0][0]
    later = (usual_weekday - archive.version_days[0]) % archive.step
    return min(start + dt.timedelta(later), archive.last_version)


def _default_end(archive: Archive, target: Target) -> dt.date:
    final = archive.version_on(min(target.version or dt.date.max, archive.last_version))
    wait = target.delay_steps(archive.step)
    if wait is None:
        wait = longest_delay(archive.as_of(final), limit=FURTHEST_HORIZON[archive.step])
    return final - dt.timedelta(wait * archive.step)
