"""The model: today's fit, earlier fits to learn the spread from, and the task's target."""

from dataclasses import dataclass

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage
from nowbench_models.adaptive import spread
from nowbench_models.adaptive.expectation import Expectation, Ingredients, expect, reconcile
from nowbench_models.adaptive.reports import Reports
from nowbench_models.spans import require_history, require_positive

LONGEST_DELAY_DAYS = 182
PAST_NOWCASTS = 30
SHORTEST_HISTORY = {1: 8, 7: 3}


@dataclass(frozen=True)
class Adaptive(Model):
    """Reporting rates that follow recent habits, with intervals sized on its own past errors.

    max_delay: longest delay, in steps (default what the target needs, or 26 weeks)
    weekdays: let the rates depend on the weekday of the report (default true)
    recency: adjust the rates to the last few steps (default true)
    pooling: let the strata share what they know about the rates (default true)
    smoothing: let a row with few reports borrow from its neighbours (default true)
    silences: expect skipped reports to come later, and distrust batches (default true)
    holidays: expect the reports that a holiday held up to come later (default true)
    cases: let late reports follow the cases, where there are any (default true)
    hierarchy: make the expected reports of parts add up to their total's (default true)
    calibration: learn the spread from past errors (default true)
    """

    max_delay: int | None = None
    weekdays: bool = True
    recency: bool = True
    pooling: bool = True
    smoothing: bool = True
    silences: bool = True
    holidays: bool = True
    cases: bool = True
    hierarchy: bool = True
    calibration: bool = True

    def __post_init__(self) -> None:
        require_positive(max_delay=self.max_delay)

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        require_history(vintage, SHORTEST_HISTORY[vintage.step])
        known, today, *evidence = self._evidence(vintage, task)
        scale = spread.learn_scale(today, *evidence)
        quantiles = known[..., None] + spread.quantiles(today, scale, task.levels)
        return Nowcast(np.maximum(np.round(quantiles), 0), mean=known + today[0] - today[1])

    def _evidence(self, vintage: Vintage, task: Task) -> tuple[np.ndarray, ...]:
        age = np.add.outer(-np.array(task.horizons), np.arange(task.window))
        ahead = np.maximum(steps_to_target(vintage, task), 0)
        longest = LONGEST_DELAY_DAYS // vintage.step
        max_delay = self.max_delay or max(min((age[:, -1] + ahead).max(), longest), 1)
        stride = 2 if vintage.step == 1 else 1
        ago = stride * np.arange(1, PAST_NOWCASTS * self.calibration + 1)
        ago = ago[ago <= vintage.history - SHORTEST_HISTORY[vintage.step]]
        reports = Reports.of(vintage, max_delay, ago.max(initial=0), task.rows, cases=self.cases)
        use = Ingredients(*(getattr(self, name) for name in Ingredients._fields))

        def changes(fit: Expectation, steps: np.ndarray) -> np.ndarray:
            expected = fit.changes(age, steps)
            if self.hierarchy:
                expected[:2] = reconcile(expected[:2], vintage.totals)
            return expected

        fit = expect(reports.earlier(0, max_delay), task.rows, use)
        today = changes(fit, ahead)
        past = np.zeros((3, len(ago), *today.shape[1:]))
        errors, weight = np.zeros((2, *past.shape[1:]))
        for i, steps in enumerate(ago.tolist()):
            then = reports.earlier(steps, min(max_delay, max(task.rows + steps, 42)))
            seen = np.minimum(ahead, steps)
            past[:, i] = changes(expect(then, task.rows, use), seen)
            came = then.running[:, age, np.minimum(age + seen[:, None], then.max_delay)]
            overdue = np.pad(fit.overdue, ((0, 0), (0, steps)))[:, age + steps]
            came = came - then.known(age) + overdue * (ahead >= steps)[:, None]
            errors[i] = came.sum(axis=-1) - past[0, i] + past[1, i]
            share = fit.changes(age, seen)[:2].sum(0) / (fit.changes(age, ahead)[:2].sum(0) + 1e-9)
            weight[i] = share * then.timed[:, [SHORTEST_HISTORY[vintage.step] - 2]]
        return vintage.known(task), today, past, errors, weight, age[:, 0], fit.unit


def steps_to_target(vintage: Vintage, task: Task) -> np.ndarray:
    """How many more report steps count toward each horizon's target. Shape (horizons,)."""
    horizons, target = np.array(task.horizons), task.target
    if (delay := target.delay_steps(vintage.step)) is not None:
        return horizons + delay
    steps = (
        10**6 if target.version is None else (target.version - vintage.date).days // vintage.step
    )
    return np.full(len(horizons), steps)
