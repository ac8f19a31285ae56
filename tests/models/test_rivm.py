import numpy as np
import pytest
from scipy import stats

from nowbench import Task
from nowbench_models.blocks.defaults import Spans
from nowbench_models.regression import likelihoods
from nowbench_models.regression.cells import CellIndex
from nowbench_models.rivm import Rivm, cells_with_tail, fit_surface, surface_terms
from support.triangles import (
    TODAY,
    WEEKDAY_EFFECTS,
    archive_of,
    centred,
    coverage,
    nowcast_of,
    numerical_gradient,
    poisson_cells,
    weekdays,
)

DATE_EFFECTS = 0.8 * np.sin(np.arange(84) / 14)
DELAY_EFFECTS = -0.25 * np.arange(13) + 0.4 * np.sqrt(np.arange(13))
TASK = Task(window=3, horizons=(0, -3, -6))


def simulated(level, size, strata):
    reference, report = weekdays(84, 13)
    weekday = WEEKDAY_EFFECTS[report] - WEEKDAY_EFFECTS[reference] / 2
    mean = level * np.exp(DATE_EFFECTS[:, None] + DELAY_EFFECTS + weekday)
    return np.random.default_rng(0).negative_binomial(size, size / (size + mean), (strata, 84, 13))


def grid_and_counts(cells):
    vintage = archive_of(cells).as_of(TODAY)
    grid = CellIndex.of(vintage, 1, 84, np.arange(13))
    return grid, cells_with_tail(vintage, TASK, Spans(12, 84))[0]


def test_recovers_the_effects():
    grid, counts = grid_and_counts(simulated(500, size=50, strata=1))
    terms = surface_terms(grid, interaction=False)
    surface = fit_surface(counts, grid, terms)
    assert surface.fit.converged
    mode, index = surface.fit.mode, terms.index
    assert np.exp(mode[-1]) == pytest.approx(50, rel=0.15)
    assert centred(mode[index["report weekday"]]) == pytest.approx(WEEKDAY_EFFECTS, abs=0.04)
    assert centred(mode[index["reference weekday"]]) == pytest.approx(
        -WEEKDAY_EFFECTS / 2, abs=0.04
    )

    smooth = mode[:-1].copy()
    smooth[index["report weekday"]] = smooth[index["reference weekday"]] = 0
    log_mean = (surface.offset + terms.design @ smooth).reshape(84, 13)
    assert centred(log_mean[:, 0]) == pytest.approx(centred(DATE_EFFECTS), abs=0.1)
    assert centred(log_mean[0]) == pytest.approx(centred(DELAY_EFFECTS), abs=0.05)


def test_the_gradient_is_that_of_the_negative_binomial():
    grid, counts = grid_and_counts(simulated(20, size=5, strata=1))
    x, y = (
        surface_terms(grid, interaction=True).design[~grid.missing],
        counts.ravel()[~grid.missing],
    )

    def log_density(b):
        size, mean = np.exp(b[-1]), np.exp(x @ b[:-1])
        return (
            stats.nbinom.logpmf(y, size, size / (size + mean)).sum()
            + likelihoods.dispersion_prior(b[-1])[0]
        )

    at = np.random.default_rng(0).normal(0, 0.05, x.shape[1] + 1)
    gradient = likelihoods.negative_binomial(x, y)(at).gradient
    np.testing.assert_allclose(gradient, numerical_gradient(log_density, at), rtol=1e-5, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("level", "interaction"), [(5, False), (200, False), (50, True)])
def test_intervals_cover(level, interaction):
    cells = simulated(level, size=8, strata=100)
    nowcast = nowcast_of(Rivm(12, interaction=interaction), cells, TASK)
    assert nowcast.converged
    final = cells.sum(axis=-1)[:, :-10:-1].reshape(-1, 3, 3).sum(axis=-1)
    assert 0.9 < coverage(nowcast, final) < 0.99


def test_the_interaction_follows_delays_that_grow():
    log_mean = 8 - np.outer(np.linspace(0.4, 0.1, 84), np.arange(13))
    grid, counts = grid_and_counts(np.random.default_rng(0).poisson(np.exp(log_mean))[None])
    errors = []
    for interaction in (False, True):
        surface = fit_surface(counts, grid, surface_terms(grid, interaction))
        fitted = surface.offset + surface.design @ surface.fit.mode[:-1]
        errors.append(abs(fitted - log_mean.ravel())[grid.missing].mean())
    assert errors[0] > 0.5
    assert errors[1] < 0.1


def test_delays_at_which_nothing_ever_comes_add_no_long_tail():
    cells = poisson_cells([100])
    short, long = (nowcast_of(Rivm(max_delay), cells, TASK) for max_delay in (4, 40))
    np.testing.assert_allclose(long.quantiles, short.quantiles, rtol=0.05)


@pytest.mark.parametrize(("target", "total"), [("latest", 1000), ("2d", 850), ("3d", 950)])
def test_the_last_column_holds_the_longer_delays_that_the_target_counts(target, total):
    nowcast = nowcast_of(Rivm(2), poisson_cells([1000]), Task(target=target))
    assert nowcast.mean[0, 0] == pytest.approx(total, abs=40)
