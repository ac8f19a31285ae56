"""How long reports take, judged from one vintage."""

import datetime as dt

import numpy as np

from nowbench.core.archive import Archive
from nowbench.core.step import Step
from nowbench.core.task import Task
from nowbench.core.version import Cells
from nowbench.core.vintage import Vintage

LARGEST_STRATA = 50
# Removals matter from this share of the net revisions on, and from this share of the values.
FALLING_SHARE, SMALLEST_FALL, FEWEST_REMOVALS = 0.3, 0.005, 10


def longest_delay(vintage: Vintage, *, limit: int, share: float = 0.99) -> int:
    """The delay in steps, from 1 to `limit`, by which `share` of all changes have come in.

    It pools the strata over recent reference dates. Corrections count by their size, and each
    delay is measured only on the dates that are old enough to show it.
    """
    reported = _reported_shares(np.abs(_recent_cells(vintage, limit, tail=True)).sum(axis=0))
    enough = np.flatnonzero(reported >= share)
    delay = int(enough[0]) if enough.size else limit
    return min(max(delay, vintage.shortest_delay + 1), limit)


def share_beyond(archive: Archive, date: dt.date, task: Task, max_delay: int) -> float:
    """The share of the target's reports that came after `max_delay`, as known on `date`."""
    vintage = _largest_strata(archive.until(date)).newest
    last = vintage.last_delays(task)
    counted = np.ceil(last[last[:, 0] > -np.array(task.horizons)].max(initial=0))
    if (limit := int(min(counted, longest_measurable(vintage)))) <= max_delay:
        return 0
    return 1 - _reported_shares(_recent_cells(vintage, limit).sum(axis=0))[max_delay]


def falls_often(vintage: Vintage) -> bool:
    """Whether much of the net revision of recent dates, since they were first shown, went down."""
    rows = min(vintage.history, vintage.step.pick(daily=60, weekly=20, slower=20))
    recent = vintage.versions[np.searchsorted(-vintage.releases.ago, -rows) :]
    if not any(version.has_removals for version in recent):
        return False
    cells = Cells.of(recent)
    cells = cells.take((vintage.age(cells.reference) < rows) & (cells.count != 0))
    later = cells.take(~cells.is_first())
    net = np.bincount(later.stratum * rows + vintage.age(later.reference), later.count)
    removed = -net[net < 0].sum()
    is_noticeable = removed >= max(FEWEST_REMOVALS, SMALLEST_FALL * cells.count.sum())
    return bool(is_noticeable and removed >= FALLING_SHARE * np.abs(net).sum())


def _recent_cells(vintage: Vintage, limit: int, *, tail: bool = False) -> np.ndarray:
    return vintage.filled_triangle(limit, min(vintage.span, 3 * limit), tail=tail).cells


def _reported_shares(cells: np.ndarray) -> np.ndarray:
    """By the chain ladder, the share that is in after each delay of a triangle but its last."""
    before = np.where(np.isnan(cells[:, 1:]), 0, np.cumsum(cells, axis=1)[:, :-1]).sum(axis=0)
    added = np.nansum(cells[:, 1:], axis=0)
    growth = 1 + np.divide(added, before, out=np.zeros_like(added), where=before > 0)
    return 1 / np.cumprod(np.maximum(growth, 1e-6)[::-1])[::-1]


def longest_measurable(vintage: Vintage) -> int:
    """Half the time that the versions cover, so that the other half can show the delays."""
    steps = vintage.step.between(vintage.versions[0].day, vintage.versions[-1].day)
    return min(int(steps + 1) // 2, vintage.step.pick(daily=180, weekly=26, slower=24))


def whole_data_delay(archive: Archive, *, limit: int, share: float = 0.99) -> int:
    """`longest_delay` in the newest version."""
    return longest_delay(_largest_strata(archive).newest, limit=limit, share=share)


def _largest_strata(archive: Archive) -> Archive:
    """They hold nearly all reports, and a triangle of thousands would not fit into memory."""
    if len(archive.strata) > LARGEST_STRATA:
        cells = Cells.of(archive.versions)
        largest = np.argsort(-np.bincount(cells.stratum, np.abs(cells.count)))[:LARGEST_STRATA]
        archive = archive.select([archive.strata[index] for index in largest])
    return archive


def furthest_horizon(step: Step) -> int:
    """How far back the default horizons go at most."""
    return step.pick(daily=28, weekly=4, slower=12 if step is Step.MONTH else 8)


def longest_settling(step: Step) -> int:
    return step.pick(daily=90, weekly=16, slower=24)


def settling_steps(archive: Archive) -> int:
    """How long a value takes to settle: 99% of its changes, or 95% where delays are long."""
    quick = whole_data_delay(archive, limit=furthest_horizon(archive.step))
    limit = min(longest_settling(archive.step), longest_measurable(archive.newest))
    if quick < furthest_horizon(archive.step) or limit <= quick:
        return quick
    return max(quick, whole_data_delay(archive, limit=limit, share=0.95))
