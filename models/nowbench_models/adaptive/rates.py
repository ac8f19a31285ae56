"""Reporting rates: the share of a date's level that arrives at each delay."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench_models.adaptive.reports import MEMORY, Reports

USUAL_HALF_LIFE = 15.0  # steps, and longer by half a step for each step of delay
RECENT_HALF_LIFE = 3.0
# How many expected reports it takes for an adjustment to count half.
USUAL_PRIOR_WEIGHT = 10.0
RECENT_PRIOR_WEIGHT = 50.0
# Adjustments are smooth over delay: each knot lies this many times as far out as the last.
FINE, COARSE = 1.3, 2.5

STRATA, WEEKDAYS = 1, 2  # axes of the sums below


class RateEstimator:
    """Divides weighted sums of reports by the same sums of the levels that they came from.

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
        self.week, self.delays = reports.week, reports.max_delay + 1
        self.weekdays, self.pooling = weekdays and self.week > 1, pooling
        self.memories = [(USUAL_HALF_LIFE, 0.5)] + [(RECENT_HALF_LIFE, 0.0)] * recency
        additions, removals = (
            self._sums(np.maximum(reports.net * (sign * self.weight), 0)[None]) for sign in (1, -1)
        )
        self.observed = list(map(np.concatenate, zip(additions, removals, strict=True)))

    def rates(self, level: np.ndarray) -> np.ndarray:
        """Additions and removals per unit of `level` (strata, age), by the weekday of the report.

        Shape (2, strata, week, delays), where place 0 is today's weekday and 1 is yesterday's.
        It starts from the curve of all strata together, and each step adjusts what came before.
        """
        exposed = sliding_window_view(level.astype(np.float32), self.delays, axis=1)[:, :MEMORY]
        usual, *recent = zip(self.observed, self._sums((exposed * self.weight)[None]), strict=True)
        shared = (STRATA,) * self.pooling
        observed, exposure = (a.sum((*shared, WEEKDAYS), keepdims=True) for a in usual)
        rate = observed / (exposure + 1e-3)
        if self.pooling:
            rate = self._adjust(rate, *usual, (WEEKDAYS,), COARSE, USUAL_PRIOR_WEIGHT)
            rate = self._adjust(rate, *usual, (WEEKDAYS,), FINE, 3 * USUAL_PRIOR_WEIGHT)
        if self.weekdays:
            rate = self._adjust(rate, *usual, shared, FINE, USUAL_PRIOR_WEIGHT)
            rate = self._adjust(rate, *usual, (), COARSE, USUAL_PRIOR_WEIGHT)
        for sums in recent:
            rate = self._adjust(rate, *sums, (*shared, WEEKDAYS), COARSE, RECENT_PRIOR_WEIGHT)
            rate = self._adjust(rate, *sums, (WEEKDAYS,), COARSE, RECENT_PRIOR_WEIGHT)
        return np.broadcast_to(rate, usual[0].shape)

    def _sums(self, cells: np.ndarray) -> list[np.ndarray]:
        """(..., ago, delays) summed to (..., week, delays), once for each memory."""
        weeks = cells.reshape(*cells.shape[:2], -1, self.week, self.delays)
        weights = (fading(self.week, self.delays, *memory) for memory in self.memories)
        return [np.einsum("csjwd,jwd->cswd", weeks[:, :, : len(w)], w) for w in weights]

    def _adjust(
        self,
        rate: np.ndarray,
        observed: np.ndarray,
        exposure: np.ndarray,
        over: tuple[int, ...],
        spacing: float,
        prior_weight: float,
    ) -> np.ndarray:
        """Multiply by observed over expected, both plus the prior weight, summed `over` axes."""
        basis = linear_basis(self.delays, spacing)
        seen, expected = (a.sum(over, keepdims=True) @ basis for a in (observed, rate * exposure))
        return rate * (((seen + prior_weight) / (expected + prior_weight)) @ basis.T)


@cache
def fading(week: int, delays: int, half_life: float, per_delay: float) -> np.ndarray:
    """Weights that halve with the time since a report. Shape (weeks, week, delays)."""
    ago = np.arange(MEMORY if per_delay else 7 * int(half_life))[:, None]
    weights = 0.5 ** (ago / (half_life + per_delay * np.arange(delays)))
    return weights.astype(np.float32).reshape(-1, week, delays)


@cache
def linear_basis(delays: int, spacing: float) -> np.ndarray:
    """Linear interpolation between knots that start 0, 1 and spread out. Shape (delays, knots)."""
    knots = [0]
    while knots[-1] < delays - 1:
        knots.append(max(knots[-1] + 1, int(knots[-1] * spacing)))
    return np.stack(
        [np.interp(np.arange(delays), knots, column) for column in np.eye(len(knots))], 1
    )


def accumulate(rates: np.ndarray) -> np.ndarray:
    """The rates summed along a date. Shape (2, strata, week, delays), indexed by age % week."""
    week, delay = rates.shape[2], np.arange(rates.shape[3])
    return np.cumsum(rates[:, :, (np.arange(week)[:, None] - delay) % week, delay], axis=-1)
