"""The spread of a nowcast, learned from how far earlier nowcasts have been off so far.

An expected change m has the variance noise * m + (drift * m)², as in a negative binomial.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax, stdtrit

from nowbench_models.adaptive.hindsight import Hindsight

# The candidates, and the centre and standard deviation of their log-normal priors.
NOISE, USUAL_NOISE, NOISE_SD = np.geomspace(0.25, 16, 7, dtype=np.float32), 1.0, 1.4
DRIFT, USUAL_DRIFT, DRIFT_SD = np.geomspace(0.005, 1, 10, dtype=np.float32), 0.2, 1.3
EVIDENCE = 0.7  # what a past error counts for, given that neighbouring ones overlap
HALF_LIFE = 40.0  # steps, of the weight of a past error
BAND = 0.5  # horizons share their errors within this distance in log age
FREEDOM = 7.0  # of Student's t
LEAST, CORRECTED = 0.1, 0.003  # any value may change by this much, plus this share of itself
LEVEL_ERROR = 0.7  # the part of a level's error that the drift does not already stand for
PRIOR_SURPRISES = 3.0  # the newest errors are weighed against this many of the usual size
# After a surprise, the speed of reporting has changed with this probability. The log of what is
# still to come then has this standard deviation.
SHOCK_CHANCE, SHOCK = 0.2, 1.45
SHIFT = 0.25  # standard deviations by which a typical change falls short of the expected one
SKEWED = 0.15  # the coefficient of variation from which that holds in full
WIDEST = 2.5  # the largest coefficient of variation that the cube root can carry


class Width(NamedTuple):
    """All are (strata, horizons). The tails are at least those of a log-normal `shock`."""

    noise: np.ndarray
    drift: np.ndarray
    shock: np.ndarray


def learn(past: Hindsight, age: np.ndarray, unit: np.ndarray) -> Width:
    """The width for horizons of this `age`.

    Noise and drift are the posterior means, scaled to the size of the newest errors. The shock
    grows from nothing to its full size as their squares go from 2 to 4 times their variance.
    """
    noise, drift = posterior_means(past, age, unit)
    squares = np.minimum(past.errors**2 / error_variance(past.expected, noise, drift), 1000)
    freshness = 0.5 ** ((past.ago - past.ago[:1]) / past.week**0.5)  # half in a step or 2.6 days
    weight, near = past.weight * freshness[:, None, None], neighbours(age, 2 * BAND)
    surprise, seen = (squares * weight).sum(axis=0) @ near, weight.sum(axis=0) @ near
    factor = (surprise + PRIOR_SURPRISES) / (seen + PRIOR_SURPRISES)
    shock = np.clip(surprise / (seen + 0.1) / 2 - 1, 0, 1)
    return Width(noise * factor, drift * np.sqrt(factor), SHOCK * np.sqrt(shock))


def posterior_means(
    past: Hindsight, age: np.ndarray, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A stratum's own errors count as much as the average stratum's."""
    fit = np.zeros((len(unit), len(age), len(NOISE), len(DRIFT)))
    noise = np.multiply.outer(unit.astype(np.float32), NOISE)[:, None, :, None]
    fading = 0.5 ** (past.ago / HALF_LIFE)[:, None, None]
    arrays = (past.expected.swapaxes(0, 1), past.errors, past.weight * fading)
    for expected, error, weight in zip(
        *(array.astype(np.float32)[..., None, None] for array in arrays), strict=True
    ):
        variance = error_variance(expected, noise, DRIFT)
        surprise = (FREEDOM + 1) * np.log1p(error**2 / FREEDOM / variance)
        fit -= weight / 2 * (np.log(variance) + surprise)
    fit = np.einsum("shnd,hk->sknd", fit, neighbours(age, BAND), optimize=True)
    fit = EVIDENCE * (fit + fit.mean(axis=0))
    fit -= (np.log(NOISE[:, None] / USUAL_NOISE) / NOISE_SD) ** 2 / 2
    fit -= (np.log(DRIFT / USUAL_DRIFT) / DRIFT_SD) ** 2 / 2
    posterior = softmax(fit, axis=(2, 3))
    return unit[:, None] * (posterior.sum(axis=3) @ NOISE), posterior.sum(axis=2) @ DRIFT


def error_variance(expected: np.ndarray, noise: np.ndarray, drift: np.ndarray) -> np.ndarray:
    additions, removals, level_error = expected
    moved = additions + removals + LEAST
    return noise * moved + ((drift * moved) ** 2 + (LEVEL_ERROR * level_error) ** 2)


def neighbours(age: np.ndarray, band: float) -> np.ndarray:
    """The weight of each horizon's errors (rows) for each horizon (columns). Nowcasts and
    forecasts share none, so that asking for the one leaves the other as it is."""
    place = np.log(np.abs(age) + 2)
    near = np.exp(-np.abs(place[:, None] - place) / band) * np.equal.outer(age < 0, age < 0)
    return near / near.sum(axis=0)


def quantiles(
    changes: np.ndarray, known: np.ndarray, width: Width, levels: np.ndarray
) -> np.ndarray:
    """Quantiles of additions minus removals. Shape (strata, horizons, levels).

    Each of the two is skewed and cannot be negative. Their deviations add in quadrature.
    """
    additions, removals, level_error = changes[..., None]
    noise, drift, shock = (part[..., None] for part in width)
    least, t = LEAST + CORRECTED * np.abs(known)[..., None], stdtrit(FREEDOM, levels)
    beyond = np.minimum(np.minimum(levels, 1 - levels) / SHOCK_CHANCE, 0.5)

    def median_and_deviation(
        mean: np.ndarray, other_error: np.ndarray | float, t: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        variance = noise * mean + (drift * mean) ** 2 + other_error**2
        median = gamma_like(mean, variance, 0)
        usual = gamma_like(mean, variance, t) - median
        shocked = median * np.expm1(-shock * np.sign(t) * ndtri(beyond))
        return median, np.maximum(np.abs(usual), np.abs(shocked))

    added, more = median_and_deviation(additions + least, LEVEL_ERROR * level_error, t)
    removed, fewer = median_and_deviation(removals + least, 0, -t)
    return added - removed + np.sign(t) * np.hypot(more, fewer)


def gamma_like(mean: np.ndarray, variance: np.ndarray, t: np.ndarray | float) -> np.ndarray:
    """Wilson and Hilferty's approximation of a gamma quantile, with `t` for the normal deviate."""
    variation = 1 / np.sqrt(mean**2 / variance + 1 / WIDEST**2)
    shift = SHIFT * np.minimum(variation / SKEWED, 1) ** 2
    return mean * np.maximum(1 - variation**2 / 9 + (t - shift) * variation / 3, 0) ** 3
