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


class ListingTimes(NamedTuple):
    """In steps ago, for each stratum and each reference date's age; -1 stands for never.

    within_range: when the stratum's listed dates first reached this one from both sides
    stated: when the value itself was listed. None for increments
    """

    within_range: np.ndarray
    stated: np.ndarray | None

    @classmethod
    def of(cls, vintage: "Vintage") -> "ListingTimes":
        if vintage.listings is None:
            return cls(_joined_ago(vintage)[:, None].repeat(vintage.span, axis=1), None)
        cells = vintage.listed_cells
        age, ago = vintage.age(cells.reference), vintage.releases.ago_of(cells.report)
        first, stated = np.full((2, len(vintage.strata), age.max(initial=0) + 1), -1)
        stated[cells.stratum, age] = ago
        np.maximum.at(first.ravel(), cells.stratum * first.shape[1] + age, ago)
        newer = np.maximum.accumulate(first, axis=1)
        older = np.maximum.accumulate(first[:, ::-1], axis=1)[:, ::-1]
        return cls(np.minimum(newer, older), stated)


def due_ago(rows: int, delays: int) -> np.ndarray:
    """How many steps ago each cell of a triangle was due; below 0 for those still to come."""
    return np.subtract.outer(np.arange(rows)[::-1], np.arange(delays))


def filled_triangle(vintage: "Vintage", max_delay: int, rows: int, tail: bool) -> FilledTriangle:
    ago = due_ago(rows, max_delay + 1 + tail)
    listed_since = _listed_since(vintage, rows)
    seen, unlisted = _seen(vintage, ago, listed_since), listed_since < 0
    expected = (ago >= 0) & (np.arange(ago.shape[1]) >= vintage.shortest_delay)
    if (seen | ~expected).all(axis=-1)[~unlisted].all():
        cells = vintage.triangle(max_delay, rows, tail=tail)
    else:
        cells = _filled_cells(vintage, max_delay, rows, tail)
    cells[unlisted] = np.nan
    return FilledTriangle(cells, seen)


def versions_seen(vintage: "Vintage") -> np.ndarray:
    """On how many diagonals each stratum has been seen. Shape (strata,)."""
    joined = vintage.listing_times.within_range.max(axis=1)
    return np.searchsorted(vintage.releases.diagonals, joined, side="right")


def _filled_cells(vintage: "Vintage", max_delay: int, rows: int, tail: bool) -> np.ndarray:
    # Reach back past a long gap, and far enough in delay for the backlog that ends one.
    diagonals = vintage.releases.diagonals
    longest = max_delay + max(min(max_delay, 28), 14)
    reach = max(rows, min(int(diagonals[:FEWEST_DIAGONALS][-1]) + longest + 1, vintage.span))
    running, ago = vintage.triangle(longest, reach, tail=True), due_ago(reach, longest + 2)
    np.copyto(running, 0, where=ago < 0)
    running = running.cumsum(axis=-1)
    ago[:, -1] = np.minimum(ago[:, -1], diagonals[0])  # the tail runs up to the newest version
    weight = 1e-9 if vintage.is_rate.all() else PRIOR_WEIGHT
    seen = _seen(vintage, ago, _listed_since(vintage, reach))
    running = fill_unseen(running, seen, vintage.shortest_delay, weight, rows)
    running[..., max_delay + 1] = running[..., -1]
    cells = np.diff(running[..., : max_delay + 1 + tail], prepend=0)
    np.copyto(cells, np.nan, where=due_ago(*cells.shape[1:]) < 0)
    return cells


def _seen(vintage: "Vintage", ago: np.ndarray, listed_since: np.ndarray) -> np.ndarray:
    """Whether the version of `ago` (reference dates, delays) steps ago had each value."""
    has_version = np.isin(ago, vintage.releases.diagonals, kind="table")
    seen = has_version & (ago <= listed_since[..., None])
    for stratum, missed in vintage.releases.stratum_outages:
        seen[stratum] &= (ago < missed.start) | (ago >= missed.stop)
    return seen


def _listed_since(vintage: "Vintage", rows: int) -> np.ndarray:
    """How many steps ago each value was first listed; -1 if never. Shape (strata, rows).

    Some sources leave out their zeros. There a small count is taken as listed with its neighbours.
    """

    def newest(by_age: np.ndarray) -> np.ndarray:
        by_date = np.full((len(by_age), rows), -1)
        by_date[:, -by_age.shape[1] :] = by_age[:, :rows][:, ::-1]
        return by_date

    since, stated = vintage.listing_times
    if stated is None:
        return newest(since)
    since, stated, counts = newest(since), newest(stated), vintage.counts(rows)
    lists_zeros = (counts[stated >= 0] == 0).any()
    is_stated = lists_zeros | vintage.is_rate[:, None] | (counts >= USUAL_REPORTS)
    return np.where(is_stated, stated, since)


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
    running: np.ndarray,
    seen: np.ndarray,
    shortest: int,
    prior_weight: float = PRIOR_WEIGHT,
    rows: int = 0,
) -> np.ndarray:
    """Running totals (strata, reference dates, delays), with estimates where they were not `seen`.

    A total is estimated only if a later one of its reference date was seen. It follows the delay
    curve, and meets the seen totals on both sides. Nothing comes before the delay `shortest`.
    With `rows`, only the last so many reference dates are returned.
    """
    # The curve gets a leading 0, which stands for the time before anything was seen.
    curve = np.pad(_delay_curve(running, seen, shortest, prior_weight), ((0, 0), (1, 0)))
    running, seen, delays = running[:, -rows:], seen[:, -rows:], running.shape[-1]
    position = np.arange(delays, dtype=np.int16)
    before = np.maximum.accumulate(np.where(seen, position, -1), axis=-1)
    after = np.minimum.accumulate(np.where(seen, position, delays)[..., ::-1], axis=-1)[..., ::-1]
    stratum, row, delay = np.nonzero(~seen & (after < delays))
    first, last = before[stratum, row, delay], after[stratum, row, delay]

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
    running: np.ndarray, seen: np.ndarray, shortest: int, prior_weight: float
) -> np.ndarray:
    """F[d], the share of the last total that is in by delay d. Shape (strata, delays).

    This is a chain ladder on pairs of successive seen totals, at the delays d and e. From the
    longest delay down, F[d] = sum of total[d] / sum of (total[e] / F[e]).
    """
    strata, rows, delays = running.shape
    seen = np.ascontiguousarray(np.moveaxis(seen, -1, 0))
    size = np.abs(np.moveaxis(running, -1, 0), order="C")
    own, pooled = np.ones((delays, strata)), np.ones(delays)
    # For each date, whether a later total was seen, and total[e] / F[e] by both curves.
    has_later, (by_own, by_pooled) = np.zeros((strata, rows), bool), np.zeros((2, strata, rows))
    for delay in range(delays - 2, shortest - 1, -1):
        later, is_seen = delay + 1, seen[delay].astype(float)
        has_later |= seen[later]
        np.copyto(by_own, size[later] / own[later, :, None], where=seen[later])
        np.copyto(by_pooled, size[later] / pooled[later], where=seen[later])
        now, final = np.vecdot(size[delay], is_seen * has_later), np.vdot(by_pooled, is_seen)
        pooled[delay] = min(max(now.sum() / final, 1e-6), 10) if final else pooled[later]

        prior = own[later] * (pooled[delay] / pooled[later])
        estimate = (now + prior_weight * prior) / (np.vecdot(by_own, is_seen) + prior_weight)
        own[delay] = np.minimum(np.maximum(estimate, 1e-6), 10)
    own[:shortest] = 0
    return own.T
