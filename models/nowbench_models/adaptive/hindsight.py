"""Earlier fits, redone on the data as they stood, and how far off they have been so far."""

from typing import NamedTuple

import numpy as np

from nowbench import Vintage
from nowbench.core.step import Step
from nowbench_models.adaptive.expectation import Expectation, Ingredients, expect
from nowbench_models.adaptive.reports import EARLY_DELAYS, Reports


class Hindsight(NamedTuple):
    """What earlier fits expected up to today, their errors, and how much each error tells.

    expected: (3, fits, strata, horizons), as from `Expectation.changes`
    errors, weight: (fits, strata, horizons)
    freshness: (fits,), 1 for the newest fit, and half for each step or 2.6 days before it
    """

    expected: np.ndarray
    errors: np.ndarray
    weight: np.ndarray
    freshness: np.ndarray

    def scaled_errors(self) -> np.ndarray:
        """In Poisson standard deviations, and weighted. Shape (strata, horizons, fits)."""
        variance = self.expected[0] + self.expected[1] + 1
        return np.moveaxis(self.errors * np.sqrt(self.weight.clip(0) / variance), 0, -1)


def shortest_history(step: Step) -> int:
    """An earlier fit with less history than this tells nothing about today's errors."""
    return step.pick(daily=8, weekly=3, slower=3)


def past_steps(vintage: Vintage) -> np.ndarray:
    """How many steps ago the earlier fits are made: on versions, at most one per stride."""
    stride = vintage.step.pick(daily=3, weekly=1, slower=1)  # every third day meets all weekdays
    look_back = vintage.step.pick(daily=63, weekly=30, slower=30)
    ago = vintage.releases.diagonals[1:]
    ago = ago[ago <= min(look_back, vintage.history - shortest_history(vintage.step))]
    return ago[::-1][np.unique((ago[::-1] + stride - 1) // stride, return_index=True)[1]]


def look_back(
    reports: Reports,
    today: Expectation,
    ago: np.ndarray,
    age: np.ndarray,
    ahead: np.ndarray,
    use: Ingredients,
) -> Hindsight:
    """Compare the fits of `ago` steps ago with what has come since.

    Each is judged on the part of its target that could have come by now, at delays that the data
    had shown, and is weighted by the size of that part.
    Reports that are overdue today count as having come.
    """
    expected = np.zeros((3, len(ago), len(today.level), len(age)))
    errors, weight = np.zeros((2, *expected.shape[1:]))
    rows, whole = age.max() + 1, today.changes(age, ahead)[:2].sum(axis=0)
    for i, steps in enumerate(ago.tolist()):
        then = reports.earlier(steps, max(rows + steps, EARLY_DELAYS))
        shown = np.clip(then.history - 1 - age, 0, steps)
        seen = np.minimum(np.ceil(ahead), shown).astype(int)
        expected[:, i] = additions, removals, _ = expect(then, rows, use, today.covariance).changes(
            age, seen
        )
        came = then.running[:, age, np.minimum(age + seen, then.max_delay)]
        overdue = np.pad(today.overdue, ((0, 0), (0, steps)))[:, age + steps]
        came = came - then.known(age) + overdue * (ahead >= steps)
        errors[i] = came.sum(axis=-1) - additions + removals
        had_history = then.timed[:, [shortest_history(reports.step) - 2]]
        counts = had_history & then.genuine[:, :1]
        weight[i] = counts * today.changes(age, seen)[:2].sum(axis=0) / (whole + 1e-9)
    return Hindsight(expected, errors, weight, 0.5 ** ((ago - ago[:1]) / reports.week**0.5))
