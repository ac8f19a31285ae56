"""Levels: how large each date is, judged from its own reports and its neighbours.

The log level is a Gaussian process: the sum of noise, a random walk, a trend and weekday effects.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from nowbench_models.adaptive.reports import Reports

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
FURTHEST = 20  # a forecast stays below this many times the largest recent level


class Prior(NamedTuple):
    """Of the log levels of the newest dates, and then of those to come, the furthest first.

    covariance: (strata, all these dates, the newest dates)
    variance: (strata, all these dates)
    """

    covariance: np.ndarray
    variance: np.ndarray


def rough_start(reports: Reports) -> tuple[np.ndarray, np.ndarray]:
    """What dates hold, and how complete a plain chain ladder takes them to be. (strata, ages)

    A stratum in an outage is taken as it stood before.
    """
    known, paused = reports.known.copy(), reports.paused
    ago, delay = np.arange(ROUGH_STEPS)[:, None], np.arange(1, reports.closed.shape[-1])
    used = (reports.timed & ~paused)[:, :ROUGH_STEPS, None]
    after = (np.abs(reports.closed[:, ago + delay, delay]) * used).sum(axis=(0, 1))
    gained = (reports.net[:, :ROUGH_STEPS, 1 : len(delay) + 1] * used).sum(axis=(0, 1))
    share = np.ones(known.shape[1])
    share[: len(delay)] = np.cumprod(np.clip(1 - gained / (after + 1), 0.01, 4)[::-1])[::-1]
    age = np.arange(known.shape[1]) - paused.sum(axis=1, keepdims=True)
    stratum, date = np.nonzero((age < len(delay)) & paused[:, :1])
    known[stratum, date] = reports.running[stratum, date, age[stratum, date].clip(0)]
    return known * (age >= 0), share[age] * (age >= 0)


@lru_cache(maxsize=8)
def candidates(week: int, future: int) -> Prior:
    """A prior for each choice of the standard deviations, in place of each stratum."""
    newest = SMOOTHED_DAYS if week > 1 else SMOOTHED_STEPS
    age = np.r_[:newest, -future:0]
    apart = np.abs(age[:, None] - age)
    summed = (age <= age[:, None]).astype(float) - (age <= 0)  # the steps from age 0 to each date
    walked = summed @ summed.T
    trends = [(sd / week) ** 2 * summed @ kept ** (apart / week) @ summed.T for sd, kept in TREND]
    fixed = WEEKDAY**2 * (apart % week == 0) + OVERALL**2
    options = (
        noise**2 * (apart == 0) + walk**2 / week * walked + trend + fixed
        for noise, walk, trend in itertools.product(NOISE, WALK, trends)
    )
    parts = [(option[:, :newest].copy(), option.diagonal().copy()) for option in options]
    return Prior(*map(np.array, zip(*parts, strict=True)))


def learn_prior(reports: Reports, future: int) -> Prior:
    """The candidates' mean, weighted by how well they explain the dates that are largely reported.

    A stratum's own dates count as much as the average stratum's.
    """
    options = candidates(reports.week, future)
    dates = options.covariance.shape[-1]
    known, share = (array[:, :dates] for array in rough_start(reports))
    known, share = known.clip(0) + 0.5, share.clip(1e-4)
    variance = 1 / known + (0.3 * (1 - share) / share) ** 2  # the rough shares are a third off
    variance = np.where((share > 0.3) & reports.covered[:, :dates], variance, 1e3)
    observed = np.log(known / share)
    observed -= np.average(observed, axis=1, weights=1 / variance, keepdims=True)
    fit = np.zeros((len(known), len(options.covariance)))
    for i, option in enumerate(options.covariance[:, :dates]):
        total = option + variance[..., None] * np.eye(dates)
        solved = np.linalg.solve(total, observed[..., None])[..., 0]
        fit[:, i] = -(np.linalg.slogdet(total)[1] + (observed * solved).sum(axis=1)) / 2
    weight = softmax(fit + fit.mean(axis=0) * (len(fit) > 1), axis=1)
    return Prior(*(np.tensordot(weight, part, 1) for part in options))


class Levels:
    """`known` is an overdispersed Poisson count with the mean level * share, both (strata, age).

    exposed: (strata, age), the levels of the dates that are `covered`, and 0 for the others.
        Without `smoothing`, each stands on its own reports
    forecast: the level of each date of the prior, whether it is covered or not
    """

    def __init__(
        self,
        prior: Prior,
        covered: np.ndarray,
        known: np.ndarray,
        share: np.ndarray,
        unit: np.ndarray,
        *,
        smoothing: bool,
    ) -> None:
        dates = prior.covariance.shape[-1]
        self.prior, self.exposed = prior, known.clip(0) / share.clip(0.05)
        count, share, covered = known[:, :dates].clip(0), share[:, :dates], covered[:, :dates]
        share, unit = share.clip(1e-4), unit[:, None]
        missing = np.where(covered, np.abs(1 - share).clip(0, 1), 1)
        dispersion = LEAST_DISPERSION + CLUSTERING * (unit - 1)
        centre = np.log((count.sum(axis=1) + 0.5) / ((share * covered).sum(axis=1) + 1e-3))[:, None]
        mean = count + np.minimum(share * np.exp(centre), unit / 2)
        for _ in range(NEWTON_STEPS):  # short ones, since a full step can overshoot
            observed = np.log(mean / share) + np.clip(count / mean - 1, -1, 1.5)
            variance = dispersion / mean + (LEAST_SHARE * missing / share) ** 2
            variance = np.where(covered, variance, 1e4)
            self.total = prior.covariance[:, :dates] + variance[..., None] * np.eye(dates)
            solved = np.linalg.solve(self.total, (observed - centre)[..., None])
            smooth = np.exp(np.clip(centre + (prior.covariance @ solved)[..., 0], -12, 30))
            mean = np.maximum(share * smooth[:, :dates], count / 2.5)

        if smoothing:
            self.exposed[:, :dates] = smooth[:, :dates] * covered
        largest = smooth[:, :dates].max(axis=1, keepdims=True)
        self.forecast = np.minimum(smooth, FURTHEST * largest)
        self.missing = np.where(covered & (not smoothing), 0, missing)

    def errors(self) -> np.ndarray:
        """The relative standard error of what is missing, for the dates of the prior."""
        covariance, variance = self.prior
        explained = (covariance @ np.linalg.inv(self.total) * covariance).sum(axis=-1)
        error = np.sqrt(np.clip(variance - explained, 0, 1))
        error[:, : self.missing.shape[1]] *= self.missing
        return error
