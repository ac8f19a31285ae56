"""Fill in the running totals that nobody could have seen, so that no gap passes for a delay.

docs/models/README.md gives the method.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nowbench.core.releases import USUAL_REPORTS

if TYPE_CHECKING:
    from nowbench.core.vintage import Vintage

# A stratum's own delays count half once it has this many reports, and the pooled ones the rest.
PRIOR_WEIGHT = 10.0
FEWEST_DIAGONALS = 10  # the delay curve rests on at least this many versions, however old


class FilledTriangle(NamedTuple):
    """Increments with the gaps filled in, and which running totals were really published.

    Both have the shape (strata, reference dates, delays). Cells are NaN if they are still to come,
    or if their reference date lies outside those that the stratum lists.
    """

    cells: np.ndarray
    seen: np.ndarray


def due_ago(rows: int, delays: int) -> np.ndarray:
    """How many steps ago each cell of a triangle was due; below 0 for those still to come."""
    return np.subtract.outer(np.arange(rows)[::-1], np.arange(delays))


def filled_triangle(vintage: "Vintage", max_delay: int, rows: int, tail: bool) -> FilledTriangle:
    delays = max_delay + 1 + tail
    seen = _seen(vintage, due_ago(rows, delays))
    expected = (due_ago(rows, delays) >= 0) & (np.arange(delays) >= vintage.shortest_delay)
    oldest, newest = _listed_ages(vintage, 1)
    age = np.arange(rows)[::-1]
    unlisted = (age > oldest) | (age < newest) | (_first_listed_ago(vintage, rows) < 0)
    if (seen | ~expected).all(axis=-1)[~unlisted].all():
        cells = vintage.triangle(max_delay, rows, tail=tail)
    else:
        cells = _filled_cells(vintage, max_delay, rows, tail)
    cells[unlisted] = np.nan
    return FilledTriangle(cells, seen)


def versions_seen(vintage: "Vintage") -> np.ndarray:
    """On how many diagonals each stratum has been seen. Shape (strata,)."""
    diagonals = vintage.releases.diagonals
    return (_listed_ages(vintage, diagonals[-1] + 1)[0][:, diagonals] >= 0).sum(axis=1)


def _filled_cells(vintage: "Vintage", max_delay: int, rows: int, tail: bool) -> np.ndarray:
    # Reach back past a long gap, and far enough in delay for the backlog that ends one.
    diagonals = vintage.releases.diagonals
    longest = max_delay + max(min(max_delay, 28), 14)
    reach = max(rows, min(int(diagonals[:FEWEST_DIAGONALS][-1]) + longest + 1, vintage.span))
    running = np.nancumsum(vintage.triangle(longest, reach, tail=True), axis=-1)
    ago = due_ago(reach, longest + 2)
    ago[:, -1] = np.minimum(ago[:, -1], diagonals[0])  # the tail runs up to the newest version
    weight = 1e-9 if vintage.is_rate.all() else PRIOR_WEIGHT
    running = fill_unseen(running, _seen(vintage, ago), vintage.shortest_delay, weight)[:, -rows:]
    cells = np.diff(running[..., [*range(max_delay + 1), *[-1] * tail]], prepend=0)
    cells[:, due_ago(*cells.shape[1:]) < 0] = np.nan
    return cells


def _seen(vintage: "Vintage", ago: np.ndarray) -> np.ndarray:
    """Whether the version of `ago` (reference dates, delays) steps ago had each value."""
    rows = len(ago)
    oldest, newest = _listed_ages(vintage, rows + 1)
    oldest[:, ~np.isin(np.arange(rows + 1), vintage.releases.diagonals)] = -1
    for stratum, diagonals in vintage.releases.stratum_outages:
        oldest[stratum, diagonals] = -1
    oldest[:, -1] = -1  # the last column stands for the future
    age, column = np.arange(rows, dtype=np.int32)[::-1, None], np.where(ago < 0, rows, ago)
    listed = ago <= _first_listed_ago(vintage, rows)[..., None]
    return listed & (age <= oldest[:, column]) & (newest[:, column] <= age)


def _first_listed_ago(vintage: "Vintage", rows: int) -> np.ndarray:
    """How many steps ago each value was first listed; -1 if never. Shape (strata, rows).

    Some sources leave out their zeros. There a small count is taken as listed from the start.
    """
    first = np.full((len(vintage.strata), rows), rows)
    if vintage.listings is None:
        return first
    cells, counts = vintage.listed_cells, vintage.counts(rows)
    cells = cells.take(vintage.age(cells.reference) < rows)
    stated = np.full_like(first, -1)
    at = cells.stratum, rows - 1 - vintage.age(cells.reference)
    stated[at] = vintage.releases.ago_of(cells.report)
    lists_zeros = (counts[at] == 0).any()
    return np.where(
        lists_zeros | vintage.is_rate[:, None] | (counts >= USUAL_REPORTS), stated, first
    )


def _listed_ages(vintage: "Vintage", steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Today's age of the oldest and of the newest reference date that each stratum had listed,
    0 to `steps` - 1 steps ago. Shapes (strata, steps)."""
    oldest = np.full((len(vintage.strata), steps), -1, np.int32)
    if vintage.listings is None:
        oldest[np.arange(steps) <= _joined_ago(vintage)[:, None]] = vintage.span - 1
        return oldest, np.zeros_like(oldest)
    newest, cells = np.full_like(oldest, vintage.span), vintage.listed_cells
    at = cells.stratum, np.minimum(vintage.releases.ago_of(cells.report), steps - 1)
    age = vintage.age(cells.reference).astype(np.int32)
    np.maximum.at(oldest, at, age)
    np.minimum.at(newest, at, age)
    return (
        np.maximum.accumulate(oldest[:, ::-1], axis=1)[:, ::-1],
        np.minimum.accumulate(newest[:, ::-1], axis=1)[:, ::-1],
    )


