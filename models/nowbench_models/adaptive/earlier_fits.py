"""The first half of step 8: fits as of earlier dates, and how far off they have been so far."""

from typing import NamedTuple

import numpy as np

from nowbench import Vintage
from nowbench.core.step import Step
from nowbench_models.adaptive.fit import Changes, Fit, Ingredients, fit_reports
from nowbench_models.adaptive.levels import Prior
from nowbench_models.adaptive.reports import Reports


class EarlierFits(NamedTuple):
    """What earlier fits expected up to today, and what came. Arrays are (fits, strata, horizons).

    expected_with_cases: all 0 if the cases are not used
    observed: the net change that came
    weight: how much each error tells, from 0 to 1
    ago: (fits,), in steps
    week: the steps in a week
    """

    expected: Changes
    expected_with_cases: Changes
    observed: np.ndarray
    weight: np.ndarray
    ago: np.ndarray
    week: int

    @property
    def errors(self) -> np.ndarray:
        return self.observed - self.expected.net

    def scaled_errors(self) -> np.ndarray:
        """Return the weighted errors in Poisson standard deviations. (strata, horizons, fits)"""
        variance = self.expected.size + 1
        return np.moveaxis(self.errors * np.sqrt(self.weight.clip(0) / variance), 0, -1)


def shortest_history(step: Step) -> int:
    """Return the steps of history that an earlier fit needs, to tell anything about today's."""
    return step.pick(daily=8, weekly=3, slower=3)


def steps_of_earlier_fits(vintage: Vintage) -> np.ndarray:
    """Return how many steps ago the earlier fits are made: on versions, at most one per stride."""
    stride = vintage.step.pick(daily=3, weekly=1, slower=1)  # every third day meets all weekdays
    furthest = vintage.step.pick(daily=63, weekly=30, slower=30)
    furthest = min(furthest, vintage.history - shortest_history(vintage.step))
    ago = vintage.releases.diagonals[1:]
    oldest_first = ago[ago <= furthest][::-1]
    _, oldest_of_each_stride = np.unique(np.ceil(oldest_first / stride), return_index=True)
    return oldest_first[oldest_of_each_stride]


def refit_earlier(
    reports: Reports,
    today: Fit,
    prior: Prior,
    ago: np.ndarray,
    age: np.ndarray,
    ahead: np.ndarray,
    use: Ingredients,
) -> EarlierFits:
    """Repeat the fit as of `ago` steps ago, for the same targets, and add what has come since.

    Each is judged on the part of its target that could have come by now, at delays that the data
    had shown, and is weighted by the size of that part.
    """
    shape = (len(ago), len(today.level), len(age))
    expected = np.zeros((len(Changes._fields), *shape))
    with_cases = np.zeros_like(expected)
    observed = np.zeros(shape)
    weight = np.zeros(shape)
    rows = max(age.max(), 0) + 1
    whole_target = today.expected_changes(age, ahead).size
    for i, steps in enumerate(ago.tolist()):
        then = reports.earlier(steps, rows)
        steps_shown = np.clip(then.history - 1 - age, 0, steps)
        steps_judged = np.minimum(np.ceil(ahead), steps_shown).astype(int)
        fit = fit_reports(then, use, prior)
        expected[:, i] = fit.expected_changes(age, steps_judged)
        if fit.with_cases is not None:
            with_cases[:, i] = fit.with_cases.expected_changes(age, steps_judged)

        age_today = age + steps
        before = running_total(reports, age_today, age, then.max_delay)
        after = running_total(reports, age_today, age + steps_judged, then.max_delay)
        # Reports that are overdue today count as having come.
        overdue = today.overdue.take(age_today, 1, mode="clip") * (age_today >= 0)
        observed[i] = (after - before + overdue * (ahead >= steps)).sum(axis=-1)

        had_history = then.shows_delays[:, [shortest_history(reports.step) - 2]]
        is_unlisted = (age_today >= 0) & (age_today < reports.unlisted_dates[:, None, None])
        is_judged = had_history & then.was_sent[:, :1] & ~is_unlisted.any(axis=-1)
        part = today.expected_changes(age, steps_judged).size
        weight[i] = is_judged * part / (whole_target + 1e-9)
    return EarlierFits(
        Changes(*expected), Changes(*with_cases), observed, weight, ago, reports.week
    )


def running_total(
    reports: Reports, age: np.ndarray, delay: np.ndarray, max_delay: int
) -> np.ndarray:
    """Return what the dates of this `age` held after this `delay`, which is 0 before they began."""
    return reports.running_totals[:, age.clip(0), delay.clip(0, max_delay)] * (delay >= 0)
