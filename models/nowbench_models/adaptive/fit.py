"""One fit, which is steps 3 to 7: the changes that are still expected, as seen on one date."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nowbench.core.vintage import Total
from nowbench_models.adaptive.disruptions import find_disruptions, overdue_share
from nowbench_models.adaptive.levels import Levels, Prior, first_guess
from nowbench_models.adaptive.rates import RateEstimator, cumulative_rates
from nowbench_models.adaptive.reports import Reports
from nowbench_models.adaptive.totals import reconcile
from nowbench_models.blocks.triangles import at_delay


class Ingredients(NamedTuple):
    """The model's switches, under the names of its parameters."""

    weekdays: bool
    recency: bool
    pooling: bool
    smoothing: bool
    silences: bool
    holidays: bool
    cases: bool
    hierarchy: bool


class Changes(NamedTuple):
    """The expected changes of the targets. Each array is (..., strata, horizons).

    `level_error` is the standard error of the additions that is due to the levels.
    """

    additions: np.ndarray
    removals: np.ndarray
    level_error: np.ndarray

    @property
    def net(self) -> np.ndarray:
        return self.additions - self.removals

    @property
    def size(self) -> np.ndarray:
        return self.additions + self.removals

    def blended(self, other: "Changes", weight: np.ndarray) -> "Changes":
        """Return the weighted mean of these and the `other` changes, which get the `weight`."""
        return Changes(*(a + weight * (b - a) for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Fit:
    """Levels and rates, from which the expected change of any reference date follows.

    level: (strata, age). The dates to come stand last, so that a negative age finds them
    relative_error: (strata, age), that of the level
    overdue: (strata, age), the additions that were held up
    cumulative_rates: (2, strata, age % week, delays), of additions and of removals
    unlisted_dates: (strata,), how many of the newest dates have all their reports still to come
    dispersion: (strata,), the variance of a change over its mean
    totals: those that step 7 reconciles with their parts
    with_cases: the same fit, but with the levels that the cases guide; None if they are not used
    """

    level: np.ndarray
    relative_error: np.ndarray
    overdue: np.ndarray
    cumulative_rates: np.ndarray
    unlisted_dates: np.ndarray
    dispersion: np.ndarray
    totals: tuple[Total, ...]
    with_cases: "Fit | None" = None

    def expected_changes(self, age: np.ndarray, ahead: np.ndarray) -> Changes:
        """Return the changes of the dates of this `age` in the next `ahead` steps, by target.

        Both are (horizons, window). Each date changes by

            level * (cumulative rate at the delay age + ahead - cumulative rate at the delay age)

        plus its overdue additions. The sums over each window then go through step 7, the totals.
        """
        week, delays = self.cumulative_rates.shape[2:]
        weekday = age % week
        is_listed = age >= self.unlisted_dates[:, None, None]
        so_far = self.cumulative_rates[:, :, weekday, age.clip(0, delays - 1)] * is_listed
        in_the_end = at_delay(self.cumulative_rates, weekday, np.clip(age + ahead, 0, delays - 1))
        can_change = (ahead > 0) & (age + ahead > -1)
        additions, removals = self.level[:, age] * ((in_the_end - so_far) * can_change)
        additions += self.overdue[:, age] * (ahead > 0)
        level_error = (additions * self.relative_error[:, age]).sum(axis=-1)
        additions, removals = reconcile(np.stack([additions, removals]).sum(axis=-1), self.totals)
        return Changes(additions, removals, level_error)


def fit_reports(reports: Reports, use: Ingredients, prior: Prior) -> Fit:
    """Estimate levels and rates in turn: once to find disruptions, and again allowing for them."""
    rate_estimator = partial(
        RateEstimator, reports, weekdays=use.weekdays, recency=use.recency, pooling=use.pooling
    )
    fit_levels = partial(Levels, prior, reports.has_value, smoothing=use.smoothing)

    # Steps 3 and 4, starting from a chain ladder.
    known, share = first_guess(reports)
    levels = fit_levels(known, share, dispersion=np.ones(len(known)))
    rates = rate_estimator(reports.shows_delays & ~reports.in_current_outage).rates(levels.level)

    # Step 5, and then steps 3 and 4 again.
    is_usable, overdue, dispersion = find_disruptions(
        reports, levels.level, rates[0], holidays=use.holidays
    )
    estimator = rate_estimator(is_usable / dispersion[:, None])
    share, _ = reported_and_overdue_shares(reports, rates, cumulative_rates(rates), overdue)
    rates = estimator.rates(fit_levels(reports.known, share, dispersion).level)
    cumulative = cumulative_rates(rates)
    share, held_up = reported_and_overdue_shares(reports, rates, cumulative, overdue)
    levels = fit_levels(reports.known, share, dispersion)

    newest = prior.covariance.shape[-1]
    to_come = levels.forecast.shape[1] - newest
    prior_age = np.r_[:newest, -to_come:0]

    def with_forecasts(level: np.ndarray) -> np.ndarray:
        """Give dates without a value, and those to come, the level their neighbours suggest."""
        level = with_room(level, to_come)
        is_unlisted = prior_age < reports.unlisted_dates[:, None]
        level[:, prior_age] = np.where(is_unlisted, levels.forecast, level[:, prior_age])
        return level

    level = with_forecasts(levels.level)
    relative_error = np.zeros_like(level)
    relative_error[:, prior_age] = levels.relative_errors()
    fit = Fit(
        level=level,
        relative_error=relative_error,
        overdue=with_room(levels.level * held_up, to_come),
        cumulative_rates=cumulative,
        unlisted_dates=reports.unlisted_dates,
        dispersion=dispersion,
        totals=reports.totals if use.hierarchy else (),
    )
    if not use.cases or reports.cases is None:
        return fit

    # Step 6, and then step 3 again.
    guided = reports.cases.guided_level(levels.level)
    cumulative = cumulative_rates(estimator.rates(guided))
    with_cases = replace(fit, level=with_forecasts(guided), cumulative_rates=cumulative)
    return replace(fit, with_cases=with_cases)


def with_room(values: np.ndarray, dates_to_come: int) -> np.ndarray:
    """Return a copy of `values` (strata, age), with zeros at its end for the dates to come."""
    return np.hstack([values, np.zeros((len(values), dates_to_come))])


def reported_and_overdue_shares(
    reports: Reports, rates: np.ndarray, cumulative: np.ndarray, overdue: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each date's level that has come, and that is overdue. (strata, age)"""
    age = np.arange(reports.known.shape[1])
    additions, removals = cumulative
    due = (additions - removals)[:, age % reports.week, np.minimum(age, reports.max_delay)]
    held_up = overdue_share(overdue, rates[0], len(age))
    return due - held_up, held_up
