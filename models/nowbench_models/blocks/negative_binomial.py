"""The negative binomial with variance mean + mean^2 / dispersion, on whole arrays."""

from collections.abc import Sequence

import numpy as np
from scipy.special import betainc, betaln, digamma, ndtri, xlog1py

DISPERSION_RANGE = (0.1, 1000.0)


def fit_dispersion(observed: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return the maximum likelihood dispersion along the last axis, for positive means.

    Newton's method on the log dispersion, kept inside a bracket, for all series at once.
    """
    x, mu = (a.reshape(-1, a.shape[-1]) for a in np.broadcast_arrays(observed, mean))
    lowest, highest = np.log(DISPERSION_RANGE)
    excess_variance = ((x - mu) ** 2 - mu) / (mu + 1) ** 2
    log_dispersion = np.clip(
        -np.log(np.maximum(excess_variance.mean(axis=1), 1e-9)), lowest, highest
    )
    low, high = np.full(len(x), lowest - 1e-3), np.full(len(x), highest + 1e-3)
    active = np.arange(len(x))
    for _ in range(100):
        here = log_dispersion[active]
        slope, curvature = _derivatives(x[active], mu[active], np.exp(here)[:, None])
        low[active] = np.where(slope > 0, here, low[active])
        high[active] = np.where(slope > 0, high[active], here)
        step = np.clip(slope / np.maximum(-curvature, 1e-12), -2, 2)
        there = np.clip(here + step, lowest, highest)
        inside = (low[active] <= there) & (there <= high[active])
        log_dispersion[active] = np.where(inside, there, (low[active] + high[active]) / 2)
        # After a Newton step, the error is far smaller than the step was.
        active = active[np.abs(log_dispersion[active] - here) > np.where(inside, 1e-3, 1e-5)]
        if not active.size:
            break
    return np.exp(log_dispersion).reshape(np.broadcast_shapes(observed.shape, mean.shape)[:-1])


def _derivatives(
    x: np.ndarray, mu: np.ndarray, dispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log likelihood's derivative by the dispersion, and that one's by its log."""
    total = dispersion + mu
    residual = (mu - x) / total
    first = digamma(x + dispersion) - digamma(dispersion) + np.log(dispersion / total) + residual
    second = (
        _trigamma(x + dispersion) - _trigamma(dispersion) + 1 / dispersion - (1 + residual) / total
    )
    return first.sum(axis=1), second.sum(axis=1) * dispersion[:, 0]


def _trigamma(z: np.ndarray) -> np.ndarray:
    # Close enough to steer Newton's steps, and far quicker than scipy's.
    r = 1 / (z + 1)
    return 1 / z**2 + r * (1 + r * (0.5 + r / 6))


def quantiles(mean: np.ndarray, dispersion: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Return what scipy.stats.nbinom.ppf does, but quicker. Shape (*mean.shape, levels).

    From a close guess, steps of doubling length bracket each quantile and halving finds it.
    """
    shape = (*np.broadcast_shapes(mean.shape, dispersion.shape), len(levels))
    mu, n, level, z = (
        np.broadcast_to(a, shape).ravel()
        for a in (mean[..., None], dispersion[..., None], np.array(levels), ndtri(levels))
    )
    p = n / (n + mu)
    # Wilson and Hilferty's cube, with the distribution's mean, variance and skewness.
    sd = np.sqrt(np.maximum(mu / p, 1e-12))
    skew = (2 / p - 1) / sd
    cube = np.maximum(1 + skew * z / 6 - skew**2 / 36, 0) ** 3
    trial = np.maximum(np.round(mu + 2 * sd / skew * (cube - 1)), 0)

    below, above = np.full(mu.shape, -1.0), np.where(mu > 0, np.inf, 0)
    active = np.flatnonzero(mu > 0)
    stride = 1.0
    while active.size:
        k, r, q = trial[active], n[active], p[active]
        excess = betainc(r, k + 1, q) - level[active]
        reached = excess >= 0
        low, high = np.where(reached, below[active], k), np.where(reached, k, above[active])
        # Most guesses are right, and the probability of k shows that without another betainc.
        log_mass = r * np.log(q) + xlog1py(k, -q) - betaln(r, k + 1) - np.log(k + r)
        low = np.where(reached & (excess < 0.999 * np.exp(log_mass)), k - 1, low)
        below[active], above[active] = low, high
        middle = np.floor((low + high) / 2)
        trial[active] = np.where(
            reached, np.maximum(k - stride, middle), np.minimum(k + stride, middle)
        )
        active = active[high - low > np.maximum(1, 1e-15 * low)]
        stride *= 2
    return above.reshape(shape)
