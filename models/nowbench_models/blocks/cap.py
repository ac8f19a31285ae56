"""One bound for every method that scales up early reports.

Where next to nothing is reported early, or reporting suddenly speeds up, a ratio of counts can be
any size. docs/models/README.md gives the evidence for these constants.
"""

from dataclasses import replace

import numpy as np

from nowbench import Nowcast, Task, Vintage

# As multiples of a stratum's largest recent count.
LARGEST_POINT_GAIN = 4  # what a median or a mean may add
LARGEST_GAIN = 20  # what any quantile or draw may add
CAPPED = (
    "The method scaled up a few early reports far beyond anything that their series has shown. "
    "Those nowcasts are capped, and may still be much too high, so compare them with another "
    "model's."
)


def capped(nowcast: Nowcast, vintage: Vintage, task: Task) -> Nowcast:
    """Shrink what is added to a target until its median is within the cap, and cut off its tail."""
    recent = vintage.counts(max(vintage.step.pick(daily=120, weekly=30, slower=30), task.rows))
    largest = np.nan_to_num(np.abs(recent)).max(axis=1) + ~vintage.is_rate
    largest, known = task.window * largest[:, None, None], vintage.known(task)[..., None]
    added = nowcast.quantiles - known
    median = added[..., [np.abs(np.array(task.levels) - 0.5).argmin()]]
    binds = (median > LARGEST_POINT_GAIN * largest) | (added[..., -1:] > LARGEST_GAIN * largest)
    if not binds.any():
        return nowcast
    factor = np.minimum(LARGEST_POINT_GAIN * largest / np.maximum(median, 1e-300), 1)

    def held(values: np.ndarray, gain: int = LARGEST_GAIN) -> np.ndarray:
        less = np.minimum(factor * (values - known), gain * largest)
        less = np.where(vintage.is_rate[:, None, None], less, np.round(less))
        return np.where(binds, known + less, values)

    mean = nowcast.mean
    return replace(
        nowcast,
        quantiles=held(nowcast.quantiles),
        mean=None if mean is None else held(mean[..., None], LARGEST_POINT_GAIN)[..., 0],
        samples=None if nowcast.samples is None else held(nowcast.samples),
        warnings=(*nowcast.warnings, CAPPED),
    )
