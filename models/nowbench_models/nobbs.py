"""NobBS: a random walk for the epidemic curve, and a Dirichlet prior for the delays.

    n[t, d] ~ Poisson or negative binomial, with mean exp(a[t] + weekday[t]) p[d]
    a[1] ~ N(0, 1000),  a[t] ~ N(a[t - 1], 1 / tau),  p ~ Dirichlet(0.1)

Source: McGough et al. (2020), Nowcasting by Bayesian Smoothing, and the R package NobBS.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from nowbench import InputError, Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    SUNDAY,
    Step,
    Usual,
    choose_spans,
    require_positive,
    weekday,
)
from nowbench_models.regression.additive import POISSON, Counts
from nowbench_models.regression.integration import Density, Posterior, integrate, vague_gamma
from nowbench_models.regression.precisions import BorderedBand

USUAL = Usual(delay_days=40, history_days=None, history_per_delay=1)
CONCENTRATION = 0.1
FIRST_VARIANCE = 1000
WEEKDAY_VARIANCE = 4


@dataclass(frozen=True)
class Nobbs(Model):
    """Bayesian smoothing: a log random walk, and one delay distribution for all strata.

    max_delay: longest delay, in steps (default what the target counts, or up to 40 days)
    history: reference dates to fit (default all)
    family: "poisson" or "negative_binomial" (default poisson)
    weekdays: add an effect of the reference date's weekday (default false)
    draws: draws from the predictive distribution (default 1000)
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    history: int | None = None
    family: Literal["poisson", "negative_binomial"] = "poisson"
    weekdays: bool = False
    draws: int = 1000
    repairs: bool = field(default=True, kw_only=True)

    needs = ("counts",)
    forecasts = skips_outages = only_additions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_delay=self.max_delay, history=self.history, draws=self.draws)

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        if self.weekdays and vintage.step is not Step.DAY:
            raise InputError(f"weekdays need daily data, and these are {vintage.step.adjective}.")
        spans = choose_spans(vintage, task, self.max_delay, self.history, USUAL)
        data = Counts.of(vintage, task, spans)
        if not data.strata.size:
            return spans.describe(data.nothing_to_come(self.draws))

        # The posterior, with tau and any dispersion integrated out.
        day = weekday(vintage.last_day - data.today + np.arange(data.counts.shape[1]))
        days_with_effects = np.arange(SUNDAY if self.weekdays else 0)  # Sunday's effect is 0
        joint = JointDensity(data, (day[:, None] == days_with_effects).astype(float))
        is_poisson = self.family == "poisson"
        hyper = np.array([3.0] if is_poisson else [3.0, 2.0])
        posterior = integrate(joint.given, joint.start(), hyper, self.draws, rng)

        # The nowcast is what is known, plus predictive draws of the missing cells.
        a, log_p = joint.corrected(posterior, rng)
        dispersion = np.full(self.draws, POISSON) if is_poisson else np.exp(posterior.hyper[:, 1])
        return spans.describe(data.nowcast(a, log_p[:, None], dispersion, posterior, rng))


