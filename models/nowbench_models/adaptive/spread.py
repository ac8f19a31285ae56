"""The spread of a nowcast, learned from how far earlier nowcasts have been off so far.

An expected change m has the variance noise * m + (drift * m)², as in a negative binomial.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from nowbench_models.adaptive.hindsight import Hindsight

# The candidates, and the centre and standard deviation of their log-normal priors.
NOISE, USUAL_NOISE, NOISE_SD = np.geomspace(0.25, 16, 7, dtype=np.float32), 2.0, 1.4
DRIFT, USUAL_DRIFT, DRIFT_SD = np.geomspace(0.015, 1, 9, dtype=np.float32), 0.15, 1.0
EVIDENCE = 0.3  # what a past error counts for, given that neighbouring ones overlap
SHARED = 1.0  # the weight of the average stratum's errors, next to a stratum's own
BAND = 0.5  # horizons share their errors within this distance in log age
FREEDOM = 7.0  # of Student's t
LEAST = 0.05  # no change is ever ruled out
SHIFT = 0.2  # standard deviations by which a typical change falls short of the expected one
WIDEST = 2.0  # the largest coefficient of variation that the cube root can carry


def learn(past: Hindsight, age: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior means of noise and drift for horizons of this `age`. (strata, horizons)"""
    fit = np.zeros((len(unit), len(age), len(NOISE), len(DRIFT)))
    noise = np.multiply.outer(unit.astype(np.float32), NOISE)[:, None, :, None]
    arrays = (*past.expected, past.errors, past.weight)
    for additions, removals, level_error, error, weight in zip(
        *(array.astype(np.float32)[..., None, None] for array in arrays), strict=True
    ):
        moved = additions + removals + LEAST
        variance = noise * moved + ((DRIFT * moved) ** 2 + level_error**2)
        surprise = (FREEDOM + 1) * np.log1p(error**2 / FREEDOM / variance)
        fit -= weight / 2 * (np.log(variance) + surprise)
    near = np.exp(-np.abs(np.subtract.outer(np.log(age + 2), np.log(age + 2))) / BAND)
    fit = np.einsum("shnd,hk->sknd", fit, near / near.sum(axis=0), optimize=True)
    fit = EVIDENCE * (fit + SHARED * fit.mean(axis=0))
    fit -= (np.log(NOISE[:, None] / USUAL_NOISE) / NOISE_SD) ** 2 / 2
    fit -= (np.log(DRIFT / USUAL_DRIFT) / DRIFT_SD) ** 2 / 2
    posterior = np.exp(fit - fit.max(axis=(2, 3), keepdims=True))
    posterior /= posterior.sum(axis=(2, 3), keepdims=True)
    return unit[:, None] * (posterior.sum(axis=3) @ NOISE), posterior.sum(axis=2) @ DRIFT


def quantiles(
    changes: np.ndarray, noise: np.ndarray, drift: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Quantiles of additions minus removals. Shape (strata, horizons, levels).

    Each of the two is skewed and cannot be negative. Their deviations add in quadrature.
    """
    additions, removals, level_error = changes[..., None]
    t = stdtrit(FREEDOM, levels)

    def median_and_deviation(
        mean: np.ndarray, other_error: np.ndarray | float, t: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        variance = noise[..., None] * mean + (drift[..., None] * mean) ** 2 + other_error**2
        median = gamma_like(mean, variance, 0)
        return median, gamma_like(mean, variance, t) - median

    added, more = median_and_deviation(additions + LEAST, level_error, t)
    removed, fewer = median_and_deviation(removals + LEAST, 0, -t)
    return added - removed + np.sign(t) * np.hypot(more, fewer)


def gamma_like(mean: np.ndarray, variance: np.ndarray, t: np.ndarray | float) -> np.ndarray:
    """Wilson and Hilferty's approximation of a gamma quantile, with `t` for the normal deviate."""
    variation = 1 / np.sqrt(mean**2 / variance + 1 / WIDEST**2)
    return mean * np.maximum(1 - variation**2 / 9 + (t - SHIFT) * variation / 3, 0) ** 3
