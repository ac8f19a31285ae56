"""Levels: how large each date is, judged from its own reports and its neighbours.

The log level is a Gaussian process: the sum of noise, a random walk, a trend and weekday effects.
"""

import itertools
from functools import cache

import numpy as np
from scipy.special import softmax

from nowbench_models.adaptive.reports import MEMORY, Reports

ROUGH_STEPS = 28  # report steps behind the first guess
SMOOTHED_DAYS, SMOOTHED_STEPS = 42, 20  # older dates stand on their own reports
# Candidates for the standard deviations, per week of daily data or per longer step. A trend comes
# with the share of it that is left after that time.
NOISE, WALK = (0.02, 0.1, 0.25), (0.02, 0.08, 0.25)
TREND = ((0.03, 0.3), (0.1, 0.3), (0.3, 0.3), (0.2, 0.95))
WEEKDAY, OVERALL = 0.3, 2.0
# Reports come in bunches, so a date's count varies more than its single cells do.
LEAST_DISPERSION, CLUSTERING = 2.0, 8.0
LEAST_SHARE = 0.002  # reports on a date that should have less than this say little of its level
NEWTON_STEPS = 2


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


@cache
def candidates(week: int) -> np.ndarray:
    """Covariances of the log levels of the newest dates. Shape (candidates, dates, dates)."""
    age = np.arange(SMOOTHED_DAYS if week > 1 else SMOOTHED_STEPS)
    apart, summed = np.abs(age[:, None] - age), np.tri(len(age))
    return np.array(
        [
            noise**2 * (apart == 0)
            + walk**2 / week * summed @ summed.T
            + (trend / week) ** 2 * summed @ lasting ** (apart / week) @ summed.T
            + WEEKDAY**2 * (apart % week == 0)
            + OVERALL**2
            for noise, walk, (trend, lasting) in itertools.product(NOISE, WALK, TREND)
        ]
    )


def learn_covariance(reports: Reports) -> np.ndarray:
    """The candidates' mean, weighted by how well they explain the dates that are largely reported.

    Shape (strata, dates, dates). A stratum's own dates count as much as the average stratum's.
    """
    options = candidates(reports.week)
    dates = options.shape[-1]
    known, share = (array[:, :dates] for array in rough_start(reports, MEMORY))
    known, share = known.clip(0) + 0.5, share.clip(1e-4)
    variance = 1 / known + (0.3 * (1 - share) / share) ** 2  # the rough shares are a third off
    variance = np.where((share > 0.3) & reports.covered[:, :dates], variance, 1e3)
    observed = np.log(known / share)
    observed -= np.average(observed, axis=1, weights=1 / variance, keepdims=True)
    fit = np.zeros((len(known), len(options)))
    for i, option in enumerate(options):
        total = option + variance[..., None] * np.eye(dates)
        solved = np.linalg.solve(total, observed[..., None])[..., 0]
        fit[:, i] = -(np.linalg.slogdet(total)[1] + (observed * solved).sum(axis=1)) / 2
    return np.tensordot(softmax(fit + fit.mean(axis=0) * (len(fit) > 1), axis=1), options, 1)


def estimate_levels(
    covariance: np.ndarray | None,
    covered: np.ndarray,
    known: np.ndarray,
    share: np.ndarray,
    unit: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each date's level and its relative standard error, both (strata, age).

    `known` is an overdispersed Poisson count with the mean level * share. Without a `covariance`,
    every date stands on its own reports.
    """
    known = known.clip(0)
    level, error = known / share.clip(0.05), np.zeros(known.shape)
    if covariance is None:
        return level, error
    new = np.s_[:, : covariance.shape[-1]]
    count, share, covered, unit = known[new], share[new].clip(1e-4), covered[new], unit[:, None]
    missing, dispersion = np.abs(1 - share).clip(0, 1), LEAST_DISPERSION + CLUSTERING * (unit - 1)
    centre = np.log((count.sum(axis=1) + 0.5) / ((share * covered).sum(axis=1) + 1e-3))[:, None]
    mean = count + np.minimum(share * np.exp(centre), unit / 2)
    for _ in range(NEWTON_STEPS):  # short ones, since a full step can overshoot
        observed = np.log(mean / share) + np.clip(count / mean - 1, -1, 1.5)
        variance = np.where(covered, dispersion / mean + (LEAST_SHARE * missing / share) ** 2, 1e4)
        precision = np.linalg.inv(covariance + variance[..., None] * np.eye(count.shape[1]))
        smooth = observed - variance * np.einsum("sab,sb->sa", precision, observed - centre)
        level[new] = np.exp(smooth.clip(-12, 30))
        mean = np.maximum(share * level[new], count / 2.5)
    level[new] *= covered
    error[new] = missing * np.sqrt(
        np.clip(variance - variance**2 * precision.diagonal(0, 1, 2), 0, 1)
    )
    return level, error
