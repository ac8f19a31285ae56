"""RKI-weekly_report: logistic regression on the reporting hazard, with totals summed from parts.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, table 1 and section 3.6.

1. A logistic regression with the `hazard_terms` is fitted to the parts of each total together.
2. What is still to come is drawn from that fit.
3. A total is the sum of its parts: of independent draws, or `as_correlated`.
"""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    Outstanding,
    Usual,
    choose_spans,
    hierarchy,
    nowcast_from_paths,
    require_positive,
)
from nowbench_models.regression.cells import CellIndex
from nowbench_models.regression.laplace import with_convergence
from nowbench_models.regression.reverse_hazards import fit_hazards, hazard_delays, running_totals
from nowbench_models.regression.terms import Terms, indicators

USUAL = Usual(delay_days=40, history_days=68, history_per_delay=1.4)


@dataclass(frozen=True)
class Rki(Model):
    """Logistic regression on the reporting hazard, with effects of weekday and stratum.

    max_delay: longest delay, in steps (default what the target counts, or up to 40 days)
    history: reference dates to fit (default 68 days or 15 longer steps, or 1.4 max_delay)
    strata: whether the parts of a total are "independent" or "correlated" (default independent)
    draws: draws from the predictive distribution (default 1000)
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    history: int | None = None
    strata: Literal["independent", "correlated"] = "independent"
    draws: int = 1000
    repairs: bool = field(default=True, kw_only=True)

    needs = ("counts",)
    only_additions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_delay=self.max_delay, history=self.history, draws=self.draws)

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        spans = choose_spans(vintage, task, self.max_delay, self.history, USUAL)
        running = running_totals(vintage, spans.max_delay, spans.history)
        delays = hazard_delays(vintage, spans.max_delay)
        outstanding = Outstanding.of(vintage, task, spans.max_delay)
        splits, siblings, alone = hierarchy(vintage, finest=True)

        # Steps 1 and 2.
        added = np.zeros((len(running), self.draws, len(outstanding)))
        fits = []
        for group in (*siblings, alone):
            strata = group[running[group].any(axis=(1, 2))]
            if strata.size and len(outstanding):
                index = CellIndex.of(vintage, len(strata), spans.history, delays)
                hazards = fit_hazards(running[strata], index, hazard_terms(index))
                added[strata] = hazards.draw(outstanding, self.draws, rng)
                fits.append(hazards.fit)

        # Step 3.
        for total, parts in splits.items():
            # Shuffled, because the parts' draws share their coefficients.
            added[parts] = [rng.permutation(added[part]) for part in parts]
            added[total] = added[parts].sum(axis=0)

        is_flat = not any(part in splits for parts in splits.values() for part in parts)
        one_fit = len(fits) <= 1 and is_flat
        nowcast = nowcast_from_paths(vintage, task, outstanding, added, one_fit=one_fit)
        nowcast = spans.describe(with_convergence(nowcast, fits))
        if self.strata == "independent":
            return nowcast
        return as_correlated(nowcast, vintage.known(task), splits)


def as_correlated(nowcast: Nowcast, known: np.ndarray, splits: dict[int, list[int]]) -> Nowcast:
    """Return the nowcast if parts rise and fall together: a total's quantiles then sum theirs."""
    known = known[..., None]
    to_come = nowcast.quantiles - known
    paths = nowcast.samples
    for total, parts in splits.items():
        to_come[total] = to_come[parts].sum(axis=0)
        if paths is not None:  # each of the total's paths keeps its rank at every horizon
            summed = np.sort(paths[parts] - known[parts]).sum(axis=0) + known[total]
            np.put_along_axis(paths[total], np.argsort(paths[total]), summed, axis=-1)
    return replace(nowcast, quantiles=known + to_come, joint="horizons")


def hazard_terms(index: CellIndex) -> Terms:
    """Return the terms of the hazard g, the chance of a delay of d given one of at most d.

    logit g[s, t, d] = stratum[s] + delay[d] + reference weekday[t] + report weekday[t + d]
    """
    strata, _, delays = index.shape
    terms = Terms()
    terms.fixed("intercept", np.ones(len(index.lag)), sd=2)
    terms.fixed("log delay", np.log1p(index.lag), sd=1)
    terms.random("delay", indicators(index.lag, delays))
    terms.fixed("stratum", indicators(index.stratum, strata), sd=1)
    index.add_weekdays(terms)
    return terms
