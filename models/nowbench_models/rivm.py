"""RIVM-KEW: negative binomial counts on a P-spline surface over date and delay, extrapolated.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, table 1. The terms are those of the team's published model.

1. `surface_terms` states the mean count of each cell of the reporting triangle.
2. `fit_surface` fits them to each stratum's known cells, as a negative binomial regression.
3. `Surface.draw` extends the surface over the missing cells, and draws their counts.
"""

from dataclasses import dataclass, field

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    Outstanding,
    Usual,
    cells_with_tail,
    choose_spans,
    count_sums,
    nowcast_from_paths,
    require_positive,
)
from nowbench_models.regression import laplace, likelihoods
from nowbench_models.regression.cells import CellIndex, exp_draws
from nowbench_models.regression.laplace import with_convergence
from nowbench_models.regression.terms import Terms, curvature, tensor_product

USUAL = Usual(delay_days=42, history_days=84, history_per_delay=1.4)
SPLINE_SIZE = 20
INTERACTION_SIZE = 5
# With few counts, the log mean leans towards this multiple of the root of the delay.
PRIOR_SLOPE = -0.75


@dataclass(frozen=True)
class Rivm(Model):
    """Negative binomial counts on a P-spline surface over date and delay, with weekday effects.

    max_delay: longest delay, in steps (default what the target counts, or up to 42 days)
    history: reference dates to fit (default 84 days or 15 longer steps, or 1.4 max_delay)
    interaction: whether the delays may change with the date (default false, as in the hub)
    draws: draws from the predictive distribution (default 1000)
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    history: int | None = None
    interaction: bool = False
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
        outstanding = Outstanding.of(vintage, task, spans.max_delay)

        added = np.zeros((len(cells), self.draws, len(outstanding)))
        fits = []
        if len(outstanding):
            delays = np.arange(vintage.shortest_delay, spans.max_delay + 1)
            index = CellIndex.of(vintage, 1, spans.history, delays)
            terms = surface_terms(index, self.interaction)
            for stratum, counts in enumerate(cells[..., delays]):
                if np.nansum(counts):
                    surface = fit_surface(counts, index, terms)
                    added[stratum] = surface.draw(outstanding, self.draws, rng)
                    fits.append(surface.fit)
        nowcast = nowcast_from_paths(vintage, task, outstanding, added)
        return spans.describe(with_convergence(nowcast, fits), has_tail=True)


def surface_terms(index: CellIndex, interaction: bool) -> Terms:
    """Return the terms of the surface.

    log mean[t, d] = spline(t) + spline(root of d) + last column + weekdays (+ interaction)
    """
    _, rows, delays = index.shape
    date, root_delay = index.row / rows - 0.5, np.sqrt(index.lag)
    terms = Terms()
    terms.fixed("intercept", np.ones(len(date)), sd=3)
    terms.fixed("trend", date, sd=3)
    terms.random("date", curvature(date, min(SPLINE_SIZE, rows + 2)), prior_scale=0.5)
    terms.fixed("root delay", root_delay, sd=1)
    terms.random("delay", curvature(root_delay, min(SPLINE_SIZE, delays + 3)))
    terms.fixed("last column", index.lag == delays - 1, sd=2)
    index.add_weekdays(terms)
    if interaction:
        terms.random("interaction", tensor_product(date, root_delay, INTERACTION_SIZE))
    return terms


@dataclass(frozen=True, eq=False)
class Surface:
    """One stratum's fit. Its last coefficient is the log dispersion."""

    index: CellIndex
    design: likelihoods.Design
    offset: np.ndarray
    fit: laplace.Fit

    def draw(self, outstanding: Outstanding, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Return what is still to come. Shape (draws, runs)."""
        cells, by_run = self.index.to_come(0, outstanding)
        coefficients = self.fit.draws(draws, rng)
        means = exp_draws(self.design[cells], self.offset[cells], self.fit, coefficients)
        mean, squares = (by_run @ means).astype(float), (by_run @ means**2).astype(float)
        return count_sums(mean, squares, np.exp(self.fit.mode[-1]), rng).T


def fit_surface(counts: np.ndarray, index: CellIndex, terms: Terms) -> Surface:
    """Fit to one stratum's cells, (reference dates, delays), without those that are NaN."""
    known = ~np.isnan(counts.ravel())
    y, design = counts.ravel()[known], terms.design
    offset = PRIOR_SLOPE * np.sqrt(index.lag)
    offset += np.log(y.sum() / np.exp(offset[known]).sum())
    likelihood = likelihoods.negative_binomial(design[known], y, offset[known])
    fit = laplace.fit(likelihood, np.append(np.zeros(design.shape[1]), 1.0), terms.penalties)
    return Surface(index, design, offset, fit)
