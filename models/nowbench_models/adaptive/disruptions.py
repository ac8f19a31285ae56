"""Step 5, disruptions: which strata are noisy and which reports are overdue, by a first fit."""

from typing import NamedTuple

import numpy as np

from nowbench.core.lulls import OUTAGE_EVIDENCE
from nowbench_models.adaptive.rates import level_of_each_report
from nowbench_models.adaptive.reports import EARLY_DELAYS, HOLIDAY_LAGS, MEMORY, Reports

QUIET_SHARE = 0.5  # a weekday is quiet if it usually brings less than this share of an average day
SATURDAY, SUNDAY = 5, 6


class Disruptions(NamedTuple):
    """What the first fit shows.

    is_usable: (strata, ago), whether the rates can be learned from a step
    overdue: (strata, ago), the share of a step's usual reports that is held up and still to come
    dispersion: (strata,), the variance of a change over its mean
    """

    is_usable: np.ndarray
    overdue: np.ndarray
    dispersion: np.ndarray


def find_disruptions(
    reports: Reports, level: np.ndarray, addition_rates: np.ndarray, *, holidays: bool
) -> Disruptions:
    """Compare each step's additions with those that the first fit expects."""
    week = reports.week
    delays = min(reports.max_delay + 1, EARLY_DELAYS)
    rates = addition_rates[:, np.arange(MEMORY) % week, :delays]
    fitted = rates * level_of_each_report(level, delays)
    additions = np.maximum(reports.changes[..., :delays], 0)
    dispersion = estimate_dispersion(additions, fitted, reports.shows_delays & ~reports.is_outage)

    # In a noisy stratum, more reports must be lacking before an outage is believed.
    expected = fitted.sum(axis=-1)
    lacking = (expected * reports.in_current_outage).sum(axis=1)
    in_outage = reports.in_current_outage & (lacking > OUTAGE_EVIDENCE * dispersion)[:, None]
    overdue = in_outage.astype(float)

    if holidays and week > 1 and reports.is_holiday[:, : week + HOLIDAY_LAGS].any():
        is_off = days_off(reports, addition_rates)
        is_quiet = expected < QUIET_SHARE * expected[:, :week].mean(axis=1, keepdims=True)
        # What has been lacking since a holiday is held up, unless an ordinary day has come since.
        no_ordinary_day_since = np.logical_and.accumulate(is_off | is_quiet | in_outage, axis=1)
        holiday = no_ordinary_day_since & is_off
        is_held_up = np.logical_or.accumulate(holiday[:, ::-1], axis=1)[:, ::-1]
        shortfall = np.clip(1 - (additions.sum(axis=-1) + 1e-9) / (expected + 1e-9), 0, 1)
        overdue = np.maximum(overdue, is_held_up * shortfall)

    return Disruptions(reports.shows_delays & ~in_outage, overdue, dispersion)


def estimate_dispersion(observed: np.ndarray, fitted: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return each stratum's variance over its mean in these `steps`, over 1.5, and at least 1.

    It rests on absolute Pearson residuals, which resist batches. Those of a standard normal
    average 0.8, and five such residuals serve as a prior.
    """
    is_used = (fitted > 1) & steps[..., None]
    residuals = np.abs(observed - fitted) / np.sqrt(np.maximum(fitted, 1)) * is_used
    deviation = (residuals.sum(axis=(1, 2)) + 5) / (0.8 * is_used.sum(axis=(1, 2)) + 5)
    return np.maximum(deviation**2 / 1.5, 1)


def days_off(reports: Reports, addition_rates: np.ndarray) -> np.ndarray:
    """Return on which report days a holiday shows. Shape (strata, ago).

    It shows with the same lag as a weekend: a day later, if Sunday and Monday are quietest.
    """
    activity = addition_rates.sum(axis=(0, 2))
    lagged_weekends = np.add.outer(np.arange(HOLIDAY_LAGS), [SATURDAY, SUNDAY])
    lag = int(activity[(reports.weekday - lagged_weekends) % 7].sum(axis=1).argmin())
    return reports.is_holiday[:, lag : lag + MEMORY]


def overdue_share(overdue: np.ndarray, addition_rates: np.ndarray, ages: int) -> np.ndarray:
    """Return the share of each reference date's level that is overdue. Shape (strata, ages)."""
    week, delays = addition_rates.shape[1:]
    share = np.zeros((len(overdue), ages))
    for ago in np.flatnonzero(overdue.any(axis=0)):
        share[:, ago : ago + delays] += overdue[:, ago, None] * addition_rates[:, ago % week]
    return share
