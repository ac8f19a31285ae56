"""The chain ladder's delay factors, for today and for past dates at once."""

import numpy as np


def growth_factors(running: np.ndarray, history: int, past: int) -> np.ndarray:
    """How a count grows from delay 0 to each delay, as estimated 0 to `past` steps ago.

    `running` holds running totals over delay, (strata, rows, delays); the result is
    (strata, past + 1, delays). Each estimate uses the last `history` rows known at its time:

        theta[d] = sum of x[t, d] / max(1, sum of x[t, <= d - 1]),  growth = cumprod(1 + theta)

    Prefix sums over rows give all these sums by subtraction.
    """
    rows, delays = running.shape[1:]
    prefix = np.pad(np.cumsum(running, axis=1), ((0, 0), (1, 0), (0, 0)))
    ago, delay = np.arange(past + 1)[:, None], np.arange(1, delays)
    start, end = rows - ago - history, rows - ago - delay
    before = prefix[:, end, delay - 1] - prefix[:, start, delay - 1]
    after = prefix[:, end, delay] - prefix[:, start, delay]
    theta = (after - before) / np.maximum(before, 1)
    return np.pad(np.cumprod(1 + theta, axis=-1), ((0, 0), (0, 0), (1, 0)), constant_values=1)
