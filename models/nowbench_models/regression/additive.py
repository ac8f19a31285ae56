"""What `nobbs` and `nowcaster` share: counts whose log mean is a[date] + b[delay].

A date to come is a row without cells, so the same fit also forecasts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from nowbench import Nowcast, Task, Vintage
from nowbench_models.blocks.defaults import Spans
from nowbench_models.blocks.paths import Outstanding, count_sums, nowcast_from_paths
from nowbench_models.blocks.triangles import cleaned_cells
from nowbench_models.regression.cells import LARGEST_LOG, LARGEST_SD
from nowbench_models.regression.integration import Posterior

POISSON = 1e9  # as a dispersion


class CellTerms(NamedTuple):
    """A log likelihood, with its first and negative second derivatives by each cell's log mean."""

    value: float
    score: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True, eq=False)
class Counts:
    """The triangles of the `strata` that have reports, up to the furthest target date.

    counts, observed: (strata, dates, delays), from the data's shortest delay on
    today: the position of horizon 0 among the dates
    """

    vintage: Vintage
    task: Task
    outstanding: Outstanding
    strata: np.ndarray
    counts: np.ndarray
    observed: np.ndarray
    today: int

    @classmethod
    def of(cls, vintage: Vintage, task: Task, spans: Spans) -> "Counts":
        unlisted = max(-vintage.newest_listed().min(), vintage.shortest_delay)
        outstanding = Outstanding.of(vintage, task, spans.max_delay, unlisted)
        rows = max(spans.history, outstanding.age.max(initial=0) + 1)
        cells = cleaned_cells(vintage, spans.max_delay, rows)[..., vintage.shortest_delay :]
        cells = np.pad(cells, ((0, 0), (0, max(*task.horizons, 0)), (0, 0)), constant_values=np.nan)
        strata = np.flatnonzero(np.nansum(cells, axis=(1, 2)) * len(outstanding))
        own = cells[strata]
        return cls(vintage, task, outstanding, strata, np.nan_to_num(own), ~np.isnan(own), rows - 1)

    def crude_effects(self, *, pooled: bool) -> tuple[np.ndarray, np.ndarray]:
        """Starting values for a, (strata, dates), and for b, (strata or 1, delays)."""
        over = (0, 1) if pooled else 1
        share = (self.counts.sum(over, keepdims=True) + 0.1) / (
            self.observed.sum(over, keepdims=True) + 1
        )
        share /= share.sum(axis=2, keepdims=True)
        known, seen = self.counts.sum(axis=2), (share * self.observed).sum(axis=2)
        level = known.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True)
        return np.log((known + 0.1 * level) / (seen + 0.1)), np.log(share[:, 0])

    def likelihood(self, dispersion: float | None) -> Callable[[np.ndarray], CellTerms]:
        """Negative binomial, or without a dispersion Poisson, as a function of the log means."""
        counts, observed = self.counts, self.observed

        def poisson(log_mean: np.ndarray) -> CellTerms:
            mean = np.exp(log_mean) * observed
            return CellTerms(np.vdot(counts, log_mean) - mean.sum(), counts - mean, mean)

        if dispersion is None:
            return poisson
        positive, both = counts[counts > 0], (counts + dispersion) * observed
        constant = (gammaln(positive + dispersion) - gammaln(dispersion)).sum()
        constant -= positive.sum() * np.log(dispersion)

        def negative_binomial(log_mean: np.ndarray) -> CellTerms:
            odds = np.exp(log_mean) / dispersion
            value = constant + np.vdot(counts, log_mean) - np.vdot(both, np.log1p(odds))
            expected = both * odds / (1 + odds)
            return CellTerms(value, counts - expected, expected / (1 + odds))

        return negative_binomial

    def skew(self, log_mean: np.ndarray, dispersion: float, variance: np.ndarray) -> np.ndarray:
        """With few counts, the posterior's mean lies below its mode. To third order, it lies one
        Newton step away if each cell has this score. `variance` is that of the log means."""
        weight = self.likelihood(dispersion)(log_mean).weight
        third = weight * np.tanh((np.log(dispersion) - log_mean) / 2)
        return -third * np.minimum(variance, LARGEST_SD**2) / 2

    def nowcast(
        self,
        a: np.ndarray,
        b: np.ndarray,
        dispersion: np.ndarray,
        posterior: Posterior,
        rng: np.random.Generator,
    ) -> Nowcast:
        """Draw the missing cells, given draws of a, (draws, strata, dates), of b and of the
        dispersion."""
        runs, shortest = self.outstanding, self.vintage.shortest_delay
        row, end = self.today - runs.age, (runs.last + 1 - shortest).clip(0)
        added = np.zeros((len(self.vintage.strata), len(a), len(runs)))
        delay = np.arange(b.shape[-1])[:, None]
        for own, stratum in enumerate(self.strata):
            start = np.maximum(runs.first - shortest, self.observed[own, row].sum(axis=1))
            level = np.exp(np.minimum(a[:, own, row], LARGEST_LOG))
            shares = np.exp(np.minimum(b[:, own % b.shape[1]], LARGEST_LOG))
            inside = (start <= delay) & (delay < end)
            mean, squares = level * (shares @ inside), level**2 * (shares**2 @ inside)
            added[stratum] = count_sums(mean, squares, dispersion[:, None], rng)
        nowcast = nowcast_from_paths(self.vintage, self.task, runs, added, one_fit=True)
        diagnostics = {"lattice_points": len(posterior.points)}
        return replace(nowcast, converged=posterior.points[0].converged, diagnostics=diagnostics)

    def nothing_to_come(self, draws: int) -> Nowcast:
        added = np.zeros((len(self.vintage.strata), draws, len(self.outstanding)))
        return nowcast_from_paths(self.vintage, self.task, self.outstanding, added, one_fit=True)
