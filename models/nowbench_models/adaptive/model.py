"""The model: its parameters, and its nine steps in order."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage, with_repairs
from nowbench.core import paths
from nowbench_models.adaptive import case_weight
from nowbench_models.adaptive.earlier_fits import refit_earlier, steps_of_earlier_fits
from nowbench_models.adaptive.fit import Ingredients, fit_reports
from nowbench_models.adaptive.levels import learn_prior
from nowbench_models.adaptive.quantiles import quantiles_of_change
from nowbench_models.adaptive.reports import Reports
from nowbench_models.adaptive.spread import learn_spread
from nowbench_models.blocks.defaults import require_positive, require_versions

PATH_LEVELS = (0.001, 0.005, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.995, 0.999)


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
    cases: let late reports follow the cases, as far as those have been a good guide
    hierarchy: make the expected reports of parts add up to their total's
    calibration: learn the spread from past errors
    repairs: false leaves gaps between versions unfilled, and wild values uncapped
    """

    forecasts = skips_outages = True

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
    repairs: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_delay=self.max_delay)

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        vintage = vintage.as_it_came  # step 1 compares what was sent with what was filled in
        warnings = require_versions(vintage)
        use = Ingredients(*(getattr(self, name) for name in Ingredients._fields))
        # `age` has the dates that each target sums, and `ahead` for how many more steps their
        # reports count. Both are (horizons, window).
        age = np.add.outer(-np.array(task.horizons), np.arange(task.window))
        ahead = vintage.last_delays(task) - age
        longest = vintage.step.pick(daily=182, weekly=26, slower=26)
        max_delay = self.max_delay or int(np.clip(np.ceil(age + ahead).max(), 1, longest))
        ago = steps_of_earlier_fits(vintage) if self.calibration else np.zeros(0, int)

        # Steps 1 and 2: outages and batches.
        reports = Reports.of(
            vintage,
            max_delay,
            ago.max(initial=0),
            task.rows,
            silences=self.silences,
            repairs=self.repairs,
        )

        # Steps 3 to 7: rates, levels, disruptions, cases and totals.
        today = reports.earlier(0, task.rows)
        prior = learn_prior(today, steps_ahead=max(*task.horizons, 0))
        fit = fit_reports(today, use, prior)
        expected = fit.expected_changes(age, ahead)

        # The earlier fits, for steps 6 and 8. They leave out cases that are of no relevance today.
        relevance = case_weight.relevance(today, fit)
        use = use._replace(cases=relevance > 0)
        past = refit_earlier(reports, fit, prior, ago, age, ahead, use)

        # The end of step 6: the fits with and without cases are averaged.
        weight = relevance * case_weight.record(past, age[:, 0])
        if fit.with_cases is not None:
            expected = expected.blended(fit.with_cases.expected_changes(age, ahead), weight)
            past = past._replace(expected=past.expected.blended(past.expected_with_cases, weight))

        # Step 8: the spread.
        spread = learn_spread(past, age[:, 0], fit.dispersion)

        # Step 9: quantiles of what is known plus its change, in the unit of the data.
        scale = reports.scale[:, None]
        can_change = ahead.max(axis=1) > 0
        known = vintage.known(task)
        is_unlisted = age[:, 0] < reports.unlisted_dates[:, None]
        known[np.isnan(known) & can_change & is_unlisted] = 0
        lowest = lowest_values(vintage, task, known)

        def quantiles(levels: Sequence[float]) -> np.ndarray:
            change = quantiles_of_change(
                expected, known * scale, spread, vintage.is_rate, np.array(levels)
            )
            values = known[..., None] + change * can_change[:, None] / scale[..., None]
            values = np.where(vintage.is_rate[:, None, None], values, np.round(values))
            return np.maximum(values, lowest[..., None])

        samples = None
        if task.samples:
            levels = sorted({*task.levels, *PATH_LEVELS})
            errors = past.scaled_errors()
            pattern = paths.like_errors(errors, task, task.samples, rng, across_strata=True)
            samples = paths.coupled(quantiles(levels), levels, pattern, rng)
        return Nowcast(
            quantiles=quantiles(task.levels),
            mean=np.maximum(known + expected.net / scale, lowest),
            samples=samples,
            joint="strata",
            diagnostics={
                "strata_with_overdue_reports": int(fit.overdue.any(axis=1).sum()),
                "weight_of_cases": float(weight.mean()),
            },
            warnings=warnings,
        )


def lowest_values(vintage: Vintage, task: Task, known: np.ndarray) -> np.ndarray:
    """Return what no quantile falls below. Counts that have never gone down will not do so now."""
    if not vintage.is_rate.any() and not any(v.has_removals for v in vintage.versions):
        return known
    may_be_negative = (vintage.counts(task.rows) < 0).any(axis=1) & vintage.is_rate
    return np.where(may_be_negative, -np.inf, 0)[:, None]
