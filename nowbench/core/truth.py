"""The final values that nowcasts are scored against. They are never cleaned."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench._support.errors import InputError
from nowbench.core.archive import Archive
from nowbench.core.step import to_days
from nowbench.core.task import NEVER, Target
from nowbench.core.version import Cells, Version, pair_key
from nowbench.core.vintage import Vintage

BATCH_CHANGES = 10**6  # so many changes are summed at a time, which bounds the working memory


@dataclass(frozen=True, eq=False)
class Truth:
    """The final values: `values[stratum, i]` is that of the target date `days[i]`, or NaN."""

    values: np.ndarray
    days: np.ndarray

    def at(self, stratum: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Return the values for positions in the archive's strata and target days.

        They are NaN for the position -1, and for a day that is no target date.
        """
        column = np.searchsorted(self.days, day).clip(max=len(self.days) - 1)
        exists = (stratum >= 0) & (self.days[column] == day)
        return np.where(exists, self.values[np.where(exists, stratum, 0), column], np.nan)


def truth(archive: Archive, target: Target, window: int) -> Truth:
    """Return the window sums of the reports that came by the target's cutoff.

    A value is NaN if the data cannot tell it, as when its cutoff lies after the last version.
    """
    _check_target(archive, target)
    vintage = archive.as_of(archive.version_on(target.version or archive.last_version))
    days = to_days(vintage.reference_dates(vintage.span))
    cutoff = target.cutoff(days, archive.step)
    strata = len(vintage.strata)  # the archive may have more, which appeared after the target
    sums = np.zeros((len(archive.strata), len(days)))
    for versions in _batches(vintage.versions):
        cells = Cells.of(versions)
        position = archive.step.between(days[0], cells.reference)
        sums += _window_sums(cells, position, cutoff, window, len(sums))
    if vintage.is_rate.any() and len(vintage.versions) > 1:
        sums[:strata] = _without_rounding_noise(sums[:strata])

    is_unknown = _is_unpublished(vintage, window)
    if target.delay is not None:
        is_unknown |= _is_unknown_at_cutoff(archive, vintage, days, cutoff, window)
    is_unknown[:, : window - 1] = True  # these windows start before the data
    if window > 1:
        is_unknown[vintage.is_rate] = True  # rates are never summed
    sums[:strata][is_unknown] = np.nan
    sums[strata:] = np.nan
    return Truth(sums, days)


def _check_target(archive: Archive, target: Target) -> None:
    last = archive.last_version
    if target.version is not None and not archive.first_version <= target.version <= last:
        raise InputError(
            f"The target {target} is outside the data: the versions run from "
            f"{archive.first_version} to {last}."
        )
    if target.delay is not None and len(archive.versions) == 1:
        raise InputError(
            f"The target {target} needs data with versions, and these hold final values only. "
            "Use the target latest."
        )


def _is_unpublished(vintage: Vintage, window: int) -> np.ndarray:
    """Return whether a window has a date without a published value. Shape (strata, dates)."""
    if vintage.listings is not None:
        return _rolling_sums(~vintage.listed(vintage.span), window) > 0
    is_too_new = np.zeros((len(vintage.strata), vintage.span), bool)
    is_too_new[:, max(vintage.span - vintage.shortest_delay, 0) :] = True
    return is_too_new


def _is_unknown_at_cutoff(
    archive: Archive, vintage: Vintage, days: np.ndarray, cutoff: np.ndarray, window: int
) -> np.ndarray:
    """Return whether the versions fail to show a value as of its cutoff. Shape (strata, dates)."""
    strata = len(vintage.strata)
    is_unknown = np.zeros((strata, len(days)), bool)
    is_unknown[:, cutoff < vintage.versions[0].day] = True
    is_unknown[:, cutoff > vintage.releases.complete_until] = True

    listings = vintage.listed_cells
    if (listings.count < 0).any():
        # After a value's first listing come its withdrawals, as -1, and its returns, as 1.
        later = listings.take(~listings.is_first())
        position = archive.step.between(days[0], later.reference)
        is_unknown |= _window_sums(later, position, cutoff, window, strata) < 0
    if vintage.is_rate.any():  # a rate that was not published in time is unknown, and not 0
        listed_on = first_listed(archive, np.arange(strata)[:, None], days)
        is_unknown |= vintage.is_rate[:, None] & (listed_on > cutoff)
    return is_unknown


def first_listed(archive: Archive, stratum: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return the day on which each stratum's value for a reference date came out, or NEVER.

    In line lists and increments, a version lists every reference date up to its own date.
    """
    if archive.listed is None:
        next_version = np.searchsorted(archive.version_days, day)
        return np.append(archive.version_days, NEVER)[next_version]
    listings = archive.newest.listed_cells
    key = pair_key(listings.stratum, listings.reference)
    wanted = pair_key(stratum, day)
    order = np.argsort(key, kind="stable")  # so that a value's first listing stays first
    nearest = order[np.searchsorted(key[order], wanted).clip(max=len(key) - 1)]
    return np.where(key[nearest] == wanted, listings.report[nearest], NEVER)


def _batches(versions: Sequence[Version]) -> Iterator[Sequence[Version]]:
    """Yield runs of successive versions that have about BATCH_CHANGES changes."""
    batch = np.cumsum([len(version.count) for version in versions]) // BATCH_CHANGES
    edges = [0, *(np.flatnonzero(np.diff(batch)) + 1), len(versions)]
    return (versions[start:stop] for start, stop in pairwise(edges) if start < stop)


def _window_sums(
    cells: Cells, position: np.ndarray, cutoff: np.ndarray, window: int, strata: int
) -> np.ndarray:
    """Sum the changes to each window up to its cutoff. Shape (strata, dates).

    `position` is each change's place among the dates. `cutoff` is that of the window that ends on
    each date.
    """
    dates = len(cutoff)

    def credited_to(window_end: np.ndarray) -> np.ndarray:
        """Add each change to one window, if it came in time for that window."""
        is_in_time = cells.report <= cutoff[np.minimum(window_end, dates - 1)]
        counts = (window_end < dates) & is_in_time
        cell = cells.stratum[counts] * dates + window_end[counts]
        return np.bincount(cell, cells.count[counts], strata * dates).reshape(strata, dates)

    if cutoff[0] == cutoff[-1]:  # with one cutoff, a change counts in all its windows or in none
        return _rolling_sums(credited_to(position), window)
    sums = np.zeros((strata, dates))
    for steps_later in range(window):
        sums += credited_to(position + steps_later)
    return sums


def _rolling_sums(values: np.ndarray, window: int) -> np.ndarray:
    """Sum each date with the `window - 1` before it. Both arrays are (strata, dates)."""
    padded = np.pad(values, ((0, 0), (window - 1, 0)))
    return sliding_window_view(padded, window, axis=1).sum(axis=2)


def _without_rounding_noise(values: np.ndarray) -> np.ndarray:
    """Round each stratum's values at the 13th digit of its largest.

    Sums of differences miss a stated rate by a hair, which would decide ties with quantiles.
    """
    largest = np.abs(values).max(axis=1, keepdims=True)
    scale = 10.0 ** (12 - np.floor(np.log10(np.where(largest > 0, largest, 1))))
    return np.round(values * scale) / scale
