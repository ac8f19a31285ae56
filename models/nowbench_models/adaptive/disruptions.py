"""What a first fit shows about the newest steps: reports that are overdue, and noise."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench.core.lulls import OUTAGE_EVIDENCE
from nowbench_models.adaptive.reports import EARLY_DELAYS, HOLIDAY_LAGS, MEMORY, Reports

QUIET_SHARE = 0.5  # a weekday is quiet if it usually brings less than this share of an average day


def review(
    reports: Reports, level: np.ndarray, additions: np.ndarray, *, holidays: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compare each step's reports with a first fit: `level` and its rates of `additions`.

    Returns which steps can be trusted and the share of their usual reports that is still overdue,
    both (strata, ago), and the unit of each stratum's noise.
    """
    delays, week = min(reports.max_delay + 1, EARLY_DELAYS), reports.week
    exposed = sliding_window_view(level.astype(np.float32), delays, axis=1)[:, :MEMORY]
    fitted = additions[:, np.arange(MEMORY) % week, :delays] * exposed
    cells = np.maximum(reports.net[..., :delays], 0)
    expected, observed = fitted.sum(axis=-1), cells.sum(axis=-1)
    unit = noise_unit(cells, fitted, reports.timed & ~reports.outage)

    lacking = (expected * reports.paused).sum(axis=1)
    paused = reports.paused & (lacking > OUTAGE_EVIDENCE * unit)[:, None]
    overdue = paused.astype(float)
    if holidays and week > 1 and reports.holiday[:, : week + HOLIDAY_LAGS].any():
        off = days_off(reports, additions)
        quiet = expected < QUIET_SHARE * expected[:, :week].mean(axis=1, keepdims=True)
        # Everything since the last ordinary day is held up, and is not lost.
        waiting = np.logical_and.accumulate(off | quiet | paused, axis=1)
        waiting &= np.logical_or.accumulate((waiting & off)[:, ::-1], axis=1)[:, ::-1]
        shortfall = np.clip(1 - (observed + 1e-9) / (expected + 1e-9), 0, 1)
        overdue = np.maximum(overdue, waiting * shortfall)

    return reports.timed & ~paused, overdue, unit


def noise_unit(cells: np.ndarray, fitted: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The cells' variance over their mean, where it is well above Poisson's 1. Shape (strata,)."""
    used = (fitted > 1) & steps[..., None]
    size = np.abs(cells - fitted) / np.sqrt(np.maximum(fitted, 1)) * used
    # Absolute residuals resist batches; a standard normal's average 0.8.
    deviation = (size.sum(axis=(1, 2)) + 5) / (0.8 * used.sum(axis=(1, 2)) + 5)
    return np.maximum(deviation**2 / 1.5, 1)


def days_off(reports: Reports, additions: np.ndarray) -> np.ndarray:
    """The report days that holidays touch, with the lag that weekends show. (strata, ago)"""
    activity = additions.sum(axis=(0, 2))
    weekend = np.add.outer(np.arange(HOLIDAY_LAGS), [5, 6])
    lag = int(activity[(reports.weekday - weekend) % 7].sum(axis=1).argmin())
    return reports.holiday[:, lag : lag + MEMORY]


def overdue_share(overdue: np.ndarray, additions: np.ndarray, ages: int) -> np.ndarray:
    """The share of each date's level that is overdue. Shape (strata, ages)."""
    week, delays = additions.shape[1:]
    share = np.zeros((len(overdue), ages))
    for ago in np.flatnonzero(overdue.any(axis=0)):
        share[:, ago : ago + delays] += overdue[:, ago, None] * additions[:, ago % week]
    return share
