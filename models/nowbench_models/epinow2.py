"""EpiNow2's estimate_truncation: a log-normal delay, learned by comparing snapshots.

    Z[t] = Y[t] / F[T - t]                                  from the newest snapshot, of the date T
    Y'[t] ~ negative binomial(Z[t] F[T' - t] + e, 1 / w^2)  for an older one, of the date T'

Source: Abbott et al., the R package EpiNow2.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import log_ndtr

from nowbench import Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    Outstanding,
    Usual,
    choose_spans,
    count_sums,
    nowcast_from_paths,
    require_positive,
)
from nowbench_models.regression import laplace, likelihoods
from nowbench_models.regression.cells import LARGEST_LOG
from nowbench_models.regression.likelihoods import Derivatives

USUAL = Usual(delay_days=40, history_days=56, history_per_delay=1.5)
W_SCALE = 0.25  # of the half-normal prior
WIDEST = np.array([[-4.0, 6.0], [-3.0, 1.6]])  # the ranges of mu and of log sigma
GRID, MOST_ZOOMS = 22, 8
NEGLIGIBLE = 7  # a fall in the log posterior


@dataclass(frozen=True)
class Epinow2(Model):
    """A log-normal delay from snapshots of running totals, as in EpiNow2's estimate_truncation.

    max_delay: longest delay, in steps (default what the target counts, or up to 40 days)
    history: reference dates whose older snapshots are used (default 56 days or 15 longer steps)
    noise: add the count noise of what is still to come (default false, as in the package)
    draws: draws from the posterior (default 1000)
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    history: int | None = None
    noise: bool = False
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
        shortest = vintage.shortest_delay
        runs = Outstanding.of(vintage, task, spans.max_delay)
        cells = vintage.triangle(spans.max_delay, spans.history)
        # By age and delay, both counted from the data's shortest delay.
        running = np.cumsum(cells, axis=2)[:, ::-1][:, shortest:, shortest:].clip(0)
        added = np.zeros((len(cells), self.draws, len(runs)))
        for stratum, totals in enumerate(running if len(runs) else ()):
            snapshots = Snapshots.of(totals)
            if not snapshots.newest.any():
                continue
            # Draws of F from its posterior.
            log_f, probability, dispersion = snapshots.posterior()
            log_f = log_f[rng.choice(len(log_f), self.draws, p=probability)]
            # What comes between two delays is Z[t] times the rise of F.
            now = log_f[:, runs.age - shortest]
            before, after = (
                np.exp(np.minimum(log_f[:, delay - shortest] - now, LARGEST_LOG))
                for delay in (runs.first - 1, runs.last)
            )
            mean = snapshots.newest[runs.age - shortest] * (after - before)
            added[stratum] = count_sums(mean, mean**2, dispersion, rng) if self.noise else mean
        return spans.describe(nowcast_from_paths(vintage, task, runs, added))


@dataclass(frozen=True, eq=False)
class Snapshots:
    """`newest` is Y by age. Each `older` value Y' has its date's `age` today, and its `delay`."""

    newest: np.ndarray
    older: np.ndarray
    age: np.ndarray
    delay: np.ndarray
    delays: int

    @classmethod
    def of(cls, totals: np.ndarray) -> "Snapshots":
        """Return the snapshots in running totals, (ages, delays)."""
        ages, delays = np.arange(len(totals)), totals.shape[1]
        age, delay = np.nonzero(~np.isnan(totals) & (ages[:, None] > np.arange(delays)))
        newest = np.nan_to_num(totals[ages, np.minimum(ages, delays - 1)])
        return cls(newest, totals[age, delay], age, delay, delays)

    def posterior(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return log F on a grid over mu and sigma, each point's probability, and the dispersion.

        Where values are hardly revised, the posterior ends at a cliff that no normal distribution
        could follow. So the grid zooms in on it, with e and w at their mode. The priors are
        mu ~ N(0, 1), and sigma ~ N(1, 1) above 0.
        """
        ranges, noise = WIDEST, np.array([-1.0, 1.0])
        for _ in range(MOST_ZOOMS):
            axes = [np.linspace(low, high, GRID) for low, high in ranges]
            mu, log_sigma = (values.ravel() for values in np.meshgrid(*axes, indexing="ij"))
            sigma = np.exp(log_sigma)
            # A delay of d covers the time up to d + 1. Dividing by F[D] would cancel.
            log_f = log_ndtr((np.log1p(np.arange(self.delays)) - mu[:, None]) / sigma[:, None])
            truncated = self._truncated(log_f)
            mean, dispersion = truncated + np.exp(noise[0]), np.exp(noise[1])
            density = np.log(mean) @ self.older - np.log(mean + dispersion) @ (
                self.older + dispersion
            )
            density += log_sigma - (mu**2 + (sigma - 1) ** 2) / 2

            earlier, noise = noise, self._noise(truncated[density.argmax()], noise)
            kept = np.array([mu, log_sigma])[:, density > density.max() - NEGLIGIBLE]
            margin = np.diff(ranges)[:, 0] / (GRID - 1)
            narrower = np.column_stack([kept.min(axis=1) - margin, kept.max(axis=1) + margin])
            if (np.diff(narrower) > 0.7 * np.diff(ranges)).all() and abs(noise - earlier)[1] < 0.2:
                break
            ranges = narrower
        weight = np.exp(density - density.max())
        return log_f, weight / weight.sum(), float(dispersion)

    def _truncated(self, log_f: np.ndarray) -> np.ndarray:
        """Return Z[t] F[T' - t] for each older value. Shape (grid points, values)."""
        log_f = log_f - log_f[:, -1:]
        f, today = np.exp(log_f.clip(-300)), np.minimum(self.age, self.delays - 1)
        return self.newest[self.age] * f[:, self.delay] / f[:, today]

    def _noise(self, truncated: np.ndarray, start: np.ndarray) -> np.ndarray:
        """Return the mode of log e and of log(1 / w^2). The priors are e ~ N(0, 1) and
        w ~ N(0, 0.25), both above 0."""
        likelihood = likelihoods.count_likelihood(self.older)

        def density(noise: np.ndarray) -> Derivatives:
            e, spread = np.exp(noise[0]), np.exp(-noise[1]) / W_SCALE**2
            terms = likelihood(np.log(truncated + e), noise[1])
            slope = e / (truncated + e)
            value = terms.value - (e**2 + spread + noise[1]) / 2 + noise[0]
            score = [terms.score @ slope + 1 - e**2, terms.dispersion_score + (spread - 1) / 2]
            of_e = terms.weight @ slope**2 + 1 + e**2
            information = np.diag([of_e, terms.dispersion_information + (spread + 1) / 2])
            return Derivatives(value, np.array(score), information)

        return laplace.fit(density, start, [], slack=10).mode
