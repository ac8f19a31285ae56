"""Gaps between versions, closed by spreading each lump back over the steps that it covers."""

import numpy as np

from nowbench import Vintage

ROUNDS = 30


def triangle_without_gaps(vintage: Vintage, max_delay: int, ages: int) -> np.ndarray:
    """The triangle as if a version had come at every step. Shape (strata, age, delays).

    The newest row is first, and cells still to come are 0. Lumps are split in proportion to one
    delay curve for all strata, which the EM algorithm estimates from the lumps and the other cells.
    """
    step, first = np.arange(ages), vintage.steps_ago(vintage.versions[0].day)
    published = vintage.published(ages)[::-1] | (step >= first)
    wait = step - np.maximum.accumulate(step * published)  # until the next version
    delays = max_delay + 1 + wait.max()
    triangle = vintage.triangle(delays - 1, ages)[:, ::-1]
    triangle[np.isnan(triangle)] = 0
    if wait.any():
        ago = step[:, None] - np.arange(delays)
        timed = (ago >= 0) & (ago < first) & (np.arange(delays) + wait[ago.clip(0)] < delays)
        age, delay = np.nonzero(timed)
        seen_at = delay + wait[age - delay]
        lumps = triangle[:, age, seen_at]
        size = np.abs(lumps).sum(axis=0)
        possible = delay >= vintage.shortest_delay
        triangle[:, age, delay] = lumps * shares(age, delay, age * delays + seen_at, size, possible)
    return triangle[..., : max_delay + 1]


def shares(
    age: np.ndarray, delay: np.ndarray, lump: np.ndarray, size: np.ndarray, possible: np.ndarray
) -> np.ndarray:
    """Each cell's share of the `lump` that it belongs to, which has this `size`. All (cells,)."""
    rate = possible + 1e-9
    for _ in range(ROUNDS):
        share = rate / np.bincount(lump, rate)[lump]
        level = np.bincount(age, share * size)[age] / np.bincount(age, rate)[age]
        rate = (np.bincount(delay, share * size) / (np.bincount(delay, level) + 1e-9))[delay] + 1e-9
    return share
