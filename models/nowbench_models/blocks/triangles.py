"""Steps on a triangle that several models share."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench import Task, Vintage
from nowbench_models.blocks.defaults import Spans, counted_delay


def carry_back_negatives(triangle: np.ndarray) -> np.ndarray:
    """Take each negative increment off the next shorter delays; what is left after 0 is dropped.

    The triangle is (..., reference dates, delays). Cells still to come are NaN, and stay so.
    """
    by_delay, owed = np.moveaxis(triangle, -1, 0).astype(float, order="C"), 0.0
    for cells in by_delay[::-1]:
        cells += owed
        owed = np.fmin(cells, 0)
    return np.maximum(np.moveaxis(by_delay, 0, -1), 0, order="C")


def growth_factors(running: np.ndarray, history: int, past: int) -> np.ndarray:
    """Return how a count grows from delay 0 to each delay, as estimated 0 to `past` steps ago.

    `running` holds running totals over delay, (strata, reference dates, delays); the result is
    (strata, past + 1, delays). Each estimate uses the last `history` dates known at its time:

        theta[d] = sum of x[t, d] / max(1, sum of x[t, <= d - 1]),  growth = cumprod(1 + theta)

    Prefix sums over the dates give all these sums by subtraction.
    """
    rows, delays = running.shape[1:]
    prefix = np.pad(np.cumsum(running, axis=1), ((0, 0), (1, 0), (0, 0)))
    ago, delay = np.arange(past + 1)[:, None], np.arange(1, delays)
    start, end = rows - ago - history, rows - ago - delay
    before = prefix[:, end, delay - 1] - prefix[:, start, delay - 1]
    after = prefix[:, end, delay] - prefix[:, start, delay]
    theta = (after - before) / np.maximum(before, 1)
    return np.pad(np.cumprod(1 + theta, axis=-1), ((0, 0), (0, 0), (1, 0)), constant_values=1)


def cleaned_cells(vintage: Vintage, max_delay: int, rows: int) -> np.ndarray:
    """Return the triangle without negative cells. Shape (strata, rows, max_delay + 1)."""
    return carry_back_negatives(vintage.triangle(max_delay, rows))


def cells_with_tail(vintage: Vintage, task: Task, spans: Spans) -> np.ndarray:
    """Return `cleaned_cells`, with the longer delays that the target counts in the last column."""
    counted = counted_delay(vintage, task)
    longest = spans.history if counted is None else min(counted, spans.history)
    cells = cleaned_cells(vintage, max(longest, spans.max_delay), spans.history)
    cells[..., spans.max_delay] += np.nansum(cells[..., spans.max_delay + 1 :], axis=-1)
    return cells[..., : spans.max_delay + 1]


def at_delay(running: np.ndarray, row: np.ndarray, delay: np.ndarray) -> np.ndarray:
    """Return running[..., row, delay], on a straight line between whole delays."""
    below, above = np.floor(delay).astype(int), np.ceil(delay).astype(int)
    start = running[..., row, below]
    return start + (delay - below) * (running[..., row, above] - start)


def sums_by_delay(triangle: np.ndarray, window: int) -> np.ndarray:
    """Return H[stratum, t, d]: the window sum that ends on date t, as known d steps later."""
    running = np.pad(np.cumsum(triangle, axis=-1), ((0, 0), (window - 1, 0), (0, 0)))
    blocks = sliding_window_view(running, (window, window), axis=(1, 2))
    return np.trace(blocks[..., ::-1], axis1=-2, axis2=-1)


def sums_until(triangle: np.ndarray, t: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Return the window sums that end on the dates `t`, each date counted up to its `last` delay.

    `last` is (..., window), and the rest of its shape broadcasts with that of `t`.
    """
    rows = (t[..., None] - np.arange(last.shape[-1])).clip(0)
    delay = np.minimum(last, triangle.shape[-1] - 1)
    return at_delay(np.cumsum(triangle, axis=-1), rows, delay).sum(axis=-1)


def average(values: np.ndarray, weights: np.ndarray | float = 1.0, *, axis: int = 0) -> np.ndarray:
    """Return the weighted mean of the values that are not NaN; NaN where there are none."""
    weights = np.where(np.isnan(values), 0, weights)
    with np.errstate(invalid="ignore"):
        return np.nansum(values * weights, axis=axis) / weights.sum(axis=axis)
