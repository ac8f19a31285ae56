import numpy as np
import pytest

from nowbench import Task
from nowbench_models.regression.cells import CellIndex
from nowbench_models.regression.reverse_hazards import fit_hazards, running_totals
from nowbench_models.rki import Rki, hazard_terms
from support.triangles import (
    TODAY,
    WEEKDAY_EFFECTS,
    archive_of,
    centred,
    coverage,
    nowcast_of,
    sequential_cells,
    weekdays,
)

DELAY_EFFECTS = np.array([0, -0.2, -1.5, -1.2, -2.5, -2.8, -2.6, -3.5, -4])
STRATUM_EFFECTS = np.array([-0.5, -0.1, 0.2, 0.4])
TASK = Task(horizons=(0, -1, -2, -4), target="8d")


def simulated(level, seed):
    reference, report = weekdays(70, 9)
    logits = DELAY_EFFECTS + WEEKDAY_EFFECTS[report] - WEEKDAY_EFFECTS[reference] / 2
    return sequential_cells(STRATUM_EFFECTS[:, None, None] + logits, level, seed)


def test_recovers_the_effects():
    vintage = archive_of(simulated(3000, seed=0)).as_of(TODAY)
    grid = CellIndex.of(vintage, 4, 68, np.arange(1, 9))
    terms = hazard_terms(grid)
    hazards = fit_hazards(running_totals(vintage, 8, 68), grid, terms)
    assert hazards.fit.converged
    effect = {name: centred(hazards.fit.mode[index]) for name, index in terms.index.items()}
    assert effect["stratum"] == pytest.approx(STRATUM_EFFECTS, abs=0.02)
    assert effect["report weekday"] == pytest.approx(WEEKDAY_EFFECTS, abs=0.02)
    assert effect["reference weekday"] == pytest.approx(-WEEKDAY_EFFECTS / 2, abs=0.02)
    logits = (hazards.offset + terms.design @ hazards.fit.mode).reshape(grid.shape)
    assert logits[:, -63:].mean(axis=(0, 1)) == pytest.approx(DELAY_EFFECTS[1:], abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("level", [40, 1000])
def test_intervals_cover(level):
    shares = []
    for seed in range(40):
        cells = simulated(level, seed)
        final = cells.sum(axis=-1)[:, np.array(TASK.horizons) - 1]
        shares.append(coverage(nowcast_of(Rki(), cells, TASK), final))
    assert 0.9 < np.mean(shares) < 0.99


def test_totals_are_summed_from_their_finest_split():
    parts = simulated(2000, seed=1)
    halves = parts.reshape(2, 2, 70, 9).sum(axis=1)
    cells = np.concatenate([parts, halves, parts.sum(axis=0, keepdims=True)])
    totals = [(6, (4, 5)), (6, (0, 1, 2, 3))]
    independent, correlated = (
        nowcast_of(Rki(strata=strata, draws=4000), cells, TASK, totals=totals)
        for strata in ("independent", "correlated")
    )
    np.testing.assert_allclose(independent.mean[6], independent.mean[:4].sum(axis=0))
    widths = np.ptp(independent.quantiles, axis=-1)
    np.testing.assert_allclose(widths[6], np.sqrt((widths[:4] ** 2).sum(axis=0)), rtol=0.06)

    np.testing.assert_array_equal(correlated.quantiles[:6], independent.quantiles[:6])
    np.testing.assert_allclose(correlated.quantiles[6], correlated.quantiles[:4].sum(axis=0))


def test_a_total_of_totals():
    parts = simulated(200, seed=2)
    halves = parts.reshape(2, 2, 70, 9).sum(axis=1)
    cells = np.concatenate([parts.sum(axis=0, keepdims=True), halves, parts])
    totals = [(0, (1, 2)), (1, (3, 4)), (2, (5, 6))]
    nowcast = nowcast_of(Rki(strata="correlated"), cells, TASK, totals=totals)
    np.testing.assert_allclose(nowcast.quantiles[0], nowcast.quantiles[3:].sum(axis=0))
