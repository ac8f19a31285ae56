"""Earlier fits, redone on the data as they stood, and how far off they have been so far."""

from typing import NamedTuple

import numpy as np

from nowbench import Vintage
from nowbench_models.adaptive.expectation import Expectation, Ingredients, expect
from nowbench_models.adaptive.reports import EARLY_DELAYS, Reports

# By step. Every third day goes through all weekdays.
STRIDE, LOOK_BACK, SHORTEST_HISTORY = {1: 3, 7: 1}, {1: 63, 7: 30}, {1: 8, 7: 3}


class Hindsight(NamedTuple):
    """What earlier fits expected up to today, their errors, and how much each error tells.

    expected: (3, fits, strata, horizons), as from `Expectation.changes`
    errors, weight: (fits, strata, horizons)
    """

    expected: np.ndarray
    errors: np.ndarray
    weight: np.ndarray


def past_steps(vintage: Vintage) -> np.ndarray:
    """How many steps ago the earlier fits are made: on versions, at most one per stride."""
    stride = STRIDE[vintage.step]
    oldest = min(LOOK_BACK[vintage.step], vintage.history - SHORTEST_HISTORY[vintage.step])
    ago = np.flatnonzero(vintage.published(oldest + 1)[::-1])[1:]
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

    Each is judged on the part of its target that could have come by now, and is weighted by the
    size of that part. Reports that are overdue today count as having come.
    """
    expected = np.zeros((3, len(ago), len(today.level), len(age)))
    errors, weight = np.zeros((2, *expected.shape[1:]))
    rows, whole = age.max() + 1, today.changes(age, ahead)[:2].sum(axis=0)
    for i, steps in enumerate(ago.tolist()):
        then = reports.earlier(steps, max(rows + steps, EARLY_DELAYS))
        seen = np.minimum(ahead, steps)
        expected[:, i] = additions, removals, _ = expect(then, rows, use).changes(age, seen)
        came = then.running[:, age, np.minimum(age + seen[:, None], then.max_delay)]
        overdue = np.pad(today.overdue, ((0, 0), (0, steps)))[:, age + steps]
        came = came - then.known(age) + overdue * (ahead >= steps)[:, None]
        errors[i] = came.sum(axis=-1) - additions + removals
        had_history = then.timed[:, [SHORTEST_HISTORY[reports.step] - 2]]
        weight[i] = had_history * today.changes(age, seen)[:2].sum(axis=0) / (whole + 1e-9)
    return Hindsight(expected, errors, weight)
