"""Step 3, rates: the share of a reference date's level that is reported at each delay.

    expected change = level(stratum, date) * rate(stratum, delay, weekday of the report)

Rates have the shape (2, strata, weekdays, delays), with additions first and removals second.
Weekday 0 is today's and 1 is yesterday's. Data that are not daily have one weekday.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench_models.adaptive.reports import MEMORY, Reports

USUAL_HALF_LIFE = 15.0  # steps, at a delay of 0
HALF_LIFE_PER_DELAY = 0.5  # late reports are few, so they are remembered for longer
RECENT_HALF_LIFE = 3.0
# The k of an adjustment: how many expected reports it takes for the adjustment to count half.
USUAL_PRIOR_WEIGHT = 10.0
RECENT_PRIOR_WEIGHT = 50.0
PRIOR_WEIGHT_PER_DELAY = (
    15.0  # added for each step of delay, in the recent rates of all strata together
)
# Adjustments are smooth over delay: each knot lies this many times as far out as the last.
FINE, COARSE = 1.3, 2.5

STRATA, WEEKDAYS = 1, 2  # the axes of the rates


class Sums(NamedTuple):
    """Weighted sums of past reports, and of the levels that they came from. Shaped like rates."""

    observed: np.ndarray
    exposure: np.ndarray


class RateEstimator:
    """Estimates the rates for given levels. The reports are summed once, for all such estimates.

    `weight` (strata, ago) is what one report of each step is worth, in independent reports.
    """

    def __init__(
        self,
        reports: Reports,
        weight: np.ndarray,
        *,
        weekdays: bool,
        recency: bool,
        pooling: bool,
    ) -> None:
        self.weight = weight.astype(np.float32)[..., None]
        self.week = reports.week
        self.delays = reports.max_delay + 1
        self.weekdays = weekdays and self.week > 1
        self.recency = recency
        self.pooling = pooling
        self.usual_fading = usual_fading(self.week, self.delays)
        self.recent_fading = recent_fading(self.week, self.delays)

        weighted = reports.changes * self.weight
        additions_and_removals = (np.maximum(weighted, 0), np.maximum(-weighted, 0))
        self.usual_reports, self.recent_reports = (
            np.stack([sum_by_weekday(part, fading) for part in additions_and_removals])
            for fading in (self.usual_fading, self.recent_fading)
        )

    def rates(self, level: np.ndarray) -> np.ndarray:
        """Return the additions and removals per unit of `level`, which is (strata, age)."""
        exposure = level_of_each_report(level, self.delays) * self.weight
        usual = Sums(self.usual_reports, sum_by_weekday(exposure, self.usual_fading)[None])
        pooled = (STRATA,) if self.pooling else ()

        # One delay curve for all strata and weekdays.
        all_observed, all_exposure = (a.sum((*pooled, WEEKDAYS), keepdims=True) for a in usual)
        rate = all_observed / (all_exposure + 1e-3)
        if self.pooling:  # adjusted to the stratum, first roughly and then in detail
            rate = adjusted(rate, usual, (WEEKDAYS,), COARSE, USUAL_PRIOR_WEIGHT)
            rate = adjusted(rate, usual, (WEEKDAYS,), FINE, 3 * USUAL_PRIOR_WEIGHT)
        if self.weekdays:  # to the weekday, first in all strata and then in each
            rate = adjusted(rate, usual, pooled, FINE, USUAL_PRIOR_WEIGHT)
            rate = adjusted(rate, usual, (), COARSE, USUAL_PRIOR_WEIGHT)
        if self.recency:  # and to the last few steps, likewise
            # Late reports come in bunches, so it takes more of them to show a change in all strata.
            delay = knots(self.delays, COARSE).clip(max=self.delays - 1)
            k = RECENT_PRIOR_WEIGHT + PRIOR_WEIGHT_PER_DELAY * delay
            recent = Sums(self.recent_reports, sum_by_weekday(exposure, self.recent_fading)[None])
            rate = adjusted(rate, recent, (*pooled, WEEKDAYS), COARSE, k)
            rate = adjusted(rate, recent, (WEEKDAYS,), COARSE, RECENT_PRIOR_WEIGHT)
        return np.broadcast_to(rate, usual.observed.shape)


def adjusted(
    rate: np.ndarray,
    sums: Sums,
    summed_over: tuple[int, ...],
    spacing: float,
    k: np.ndarray | float,
) -> np.ndarray:
    """Return rate * (observed + k) / (expected + k).

    The reports are summed over the given axes, and around each knot. Between the knots, the factor
    is interpolated.
    """
    basis = linear_basis(rate.shape[-1], spacing)
    observed = sums.observed.sum(summed_over, keepdims=True) @ basis
    expected = (rate * sums.exposure).sum(summed_over, keepdims=True) @ basis
    return rate * (((observed + k) / (expected + k)) @ basis.T)


def cumulative_rates(rates: np.ndarray) -> np.ndarray:
    """Return the sum of the rates that a reference date meets up to each delay.

    The shape stays, but the weekday is now that of the reference date: its age % week.
    """
    week, delays = rates.shape[2:]
    delay = np.arange(delays)
    report_weekday = (np.arange(week)[:, None] - delay) % week
    return np.cumsum(rates[:, :, report_weekday, delay], axis=-1)


def level_of_each_report(level: np.ndarray, delays: int) -> np.ndarray:
    """Return the `level` (strata, age) of each report's reference date. (strata, ago, delays)"""
    return sliding_window_view(level.astype(np.float32), delays, axis=1)[:, :MEMORY]


def sum_by_weekday(cells: np.ndarray, fading: np.ndarray) -> np.ndarray:
    """Return the weighted sums of `cells` (strata, ago, delays), as (strata, weekdays, delays)."""
    weeks, week, delays = fading.shape
    by_week = cells.reshape(len(cells), -1, week, delays)[:, :weeks]
    return np.einsum("sjwd,jwd->swd", by_week, fading)


@cache
def usual_fading(week: int, delays: int) -> np.ndarray:
    """Return the weights of past reports in the usual rates. Shape (weeks, weekdays, delays)."""
    return _fading(MEMORY, week, USUAL_HALF_LIFE + HALF_LIFE_PER_DELAY * np.arange(delays))


@cache
def recent_fading(week: int, delays: int) -> np.ndarray:
    """Return the weights of past reports in the recent rates. They end after seven half-lives."""
    return _fading(7 * int(RECENT_HALF_LIFE), week, np.full(delays, RECENT_HALF_LIFE))


def _fading(steps: int, week: int, half_life: np.ndarray) -> np.ndarray:
    weights = 0.5 ** (np.arange(steps)[:, None] / half_life)
    return weights.astype(np.float32).reshape(-1, week, len(half_life))


@cache
def knots(delays: int, spacing: float) -> np.ndarray:
    """Return the delays 0, 1 and then ever further apart: with a spacing of 2.5, 2, 5, 12, 30."""
    places = [0]
    while places[-1] < delays - 1:
        places.append(max(places[-1] + 1, int(places[-1] * spacing)))
    return np.array(places)


@cache
def linear_basis(delays: int, spacing: float) -> np.ndarray:
    """Return the weights that interpolate linearly between the knots. Shape (delays, knots)."""
    places = knots(delays, spacing)
    columns = [np.interp(np.arange(delays), places, column) for column in np.eye(len(places))]
    return np.stack(columns, axis=1)
