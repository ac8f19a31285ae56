"""Levels: how large each date is, judged from its own reports and its neighbours."""

from functools import cache

import numpy as np

from nowbench_models.adaptive.reports import Reports

ROUGH_STEPS = 28  # report steps behind the first guess
SMOOTHED_ROWS = 56  # older dates stand on their own reports
BANDWIDTH_DAYS = 5.0
NEIGHBOUR_PRIOR_WEIGHT = 60.0  # a date's level strays from its neighbours' by 1 / sqrt(this)
PSEUDO_COUNT = 0.3  # keeps the level above 0 among dates of zeros
SHARE_ERROR = 0.05  # how far off the reported share of a new date may be
TREND_DAYS = 20.0  # growth by a factor e in this time is one standard deviation of the prior


def rough_start(reports: Reports, ages: int) -> tuple[np.ndarray, np.ndarray]:
    """What dates hold, and how complete a plain chain ladder takes them to be. (strata, ages)

    A stratum in an outage is taken as it stood before.
    """
    paused = reports.paused
    ago, delay = np.arange(ROUGH_STEPS)[:, None], np.arange(1, reports.closed.shape[-1])
    used = (reports.timed & ~paused)[:, :ROUGH_STEPS, None]
    after = (np.abs(reports.closed[:, ago + delay, delay]) * used).sum(axis=(0, 1))
    additions, removals = (reports.changes[:, :, :ROUGH_STEPS, 1 : len(delay) + 1] * used).sum(
        axis=(1, 2)
    )
    share = np.ones(ages)
    before = np.clip(1 - (additions - removals) / (after + 1), 0.01, 4)
    share[: len(delay)] = np.cumprod(before[::-1])[::-1]
    age = np.arange(ages) - paused.sum(axis=1, keepdims=True)
    stratum = np.arange(len(age))[:, None]
    known = reports.running[stratum, np.arange(ages), np.clip(age, 0, reports.max_delay)]
    return known * (age >= 0), share[age] * (age >= 0)


def estimate_levels(
    reports: Reports, known: np.ndarray, complete: np.ndarray, unit: np.ndarray, *, smoothing: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each date's level and its relative standard error, both (strata, age).

    A date's own estimate is known / complete. It is blended with what its neighbours suggest, as
    a Poisson count is with a gamma prior, so a date with no reports yet still has a level.
    """
    known, step = np.maximum(known, 0), reports.step_days
    level, error = known / np.maximum(complete, 0.05), np.zeros(known.shape)
    if smoothing:
        new = np.s_[:, :SMOOTHED_ROWS]
        count, share = known[new], np.maximum(complete[new] * reports.covered[new], 1e-6)
        prior, distance = from_neighbours(count, share, unit[:, None], step)
        variance = (1 + (distance * step / BANDWIDTH_DAYS) ** 2) / NEIGHBOUR_PRIOR_WEIGHT
        noise = unit[:, None] / (share * prior)
        own_variance = noise + (SHARE_ERROR * (1 - share) / share) ** 2
        borrowed = own_variance / (own_variance + variance)
        level[new] = (borrowed * prior + (1 - borrowed) * count / share) * reports.covered[new]
        error[new] = np.sqrt(np.minimum(borrowed**2 * variance + (1 - borrowed) ** 2 * noise, 1))
    return level, error


def from_neighbours(
    count: np.ndarray, share: np.ndarray, unit: np.ndarray, step: int
) -> tuple[np.ndarray, np.ndarray]:
    """A local exponential trend through the other dates, and how far off their centre lies."""
    weight, offset = kernel(count.shape[1], BANDWIDTH_DAYS / step)
    pattern = weekday_pattern(count, share, weight) if step == 1 else np.ones(1)
    exposure = share * pattern
    total, exposed = count @ weight, exposure @ weight
    centre = exposure @ (weight * offset) / exposed
    spread = exposure @ (weight * offset**2) / exposed - centre**2
    # One Newton step of a Poisson regression on age, held back where counts are few.
    slope = (count @ (weight * offset) - centre * total) / (
        (total + PSEUDO_COUNT) * spread + unit * (TREND_DAYS / step) ** 2
    )
    growth = np.exp(np.clip(-slope * centre, -1, 1))
    return pattern * (total + PSEUDO_COUNT) / exposed * growth, np.abs(centre)


def weekday_pattern(count: np.ndarray, share: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """How levels vary with the weekday of the reference date. Shape (strata, age)."""
    smooth = share * (count @ weight) / (share @ weight)
    seen, expected = (a.reshape(len(a), -1, 7).sum(axis=1) for a in (count, smooth))
    shared = (seen.sum(axis=0) + NEIGHBOUR_PRIOR_WEIGHT) / (
        expected.sum(axis=0) + NEIGHBOUR_PRIOR_WEIGHT
    )
    own = (seen + NEIGHBOUR_PRIOR_WEIGHT) / (expected * shared + NEIGHBOUR_PRIOR_WEIGHT)
    return np.tile(shared * own, count.shape[1] // 7)


@cache
def kernel(rows: int, bandwidth: float) -> tuple[np.ndarray, np.ndarray]:
    """The weight of date i for row j, and i - j. A date has next to no say about itself."""
    offset = np.subtract.outer(np.arange(rows), np.arange(rows))
    return np.exp(-np.abs(offset) / bandwidth) - 0.9 * (offset == 0), offset
