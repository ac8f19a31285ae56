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
from nowbench.core.version import Cells, Version

BATCH_CHANGES = 10**6


@dataclass(frozen=True, eq=False)
class Truth:
    """`values[stratum, i]` is final for the target date `days[i]`; NaN if unknown."""

    values: np.ndarray
    days: np.ndarray

    def at(self, stratum: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Values for positions in the archive's strata (-1 for none) and target days."""
        column = np.searchsorted(self.days, day).clip(max=len(self.days) - 1)
        inside = (stratum >= 0) & (self.days[column] == day)
        return np.where(inside, self.values[stratum * inside, column], np.nan)


def truth(archive: Archive, target: Target, window: int) -> Truth:
    """Window sums of the reports that came by the target's cutoff."""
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
    vintage = archive.as_of(archive.version_on(target.version or last))
    days = to_days(vintage.reference_dates(vintage.span))
    cutoff = target.cutoff(days, archive.step)
    values = np.zeros((len(archive.strata), len(days)))
    for versions in _batches(vintage.versions):
        cells = Cells.of(versions)
        position = archive.step.between(days[0], cells.reference)
        values += _window_sums(cells, position, cutoff, window, len(values))
    own = values[: len(vintage.strata)]
    if vintage.is_rate.any() and len(vintage.versions) > 1:
        own[:] = _without_rounding_noise(own)

    if vintage.listings is None:
        own[:, max(len(days) - vintage.shortest_delay, 0) :] = np.nan
    else:
        own[_rolling(~vintage.listed(len(days)), window) > 0] = np.nan
    if target.delay is not None:
        own[:, (cutoff > vintage.releases.complete_until) | (cutoff < vintage.versions[0].day)] = (
            np.nan
        )
        if ((events := vintage.listed_cells).count < 0).any():
            events = events.take(~events.is_first())  # withdrawals, and what came back since
            position = archive.step.between(days[0], events.reference)
            own[_window_sums(events, position, cutoff, window, len(own)) < 0] = np.nan
        if vintage.is_rate.any():  # a rate that was not published in time is unknown, and not 0
            listed = first_listed(archive, np.arange(len(own))[:, None], days)
            own[vintage.is_rate[:, None] & (listed > cutoff)] = np.nan
    own[:, : window - 1] = np.nan
    own[vintage.is_rate & (window > 1)] = np.nan  # rates are never summed
    values[len(own) :] = np.nan
    return Truth(values, days)


def first_listed(archive: Archive, stratum: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The day on which the value of each stratum and reference date was first published.

    In line lists and increments, a version lists every reference date up to its own date.
    """
    if archive.listed is None:
        return np.append(archive.version_days, NEVER)[np.searchsorted(archive.version_days, day)]
    cells = archive.newest.listed_cells
    order = np.argsort(key := cells.stratum * NEVER + cells.reference, kind="stable")
    wanted = stratum * NEVER + day
    found = order[np.searchsorted(key[order], wanted).clip(max=len(key) - 1)]
    return np.where(key[found] == wanted, cells.report[found], NEVER)


def _batches(versions: Sequence[Version]) -> Iterator[Sequence[Version]]:
    """Runs of versions with about BATCH_CHANGES changes, which bounds the working memory."""
    batch = np.cumsum([len(version.count) for version in versions]) // BATCH_CHANGES
    starts = [0, *(np.flatnonzero(np.diff(batch)) + 1), len(versions)]
    return (versions[start:end] for start, end in pairwise(starts) if start < end)


def _window_sums(
    cells: Cells, position: np.ndarray, cutoff: np.ndarray, window: int, strata: int
) -> np.ndarray:
    """Sum the changes to each window up to its cutoff. Shape (strata, reference dates)."""
    dates = len(cutoff)

    def summed(end: np.ndarray) -> np.ndarray:
        counted = (end < dates) & (cells.report <= cutoff[np.minimum(end, dates - 1)])
        cell = cells.stratum[counted] * dates + end[counted]
        return np.bincount(cell, cells.count[counted], strata * dates).reshape(strata, dates)

    if cutoff[0] == cutoff[-1]:
        return _rolling(summed(position), window)
    return sum((summed(position + later) for later in range(window)), np.zeros((strata, dates)))


def _rolling(values: np.ndarray, window: int) -> np.ndarray:
    padded = np.pad(values, ((0, 0), (window - 1, 0)))
    return sliding_window_view(padded, window, axis=1).sum(axis=2)


def _without_rounding_noise(values: np.ndarray) -> np.ndarray:
    """Sums of differences miss a stated rate by a hair, which would decide ties with quantiles."""
    largest = np.abs(values).max(axis=1, keepdims=True)
    scale = 10.0 ** (12 - np.floor(np.log10(np.where(largest > 0, largest, 1))))
    return np.round(values * scale) / scale
