"""Batches of old cases and faulty releases, which say nothing of how reports usually come."""

import numpy as np
from scipy.ndimage import rank_filter

from nowbench.core.step import Step

BATCH = 4.0  # a step counts for at most this many times the third largest of those around it
FEWEST_STEPS = 12  # with less history, the first reports at a long delay would pass for a batch


def most_credible(volume: np.ndarray, timed: np.ndarray, step: Step) -> np.ndarray:
    """The most that each step can count for. Like `volume`, it is (strata, ago, bands of delays).

    The third largest is the yardstick because a faulty release and its repair make two.
    """
    reach = step.pick(daily=21, weekly=6, slower=6)
    usual = rank_filter(volume * timed[..., None], -3, size=(1, 2 * reach + 1, 1), mode="constant")
    most = BATCH * (usual + 0.01 * usual.sum(axis=-1, keepdims=True) + 1)
    return np.where(timed.sum(axis=1)[:, None, None] >= FEWEST_STEPS, most, np.inf)


def without_batches(changes: np.ndarray, timed: np.ndarray, step: Step) -> np.ndarray:
    """`changes` (strata, ago, delays), cut to what is credible in bands that double in width."""
    band = np.log2(np.arange(changes.shape[-1]) / step.per_week + 1).astype(int)
    volume = np.add.reduceat(np.abs(changes), np.unique(band, return_index=True)[1], axis=-1)
    kept = most_credible(volume, timed, step) / volume.clip(1e-9)
    return changes * kept.clip(0, 1).astype(np.float32)[..., band]
