"""SU-hier_bayes: a latent random walk, and a free reporting hazard with weekday and week effects.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, table 1. The terms follow the team's published Stan model.
"""

from dataclasses import dataclass

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage
from nowbench_models.blocks import paths
from nowbench_models.blocks.defaults import require_positive
from nowbench_models.regression import likelihoods
from nowbench_models.regression.latent_curve import CurveModel, fit_and_draw
from nowbench_models.regression.recent_reports import (
    StratumCells,
    longest_counted,
    recent_reports,
    spans,
)

# Scales of the half-normal priors on the sds.
WALK_SCALE = 0.25
EFFECT_SCALE = 0.5


@dataclass(frozen=True)
class Su(Model):
    """Bayesian log random walk with a free reporting hazard; negative binomial counts.

    max_delay: longest delay, in steps (default 35 days, or from the target and the delays seen)
    history: rows to fit (default 56 days or 15 weeks, or 1.4 times max_delay if more)
    draws: draws from the predictive distribution (default 1000)
    """

    max_delay: int | None = None
    history: int | None = None
    draws: int = 1000

    needs = ("counts",)

    def __post_init__(self) -> None:
        require_positive(max_delay=self.max_delay, history=self.history, draws=self.draws)

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        max_delay, history, notes = spans(vintage, task, self.max_delay, self.history, days=35)
        longest = longest_counted(vintage, task, history)
        strata = recent_reports(vintage, max_delay, history, longest=longest)
        models = [self.model(stratum, reports) for stratum, reports in strata.items()]
        added, fits = fit_and_draw(models, vintage, task.rows, self.draws, rng)
        diagnostics = {"max_delay": max_delay, "history": history}
        return paths.nowcast(vintage, task, added, fits, diagnostics=diagnostics, notes=notes)

    def model(self, stratum: int, reports: StratumCells) -> CurveModel:
        """logit h[t, d] = baseline[d] + weekday[t + d] + week[t]"""
        model, (rows, delays) = CurveModel(), reports.shape
        weeks = reports.week[-1] + 1
        baseline = model.add(crude_logit_hazards(reports))
        weekday = model.add_random_effect(reports.report_weekday.shape[-1], EFFECT_SCALE)
        week = model.add_random_effect(weeks, EFFECT_SCALE)

        # A flat Dirichlet prior on the baseline delays makes hazard d a beta(1, max_delay - d).
        trials = np.arange(delays, 1, -1.0)
        flat = likelihoods.binomial(np.eye(delays - 1), np.ones(delays - 1), trials)
        model.priors.append((baseline, flat))

        design = np.dstack(
            [
                np.tile(np.eye(delays - 1), (rows, 1, 1)),
                reports.report_weekday,
                np.tile(reports.week[:, None, None] == np.arange(weeks), (1, delays - 1, 1)),
            ]
        )
        effects = np.concatenate([baseline, weekday, week])
        # The first three delays and the last have their own dispersions; those between share one.
        kind = np.append(np.minimum(np.arange(delays - 1), 3), min(delays - 1, 4))
        log_dispersion = np.array([model.add_log_dispersion() for _ in range(kind[-1] + 1)])[kind]
        model.add_curve(
            stratum, reports, log_dispersion, effects, lambda b: (design @ b, design), WALK_SCALE
        )
        return model


def crude_logit_hazards(reports: StratumCells) -> np.ndarray:
    """Starting values, from the mean count at each delay."""
    cells = reports.seen_in
    spread = (reports.counts / cells.sum(axis=1)) @ cells
    total, seen = (a.reshape(reports.shape).sum(axis=0) for a in (spread, cells.sum(axis=0)))
    mean = (total + 1) / (seen + 1)
    return np.log(mean[:-1] / np.cumsum(mean[:0:-1])[::-1])
