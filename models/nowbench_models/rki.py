"""RKI-weekly_report: logistic regression on the reporting hazard, with totals summed from parts.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, table 1 and section 3.6.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage
from nowbench_models.blocks import paths
from nowbench_models.blocks.defaults import require_positive
from nowbench_models.blocks.totals import hierarchy
from nowbench_models.regression.cells import CellIndex, spans
from nowbench_models.regression.reverse_hazards import fit_hazards, hazard_delays, running_totals
from nowbench_models.regression.terms import Terms, indicators


@dataclass(frozen=True)
class Rki(Model):
    """Logistic regression on the reporting hazard, with effects of weekday and stratum.

    max_delay: longest delay, in steps (default 40 days, or from the target and the delays seen)
    history: rows to fit (default 68 days or 15 weeks, or 1.4 max_delay if longer)
    strata: whether the parts of a total are "independent" or "correlated" (default independent)
    draws: draws from the predictive distribution (default 1000)
    """

    max_delay: int | None = None
    history: int | None = None
    strata: Literal["independent", "correlated"] = "independent"
    draws: int = 1000

    needs = ("counts",)

    def __post_init__(self) -> None:
        require_positive(max_delay=self.max_delay, history=self.history, draws=self.draws)

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        max_delay, history, notes = spans(
            vintage, task, self.max_delay, self.history, hub_days=(40, 68)
        )
        running = running_totals(vintage, max_delay, history)
        delays, rows = hazard_delays(vintage, max_delay), min(task.rows, max_delay)
        splits, siblings, alone = hierarchy(vintage, finest=True)

        added, fits = np.zeros((len(running), self.draws, rows)), []
        for group in (*siblings, alone):
            strata = group[running[group].any(axis=(1, 2))]
            if strata.size and delays.size:
                index = CellIndex.of(vintage, strata, history, delays)
                hazards = fit_hazards(running[strata], index, hazard_terms(index))
                added[strata] = hazards.draw(rows, self.draws, rng)
                fits.append(hazards.fit)
        for total, parts in splits.items():
            # Shuffled, because the parts' draws share their coefficients.
            added[total] = sum(rng.permutation(added[part]) for part in parts)

        diagnostics = {"max_delay": max_delay, "history": history}
        nowcast = paths.nowcast(vintage, task, added, fits, diagnostics=diagnostics, notes=notes)
        if self.strata == "independent":
            return nowcast
        # Where parts rise and fall together, the quantiles of their sum are the sums of theirs.
        known = vintage.known(task)[..., None]
        to_come = nowcast.quantiles - known
        for total, parts in splits.items():
            to_come[total] = to_come[parts].sum(axis=0)
        return replace(nowcast, quantiles=known + to_come)


def hazard_terms(index: CellIndex) -> Terms:
    """logit g[s, t, d] = stratum[s] + delay[d] + reference weekday[t] + report weekday[t + d]"""
    strata, _, delays = index.shape
    terms = Terms()
    terms.fixed("intercept", np.ones(len(index.lag)), sd=2)
    terms.fixed("log delay", np.log1p(index.lag), sd=1)
    terms.random("delay", indicators(index.lag, delays))
    terms.fixed("stratum", indicators(index.stratum, strata), sd=1)
    index.add_weekdays(terms)
    return terms
