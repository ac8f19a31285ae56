"""Regression on the reverse-time hazard, which `rki` and `lmu` share.

The hazard g[t, d] is the chance of a delay of d, given a delay of at most d. So a cell is binomial
out of its date's running total, whatever is still to come, and the share that is reported
by delay j is F = (1 - g[j + 1]) ... (1 - g[max_delay]).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from nowbench import Vintage
from nowbench_models.blocks.paths import LARGEST_MEAN, Outstanding
from nowbench_models.blocks.triangles import cleaned_cells
from nowbench_models.regression import laplace, likelihoods
from nowbench_models.regression.cells import LARGEST_LOG, CellIndex, exp_draws
from nowbench_models.regression.terms import Penalty, Terms

# With few counts, logit g leans towards this multiple of log(delay): reports thin out with time.
PRIOR_SLOPE = -2.0


@dataclass(frozen=True, eq=False)
class Hazards:
    """A fitted regression for some strata. `known` is their dates' totals, (strata, rows)."""

    index: CellIndex
    terms: Terms
    offset: np.ndarray
    known: np.ndarray
    fit: laplace.Fit
    scale: float

    def draw(self, outstanding: Outstanding, draws: int, rng: np.random.Generator) -> np.ndarray:
        """What is still to come. Shape (strata, draws, runs).

        The count so far is Poisson, so its rate is uncertain too; what follows is Poisson with
        that rate times (1 - F) / F.
        """
        coefficients = self.fit.draws(draws, rng)
        added = np.zeros((len(self.known), draws, len(outstanding)))
        ages, of_run = np.unique(outstanding.age, return_inverse=True)
        for stratum, known in enumerate(self.known):
            rate = rng.gamma(known[-1 - ages], size=(draws, len(ages)))[:, of_run]
            mean = rate * self._growth(stratum, outstanding, coefficients).T
            added[stratum] = rng.poisson(np.minimum(mean, self._most[stratum]))
        return added

    def expected(self) -> np.ndarray:
        """The running totals expected beyond those known, at the mode. (strata, rows, delays)."""
        logit = self.offset + self.terms.design @ self.fit.mode
        log_growth = (self.index.missing * np.logaddexp(0, logit)).reshape(self.index.shape)
        added = self.known[..., None] * np.expm1(
            np.minimum(log_growth.cumsum(axis=-1), LARGEST_LOG)
        )
        return np.minimum(added, self._most[:, None, None])

    @property
    def _most(self) -> np.ndarray:
        """The cap for one date. It keeps a tiny stratum from spoiling the total that it is in."""
        return np.minimum(self.index.largest_gain * (self.known.max(axis=1) + 1), LARGEST_MEAN)

    def _growth(
        self, stratum: int, outstanding: Outstanding, coefficients: np.ndarray
    ) -> np.ndarray:
        """What each run adds, as a multiple of the count so far. Shape (runs, draws)."""
        cells, by_run = self.index.to_come(stratum, outstanding)
        odds = exp_draws(self.terms.design[cells], self.offset[cells], self.fit, coefficients)
        odds += 1  # log is several times as quick as log1p, and exact enough
        own = (by_run @ np.log(odds, out=odds)).astype(float)
        earlier = np.cumsum(own, axis=0) - own
        earlier -= earlier[np.searchsorted(outstanding.age, outstanding.age)]
        return np.exp(np.minimum(earlier, LARGEST_LOG)) * np.expm1(np.minimum(own, LARGEST_LOG))


def running_totals(vintage: Vintage, max_delay: int, rows: int) -> np.ndarray:
    """The cleaned triangle, summed over delay. Shape (strata, rows, max_delay + 1)."""
    return np.nancumsum(cleaned_cells(vintage, max_delay, rows), axis=-1)


def hazard_delays(vintage: Vintage, max_delay: int) -> np.ndarray:
    """The delays whose hazard is unknown. At the shortest delay it is 1."""
    return np.arange(vintage.shortest_delay + 1, max_delay + 1)


def fit_hazards(
    running: np.ndarray, index: CellIndex, terms: Terms, *, quasi: bool = False
) -> Hazards:
    """Fit to running totals (strata, rows, max_delay + 1), of which only those up to the index's
    date are read. With `quasi`, Pearson's dispersion scales the likelihood of a second fit."""
    trials = running[index.stratum, index.row, index.delay]
    reported = trials - running[index.stratum, index.row, index.delay - 1]
    design, offset = terms.design, PRIOR_SLOPE * np.log1p(index.lag)
    used = np.flatnonzero(~index.missing & (trials > 0))
    x, y, n = design[used], reported[used], trials[used]

    def fitted(start: np.ndarray, penalties: list[Penalty], scale: float) -> laplace.Fit:
        likelihood = likelihoods.binomial(x, y / scale, n / scale, offset[used])
        return laplace.fit(likelihood, start, penalties)

    fit, scale = fitted(np.zeros(design.shape[1]), terms.penalties, 1.0), 1.0
    if quasi:
        g = np.clip(expit(offset[used] + x @ fit.mode), 1e-9, 1 - 1e-9)
        pearson = np.sum((y - n * g) ** 2 / (n * g * (1 - g)))
        scale = max(pearson / max(len(used) - fit.edf, 1), 1.0)
        penalties = [replace(p, sd=sd) for p, sd in zip(terms.penalties, fit.sds, strict=True)]
        fit = fitted(fit.mode, penalties, scale)

    rows, delays = running.shape[1:]
    known = running[:, np.arange(rows), np.minimum(np.arange(rows)[::-1], delays - 1)]
    return Hazards(index, terms, offset, known, fit, scale)
