"""Step 4, levels: how large each reference date is, judged from its own reports and its neighbours.

    known(t) ~ overdispersed Poisson(level(t) * share(t))
    log level(t) = noise + random walk + damped trend + weekday effect

share(t) is the part of the level that should have been reported by now. The second line makes the
log levels a Gaussian process, whose covariance is called the prior here.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from nowbench_models.adaptive.reports import Reports

CHAIN_LADDER_STEPS = 28  # report steps behind the first guess
CHAIN_LADDER_ERROR = 0.3  # the relative error of what that guess takes to be missing
LARGELY_REPORTED = 0.3  # the prior is learned from the dates with more than this share
SMOOTHED_DAYS, SMOOTHED_STEPS = 42, 20  # older dates stand on their own reports
# Candidates for the standard deviations, per week of daily data or per longer step. A trend comes
# with the share of it that is left after that time.
NOISE_SDS = (0.02, 0.1, 0.25)
WALK_SDS = (0.02, 0.08, 0.25)
TRENDS = ((0.03, 0.3), (0.1, 0.3), (0.3, 0.3), (0.2, 0.95))
WEEKDAY_SD, INTERCEPT_SD = 0.3, 2.0
# Reports come in bunches, so a date's count varies more than its single cells do.
LEAST_DISPERSION, CLUSTERING = 2.0, 8.0
LEAST_SHARE = 0.002  # reports on a date that should have less than this say little of its level
NEWTON_STEPS = 2
FURTHEST = 20  # a forecast stays below this many times the largest recent level


class Prior(NamedTuple):
    """The prior of the log levels: first the newest dates, then those to come, the furthest first.

    In that order, a date to come is found by its negative age.

    covariance: (strata, all these dates, the newest dates)
    variance: (strata, all these dates)
    """

    covariance: np.ndarray
    variance: np.ndarray


def first_guess(reports: Reports) -> tuple[np.ndarray, np.ndarray]:
    """Return known(t), and share(t) by a plain chain ladder on all strata. Both are (strata, age).

    A stratum in an outage is taken as it stood before the outage.
    """
    in_outage = reports.in_current_outage
    ago = np.arange(CHAIN_LADDER_STEPS)[:, None]
    delay = np.arange(1, reports.filled_totals.shape[-1])
    is_used = (reports.shows_delays & ~in_outage)[:, :CHAIN_LADDER_STEPS, None]
    totals = (np.abs(reports.filled_totals[:, ago + delay, delay]) * is_used).sum(axis=(0, 1))
    gains = (reports.changes[:, :CHAIN_LADDER_STEPS, 1 : len(delay) + 1] * is_used).sum(axis=(0, 1))
    known_a_step_earlier = np.clip(1 - gains / (totals + 1), 0.01, 4)
    share = np.ones(reports.known.shape[1])
    share[: len(delay)] = np.cumprod(known_a_step_earlier[::-1])[::-1]

    known = reports.known.copy()
    last_delay = np.arange(known.shape[1]) - in_outage.sum(axis=1, keepdims=True)
    stratum, age = np.nonzero((last_delay < len(delay)) & in_outage[:, :1])
    known[stratum, age] = reports.running_totals[stratum, age, last_delay[stratum, age].clip(0)]
    had_begun = last_delay >= 0
    return known * had_begun, share[last_delay] * had_begun


@lru_cache(maxsize=8)
def candidate_priors(week: int, steps_ahead: int) -> Prior:
    """Return a prior for each choice of the standard deviations. The first axis is the choice."""
    newest = SMOOTHED_DAYS if week > 1 else SMOOTHED_STEPS
    age = np.r_[:newest, -steps_ahead:0]
    apart = np.abs(age[:, None] - age)
    path = (age <= age[:, None]).astype(float) - (age <= 0)  # the steps from age 0 to each date
    walk = path @ path.T
    trends = [(sd / week) ** 2 * path @ left ** (apart / week) @ path.T for sd, left in TRENDS]
    weekday_and_intercept = WEEKDAY_SD**2 * (apart % week == 0) + INTERCEPT_SD**2
    covariances, variances = [], []
    for noise_sd, walk_sd, trend in itertools.product(NOISE_SDS, WALK_SDS, trends):
        noise = noise_sd**2 * (apart == 0)
        covariance = noise + walk_sd**2 / week * walk + trend + weekday_and_intercept
        covariances.append(covariance[:, :newest].copy())
        variances.append(covariance.diagonal().copy())
    return Prior(np.array(covariances), np.array(variances))


def learn_prior(reports: Reports, steps_ahead: int) -> Prior:
    """Return the mean of the candidates, weighted by their likelihood on largely reported dates.

    Each stratum's log likelihood is its own plus the mean of all, so that strata share evidence.
    """
    candidates = candidate_priors(reports.week, steps_ahead)
    dates = candidates.covariance.shape[-1]
    known, share = first_guess(reports)
    known = known[:, :dates].clip(0) + 0.5
    share = share[:, :dates].clip(1e-4)
    variance = 1 / known + (CHAIN_LADDER_ERROR * (1 - share) / share) ** 2
    is_used = (share > LARGELY_REPORTED) & reports.has_value[:, :dates]
    variance = np.where(is_used, variance, 1e3)
    log_level = np.log(known / share)
    log_level -= np.average(log_level, axis=1, weights=1 / variance, keepdims=True)

    log_likelihood = np.zeros((len(known), len(candidates.covariance)))
    for i, candidate in enumerate(candidates.covariance[:, :dates]):
        covariance = candidate + variance[..., None] * np.eye(dates)
        solved = np.linalg.solve(covariance, log_level[..., None])[..., 0]
        _, log_determinant = np.linalg.slogdet(covariance)
        log_likelihood[:, i] = -(log_determinant + (log_level * solved).sum(axis=1)) / 2
    if len(known) > 1:
        log_likelihood += log_likelihood.mean(axis=0)
    weight = softmax(log_likelihood, axis=1)
    return Prior(*(np.tensordot(weight, part, 1) for part in candidates))


class Levels:
    """The posterior mode of the levels, given `known` and `share`, which are (strata, age).

    level: (strata, age). It is 0 where a date has no value. Without `smoothing`, and for older
        dates, it is known / share, with a share of at least 0.05
    forecast: the level of each date of the prior, whether that has a value or not
    """

    def __init__(
        self,
        prior: Prior,
        has_value: np.ndarray,
        known: np.ndarray,
        share: np.ndarray,
        dispersion: np.ndarray,
        *,
        smoothing: bool,
    ) -> None:
        self.prior = prior
        self.level = known.clip(0) / share.clip(0.05)

        dates = prior.covariance.shape[-1]
        count = known[:, :dates].clip(0)
        share = share[:, :dates].clip(1e-4)
        has_value = has_value[:, :dates]
        missing_share = np.where(has_value, np.abs(1 - share).clip(0, 1), 1)
        count_dispersion = LEAST_DISPERSION + CLUSTERING * (dispersion[:, None] - 1)
        mean_level = (count.sum(axis=1) + 0.5) / ((share * has_value).sum(axis=1) + 1e-3)
        centre = np.log(mean_level)[:, None]

        # Newton's method, as for a Poisson regression: each round smooths a working response.
        # Its steps are kept short, since a full one can overshoot.
        fitted = count + np.minimum(share * np.exp(centre), dispersion[:, None] / 2)
        for _ in range(NEWTON_STEPS):
            response = np.log(fitted / share) + np.clip(count / fitted - 1, -1, 1.5)
            variance = count_dispersion / fitted + (LEAST_SHARE * missing_share / share) ** 2
            variance = np.where(has_value, variance, 1e4)
            covariance = prior.covariance[:, :dates] + variance[..., None] * np.eye(dates)
            solved = np.linalg.solve(covariance, (response - centre)[..., None])
            smooth = np.exp(np.clip(centre + (prior.covariance @ solved)[..., 0], -12, 30))
            fitted = np.maximum(share * smooth[:, :dates], count / 2.5)

        largest = smooth[:, :dates].max(axis=1, keepdims=True)
        self.forecast = np.minimum(smooth, FURTHEST * largest)
        self._response_covariance = covariance
        if smoothing:
            self.level[:, :dates] = smooth[:, :dates] * has_value
            self._uncertain_share = missing_share
        else:
            self._uncertain_share = np.where(has_value, 0, missing_share)

    def relative_errors(self) -> np.ndarray:
        """Return the posterior standard deviation of each log level, times its missing share."""
        covariance, variance = self.prior
        precision = np.linalg.inv(self._response_covariance)
        explained = (covariance @ precision * covariance).sum(axis=-1)
        error = np.sqrt(np.clip(variance - explained, 0, 1))
        error[:, : self._uncertain_share.shape[1]] *= self._uncertain_share
        return error
