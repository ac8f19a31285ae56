"""LMU_StaBLab-GAM_nowcast: an additive model for a sequential multinomial delay.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, table 1 and section 3.6. The terms are those of the team's published model.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr, stdtrit

from nowbench import Model, Nowcast, Task, Vintage, window_sums
from nowbench_models.blocks import negative_binomial, paths
from nowbench_models.blocks.defaults import require_history, require_positive
from nowbench_models.blocks.totals import hierarchy
from nowbench_models.blocks.triangles import late_notes, own_history
from nowbench_models.regression.cells import CellIndex, spans
from nowbench_models.regression.reverse_hazards import (
    Hazards,
    fit_hazards,
    hazard_delays,
    running_totals,
)
from nowbench_models.regression.terms import Terms, by_level, curvature, indicators

SPLINE_SIZE = 5
# Steps between past nowcasts. Five days apart, they fall on every weekday in turn.
PAST_SPACING = {1: 5, 7: 1}
PAST_NOWCASTS = 12
FEWEST_PAST_NOWCASTS = 3


@dataclass(frozen=True)
class Lmu(Model):
    """Additive model for a sequential multinomial delay, with a trend and weekday effects.

    max_delay: longest delay, in steps (default 40 days, or from the target and the delays seen)
    history: rows to fit (default 56 days or 15 weeks, or 1.4 max_delay if longer)
    intervals: from a parametric "bootstrap" or from "past_errors" (default bootstrap)
    past_nowcasts: refits for past_errors, five days or one week apart (default 12)
    draws: draws for the bootstrap (default 1000)
    """

    max_delay: int | None = None
    history: int | None = None
    intervals: Literal["bootstrap", "past_errors"] = "bootstrap"
    past_nowcasts: int | None = None
    draws: int = 1000

    needs = ("counts",)

    def __post_init__(self) -> None:
        require_positive(
            max_delay=self.max_delay,
            history=self.history,
            past_nowcasts=self.past_nowcasts,
            draws=self.draws,
        )

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        max_delay, history, notes = spans(
            vintage, task, self.max_delay, self.history, hub_days=(40, 56)
        )
        if self.intervals == "past_errors":
            return self._from_past_errors(vintage, task, max_delay, history, notes)

        running = running_totals(vintage, max_delay, history)
        rows = min(task.rows, max_delay)
        added = np.zeros((len(running), self.draws, rows))
        fitted = fit_groups(vintage, running)
        for strata, hazards in fitted:
            added[strata] = hazards.draw(rows, self.draws, rng)
        _sum_totals(vintage, added)
        fits = [hazards.fit for _, hazards in fitted]
        diagnostics = {
            "max_delay": max_delay,
            "history": history,
            "largest_dispersion": max((hazards.scale for _, hazards in fitted), default=1),
        }
        return paths.nowcast(vintage, task, added, fits, diagnostics=diagnostics, notes=notes)

    def _from_past_errors(
        self, vintage: Vintage, task: Task, max_delay: int, history: int, notes: tuple[str, ...]
    ) -> Nowcast:
        """Negative binomial additions, sized on what past nowcasts added to the cells that are
        observed by now, and what came in there."""
        history, past, shortened = self._past(vintage, max_delay, history)
        rows = history + past[-1]
        running = running_totals(vintage, max_delay, rows)
        age = np.arange(max_delay)[::-1]

        expected, observed = np.zeros((2, len(running), 1 + len(past), max_delay))
        fits = []
        for column, ago in enumerate((0, *past)):
            then = running[:, rows - ago - history : rows - ago]
            until = np.minimum(age + (ago or max_delay), max_delay)
            observed[:, column] = then[:, -1 - age, until] - then[:, -1 - age, age]
            for strata, hazards in fit_groups(vintage, then, ago=ago):
                # Delays that have no hazard expect nothing.
                by_delay = np.pad(hazards.expected(), ((0, 0), (0, 0), (max_delay, 0)))
                expected[strata, column] = by_delay[:, -1 - age, until - max_delay - 1]
                fits.append(hazards.fit)
        _sum_totals(vintage, expected)

        expected, observed = (window_sums(a, task).swapaxes(1, 2) for a in (expected, observed))
        # A past nowcast from before a stratum had shown all its delays tells nothing of today's.
        possible = own_history(vintage)[:, None, None] - past > max_delay
        dispersion = negative_binomial.fit_dispersion(
            observed[..., 1:] * possible, np.where(possible, expected[..., 1:] + 0.1, 1e-9)
        )
        known, to_come = vintage.known(task), expected[..., 0]
        # A dispersion from few errors is uncertain itself: widen as Student's t does the normal.
        levels = np.clip(ndtr(stdtrit(len(past), task.levels)), 1e-9, 1 - 1e-9).tolist()
        failed = sum(not fit.converged for fit in fits)
        late = late_notes(vintage, max_delay + 1 + past[0])
        return Nowcast(
            quantiles=known[..., None] + negative_binomial.quantiles(to_come, dispersion, levels),
            mean=known + to_come,
            converged=not failed,
            diagnostics={
                "max_delay": max_delay,
                "history": history,
                "past_nowcasts": len(past),
                "fits": len(fits),
                "fits_not_converged": failed,
            },
            notes=tuple(dict.fromkeys(notes + shortened + late)),
        )

    def _past(
        self, vintage: Vintage, max_delay: int, history: int
    ) -> tuple[int, np.ndarray, tuple[str, ...]]:
        """The history, and how many steps ago each past nowcast is made. Defaults shrink to fit."""
        shortest = self.history or max_delay + 1
        require_history(vintage, shortest + (self.past_nowcasts or FEWEST_PAST_NOWCASTS))
        wanted, usual = self.past_nowcasts or PAST_NOWCASTS, PAST_SPACING[vintage.step]
        spare = vintage.history - shortest
        count = min(wanted, spare)
        spacing = max(min(usual, (vintage.history - history) // count), 1)
        rows = min(history, vintage.history - count * spacing)
        notes = ("The history or the past nowcasts were shortened to fit the data.",)
        as_wanted = (rows, count, spacing) == (history, wanted, usual)
        return rows, spacing * np.arange(1, count + 1), () if as_wanted else notes


def fit_groups(
    vintage: Vintage, running: np.ndarray, *, ago: int = 0
) -> list[tuple[np.ndarray, Hazards]]:
    """One fit for the parts that each total is summed from, and one for each other stratum."""
    splits, siblings, alone = hierarchy(vintage, finest=False)
    summed = {part for parts in splits.values() for part in parts}
    groups = [group for group in siblings if group[0] in summed]
    others = np.concatenate([alone, *(group for group in siblings if group[0] not in summed)])
    rows, delays = running.shape[1], hazard_delays(vintage, running.shape[2] - 1)
    fitted = []
    for group in (*groups, *others[:, None]):
        strata = group[running[group].any(axis=(1, 2))]
        if strata.size and delays.size:
            index = CellIndex.of(vintage, strata, rows, delays, ago)
            hazards = fit_hazards(running[strata], index, hazard_terms(index), quasi=True)
            fitted.append((strata, hazards))
    return fitted


def hazard_terms(index: CellIndex) -> Terms:
    """logit g[s, t, d] = spline[s](log d) + trend * t + weekday[t] + report weekday[t + d]"""
    strata, rows, _ = index.shape
    log_delay = np.log1p(index.lag)
    terms = Terms()
    terms.fixed("stratum", indicators(index.stratum, strata), sd=2)
    terms.fixed("log delay", by_level(log_delay[:, None], index.stratum, strata), sd=1)
    terms.random("delay", by_level(curvature(log_delay, SPLINE_SIZE), index.stratum, strata))
    terms.fixed("trend", index.row / rows - 0.5, sd=1)
    index.add_weekdays(terms)
    return terms


def _sum_totals(vintage: Vintage, added: np.ndarray) -> None:
    for total, parts in hierarchy(vintage, finest=False).splits.items():
        added[total] = added[parts].sum(axis=0)
