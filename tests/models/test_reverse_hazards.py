import numpy as np
import pytest
from scipy import special, stats

from nowbench import Task
from nowbench_models import lmu, rki
from nowbench_models.regression import laplace, likelihoods
from nowbench_models.regression.cells import CellIndex
from nowbench_models.regression.reverse_hazards import fit_hazards, running_totals
from support.triangles import TODAY, archive_of, nowcast_of, numerical_gradient, poisson_cells


@pytest.mark.parametrize("module", [rki, lmu])
def test_the_gradient_is_that_of_a_truncated_multinomial(module):
    cells = poisson_cells([30, 80], rows=20)
    vintage = archive_of(cells).as_of(TODAY)
    grid = CellIndex.of(vintage, 2, 20, np.arange(1, 5))
    design = module.hazard_terms(grid).design

    def log_density(coefficients):
        g = np.pad(special.expit(design @ coefficients).reshape(2, 20, 4), [(0, 0), (0, 0), (1, 0)])
        g[..., 0], total = 1, 0
        for stratum, row in np.ndindex(2, 19):
            x, own = cells[stratum, row, : 20 - row], g[stratum, row, : 20 - row]
            p = [own[d] * np.prod(1 - own[d + 1 :]) for d in range(len(x))]
            total += stats.multinomial.logpmf(x, x.sum(), p)
        return total

    reported, trials = (a[..., 1:].ravel()[~grid.missing] for a in (cells, cells.cumsum(axis=-1)))
    at = np.random.default_rng(0).normal(0, 0.2, design.shape[1])
    gradient = likelihoods.binomial(design[~grid.missing], reported, trials)(at).gradient
    np.testing.assert_allclose(gradient, numerical_gradient(log_density, at), rtol=1e-5, atol=1e-4)


def test_with_a_free_hazard_for_each_delay_it_is_the_chain_ladder():
    cells = poisson_cells([100_000], rows=15)
    vintage = archive_of(cells, step=7).as_of(TODAY)
    grid, running = (
        CellIndex.of(vintage, 1, 15, np.arange(1, 5)),
        cells[0].cumsum(axis=-1),
    )
    hazards = fit_hazards(running_totals(vintage, 4, 15), grid, rki.hazard_terms(grid))
    growth = np.cumprod([running[:-d, d].sum() / running[:-d, d - 1].sum() for d in range(1, 5)])
    np.testing.assert_allclose(hazards.expected()[0, -1], cells[0, -1, 0] * (growth - 1), rtol=1e-3)


@pytest.mark.parametrize("model", [rki.Rki(), lmu.Lmu(), lmu.Lmu(intervals="past_errors")])
def test_a_fit_that_is_cut_short_is_flagged(model, monkeypatch):
    monkeypatch.setattr(laplace, "MAX_ITERATIONS", 1)
    nowcast = nowcast_of(model, poisson_cells([100]), Task())
    assert not nowcast.converged
    assert nowcast.diagnostics["fits_not_converged"] > 0
