"""How long reports take, judged from one vintage."""

import datetime as dt

import numpy as np

from nowbench.core.archive import Archive
from nowbench.core.gaps import due_ago
from nowbench.core.step import Step
from nowbench.core.task import Task
from nowbench.core.version import Cells
from nowbench.core.vintage import Vintage

LARGEST_STRATA = 50  # so many are enough to measure the delays of a data set
# Removals matter only if they reach all three of these.
FALLING_SHARE = 0.3  # of the net revisions
SMALLEST_FALL = 0.005  # of the values
FEWEST_REMOVALS = 10


def longest_delay(vintage: Vintage, *, limit: int, share: float = 0.99) -> int:
    """Return the delay in steps, from 1 to `limit`, by which `share` of all changes have come in.

    It pools the strata over recent reference dates. Corrections count by their size, and each
    delay is measured only on the dates that are old enough to show it.
    """
    pooled = np.abs(_recent_cells(vintage, limit, tail=True)).sum(axis=0)
    long_enough = np.flatnonzero(_reported_shares(pooled) >= share)
    delay = int(long_enough[0]) if long_enough.size else limit
    return min(max(delay, vintage.shortest_delay + 1), limit)


def share_beyond(archive: Archive, date: dt.date, task: Task, max_delay: int) -> float:
    """Return the share of the target's reports that came after `max_delay`, as known on `date`."""
    vintage = _largest_strata(archive.until(date)).newest
    last_delays = vintage.last_delays(task)
    age = -np.array(task.horizons)
    is_open = last_delays[:, 0] > age  # the horizons toward which more reports will count
    longest_counted = np.ceil(last_delays[is_open].max(initial=0))
    limit = int(min(longest_counted, longest_measurable(vintage)))
    if limit <= max_delay:
        return 0
    pooled = _recent_cells(vintage, limit).sum(axis=0)
    return 1 - _reported_shares(pooled)[max_delay]


def falls_often(vintage: Vintage) -> bool:
    """Return whether a large part of the recent revisions went down.

    A value's net revision is its change since it was first shown, so that a removal which was
    later undone does not count.
    """
    rows = min(vintage.history, vintage.step.pick(daily=60, weekly=20, slower=20))
    first_recent = np.count_nonzero(vintage.releases.ago > rows)
    recent = vintage.versions[first_recent:]
    if not any(version.has_removals for version in recent):
        return False
    cells = Cells.of(recent)
    cells = cells.take((vintage.age(cells.reference) < rows) & (cells.count != 0))
    revisions = cells.take(~cells.is_first())
    net = np.bincount(revisions.stratum * rows + vintage.age(revisions.reference), revisions.count)
    removed = -net[net < 0].sum()
    is_noticeable = removed >= max(FEWEST_REMOVALS, SMALLEST_FALL * cells.count.sum())
    return bool(is_noticeable and removed >= FALLING_SHARE * np.abs(net).sum())


def _recent_cells(vintage: Vintage, limit: int, *, tail: bool = False) -> np.ndarray:
    """Return the filled triangle up to the delay `limit`, on three times as many dates.

    It holds only the strata that can stand for all.
    """
    rows = min(vintage.span, vintage.reporting.reach(3 * limit))
    cells = vintage.filled_triangle(limit, rows, tail=tail).cells
    # One stratum's pause must not hide these dates in the sum of all.
    is_lost = vintage.reporting.is_lost[:, :rows][:, ::-1]
    cells[is_lost[..., None] & (due_ago(*cells.shape[1:]) >= 0)] = 0
    return cells[vintage.reporting.is_representative]


def _reported_shares(cells: np.ndarray) -> np.ndarray:
    """Return the share of the final value that is in by each delay but the last.

    `cells` is a triangle of the shape (reference dates, delays). By the chain ladder, the running
    total grows at delay d by the factor g[d] = 1 + (what d added) / (what was in before), summed
    over the dates that have reached d. The share at d is 1 / (g[d + 1] * g[d + 2] * ...).
    """
    is_to_come = np.isnan(cells[:, 1:])
    before = np.where(is_to_come, 0, np.cumsum(cells, axis=1)[:, :-1]).sum(axis=0)
    added = np.nansum(cells[:, 1:], axis=0)
    growth = 1 + np.divide(added, before, out=np.zeros_like(added), where=before > 0)
    growth_to_come = np.cumprod(np.maximum(growth, 1e-6)[::-1])[::-1]
    return 1 / growth_to_come


def longest_measurable(vintage: Vintage) -> int:
    """Return the longest delay that these data can measure, in steps.

    It is half the time that the versions cover, so that the other half can show the delays.
    """
    steps = vintage.step.between(vintage.versions[0].day, vintage.versions[-1].day)
    return min(int(steps + 1) // 2, vintage.step.pick(daily=180, weekly=26, slower=24))


def whole_data_delay(archive: Archive, *, limit: int, share: float = 0.99) -> int:
    """Return the `longest_delay` in the newest version."""
    return longest_delay(_largest_strata(archive).newest, limit=limit, share=share)


def _largest_strata(archive: Archive) -> Archive:
    """Return the archive with only its largest strata.

    They hold nearly all reports, and a triangle of thousands would not fit into memory.
    """
    if len(archive.strata) <= LARGEST_STRATA:
        return archive
    cells = Cells.of(archive.versions)
    volume = np.bincount(cells.stratum, np.abs(cells.count))
    largest = np.argsort(-volume)[:LARGEST_STRATA]
    return archive.select([archive.strata[index] for index in largest])


def furthest_horizon(step: Step) -> int:
    """Return how many steps back the default horizons go at most."""
    return step.pick(daily=28, weekly=4, slower=12 if step is Step.MONTH else 8)


def longest_settling(step: Step) -> int:
    """Return the most steps that `settling_steps` can give."""
    return step.pick(daily=90, weekly=16, slower=24)


def settling_steps(archive: Archive) -> int:
    """Return how many steps a value takes to settle.

    That is until 99% of its changes are in. If this reaches the furthest horizon, the delays are
    long, and 95% are enough.
    """
    furthest = furthest_horizon(archive.step)
    delay = whole_data_delay(archive, limit=furthest)
    limit = min(longest_settling(archive.step), longest_measurable(archive.newest))
    if delay < furthest or limit <= delay:
        return delay
    return max(delay, whole_data_delay(archive, limit=limit, share=0.95))
