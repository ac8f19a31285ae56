"""SU-hier_bayes: a latent random walk, and a free reporting hazard with weekday and week effects.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, table 1. The terms follow the team's published Stan model.

    n[t, d] ~ negative binomial, with mean lambda[t] p[t, d]
    log lambda[t] is a random walk
    p[t, d] = h[t, d] (1 - h[t, 0]) ... (1 - h[t, d - 1]), for the hazard h of `Su.model`
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    Outstanding,
    Usual,
    cells_with_tail,
    choose_spans,
    nowcast_from_paths,
    require_positive,
)
from nowbench_models.regression import likelihoods
from nowbench_models.regression.cells import StratumCells, by_stratum
from nowbench_models.regression.forward_hazards import ForwardHazards
from nowbench_models.regression.laplace import with_convergence
from nowbench_models.regression.latent_curve import CurveModel, fit_and_draw

TEAMS_HISTORY = 56
USUAL = Usual(delay_days=35, history_days=TEAMS_HISTORY, history_per_delay=1.4)
# Scales of the half-normal priors on the sds.
WALK_SCALE = 0.25
EFFECT_SCALE = 0.5


@dataclass(frozen=True)
class Su(Model):
    """Bayesian log random walk with a free reporting hazard; negative binomial counts.

    max_delay: longest delay, in steps (default what the target counts, or up to 35 days)
    history: reference dates to fit (default 56 days or 15 longer steps, or 1.4 max_delay)
    draws: draws from the predictive distribution (default 1000)
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    history: int | None = None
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
        cells = cells_with_tail(vintage, task, spans)
        strata = by_stratum(vintage, cells, holidays=False)
        models = [self.model(stratum, reports) for stratum, reports in strata.items()]
        outstanding = Outstanding.of(vintage, task, spans.max_delay)
        added, fits = fit_and_draw(models, vintage, outstanding, self.draws, rng)
        nowcast = nowcast_from_paths(vintage, task, outstanding, added)
        return spans.describe(with_convergence(nowcast, fits), has_tail=True)

    def model(self, stratum: int, reports: StratumCells) -> CurveModel:
        """Return one stratum's model: logit h[t, d] = baseline[d] + week[t] + weekday[t + d]."""
        model = CurveModel()
        rows, delays = reports.shape
        weeks = reports.week[-1] + 1
        baseline = model.add(crude_logit_hazards(reports))
        week = model.add_random_effect(weeks, EFFECT_SCALE)
        weekday = model.add_random_effect(reports.report_weekday.shape[-1], EFFECT_SCALE)

        # A flat Dirichlet prior on the baseline delays makes hazard d a beta(1, max_delay - d).
        # With fewer dates than the team had, it would outweigh the data at delays that are mostly
        # empty and give each an equal share. So its weight shrinks with the history.
        weight = min(rows / TEAMS_HISTORY, 1)
        trials = weight * np.arange(delays, 1, -1.0)
        flat = likelihoods.binomial(np.eye(delays - 1), np.full(delays - 1, weight), trials)
        model.priors.append((baseline, flat))

        of_week = np.eye(weeks)[reports.week, None]
        hazards = ForwardHazards(
            partial(same_at_every_delay, delays - 1),
            of_week,
            reports.report_weekday,
            has_baseline=True,
        )
        # The first three delays and the last have their own dispersions; those between share one.
        kind = np.append(np.minimum(np.arange(delays - 1), 3), min(delays - 1, 4))
        log_dispersion = model.add_log_dispersions(kind[-1] + 1)[kind]
        effects = np.concatenate([baseline, week, weekday])
        model.add_curve(stratum, reports, log_dispersion, effects, hazards, WALK_SCALE)
        return model


def same_at_every_delay(hazards: int, week: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return week.repeat(hazards, axis=1), np.ones((len(week), 1, hazards))


def crude_logit_hazards(reports: StratumCells) -> np.ndarray:
    """Return starting values, from the mean count at each delay."""
    total = np.bincount(reports.delay, reports.counts, reports.shape[1])
    dates = np.bincount(reports.delay, minlength=reports.shape[1])
    mean = (total + 1) / (dates + 1)
    return np.log(mean[:-1] / np.cumsum(mean[:0:-1])[::-1])
