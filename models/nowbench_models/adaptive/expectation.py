"""One fit: the reports that are still expected, as seen on one date."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from nowbench.core.vintage import Total
from nowbench_models.adaptive.disruptions import overdue_share, review
from nowbench_models.adaptive.levels import Levels, Prior, rough_start
from nowbench_models.adaptive.rates import RateEstimator, accumulate
from nowbench_models.adaptive.reports import Reports
from nowbench_models.blocks.triangles import at_delay


class Ingredients(NamedTuple):
    weekdays: bool
    recency: bool
    pooling: bool
    smoothing: bool
    silences: bool
    holidays: bool
    cases: bool
    hierarchy: bool


@dataclass(frozen=True, eq=False)
class Expectation:
    """A date of age a gains level[a] * (curves[a % week, later delay] - curves[a % week, a]).

    level, its relative error, and the reports that are overdue: (strata, age). The dates to come
        stand last, so that a negative age finds them
    curves: (2, strata, week, delays), accumulated rates of additions and of removals
    unlisted: (strata,), how many of the newest dates have all their reports still to come
    unit: (strata,), the variance of a count over its mean
    """

    level: np.ndarray
    error: np.ndarray
    overdue: np.ndarray
    curves: np.ndarray
    unlisted: np.ndarray
    unit: np.ndarray
    totals: tuple[Total, ...]

    def changes(self, age: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        """What the windows of dates `age` gain in `ahead` steps, both (horizons, window).

        Shape (3, strata, horizons): additions, removals, and the standard error due to the levels.
        """
        week, delays = self.curves.shape[2:]
        now, then = (np.clip(delay, 0, delays - 1) for delay in (age, age + ahead))
        so_far = self.curves[:, :, age % week, now] * (age >= self.unlisted[:, None, None])
        gain = (at_delay(self.curves, age % week, then) - so_far) * (ahead > 0) * (age + ahead > -1)
        additions, removals = self.level[:, age] * gain
        additions += self.overdue[:, age] * (ahead > 0)
        changes = np.stack([additions, removals, additions * self.error[:, age]]).sum(axis=-1)
        changes[:2] = reconcile(changes[:2], self.totals)
        return changes


def expect(reports: Reports, use: Ingredients, prior: Prior) -> Expectation:
    """Estimate levels and rates in turn: once to spot disruptions, and once allowing for them."""
    age, unit = np.arange(reports.known.shape[1]), np.ones(len(reports.known))
    estimator = partial(
        RateEstimator, reports, weekdays=use.weekdays, recency=use.recency, pooling=use.pooling
    )
    levels = partial(Levels, prior, reports.covered, smoothing=use.smoothing)

    def shares(rates: np.ndarray, overdue: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share of each date's level that has come, and the share that is overdue."""
        additions, removals = accumulate(rates)
        due = (additions - removals)[:, age % reports.week, np.minimum(age, reports.max_delay)]
        held_up = overdue_share(overdue, rates[0], len(age))
        return due - held_up, held_up

    level = levels(*rough_start(reports), unit).exposed
    rates = estimator(reports.timed & ~reports.paused).rates(level)
    trust, overdue, unit = review(reports, level, rates[0], holidays=use.holidays)
    careful = estimator(trust / unit[:, None])
    rates = careful.rates(levels(reports.known, shares(rates, overdue)[0], unit).exposed)
    come, held_up = shares(rates, overdue)
    final = levels(reports.known, come, unit)
    level, waiting = final.exposed, final.exposed * held_up
    if use.cases and reports.cases is not None:
        level = reports.cases.guide(level)
        rates = careful.rates(level)

    # Dates without a value take the level that their neighbours suggest.
    newest, errors = prior.covariance.shape[-1], final.errors()
    to_come = final.forecast.shape[1] - newest
    level, waiting, error = np.pad([level, waiting, 0 * level], ((0, 0), (0, 0), (0, to_come)))
    dates = np.r_[:newest, -to_come:0]
    is_new = dates < reports.unlisted[:, None]
    level[:, dates], error[:, dates] = np.where(is_new, final.forecast, level[:, dates]), errors
    totals = reports.totals if use.hierarchy else ()
    return Expectation(level, error, waiting, accumulate(rates), reports.unlisted, unit, totals)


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
