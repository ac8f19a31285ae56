"""Levels: how large each row is, judged from its own reports, its neighbours and the cases."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench_models.adaptive.reports import Reports

SMOOTHED_ROWS = 56  # older rows stand on their own reports
BANDWIDTH_DAYS = 4.0
NEIGHBOUR_DOUBT = 30.0  # a row's level strays from its neighbours' by 1 / sqrt(this)
TREND = 0.7  # the share of the neighbours' growth rate that is carried on
CASE_POWER = 0.5
CASE_LAG = 5


def rough_completeness(reports: Reports, ages: int) -> np.ndarray:
    """A plain chain ladder over all strata, to start from. Shape (strata, ages)."""
    ago, delay = np.arange(28)[:, None], np.arange(1, min(reports.max_delay, 42) + 1)
    timed = reports.timed[:, :28, None]
    after = (np.abs(reports.running[:, ago + delay, delay]) * timed).sum(axis=(0, 1))
    added = (reports.changes[0, :, :28, 1 : len(delay) + 1] * timed).sum(axis=(0, 1))
    share = np.ones((len(timed), ages))
    share[:, : len(delay)] = np.cumprod(np.clip(1 - added / (after + 1), 0.01, 1)[::-1])[::-1]
    return share


def estimate_levels(
    known: np.ndarray, complete: np.ndarray, unit: np.ndarray, step: int, *, smoothing: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's level and its relative standard error, both (strata, age).

    A row's own estimate is known / complete. It is blended with what its neighbours suggest, as
    a Poisson count is with a gamma prior, so a row with no reports yet still has a level.
    """
    known = np.maximum(known, 0)
    level, error = known / np.maximum(complete, 0.05), np.zeros(known.shape)
    if smoothing:
        count, share = known[:, :SMOOTHED_ROWS], np.maximum(complete[:, :SMOOTHED_ROWS], 1e-6)
        prior, distance = from_neighbours(count, share, unit[:, None], step)
        variance = (1 + (distance * step / BANDWIDTH_DAYS) ** 2) / NEIGHBOUR_DOUBT
        borrowed = 1 / (1 + variance * share * prior / unit[:, None])
        level[:, :SMOOTHED_ROWS] = borrowed * prior + (1 - borrowed) * count / share
        error[:, :SMOOTHED_ROWS] = np.sqrt(borrowed * np.minimum(variance, 1))
    return level, error


def from_neighbours(
    count: np.ndarray, share: np.ndarray, unit: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """A local exponential trend through the other rows, and how far off their centre lies."""
    weight, offset = kernel(count.shape[1], BANDWIDTH_DAYS / step)
    pattern = weekday_pattern(count, share, weight) if step == 1 else np.ones(1)
    exposure = share * pattern
    total, exposed = count @ weight + 0.3, exposure @ weight
    centre = exposure @ (weight * offset) / exposed
    spread = exposure @ (weight * offset**2) / exposed - centre**2
    # One Newton step of a Poisson regression on age, held back where counts are few.
    slope = (count @ (weight * offset) - centre * (total - 0.3)) / (
        total * spread + unit * (20 / step) ** 2
    )
    growth = np.exp(np.clip(-TREND * slope * centre, -1, 1))
    return pattern * total / exposed * growth, np.abs(centre)


def weekday_pattern(count: np.ndarray, share: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """How levels vary with the weekday of the reference date. Shape (strata, age)."""
    smooth = share * (count @ weight) / (share @ weight)
    seen, expected = (a.reshape(len(a), -1, 7).sum(axis=1) for a in (count, smooth))
    shared = (seen.sum(axis=0) + NEIGHBOUR_DOUBT) / (expected.sum(axis=0) + NEIGHBOUR_DOUBT)
    own = (seen + NEIGHBOUR_DOUBT) / (expected * shared + NEIGHBOUR_DOUBT)
    return np.tile(shared * own, count.shape[1] // 7)


@cache
def kernel(rows: int, bandwidth: float) -> tuple[np.ndarray, np.ndarray]:
    """The weight of row i for row j, and i - j. A row has next to no say about itself."""
    offset = np.subtract.outer(np.arange(rows), np.arange(rows))
    return np.exp(-np.abs(offset) / bandwidth) - 0.9 * (offset == 0), offset


def with_cases(level: np.ndarray, cases: np.ndarray, week: int) -> np.ndarray:
    """The level moved part of the way toward the course of the cases. Shape (strata, age).

    Strata without cases of their own are moved as all those with cases are together.
    """
    ages = level.shape[1]
    cases = cases[:, :ages]
    padded = np.pad(level, ((0, 0), (0, week - 1)), "edge")
    weekly = sliding_window_view(padded, week, axis=1).sum(axis=-1)
    has = ~np.isnan(cases[:, :1])
    cases = np.where(has, cases, np.nansum(cases, axis=0))
    weekly = np.where(has, weekly, (weekly * has).sum(axis=0))
    ratio = (np.maximum(cases, 0) + 1) / (weekly + 1)
    # Before the cases begin, the oldest ratio stands.
    oldest = np.flatnonzero(cases.any(axis=0)).max(initial=0)
    ratio = ratio[:, np.clip(np.arange(ages) - CASE_LAG * (week > 1), 0, oldest)]
    return level * (ratio / ratio[:, :1]) ** CASE_POWER
