"""Earlier fits, redone on the data as they stood, and how far off they have been so far."""

from typing import NamedTuple

import numpy as np

from nowbench import Vintage
from nowbench.core.step import Step
from nowbench_models.adaptive.expectation import Expectation, Ingredients, expect
from nowbench_models.adaptive.levels import Prior
from nowbench_models.adaptive.reports import Reports


class Hindsight(NamedTuple):
    """What earlier fits expected up to today, their errors, and how much each error tells.

    expected: (3, fits, strata, horizons), as from `Expectation.changes`
    errors, weight: (fits, strata, horizons)
    ago: (fits,), in steps, of which a `week` has this many
    """

    expected: np.ndarray
    errors: np.ndarray
    weight: np.ndarray
    ago: np.ndarray
    week: int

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
    prior: Prior,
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
    rows, whole = max(age.max(), 0) + 1, today.changes(age, ahead)[:2].sum(axis=0)
    for i, steps in enumerate(ago.tolist()):
        then, age_today = reports.earlier(steps, rows), age + steps
        shown = np.clip(then.history - 1 - age, 0, steps)
        seen = np.minimum(np.ceil(ahead), shown).astype(int)
        expected[:, i] = additions, removals, _ = expect(then, use, prior).changes(age, seen)
        before, after = (
            reports.running[:, age_today.clip(0), delay.clip(0, then.max_delay)] * (delay >= 0)
            for delay in (age, age + seen)
        )
        overdue = today.overdue.take(age_today, 1, mode="clip") * (age_today >= 0)
        overdue *= ahead >= steps
        errors[i] = (after - before + overdue).sum(axis=-1) - additions + removals
        had_history = then.timed[:, [shortest_history(reports.step) - 2]]
        is_awaited = (age_today >= 0) & (age_today < reports.unlisted[:, None, None])
        counts = had_history & then.genuine[:, :1] & ~is_awaited.any(axis=-1)
        weight[i] = counts * today.changes(age, seen)[:2].sum(axis=0) / (whole + 1e-9)
    return Hindsight(expected, errors, weight, ago, reports.week)
