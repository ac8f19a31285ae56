"""Step 2, batches: old cases in bulk and faulty releases say nothing of how reports usually come.

The volume of a step is the sum of the absolute changes that it reported.
"""

import numpy as np
from scipy.ndimage import rank_filter

from nowbench.core.step import Step

BATCH = 4.0  # a step counts for at most this many times the third largest of those around it
FEWEST_STEPS = 12  # with less history, the first reports at a long delay would pass for a batch


def without_batches(changes: np.ndarray, shows_delays: np.ndarray, step: Step) -> np.ndarray:
    """Return the `changes` (strata, ago, delays), scaled down to a credible volume.

    Each band of delays is judged by itself. The bands double in width.
    """
    band = np.log2(np.arange(changes.shape[-1]) / step.per_week + 1).astype(int)
    _, band_starts = np.unique(band, return_index=True)
    volume = np.add.reduceat(np.abs(changes), band_starts, axis=-1)
    share_kept = largest_credible_volume(volume, shows_delays, step) / volume.clip(1e-9)
    return changes * share_kept.clip(0, 1).astype(np.float32)[..., band]


def largest_credible_volume(volume: np.ndarray, shows_delays: np.ndarray, step: Step) -> np.ndarray:
    """Return the most that each step can count for. Like `volume`, it is (strata, ago, bands).

    The third largest is the yardstick because a faulty release and its repair make two. A band
    that is usually empty may still bring 1% of all bands, and one report.
    """
    neighbours = 2 * step.pick(daily=21, weekly=6, slower=6) + 1
    volume = volume * shows_delays[..., None]
    third_largest = rank_filter(volume, -3, size=(1, neighbours, 1), mode="constant")
    largest = BATCH * (third_largest + 0.01 * third_largest.sum(axis=-1, keepdims=True) + 1)
    has_history = shows_delays.sum(axis=1) >= FEWEST_STEPS
    return np.where(has_history[:, None, None], largest, np.inf)
