"""Two nowcasts of the R package surveillance, both from the hazards of delays in reverse time.

Over the dates that show the delay x, e[x] sums the reports at x and R[x] those up to x. The hazard
g[x] is about e[x] / R[x], and a date of age a is complete by F[a], the product of 1 - g[x] over
x > a.

Source: Höhle and an der Heiden (2014), Bayesian nowcasting during the STEC O104:H4 outbreak in
Germany, 2011, and Lawless (1994), Adjustments for reporting delays and the prediction of occurred
but not reported events.
"""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from nowbench import InputError, Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    LARGEST_MEAN,
    Outstanding,
    Usual,
    cells_with_tail,
    choose_spans,
    nowcast_from_paths,
    require_positive,
)

USUAL = Usual(delay_days=40, history_days=None, history_per_delay=1)
KAPPA = 0.1
FAIRLY_COMPLETE = 0.25
SIMULATED_ERRORS = 200


@dataclass(frozen=True)
class Surveillance(Model):
    """Reverse-time hazards, in a conjugate Bayesian model or with Lawless's normal intervals.

    method: "bayes_trunc" or "lawless" (default bayes_trunc)
    max_delay: longest delay; later reports count there (default what the target counts)
    history: reference dates to use (default all)
    prior_mean: of a date's final count, for bayes_trunc (default that of the history)
    prior_variance: the same; it must exceed the mean (default that of the history)
    draws: draws for bayes_trunc (default 2000)
    repairs: false gives the method as published, on the data as they came
    """

    method: Literal["bayes_trunc", "lawless"] = "bayes_trunc"
    max_delay: int | None = None
    history: int | None = None
    prior_mean: float | None = None
    prior_variance: float | None = None
    draws: int = 2000
    repairs: bool = field(default=True, kw_only=True)

    needs = ("counts",)
    only_additions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_delay=self.max_delay, history=self.history, draws=self.draws)
        require_positive(prior_mean=self.prior_mean, prior_variance=self.prior_variance)
        if (self.prior_mean is None) != (self.prior_variance is None):
            raise InputError("Expected both prior_mean and prior_variance, or neither.")
        if self.prior_mean and self.prior_variance and self.prior_variance <= self.prior_mean:
            raise InputError(f"Expected a prior_variance above the prior_mean {self.prior_mean}.")

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        spans = choose_spans(vintage, task, self.max_delay, self.history, USUAL)
        cells = cells_with_tail(vintage, task, spans)
        reports = np.nansum(cells, axis=1)  # e[x]
        at_risk = np.nansum(np.cumsum(cells, axis=2), axis=1)  # R[x]
        by_age = np.nansum(cells, axis=2)[:, ::-1]  # C, the count so far
        runs = Outstanding.of(vintage, task, spans.max_delay)
        if self.method == "lawless":
            nowcast = lawless(vintage, task, runs, by_age, reports, at_risk, rng)
        else:
            strata = zip(by_age, reports, at_risk, strict=True)
            added = np.array([self.bayes_trunc(runs, *own, rng) for own in strata])
            nowcast = nowcast_from_paths(vintage, task, runs, added)
        return spans.describe(nowcast, has_tail=True)

    def bayes_trunc(
        self,
        runs: Outstanding,
        by_age: np.ndarray,
        reports: np.ndarray,
        at_risk: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Return one stratum's draws of what is still to come. Shape (draws, runs).

        The final count is Poisson with a gamma rate. Given F, the rate's posterior is gamma again.
        """
        if not by_age.any() and self.prior_mean is None:
            return np.zeros((self.draws, len(runs)))
        delay = np.arange(1, len(reports))
        earlier = (at_risk - reports).clip(0)[1:]
        hazard = rng.beta(KAPPA + reports[1:], delay * KAPPA + earlier, (self.draws, len(delay)))
        complete = _complete(hazard)
        mean, variance = self._prior(by_age, complete.mean(axis=0))
        size = mean**2 / (variance - mean)
        ages, of_run = np.unique(runs.age, return_inverse=True)
        rate = rng.gamma(size + by_age[ages], 1 / (size / mean + complete[:, ages]))[:, of_run]
        share = complete[:, runs.last] - complete[:, runs.first - 1]
        return rng.poisson(np.minimum(rate * share, LARGEST_MEAN))

    def _prior(self, by_age: np.ndarray, complete: np.ndarray) -> tuple[float, float]:
        """Return the mean and variance: by default those of fairly complete dates, scaled up."""
        if self.prior_mean and self.prior_variance:
            return self.prior_mean, self.prior_variance
        share = complete[np.minimum(np.arange(len(by_age)), len(complete) - 1)]
        finals = (by_age / share)[share >= FAIRLY_COMPLETE]
        mean = max(finals.mean(), by_age.mean())
        return mean, max(finals.var(), 2 * mean)


def _complete(hazard: np.ndarray) -> np.ndarray:
    """Return F[0] to F[D], from g[1] to g[D] along the last axis."""
    later = np.cumprod(1 - hazard[:, ::-1], axis=1)[:, ::-1]
    return np.pad(later, ((0, 0), (0, 1)), constant_values=1).clip(1e-12)


def lawless(
    vintage: Vintage,
    task: Task,
    runs: Outstanding,
    by_age: np.ndarray,
    reports: np.ndarray,
    at_risk: np.ndarray,
    rng: np.random.Generator,
) -> Nowcast:
    """Return a normal distribution, cut off below what is known.

    For one date with the count C, the mean is C / F and the variance C (1 - F) / F^2 +
    C (C + 1) V / F^4, where V = F^2 sum of g[x] / (R[x] (1 - g[x])). The dates of a window share
    the errors of their hazards.
    """
    earlier = at_risk - reports
    odds = np.divide(reports, earlier, out=np.zeros_like(reports), where=earlier > 1e-9)
    log_variance = odds / np.maximum(at_risk, 1)  # of log(1 - g)

    # How much of each delay counts, for each horizon and age: (horizons, ages, delays).
    ages, of_run = np.unique(runs.age, return_inverse=True)
    counted, (run, delay) = (
        np.zeros((len(task.horizons), len(ages), reports.shape[1])),
        runs.cells(),
    )
    counted[:, of_run[run], delay] = runs.weight[run].T
    growth = np.array([np.prod(1 + counted * own, axis=-1) for own in odds])  # 1 / F
    known = by_age[:, None, ages]
    mean = (known * (growth - 1)).sum(axis=-1)
    own_variance = (
        known * growth * (growth - 1 + growth * np.einsum("had,sd->sha", counted, log_variance))
    )
    shared = np.einsum("sha,had->shd", known * growth, counted) * np.sqrt(log_variance)[:, None]
    sd = np.sqrt(own_variance.sum(axis=-1) + (shared**2).sum(axis=-1))[..., None]

    below = ndtr((-0.5 - mean[..., None]) / np.maximum(sd, 1e-9))
    added = mean[..., None] + sd * ndtri(below + (1 - below) * np.array(task.levels))
    errors = None
    if task.samples:
        parts = np.concatenate([np.sqrt(own_variance), shared], axis=-1)
        errors = parts @ rng.standard_normal((len(parts), parts.shape[-1], SIMULATED_ERRORS))
    total = vintage.known(task)
    quantiles = total[..., None] + np.round(added).clip(0)
    return Nowcast(quantiles, total + mean, errors=errors)
