"""Reports that break the usual rhythm: silent days, holidays and batches."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench_models.adaptive.reports import HOLIDAY_LAGS, MEMORY, Reports

REVIEWED_DELAYS = 43
SILENT_SHARE = 0.1  # a step is silent if it brings at most this share of what was expected
SILENT_EVIDENCE = 5.0  # and at least this many independent reports were expected
QUIET_SHARE = 0.5  # a weekday is quiet if it usually brings less than this share of an average day
BATCH = 1.5  # a step counts for less if it brings over this many times the expected late reports
DISTRUST = 0.02  # the weight of a silent step and of the one that ends the silence
LONGEST_PAUSE_DAYS = 28  # after this, no reports are taken to mean that there is nothing to report


def pause(reports: Reports) -> np.ndarray:
    """For how many steps reports have all but ceased, next to two earlier weeks. Shape (strata,).

    This needs no fit. A fit that took such steps at face value would see no silence in them.
    """
    longest = LONGEST_PAUSE_DAYS // reports.step
    reported = reports.changes[0].sum(axis=-1) * reports.timed
    weekly = sliding_window_view(reported[:, 1:], reports.week, axis=1).mean(axis=-1)
    before = np.minimum(weekly[:, :longest], weekly[:, reports.week :][:, :longest])
    most = np.maximum.accumulate(reported[:, :longest], axis=1)
    ceased = (most <= SILENT_SHARE * before) & (before > SILENT_EVIDENCE)
    return (ceased * np.arange(1, longest + 1)).max(axis=1)


def review(
    reports: Reports, level: np.ndarray, rises: np.ndarray, *, silences: bool, holidays: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compare each step's reports with a first fit: `level` and its `rises` (strata, week, delays).

    Returns the trust in each step and the share of its usual reports that is still overdue,
    both (strata, ago), and the unit of each stratum's noise.
    """
    delays, week = min(reports.max_delay + 1, REVIEWED_DELAYS), reports.week
    exposed = sliding_window_view(level, delays, axis=1)[:, :MEMORY]
    fitted = rises[:, np.arange(MEMORY) % week, :delays] * exposed
    cells = reports.changes[0, ..., :delays]
    expected, observed = fitted.sum(axis=-1), cells.sum(axis=-1)
    unit = noise_unit(cells, fitted, reports.timed & (observed > 0))

    average = expected.reshape(len(level), -1, week).mean(axis=-1).repeat(week, axis=1)
    quiet = expected < QUIET_SHARE * average
    silent = (observed <= SILENT_SHARE * expected) & (expected > SILENT_EVIDENCE * unit[:, None])
    silent &= reports.timed & ~quiet & silences
    late = silent | (days_off(reports, rises) if holidays and week > 1 else False)
    # Everything since the last ordinary day is held up, and is not lost.
    waiting = np.logical_and.accumulate(late | quiet, axis=1)
    waiting &= np.logical_or.accumulate((waiting & late)[:, ::-1], axis=1)[:, ::-1]
    overdue = waiting * np.clip(1 - (observed + 1e-9) / (expected + 1e-9), 0, 1)

    trust = reports.timed.astype(float)
    if silences:
        disturbed = silent.copy()
        disturbed[:, :-1] |= silent[:, 1:]
        moved = reports.changes[..., 1:delays].sum(axis=-1).sum(axis=0)
        ordinary = BATCH * (fitted[..., 1:].sum(axis=-1) + 2 * unit[:, None])
        trust *= np.where(disturbed, DISTRUST, 1) * ordinary / np.maximum(moved, ordinary)
    return trust, overdue, unit


def noise_unit(cells: np.ndarray, fitted: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The cells' variance over their mean, where it is well above Poisson's 1. Shape (strata,)."""
    used = (fitted > 1) & steps[..., None]
    size = np.abs(cells - fitted) / np.sqrt(np.maximum(fitted, 1)) * used
    # Absolute residuals resist batches; a standard normal's average 0.8.
    deviation = (size.sum(axis=(1, 2)) + 5) / (0.8 * used.sum(axis=(1, 2)) + 5)
    return np.maximum(deviation**2 / 1.5, 1)


def days_off(reports: Reports, rises: np.ndarray) -> np.ndarray:
    """The report days that holidays touch, with the lag that weekends show. (strata, ago)"""
    activity = rises.sum(axis=(0, 2))
    weekend = np.add.outer(np.arange(HOLIDAY_LAGS), [5, 6])
    lag = int(activity[(reports.weekday - weekend) % 7].sum(axis=1).argmin())
    return reports.holiday[:, lag : lag + MEMORY]


def backlog(overdue: np.ndarray, rises: np.ndarray, ages: int) -> np.ndarray:
    """The share of each row's level that is overdue. Shape (strata, ages)."""
    week, delays = rises.shape[1:]
    share = np.zeros((len(overdue), ages))
    for ago in np.flatnonzero(overdue.any(axis=0)):
        share[:, ago : ago + delays] += overdue[:, ago, None] * rises[:, ago % week]
    return share
