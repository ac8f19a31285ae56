"""Fill in the running totals that nobody could have seen, so that no gap passes for a delay.

A running total is a reference date's value as it stood after some delay. It was seen if a version
of that time listed it. docs/models/README.md gives the method.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nowbench.core.releases import USUAL_REPORTS

if TYPE_CHECKING:
    from nowbench.core.vintage import Vintage

# A stratum's own delays count half once it has this many reports, and the pooled ones the rest.
PRIOR_WEIGHT = 10.0
FEWEST_DIAGONALS = 10  # the delay curve rests on at least this many versions, however old
LOWEST_SHARE = 1e-6  # the delay curve stays above 0, since totals are divided by it
HIGHEST_SHARE = 10  # and it can exceed 1 where values fall


class FilledTriangle(NamedTuple):
    """Increments with the gaps filled in, and which running totals were really published.

    Both have the shape (strata, reference dates, delays). Cells are NaN if they are still to come,
    or if their reference date lies outside those that the stratum lists.
    """

    cells: np.ndarray
    seen: np.ndarray


class ListingTimes(NamedTuple):
    """How many steps ago each value became known, or -1 for never.

    Both arrays have the shape (strata, ages of the reference dates), so horizon 0 comes first.
    `within_range` is when the stratum had first listed this date, or both an older and a newer one.
    `stated` is when the value itself was last listed, and is None for increments.
    """

    within_range: np.ndarray
    stated: np.ndarray | None

    @classmethod
    def of(cls, vintage: "Vintage") -> "ListingTimes":
        if vintage.listings is None:
            return cls(_joined_ago(vintage)[:, None].repeat(vintage.span, axis=1), None)
        cells = vintage.listed_cells
        age = vintage.age(cells.reference)
        ago = vintage.releases.ago_of(cells.report)
        shape = (len(vintage.strata), age.max(initial=0) + 1)
        stated = np.full(shape, -1)
        stated[cells.stratum, age] = ago  # of several rows for one value, the last stays
        first = np.full(shape, -1)
        np.maximum.at(first.ravel(), cells.stratum * shape[1] + age, ago)
        this_or_newer = np.maximum.accumulate(first, axis=1)
        this_or_older = np.maximum.accumulate(first[:, ::-1], axis=1)[:, ::-1]
        return cls(np.minimum(this_or_newer, this_or_older), stated)


def delay_columns(max_delay: int, tail: bool) -> int:
    """Return a triangle's width: the delays 0 to `max_delay`, and maybe one for all later ones."""
    return max_delay + 2 if tail else max_delay + 1


def due_ago(rows: int, delays: int) -> np.ndarray:
    """Return how many steps ago each cell of a triangle was due. Shape (rows, delays).

    It is below 0 for the cells that are still to come: `due_ago(2, 2)` is [[1, 0], [0, -1]].
    """
    age = np.arange(rows)[::-1]
    return np.subtract.outer(age, np.arange(delays))


def filled_triangle(vintage: "Vintage", max_delay: int, rows: int, tail: bool) -> FilledTriangle:
    """Return what `Vintage.filled_triangle` describes."""
    ago = due_ago(rows, delay_columns(max_delay, tail))
    listed_since = _listed_since(vintage, rows)
    is_listed = listed_since >= 0
    seen = _was_seen(vintage, ago, listed_since)
    was_due = (ago >= 0) & (np.arange(ago.shape[1]) >= vintage.shortest_delay)
    date_has_gap = (was_due & ~seen).any(axis=-1)
    if date_has_gap[is_listed].any():
        cells = _filled_cells(vintage, max_delay, rows, tail)
    else:
        cells = vintage.triangle(max_delay, rows, tail=tail)
    cells[~is_listed] = np.nan
    _fill_totals(cells, vintage, max_delay, tail)
    return FilledTriangle(cells, seen)


def seen_totals(vintage: "Vintage", rows: int, delays: int) -> np.ndarray:
    """Return the `seen` of a filled triangle, without filling it. Shape (strata, rows, delays)."""
    return _was_seen(vintage, due_ago(rows, delays), _listed_since(vintage, rows))


def versions_seen(vintage: "Vintage") -> np.ndarray:
    """Return on how many diagonals each stratum has been seen. Shape (strata,)."""
    joined_ago = vintage.listing_times.within_range.max(axis=1)
    return np.searchsorted(vintage.releases.diagonals, joined_ago, side="right")


def _fill_totals(cells: np.ndarray, vintage: "Vintage", max_delay: int, tail: bool) -> None:
    """Move a total's reports as its parts' were moved, in place, if a part was absent at times.

    The total itself changed in every version, so nothing else would show its gaps.
    """
    rows = cells.shape[1]
    for total, positions in vintage.totals:
        parts = list(positions)
        if vintage.reporting.was_absent[parts, :rows].any():
            unfilled = vintage.triangle(max_delay, rows, tail=tail)
            moved = np.nansum(cells[parts] - unfilled[parts], axis=0)
            np.copyto(cells[total], unfilled[total] + moved, where=~np.isnan(cells[total]))


