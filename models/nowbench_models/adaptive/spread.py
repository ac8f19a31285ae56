"""Step 8, spread: the variance of a nowcast, learned from the errors of earlier fits.

An expected change m has, as in a negative binomial,

    variance = (a m + (b m)²) * surprise + the variance due to the level

Here a is called the noise, and b the drift. m counts additions and removals alike, and the last
term is (0.7 * level_error)². The surprise says how large the newest errors were, with 1 as usual.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from nowbench_models.adaptive.earlier_fits import EarlierFits
from nowbench_models.adaptive.fit import Changes

# The candidates, and the median and the standard deviation of their log-normal priors. The noise
# is counted in units of the stratum's dispersion.
NOISES = np.geomspace(0.25, 16, 7, dtype=np.float32)
DRIFTS = np.geomspace(0.005, 1, 10, dtype=np.float32)
USUAL_NOISE, NOISE_SD = 1.0, 1.4
USUAL_DRIFT, DRIFT_SD = 0.2, 1.3
ERROR_WORTH = 0.7  # what a past error counts for, given that neighbouring ones overlap
HALF_LIFE = 40.0  # steps, of the weight of a past error
BANDWIDTH = 0.5  # horizons share their errors within this distance in log age
DEGREES_OF_FREEDOM = 7.0  # of Student's t
LEAST_CHANGE = 0.1  # any value may change by this much
LEVEL_ERROR_SHARE = 0.7  # the part of a level's error that the drift does not already stand for
PRIOR_SURPRISES = 6.0  # the newest errors are weighed against this many of the usual size


class Spread(NamedTuple):
    """What sets the width of each nowcast. All are (strata, horizons).

    `noise` and `drift` include the surprise. `alarm` rises from 0 to 1 as the surprise, without its
    prior, goes from 2 to 4. It says that reporting may have changed its speed.
    """

    noise: np.ndarray
    drift: np.ndarray
    alarm: np.ndarray


def learn_spread(past: EarlierFits, age: np.ndarray, dispersion: np.ndarray) -> Spread:
    """Return the spread for the horizons of this `age`.

    The surprise is the weighted mean of error² / variance, drawn toward 1 by a prior. The weight of
    an error halves in 2.6 days of daily data, and otherwise in one step.
    """
    noise, drift = noise_and_drift(past, age, dispersion)
    squares = np.minimum(past.errors**2 / error_variance(past.expected, noise, drift), 1000)
    freshness = 0.5 ** ((past.ago - past.ago[:1]) / past.week**0.5)
    weight = past.weight * freshness[:, None, None]
    sharing = horizon_weights(age, 2 * BANDWIDTH)
    sum_of_squares = (squares * weight).sum(axis=0) @ sharing
    sum_of_weights = weight.sum(axis=0) @ sharing
    surprise = (sum_of_squares + PRIOR_SURPRISES) / (sum_of_weights + PRIOR_SURPRISES)
    surprise_without_prior = sum_of_squares / (sum_of_weights + 0.1)
    alarm = np.clip(surprise_without_prior / 2 - 1, 0, 1)
    return Spread(noise * surprise, drift * np.sqrt(surprise), alarm)


def noise_and_drift(
    past: EarlierFits, age: np.ndarray, dispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior means of a and b, if errors follow Student's t. (strata, horizons)

    Each stratum's log likelihood is its own plus the mean of all, so that strata share evidence.
    """
    log_likelihood = np.zeros((len(dispersion), len(age), len(NOISES), len(DRIFTS)))
    noises = np.multiply.outer(dispersion.astype(np.float32), NOISES)[:, None, :, None]
    weights = past.weight * 0.5 ** (past.ago / HALF_LIFE)[:, None, None]
    by_fit = np.stack([*past.expected, past.errors, weights], axis=1).astype(np.float32)
    for *expected, error, weight in by_fit[..., None, None]:
        variance = error_variance(Changes(*expected), noises, DRIFTS)
        misfit = (DEGREES_OF_FREEDOM + 1) * np.log1p(error**2 / DEGREES_OF_FREEDOM / variance)
        log_likelihood -= weight / 2 * (np.log(variance) + misfit)
    sharing = horizon_weights(age, BANDWIDTH)
    log_likelihood = np.einsum("shnd,hk->sknd", log_likelihood, sharing, optimize=True)

    log_posterior = ERROR_WORTH * (log_likelihood + log_likelihood.mean(axis=0))
    log_posterior -= (np.log(NOISES[:, None] / USUAL_NOISE) / NOISE_SD) ** 2 / 2
    log_posterior -= (np.log(DRIFTS / USUAL_DRIFT) / DRIFT_SD) ** 2 / 2
    posterior = softmax(log_posterior, axis=(2, 3))
    noise = dispersion[:, None] * (posterior.sum(axis=3) @ NOISES)
    drift = posterior.sum(axis=2) @ DRIFTS
    return noise, drift


def error_variance(expected: Changes, noise: np.ndarray, drift: np.ndarray) -> np.ndarray:
    """Return a m + (b m)² + the variance due to the level, where m is additions plus removals."""
    m = expected.size + LEAST_CHANGE
    return noise * m + ((drift * m) ** 2 + (LEVEL_ERROR_SHARE * expected.level_error) ** 2)


def horizon_weights(age: np.ndarray, bandwidth: float) -> np.ndarray:
    """Return the weight of each horizon's errors (rows) for each horizon (columns).

    Nowcasts and forecasts share none, so that asking for the one leaves the other as it is.
    """
    log_age = np.log(np.abs(age) + 2)
    same_kind = np.equal.outer(age < 0, age < 0)
    weights = np.exp(-np.abs(log_age[:, None] - log_age) / bandwidth) * same_kind
    return weights / weights.sum(axis=0)
