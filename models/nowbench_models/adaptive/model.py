"""The model: today's fit, earlier fits to learn the spread from, and the task's target."""

from dataclasses import dataclass

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage
from nowbench_models.adaptive import spread
from nowbench_models.adaptive.expectation import Ingredients, expect
from nowbench_models.adaptive.hindsight import look_back, past_steps
from nowbench_models.adaptive.levels import learn_covariance
from nowbench_models.adaptive.reports import Reports, counts_per_unit
from nowbench_models.blocks.cap import capped
from nowbench_models.blocks.defaults import require_positive, require_versions


@dataclass(frozen=True)
class Adaptive(Model):
    """Reporting rates that follow recent habits, with intervals sized on its own past errors.

    max_delay: longest delay, in steps (default what the target needs, or 182 days or 26 steps)
    weekdays: let the rates depend on the weekday of the report
    recency: adjust the rates to the last few steps
    pooling: let the strata share what they know about the rates
    smoothing: let a date with few reports borrow from its neighbours
    silences: expect skipped reports to come later, and distrust batches
    holidays: expect the reports that a holiday held up to come later
    cases: let late reports follow the cases, where there are any
    hierarchy: make the expected reports of parts add up to their total's
    calibration: learn the spread from past errors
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
        super().__post_init__()
        require_positive(max_delay=self.max_delay)

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        warnings = require_versions(vintage)
        use = Ingredients(*(getattr(self, name) for name in Ingredients._fields))
        age = np.add.outer(-np.array(task.horizons), np.arange(task.window))
        ahead = vintage.last_delays(task) - age
        longest = vintage.step.pick(daily=182, weekly=26, slower=26)
        needed = np.clip(np.ceil(age + ahead).max(), 1, longest)
        max_delay = self.max_delay or int(needed)
        ago = past_steps(vintage) if self.calibration else np.zeros(0, int)
        reports = Reports.of(
            vintage, max_delay, ago.max(initial=0), task.rows, silences=self.silences
        )

        today = reports.earlier(0, max_delay)
        covariance = learn_covariance(today) if self.smoothing else None
        fit = expect(today, task.rows, use, covariance)
        changes = fit.changes(age, ahead)
        hindsight = look_back(reports, fit, ago, age, ahead, use)
        width = spread.learn(hindsight, age[:, 0], fit.unit)
        added = spread.quantiles(changes, width, task.levels) * (ahead.max(axis=1) > 0)[:, None]
        known, scale = vintage.known(task), counts_per_unit(vintage)[:, None]
        quantiles = known[..., None] + added / scale[..., None]
        quantiles = np.where(vintage.is_rate[:, None, None], quantiles, np.round(quantiles))
        lowest = np.where((vintage.counts(task.rows) < 0).any(axis=1) & vintage.is_rate, -np.inf, 0)
        nowcast = Nowcast(
            quantiles=np.maximum(quantiles, lowest[:, None, None]),
            mean=np.maximum(known + (changes[0] - changes[1]) / scale, lowest[:, None]),
            diagnostics={"strata_with_overdue_reports": int(fit.overdue.any(axis=1).sum())},
            warnings=warnings,
            errors=hindsight.scaled_errors(),
        )
        return capped(nowcast, vintage, task)
