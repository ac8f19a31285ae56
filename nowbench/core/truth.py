"""The final values that nowcasts are scored against. They are never cleaned."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench._support.errors import InputError
from nowbench.core.archive import Archive
from nowbench.core.step import to_day
from nowbench.core.task import Target
from nowbench.core.version import Version

BATCH_CHANGES = 10**6


@dataclass(frozen=True, eq=False)
class Truth:
    """`values[stratum, i]` is final for the target date `first_day + i * step`; NaN if unknown."""

    values: np.ndarray
    first_day: int
    step: int

    def at(self, stratum: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Values for positions in the archive's strata (-1 for none) and target days."""
        row, between = np.divmod(day - self.first_day, self.step)
        inside = (stratum >= 0) & (between == 0) & (row >= 0) & (row < self.values.shape[1])
        return np.where(inside, self.values[stratum * inside, row * inside], np.nan)


def truth(archive: Archive, target: Target, window: int) -> Truth:
    """Window sums as known in the target's version, or at the target's delay after their end."""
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
    step = archive.step
    days = np.arange(vintage.first_day, vintage.last_day + 1, step)
    wait = None
    if target.delay is not None:
        # On weekly data, 4w means every report whose delay is four whole weeks or fewer.
        wait = target.delay * target.unit + (6 if target.unit == step == 7 else 0)

    def sums(versions: Sequence[Version]) -> np.ndarray:
        shape = len(archive.strata), len(days)
        parts = (
            _window_sums(own, shape, days[0], step, window, wait) for own in _batches(versions)
        )
        return sum(parts, np.zeros(shape))

    values = sums(vintage.versions)
    if not vintage.is_counts and len(vintage.versions) > 1:
        values = _without_rounding_noise(values)
    if archive.listed is None:
        values[:, days > vintage.last_day - vintage.shortest_delay * step] = np.nan
    else:
        listings = [v for v in archive.listed.versions if v.day <= vintage.versions[-1].day]
        values[sums(listings) < window] = np.nan
    if wait is not None:
        complete_until = to_day(last) + (6 if vintage.has_weekly_versions else 0)
        values[:, (days + wait > complete_until) | (days + wait < archive.versions[0].day)] = np.nan
    values[:, : window - 1] = np.nan
    values[len(vintage.strata) :] = np.nan
    return Truth(values, vintage.first_day, step)


def _batches(versions: Sequence[Version]) -> Iterator[Sequence[Version]]:
    """Runs of versions with about BATCH_CHANGES changes, which bounds the working memory."""
    batch = np.cumsum([len(version.count) for version in versions]) // BATCH_CHANGES
    starts = [0, *(np.flatnonzero(np.diff(batch)) + 1), len(versions)]
    return (versions[start:end] for start, end in pairwise(starts) if start < end)


def _window_sums(
    versions: Sequence[Version],
    shape: tuple[int, int],
    first_day: int,
    step: int,
    window: int,
    wait: int | None,
) -> np.ndarray:
    """Sum the changes to each window, up to `wait` days after its end. Shape (strata, rows)."""
    report = np.repeat([v.day for v in versions], [len(v.count) for v in versions])
    stratum = np.concatenate([v.stratum for v in versions]).astype(np.int64)
    row = (np.concatenate([v.reference for v in versions]) - first_day) // step
    count = np.concatenate([v.count for v in versions])

    def summed(end: np.ndarray, counted: np.ndarray | np.bool_) -> np.ndarray:
        counted = counted & (row >= 0) & (end < shape[1])
        cell = stratum[counted] * shape[1] + end[counted]
        return np.bincount(cell, count[counted], shape[0] * shape[1]).reshape(shape).astype(float)

    if wait is None:
        single = np.pad(summed(row, np.True_), ((0, 0), (window - 1, 0)))
        return sliding_window_view(single, window, axis=1).sum(axis=2)
    ends = (row + later for later in range(window))
    return sum((summed(e, report <= first_day + e * step + wait) for e in ends), np.zeros(shape))


def _without_rounding_noise(values: np.ndarray) -> np.ndarray:
    """Sums of differences miss a stated rate by a hair, which would decide ties with quantiles."""
    largest = np.abs(values).max(axis=1, keepdims=True)
    scale = 10.0 ** (12 - np.floor(np.log10(np.where(largest > 0, largest, 1))))
    return np.round(values * scale) / scale
