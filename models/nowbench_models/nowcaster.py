"""nowcaster: negative binomial counts, with random walks over date and over delay.

    n[t, d] ~ negative binomial(exp(m + a[t] + b[d]), k)

a is a random walk of the second or the first order, and b one of the first. Their precisions and k
have Gamma(0.001, 0.001) priors.

Source: Bastos et al. (2019), A modelling approach for correcting reporting delays in disease
surveillance data, and the R package nowcaster.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import Usual, choose_spans, require_positive
from nowbench_models.regression.additive import Counts
from nowbench_models.regression.integration import Density, Posterior, integrate, vague_gamma
from nowbench_models.regression.precisions import Blocks

USUAL = Usual(40, history_days=56, history_per_delay=2, delay_weeks=15, history_steps=31)
NEARLY_FLAT = 1e-3  # the precision of the prior on m, and on a walk's straight line


@dataclass(frozen=True)
class Nowcaster(Model):
    """Negative binomial counts, with random walks over date and delay, as fitted by INLA.

    max_delay: longest delay, in steps (default what the target counts, or up to 15 weeks)
    history: reference dates to fit (default 31 weeks or longer steps, 56 days, or 2 max_delay)
    order: of the random walk over dates, 2 or 1 (default 2)
    draws: draws from the predictive distribution (default 1000)
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    history: int | None = None
    order: Literal[1, 2] = 2
    draws: int = 1000
    repairs: bool = field(default=True, kw_only=True)

    needs = ("counts",)
    forecasts = skips_outages = only_additions = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_delay=self.max_delay, history=self.history, draws=self.draws)

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        spans = choose_spans(vintage, task, self.max_delay, self.history, USUAL)
        data = Counts.of(vintage, task, spans)
        if not data.strata.size:
            return spans.describe(data.nothing_to_come(self.draws))

        # The posterior, with both precisions and k integrated out.
        joint = JointDensity(data, int(self.order))
        posterior = integrate(joint.given, joint.start(), np.array([5.0, 1, 2]), self.draws, rng)

        # The nowcast is what is known, plus predictive draws of the missing cells.
        a, b = joint.corrected(posterior)
        return spans.describe(data.nowcast(a, b, np.exp(posterior.hyper[:, 2]), posterior, rng))


@dataclass(frozen=True, eq=False)
class JointDensity:
    """Each stratum's latent values are m + a, and then b, which sums to 0. The strata share the
    hyperparameters: the log precisions of the two walks, and log k."""

    data: Counts
    order: int

    def start(self) -> np.ndarray:
        a, b = self.data.crude_effects(pooled=False)
        middle = b.mean(axis=1, keepdims=True)
        return np.hstack([a + middle, b - middle])

    def given(self, hyper: np.ndarray) -> Callable[[np.ndarray], Density]:
        strata, dates, delays = self.data.counts.shape
        over_dates, over_delays, dispersion = np.exp(hyper)
        prior = np.zeros((dates + delays,) * 2)
        prior[:dates, :dates] = over_dates * _walk(dates, self.order) + NEARLY_FLAT * _line(
            dates, self.order
        )
        prior[dates:, dates:] = over_delays * _walk(delays, 1) + 1  # the 1 holds the sum at 0
        ranks = np.array([max(dates - self.order, 0), delays - 1, 0])
        constant = strata * ranks @ hyper / 2 + vague_gamma(hyper)
        likelihood = self.data.likelihood(dispersion)

        def density(latent: np.ndarray) -> Density:
            cells, pull = likelihood(self._log_means(latent)), latent @ prior
            value = constant + cells.value - np.vdot(pull, latent) / 2
            return Density(
                value, _sums(cells.score) - pull, lambda: _precision(prior, cells.weight)
            )

        return density

    def corrected(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """Return draws of m + a and of b, moved from the posterior's mode to its mean."""
        peak, dates = posterior.points[0], self.data.counts.shape[1]
        noise = (posterior.latent - posterior.latent.mean(axis=0)).transpose(1, 2, 0)
        between = noise[:, :dates] @ noise[:, dates:].swapaxes(1, 2) / noise.shape[-1]
        variance = self._log_means((noise**2).mean(axis=-1)) + 2 * between
        skew = self.data.skew(self._log_means(peak.mode), np.exp(peak.hyper[2]), variance)
        latent = posterior.latent + peak.precision.solve(_sums(skew))
        return latent[..., :dates], latent[..., dates:]

    def _log_means(self, latent: np.ndarray) -> np.ndarray:
        dates = self.data.counts.shape[1]
        return latent[:, :dates, None] + latent[:, None, dates:]


def _walk(size: int, order: int) -> np.ndarray:
    steps = np.diff(np.eye(size), order, axis=0)
    return steps.T @ steps


def _line(size: int, order: int) -> np.ndarray:
    """Return the projection on what a walk leaves free: its level, and for order 2 its slope."""
    basis = np.linalg.qr(np.vander(np.arange(size), order))[0]
    return basis @ basis.T / size


def _sums(cells: np.ndarray) -> np.ndarray:
    """Return the sums by date and then by delay."""
    return np.hstack([cells.sum(axis=2), cells.sum(axis=1)])


def _precision(prior: np.ndarray, weight: np.ndarray) -> Blocks:
    dates, diagonal = weight.shape[1], np.arange(len(prior))
    matrices = np.repeat(prior[None], len(weight), axis=0)
    matrices[:, diagonal, diagonal] += _sums(weight)
    matrices[:, :dates, dates:] = weight  # only the upper triangle is read
    return Blocks(matrices)
