"""One fit: the reports that are still expected, as seen on one date."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from nowbench.core.vintage import Total
from nowbench_models.adaptive.disruptions import overdue_share, review
from nowbench_models.adaptive.levels import estimate_levels, rough_start
from nowbench_models.adaptive.rates import RateEstimator, accumulate
from nowbench_models.adaptive.reports import MEMORY, Reports
from nowbench_models.blocks.triangles import at_delay


class Ingredients(NamedTuple):
    weekdays: bool
    recency: bool
    pooling: bool
    silences: bool
    holidays: bool
    cases: bool
    hierarchy: bool


@dataclass(frozen=True, eq=False)
class Expectation:
    """A date of age a gains level[a] * (curves[a % week, later delay] - curves[a % week, a]).

    level, its relative error, and the reports that are overdue: (strata, age)
    curves: (2, strata, week, delays), accumulated rates of additions and of removals
    unit: (strata,), the variance of a count over its mean
    covariance: that of the log levels, which earlier fits take over
    """

    level: np.ndarray
    error: np.ndarray
    overdue: np.ndarray
    curves: np.ndarray
    unit: np.ndarray
    totals: tuple[Total, ...]
    covariance: np.ndarray | None

    def changes(self, age: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        """What the windows of dates `age` gain in `ahead` steps, both (horizons, window).

        Shape (3, strata, horizons): additions, removals, and the standard error due to the levels.
        """
        week, delays = self.curves.shape[2:]
        now, then = (np.minimum(delay, delays - 1) for delay in (age, age + ahead))
        gain = at_delay(self.curves, age % week, then) - self.curves[:, :, age % week, now]
        additions, removals = self.level[:, age] * gain
        additions += self.overdue[:, age] * (ahead > 0)
        changes = np.stack([additions, removals, additions * self.error[:, age]]).sum(axis=-1)
        changes[:2] = reconcile(changes[:2], self.totals)
        return changes


def expect(
    reports: Reports, rows: int, use: Ingredients, covariance: np.ndarray | None
) -> Expectation:
    """Estimate levels and rates in turn: once to spot disruptions, and once allowing for them."""
    age = np.arange(max(MEMORY + reports.max_delay, rows))
    known, unit = reports.known(age), np.ones(len(reports.timed))
    estimator = partial(
        RateEstimator, reports, weekdays=use.weekdays, recency=use.recency, pooling=use.pooling
    )
    levels = partial(estimate_levels, covariance, reports.covered)

    def completeness(rates: np.ndarray, held_up: np.ndarray) -> np.ndarray:
        additions, removals = accumulate(rates)
        return (additions - removals)[
            :, age % reports.week, np.minimum(age, reports.max_delay)
        ] - held_up

    level, _ = levels(*rough_start(reports, len(age)), unit)
    rates = estimator(reports.timed & ~reports.paused).rates(level)
    trust, overdue, unit = review(
        reports, level, rates, batches=use.silences, holidays=use.holidays
    )
    level, _ = levels(known, completeness(rates, overdue_share(overdue, rates[0], len(age))), unit)

    careful = estimator(trust / unit[:, None])
    rates = careful.rates(level)
    held_up = overdue_share(overdue, rates[0], len(age))
    level, error = levels(known, completeness(rates, held_up), unit)
    waiting = level * held_up
    if use.cases and reports.cases is not None:
        level = reports.cases.guide(level)
        rates = careful.rates(level)
    totals = reports.totals if use.hierarchy else ()
    return Expectation(level, error, waiting, accumulate(rates), unit, totals, covariance)


def reconcile(changes: np.ndarray, totals: tuple[Total, ...]) -> np.ndarray:
    """Make the expected `changes` (..., strata, horizons) of parts add up to their total's.

    A total becomes the average of its own value and the sums of its parts. Then, from the top
    down, the parts are scaled to it.
    """
    changes = changes.copy()
    splits: dict[int, list[list[int]]] = {}
    for split in totals:
        splits.setdefault(split.total, []).append(list(split.parts))
    for total, ways in splits.items():
        summed = np.mean([changes[..., parts, :].sum(axis=-2) for parts in ways], axis=0)
        changes[..., total, :] = (changes[..., total, :] + summed) / 2
    for total in sorted(splits, key=lambda total: -changes[..., total, :].sum()):
        for parts in splits[total]:
            summed = changes[..., parts, :].sum(axis=-2, keepdims=True)
            changes[..., parts, :] *= (changes[..., [total], :] + 1e-6) / (summed + 1e-6)
    return changes