def _filled_cells(vintage: "Vintage", max_delay: int, rows: int, tail: bool) -> np.ndarray:
    """Return the increments of the filled running totals. Shape (strata, rows, delays)."""
    # The work is done on a larger triangle. It reaches back past a long gap, and far enough in
    # delay for the backlog that ends one.
    diagonals = vintage.releases.diagonals
    longest = max_delay + max(min(max_delay, 28), 14)
    oldest_diagonal = int(diagonals[:FEWEST_DIAGONALS][-1])
    all_rows = max(rows, min(oldest_diagonal + longest + 1, vintage.span))
    ago = due_ago(all_rows, longest + 2)
    running = vintage.triangle(longest, all_rows, tail=True)
    np.copyto(running, 0, where=ago < 0)
    running = running.cumsum(axis=-1)

    ago[:, -1] = np.minimum(ago[:, -1], diagonals[0])  # the tail runs up to the newest version
    seen = _was_seen(vintage, ago, _listed_since(vintage, all_rows))
    prior_weight = 1e-9 if vintage.is_rate.all() else PRIOR_WEIGHT  # rates count no reports
    running = fill_unseen(running, seen, vintage.shortest_delay, prior_weight, rows)

    running[..., max_delay + 1] = running[..., -1]  # the caller's tail takes all later delays
    columns = delay_columns(max_delay, tail)
    cells = np.diff(running[..., :columns], prepend=0)
    np.copyto(cells, np.nan, where=due_ago(*cells.shape[1:]) < 0)
    return cells


def _was_seen(vintage: "Vintage", ago: np.ndarray, listed_since: np.ndarray) -> np.ndarray:
    """Return whether a version showed each running total. Shape (strata, rows, delays).

    `ago` is (rows, delays), as from `due_ago`, and `listed_since` is (strata, rows).
    """
    has_version = np.isin(ago, vintage.releases.diagonals, kind="table")
    seen = has_version & (ago <= listed_since[..., None])
    missed = vintage.reporting.missed
    for stratum in np.flatnonzero(missed.any(axis=1)):
        seen[stratum] &= ~missed[stratum].take(ago, mode="clip")
    return seen


def _listed_since(vintage: "Vintage", rows: int) -> np.ndarray:
    """Return for how many steps each value has been listed; -1 if never. Shape (strata, rows).

    Some sources leave out their zeros. There a small count is taken to have been 0 until it
    appeared, and so to be listed since its neighbours are. Dates that a pause cost count as never
    listed.
    """
    times = vintage.listing_times
    listed_since = _by_date(times.within_range, rows)
    if times.stated is not None:
        stated = _by_date(times.stated, rows)
        counts = vintage.counts(rows)
        lists_zeros = (counts[stated >= 0] == 0).any()
        absent_is_unknown = lists_zeros | vintage.is_rate[:, None] | (counts >= USUAL_REPORTS)
        listed_since = np.where(absent_is_unknown, stated, listed_since)
    is_lost = _by_date(vintage.reporting.is_lost, rows) > 0
    return np.where(is_lost, -1, listed_since)


def _by_date(by_age: np.ndarray, rows: int) -> np.ndarray:
    """Turn (strata, ages) into (strata, rows) with the newest date last. Older dates get -1."""
    by_date = np.full((len(by_age), rows), -1)
    by_date[:, -by_age.shape[1] :] = by_age[:, :rows][:, ::-1]
    return by_date


def _joined_ago(vintage: "Vintage") -> np.ndarray:
    """Return how many steps ago each stratum of a table of increments joined. Shape (strata,).

    A stratum joined late if its first version brought its past along. Any other was there from the
    start, and had no cases.
    """
    joined_ago = np.full(len(vintage.strata), vintage.releases.ago[0])
    strata_so_far = vintage.versions[0].strata_seen
    for version, ago in zip(vintage.versions, vintage.releases.ago, strict=True):
        if version.strata_seen > strata_so_far:
            dates_changed = np.bincount(version.stratum)
            brings_past = (dates_changed > 2) & (version.volume_by_stratum >= USUAL_REPORTS)
            is_new = np.arange(version.strata_seen) >= strata_so_far
            joined_ago[np.flatnonzero(is_new & brings_past)] = ago
            strata_so_far = version.strata_seen
    return joined_ago


