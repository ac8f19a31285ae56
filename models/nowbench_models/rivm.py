"""RIVM-KEW: negative binomial counts on a P-spline surface over date and delay, extrapolated.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, table 1. The terms are those of the team's published model.
"""

from dataclasses import dataclass

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage
from nowbench_models.blocks import paths
from nowbench_models.blocks.defaults import require_positive
from nowbench_models.blocks.triangles import carry_back_negatives
from nowbench_models.regression import laplace, likelihoods
from nowbench_models.regression.cells import CellIndex, exp_draws, spans
from nowbench_models.regression.recent_reports import longest_counted
from nowbench_models.regression.terms import Terms, curvature, tensor_product

SPLINE_SIZE = 20
INTERACTION_SIZE = 5
# With few counts, the log mean leans towards this multiple of the root of the delay.
PRIOR_SLOPE = -0.75


@dataclass(frozen=True)
class Rivm(Model):
    """Negative binomial counts on a P-spline surface over date and delay, with weekday effects.

    max_delay: longest delay, in steps (default 42 days, or from the target and the delays seen)
    history: rows to fit (default 84 days or 15 weeks, or 1.4 max_delay if longer)
    interaction: whether the delays may change with the date (default false, as in the hub)
    draws: draws from the predictive distribution (default 1000)
    """

    max_delay: int | None = None
    history: int | None = None
    interaction: bool = False
    draws: int = 1000

    needs = ("counts",)

    def __post_init__(self) -> None:
        require_positive(max_delay=self.max_delay, history=self.history, draws=self.draws)

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        max_delay, history, notes = spans(
            vintage, task, self.max_delay, self.history, hub_days=(42, 84)
        )
        cells = cells_with_tail(vintage, task, max_delay, history)
        delays, rows = np.arange(vintage.shortest_delay, max_delay + 1), min(task.rows, max_delay)

        added, fits, terms = np.zeros((len(cells), self.draws, rows)), [], None
        for stratum, counts in enumerate(cells[..., delays]):
            index = CellIndex.of(vintage, np.array([stratum]), history, delays)
            if counts.ravel()[index.usable].any():
                terms = terms or surface_terms(index, self.interaction)  # the same for all strata
                surface = fit_surface(counts, index, terms)
                added[stratum] = surface.draw(rows, self.draws, rng)
                fits.append(surface.fit)
        diagnostics = {"max_delay": max_delay, "history": history}
        return paths.nowcast(vintage, task, added, fits, diagnostics=diagnostics, notes=notes)


def cells_with_tail(vintage: Vintage, task: Task, max_delay: int, history: int) -> np.ndarray:
    """The cleaned triangle, whose last column also holds the longer delays that the target counts.

    Shape (strata, history, max_delay + 1), with 0 for missing cells.
    """
    longest = max(longest_counted(vintage, task, history), max_delay)
    cells = np.nan_to_num(carry_back_negatives(vintage.triangle(longest, history)))
    return np.dstack([cells[..., :max_delay], cells[..., max_delay:].sum(axis=-1)])


def surface_terms(index: CellIndex, interaction: bool) -> Terms:
    """log mean[t, d] = spline(t) + spline(root of d) + last column + weekdays (+ interaction)"""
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

    def draw(self, rows: int, draws: int, rng: np.random.Generator) -> np.ndarray:
        """What is still to come in the newest `rows` rows. Shape (draws, rows)."""
        cells, by_row = self.index.to_come(0, rows)
        coefficients = self.fit.draws(draws, rng)
        means = exp_draws(self.design[cells], self.offset[cells], self.fit, coefficients)
        mean, squares = (by_row @ means).astype(float), (by_row @ means**2).astype(float)
        return paths.count_sums(mean, squares, np.exp(self.fit.mode[-1]), rng).T


def fit_surface(counts: np.ndarray, index: CellIndex, terms: Terms) -> Surface:
    """Fit to one stratum's cells, (rows, delays)."""
    y, design = counts.ravel()[index.usable], terms.design
    offset = PRIOR_SLOPE * np.sqrt(index.lag)
    offset += np.log(y.sum() / np.exp(offset[index.usable]).sum())
    likelihood = likelihoods.negative_binomial(design[index.usable], y, offset[index.usable])
    fit = laplace.fit(likelihood, np.append(np.zeros(design.shape[1]), 1.0), terms.penalties)
    return Surface(index, design, offset, fit)
