"""The spread of a nowcast, learned from how far earlier nowcasts have been off so far."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

NOISE = np.geomspace(0.5, 16, 6)  # candidates for the variance per expected report, in units
DRIFT = np.geomspace(0.025, 0.8, 11)  # candidates for the error relative to the expected reports
USUAL_NOISE, USUAL_DRIFT = 1.5, 0.15
PRIOR_SD = 0.7
HALF_LIFE = 30.0
EVIDENCE = 0.3
SHARED = 2.0
BAND = 0.7
FREEDOM = 5.0
SCALE = 1.0
POWER = 1.0
FAR = 0.3
SKEW = 0.7


def variance(changes: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """(3, ..., strata, horizons) changes give (..., strata, horizons, noise, drift) variances."""
    rises, falls, level_error = changes[..., None, None]
    moved = rises + falls
    noise = NOISE[:, None] * unit[:, None, None, None] * (moved + 0.05)
    return noise + (DRIFT * moved) ** 2 + level_error**2


def learn_scale(
    today: np.ndarray,
    past: np.ndarray,
    errors: np.ndarray,
    weight: np.ndarray,
    age: np.ndarray,
    unit: np.ndarray,
) -> np.ndarray:
    """The scale of today's error. Shape (strata, horizons)."""
    spread = variance(past, unit).astype(np.float32)
    squared = (errors**2).astype(np.float32)[..., None, None]
    fit = -0.5 * (np.log(spread) + (FREEDOM + 1) * np.log1p(squared / (FREEDOM * spread)))
    fit = np.einsum("jshnd,jsh->shnd", fit, weight.astype(np.float32))
    near = np.exp(-np.abs(np.subtract.outer(np.log(age + 2), np.log(age + 2))) / BAND)
    fit = np.einsum("shnd,hk->sknd", fit, near / near.sum(axis=0), optimize=True)
    fit = EVIDENCE * (fit + SHARED * fit.mean(axis=0))
    fit -= 0.5 * (np.log(NOISE[:, None] / USUAL_NOISE) / 2 / PRIOR_SD) ** 2
    fit -= 0.5 * (np.log(DRIFT / USUAL_DRIFT) / PRIOR_SD) ** 2
    posterior = np.exp(fit - fit.max(axis=(2, 3), keepdims=True))
    scale = np.sqrt(variance(today, unit))
    return SCALE * (posterior * scale).sum(axis=(2, 3)) / posterior.sum(axis=(2, 3))


def quantiles(changes: np.ndarray, scale: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Quantiles of the net change. Shape (strata, horizons, levels)."""
    rises, falls, _ = changes[..., None]
    z = stdtrit(FREEDOM, levels)
    skew = (
        SKEW * scale[..., None] * (rises - falls) / ((rises + falls) ** 2 + scale[..., None] ** 2)
    )
    bent = z * (skew * z / 2 + np.sqrt(1 + (skew * z / 2) ** 2))
    return rises - falls + scale[..., None] * bent