def fill_unseen(
    running: np.ndarray,
    seen: np.ndarray,
    shortest: int,
    prior_weight: float = PRIOR_WEIGHT,
    rows: int = 0,
) -> np.ndarray:
    """Return the running totals, with estimates where they were not `seen`.

    Both arrays have the shape (strata, reference dates, delays). Nothing comes before the delay
    `shortest`. With `rows`, only the last so many reference dates are returned.

    A total T[d] is estimated only if a later one of its reference date was seen. With the delay
    curve F, and the nearest seen delays a before it and b after it,

        T[d] = T[a] + final * (F[d] - F[a]) + share * unexplained

    Here final = T[b] / F[b], and `unexplained` is what the first two terms miss at b. `share` is
    the part of the curve's movement from a to b that lies before d. So the estimates follow the
    curve, and meet the seen totals on both sides. If no earlier total was seen, T[a] = F[a] = 0.
    """
    # The curve gets a leading 0, which stands for the time before anything was seen.
    curve = np.pad(_delay_curve(running, seen, shortest, prior_weight), ((0, 0), (1, 0)))
    movement = np.cumsum(np.abs(np.diff(curve, prepend=0)) + 1e-12, axis=-1)
    if rows:
        running = running[:, -rows:]
        seen = seen[:, -rows:]

    # From here on, each array has one entry for each total that is estimated.
    stratum, row, delay, seen_before, seen_after = _unseen_with_neighbours(seen)
    start = np.where(seen_before < 0, 0, running[stratum, row, seen_before])
    end = running[stratum, row, seen_after]
    final = end / np.maximum(curve[stratum, seen_after + 1], 1e-9)

    def rise(values: np.ndarray, until: np.ndarray) -> np.ndarray:
        return values[stratum, until + 1] - values[stratum, seen_before + 1]

    unexplained = end - start - final * rise(curve, seen_after)
    share = rise(movement, delay) / rise(movement, seen_after)
    filled = running.copy()
    filled[stratum, row, delay] = start + final * rise(curve, delay) + unexplained * share
    return filled


def _unseen_with_neighbours(seen: np.ndarray) -> tuple[np.ndarray, ...]:
    """Find the unseen totals that have a later seen one.

    Return the stratum, the row and the delay of each, then the nearest seen delay before it, which
    is -1 if there is none, and the nearest seen delay after it.
    """
    delays = seen.shape[-1]
    position = np.arange(delays, dtype=np.int16)
    before = np.maximum.accumulate(np.where(seen, position, -1), axis=-1)
    after = np.minimum.accumulate(np.where(seen, position, delays)[..., ::-1], axis=-1)[..., ::-1]
    stratum, row, delay = np.nonzero(~seen & (after < delays))
    return stratum, row, delay, before[stratum, row, delay], after[stratum, row, delay]


def _delay_curve(
    running: np.ndarray, seen: np.ndarray, shortest: int, prior_weight: float
) -> np.ndarray:
    """Return F[d], the share of the last total that is in by delay d. Shape (strata, delays).

    This is a chain ladder on pairs of successive seen totals, at the delays d and e. From the
    longest delay down, F[d] = sum of total[d] / sum of (total[e] / F[e]). Each stratum's curve
    leans on the pooled one, as if `prior_weight` more reports had followed that from d to d + 1.
    """
    strata, rows, delays = running.shape
    # The delay becomes the first axis, so that each turn of the loop reads one block of memory.
    seen = np.ascontiguousarray(np.moveaxis(seen, -1, 0))
    total = np.abs(np.moveaxis(running, -1, 0), order="C")
    own_curve = np.ones((delays, strata))
    pooled_curve = np.ones(delays)
    # For each date: whether a later total was seen, and total[e] / F[e] by each of the curves.
    has_later = np.zeros((strata, rows), bool)
    own_final = np.zeros((strata, rows))
    pooled_final = np.zeros((strata, rows))
    for delay in range(delays - 2, shortest - 1, -1):
        later = delay + 1
        has_later |= seen[later]
        np.copyto(own_final, total[later] / own_curve[later, :, None], where=seen[later])
        np.copyto(pooled_final, total[later] / pooled_curve[later], where=seen[later])

        is_seen = seen[delay].astype(float)
        reported = np.vecdot(total[delay], is_seen * has_later)  # for each stratum
        pooled_sum = np.vdot(pooled_final, is_seen)
        if pooled_sum:
            pooled_curve[delay] = min(max(reported.sum() / pooled_sum, LOWEST_SHARE), HIGHEST_SHARE)
        else:
            pooled_curve[delay] = pooled_curve[later]

        prior = own_curve[later] * (pooled_curve[delay] / pooled_curve[later])
        own_sum = np.vecdot(own_final, is_seen)
        estimate = (reported + prior_weight * prior) / (own_sum + prior_weight)
        own_curve[delay] = np.minimum(np.maximum(estimate, LOWEST_SHARE), HIGHEST_SHARE)
    own_curve[:shortest] = 0
    return own_curve.T