def _joined_ago(vintage: "Vintage") -> np.ndarray:
    """In increments, a stratum joined late if its first version brought its past along. Any other
    was there from the start, and had no cases. Shape (strata,)."""
    joined = np.full(len(vintage.strata), vintage.releases.ago[0])
    there = vintage.versions[0].strata_seen
    for version, ago in zip(vintage.versions, vintage.releases.ago, strict=True):
        if version.strata_seen > there:
            dates = np.bincount(version.stratum)
            volume = version.volume_by_stratum
            late = np.flatnonzero((dates > 2) & (volume >= USUAL_REPORTS))
            joined[late[late >= there]], there = ago, version.strata_seen
    return joined


def fill_unseen(
    running: np.ndarray, seen: np.ndarray, shortest: int, prior_weight: float = PRIOR_WEIGHT
) -> np.ndarray:
    """Running totals (strata, reference dates, delays), with estimates where they were not `seen`.

    A total is estimated only if a later one of its reference date was seen. It follows the delay
    curve, and meets the seen totals on both sides. Nothing comes before the delay `shortest`.
    """
    delays = running.shape[-1]
    position = np.arange(delays, dtype=np.int16)
    before = np.maximum.accumulate(np.where(seen, position, -1), axis=-1)
    after = np.minimum.accumulate(np.where(seen, position, delays)[..., ::-1], axis=-1)[..., ::-1]
    stratum, row, delay = np.nonzero(~seen & (after < delays))
    first, last = before[stratum, row, delay], after[stratum, row, delay]

    # Both curves get a leading 0, which stands for the time before anything was seen.
    curve = np.pad(_delay_curve(running, seen, after, shortest, prior_weight), ((0, 0), (1, 0)))
    moved = np.cumsum(np.abs(np.diff(curve, prepend=0)) + 1e-12, axis=-1)
    start, end = np.where(first < 0, 0, running[stratum, row, first]), running[stratum, row, last]
    level = end / np.maximum(curve[stratum, last + 1], 1e-9)

    def gain(values: np.ndarray, until: np.ndarray) -> np.ndarray:
        return values[stratum, until + 1] - values[stratum, first + 1]

    unexplained = end - start - level * gain(curve, last)
    share = gain(moved, delay) / gain(moved, last)
    filled = running.copy()
    filled[stratum, row, delay] = start + level * gain(curve, delay) + unexplained * share
    return filled


def _delay_curve(
    running: np.ndarray, seen: np.ndarray, after: np.ndarray, shortest: int, prior_weight: float
) -> np.ndarray:
    """F[d], the share of the last total that is in by delay d. Shape (strata, delays).

    This is a chain ladder on pairs of successive seen totals, at the delays d and e. From the
    longest delay down, F[d] = sum of total[d] / sum of (total[e] / F[e]).
    """
    strata, _, delays = running.shape
    own, pooled, size = np.ones((strata, delays)), np.ones(delays), np.abs(running)
    for delay in range(delays - 2, shortest - 1, -1):
        stratum, row = np.nonzero(seen[..., delay] & (after[..., delay + 1] < delays))
        later = after[stratum, row, delay + 1]
        now, then = size[stratum, row, delay], size[stratum, row, later]
        final = (then / pooled[later]).sum()
        pooled[delay] = np.clip(now.sum() / final, 1e-6, 10) if final else pooled[delay + 1]

        seen_now = np.bincount(stratum, now, strata)
        seen_final = np.bincount(stratum, then / own[stratum, later], strata)
        prior = own[:, delay + 1] * pooled[delay] / pooled[delay + 1]
        estimate = (seen_now + prior_weight * prior) / (seen_final + prior_weight)
        own[:, delay] = np.clip(estimate, 1e-6, 10)
    own[:, :shortest] = 0
    return own