@dataclass(frozen=True, eq=False)
class JointDensity:
    """The latent values are each stratum's a, then b, then the weekdays' effects.

    p is g / sum(g) for independent g ~ Gamma(0.1), and b is log g. The sum is absorbed into a,
    whose level is all but free. `weekdays` holds the indicators of Monday to Saturday, if any.
    """

    data: Counts
    weekdays: np.ndarray

    def start(self) -> np.ndarray:
        a, b = self.data.crude_effects(pooled=True)
        shift = np.log(CONCENTRATION * b.size)
        return np.concatenate([a.ravel() - shift, b[0] + shift, np.zeros(self.weekdays.shape[1])])

    def split(self, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        strata, dates, delays = self.data.counts.shape
        a, rest = latent[..., : strata * dates], latent[..., strata * dates :]
        return a.reshape(*a.shape[:-1], strata, dates), rest[..., :delays], rest[..., delays:]

    def given(self, hyper: np.ndarray) -> Callable[[np.ndarray], Density]:
        """`hyper` holds log tau, and for the negative binomial the log dispersion."""
        tau, (strata, dates, _) = np.exp(hyper[0]), self.data.counts.shape
        likelihood = self.data.likelihood(np.exp(hyper[1]) if len(hyper) > 1 else None)
        # The precision of each step of the walk, the first of which starts from 0.
        walk = np.append(1 / FIRST_VARIANCE, np.full(dates - 1, tau))
        constant = strata * (dates - 1) * hyper[0] / 2 + vague_gamma(hyper)

        def density(latent: np.ndarray) -> Density:
            a, b, effects = self.split(latent)
            cells = likelihood(self._log_means(latent))
            steps, g = a.copy(), np.exp(b)
            steps[:, 1:] -= a[:, :-1]
            pull = walk * steps
            prior = (CONCENTRATION * b - g).sum() - np.vdot(pull, steps) / 2
            prior -= effects @ effects / (2 * WEEKDAY_VARIANCE)
            slopes = -pull
            slopes[:, :-1] += pull[:, 1:]
            prior_score = [slopes.ravel(), CONCENTRATION - g, -effects / WEEKDAY_VARIANCE]
            return Density(
                constant + cells.value + prior,
                self._sums(cells.score) + np.concatenate(prior_score),
                lambda: self._precision(cells.weight, walk, g),
            )

        return density

    def corrected(
        self, posterior: Posterior, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return draws of a, with its weekday's effect, and of b, allowing for their skewness.

        A delay with few reports or none is very skewed: its g has a gamma posterior. So each normal
        draw of b gives way to the draw of equal rank from the gamma with the same curvature.
        """
        a, b, effects = self.split(posterior.latent)
        peak, centre = posterior.points[0], b.mean(axis=0)
        level = (b - centre) @ (np.exp(centre) / np.exp(centre).sum())  # it cancels in a + b
        a, b = a + level[:, None, None] + (effects @ self.weekdays.T)[:, None], b - level[:, None]

        dispersion = np.exp(peak.hyper[1]) if len(peak.hyper) > 1 else POISSON
        skew = self.data.skew(self._log_means(peak.mode), dispersion, a.var(axis=0)[..., None])
        of_a, of_b, of_effects = self.split(peak.precision.solve(self._sums(skew)))
        shape = 1 / np.maximum(b.var(axis=0), 1e-12)
        drawn = np.log(np.maximum(rng.gamma(shape, 1 / shape, b.shape), 1e-300)) + centre + of_b
        np.put_along_axis(b, np.argsort(b, axis=0), np.sort(drawn, axis=0), axis=0)
        return a + of_a + self.weekdays @ of_effects, b

    def _log_means(self, latent: np.ndarray) -> np.ndarray:
        a, b, effects = self.split(latent)
        return (a + self.weekdays @ effects)[..., None] + b

    def _sums(self, cells: np.ndarray) -> np.ndarray:
        """Return the sums over the cells that each latent value bears on."""
        by_date = cells.sum(axis=2)
        return np.concatenate(
            [by_date.ravel(), cells.sum(axis=(0, 1)), by_date.sum(axis=0) @ self.weekdays]
        )

    def _precision(self, weight: np.ndarray, walk: np.ndarray, g: np.ndarray) -> BorderedBand:
        by_date, pooled, days = weight.sum(axis=2), weight.sum(axis=0), self.weekdays
        border = np.concatenate([weight, by_date[..., None] * days], axis=2)
        corner = np.diag(
            np.append(pooled.sum(axis=0) + g, by_date.sum(axis=0) @ days + 1 / WEEKDAY_VARIANCE)
        )
        corner[: len(g), len(g) :] = pooled.T @ days  # only the upper triangle is read
        return BorderedBand(
            diagonal=(by_date + walk + np.append(walk[1:], 0)).ravel(),
            beside=np.tile(np.append(0, -walk[1:]), len(weight)),
            border=border.reshape(by_date.size, -1),
            corner=corner,
        )
