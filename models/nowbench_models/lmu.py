"""LMU_StaBLab-GAM_nowcast: an additive model for a sequential multinomial delay.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, table 1 and section 3.6. The terms are those of the team's published model.

1. `hazard_terms` states the delay as a sequence of binomials, from the longest delay down.
2. `fit_groups` fits them by quasi-likelihood. A total is the sum of its parts.
3. The intervals come `_from_bootstrap`, as in the hub, or `_from_past_errors`, as the team revised.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.special import ndtr, stdtrit

from nowbench import Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    Outstanding,
    PastNowcasts,
    Usual,
    choose_spans,
    hierarchy,
    negative_binomial,
    nowcast_from_paths,
    require_positive,
)
from nowbench_models.regression.cells import CellIndex
from nowbench_models.regression.laplace import with_convergence
from nowbench_models.regression.reverse_hazards import (
    Hazards,
    fit_hazards,
    hazard_delays,
    running_totals,
)
from nowbench_models.regression.terms import Terms, by_level, curvature, indicators

USUAL = Usual(delay_days=40, history_days=56, history_per_delay=1.4)
SPLINE_SIZE = 5
PAST_SPACING_DAYS = 5  # so that the past nowcasts fall on every weekday in turn
PAST_NOWCASTS = 12


@dataclass(frozen=True)
class Lmu(Model):
    """Additive model for a sequential multinomial delay, with a trend and weekday effects.

    max_delay: longest delay, in steps (default what the target counts, or up to 40 days)
    history: reference dates to fit (default 56 days or 15 longer steps, or 1.4 max_delay)
    intervals: from a parametric "bootstrap" or from "past_errors" (default bootstrap)
    past_nowcasts: refits for past_errors, five days or one longer step apart (default 12)
    draws: draws for the bootstrap (default 1000)
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    history: int | None = None
    intervals: Literal["bootstrap", "past_errors"] = "bootstrap"
    past_nowcasts: int | None = None
    draws: int = 1000
    repairs: bool = field(default=True, kw_only=True)

    needs = ("counts",)
    only_additions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(
            max_delay=self.max_delay,
            history=self.history,
            past_nowcasts=self.past_nowcasts,
            draws=self.draws,
        )

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        if self.intervals == "past_errors":
            return self._from_past_errors(vintage, task)
        return self._from_bootstrap(vintage, task, rng)

    def _from_bootstrap(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        """Return Poisson additions, with the coefficients drawn from their fit."""
        spans = choose_spans(vintage, task, self.max_delay, self.history, USUAL)
        running = running_totals(vintage, spans.max_delay, spans.history)
        outstanding = Outstanding.of(vintage, task, spans.max_delay)
        added = np.zeros((len(running), self.draws, len(outstanding)))
        fitted = fit_groups(vintage, running) if len(outstanding) else []
        for strata, hazards in fitted:
            added[strata] = hazards.draw(outstanding, self.draws, rng)
        _sum_totals(vintage, added)
        nowcast = nowcast_from_paths(vintage, task, outstanding, added, one_fit=len(fitted) <= 1)
        return spans.describe(
            with_convergence(nowcast, [hazards.fit for _, hazards in fitted]),
            largest_dispersion=max((hazards.scale for _, hazards in fitted), default=1),
        )

    def _from_past_errors(self, vintage: Vintage, task: Task) -> Nowcast:
        """Return negative binomial additions, with a dispersion from the errors of earlier fits."""
        wanted = self.past_nowcasts or min(PAST_NOWCASTS, vintage.span // 2)
        spans = choose_spans(
            vintage,
            task,
            self.max_delay,
            self.history,
            USUAL,
            reserved=wanted,
            required=self.past_nowcasts or 0,
        )
        ago = _past_steps(vintage, wanted, vintage.span - spans.history)
        rows = spans.history + ago[-1]
        running = running_totals(vintage, spans.max_delay, rows)
        outstanding = Outstanding.of(vintage, task, spans.max_delay)
        nowcasts = PastNowcasts.of(vintage, task, outstanding, running, ago)

        expected = np.zeros(nowcasts.end.shape)
        fits = []
        for column, steps in enumerate(ago):
            then = running[:, rows - steps - spans.history : rows - steps]
            for strata, hazards in fit_groups(vintage, then, ago=steps):
                # Delays that have no hazard expect nothing.
                gain = np.pad(hazards.expected(), ((0, 0), (0, 0), (vintage.shortest_delay + 1, 0)))
                at = np.arange(len(strata))[:, None], -1 - outstanding.age
                start, end = nowcasts.start[strata, column], nowcasts.end[strata, column]
                expected[strata, column] = gain[*at, end] - gain[*at, start]
                fits.append(hazards.fit)
        _sum_totals(vintage, expected)

        expected, came = nowcasts.by_horizon(expected), nowcasts.by_horizon(nowcasts.came(running))
        dispersion = nowcasts.dispersion(came[..., 1:], expected[..., 1:] + 0.1)
        # A dispersion from few errors is uncertain itself: widen as Student's t does the normal.
        levels = np.clip(ndtr(stdtrit(len(ago) - 1, task.levels)), 1e-9, 1 - 1e-9).tolist()
        known, to_come = vintage.known(task), expected[..., 0]
        added = negative_binomial.quantiles(to_come, dispersion, levels)
        errors = nowcasts.errors(came[..., 1:], expected[..., 1:])
        nowcast = Nowcast(known[..., None] + added, known + to_come, errors=errors)
        nowcast = with_convergence(nowcast, fits)
        return spans.describe(nowcast, past_nowcasts=len(ago) - 1)


def _past_steps(vintage: Vintage, count: int, room: int) -> np.ndarray:
    """Return 0 for today, and how many steps ago each past nowcast is: always on a version."""
    usual = vintage.step.pick(daily=PAST_SPACING_DAYS, weekly=1, slower=1)
    wanted = max(min(usual, room // count), 1) * np.arange(count + 1)
    diagonals = vintage.releases.diagonals
    # Those that fall into a gap move to the successive versions before it.
    nth = np.arange(count + 1)
    position = np.maximum.accumulate(np.searchsorted(diagonals, wanted) - nth) + nth
    return np.unique(diagonals[position.clip(max=len(diagonals) - 1)])


def fit_groups(
    vintage: Vintage, running: np.ndarray, *, ago: int = 0
) -> list[tuple[np.ndarray, Hazards]]:
    """Return one fit for the parts of each total, and one for each other stratum."""
    splits, siblings, alone = hierarchy(vintage, finest=False)
    summed = {part for parts in splits.values() for part in parts}
    groups = [group for group in siblings if group[0] in summed]
    others = np.concatenate([alone, *(group for group in siblings if group[0] not in summed)])
    rows, delays = running.shape[1], hazard_delays(vintage, running.shape[2] - 1)
    fitted = []
    for group in (*groups, *others[:, None]):
        strata = group[running[group].any(axis=(1, 2))]
        if strata.size and delays.size:
            index = CellIndex.of(vintage, len(strata), rows, delays, ago)
            hazards = fit_hazards(running[strata], index, hazard_terms(index), quasi=True)
            fitted.append((strata, hazards))
    return fitted


def hazard_terms(index: CellIndex) -> Terms:
    """Return the terms of the hazard g, the chance of a delay of d given one of at most d.

    logit g[s, t, d] = spline[s](log d) + trend * t + weekday[t] + report weekday[t + d]
    """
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
