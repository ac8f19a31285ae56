"""The forecasts and joint paths of `adaptive`, and its work on many strata."""

from dataclasses import replace

import numpy as np
import pytest

from nowbench import Task
from nowbench.core.predict import EXTENDED, predict
from nowbench.core.step import to_day
from nowbench_models.adaptive import Adaptive, reports
from support.triangles import TODAY, archive_of, coverage, delayed, nowcast_of, poisson_cells

SHARES = np.array([0.4, 0.3, 0.15, 0.1, 0.05])
AHEAD = Task(horizons=(0, 1, 2, 3), target="latest")
MEDIAN = AHEAD.levels.index(0.5)


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 7, 30])
@pytest.mark.parametrize("unit", [1, 0.00137])
@pytest.mark.parametrize("smoothing", [True, False])
def test_a_steady_series_is_forecast_to_stay(step, unit, smoothing):
    cells = unit * np.tile(1000 * SHARES, (1, 60, 1))
    found = nowcast_of(Adaptive(smoothing=smoothing), cells, AHEAD, step=step)
    np.testing.assert_allclose(found.quantiles[0, :, MEDIAN], 1000 * unit, rtol=0.02)
    assert EXTENDED not in found.notes
    assert np.ptp(found.quantiles[0, -1]) > np.ptp(found.quantiles[0, 0])


def test_forecasts_follow_a_trend_and_the_weekdays():
    day = np.arange(-99, 8)
    level = 1000 * 1.02**day * np.where(day % 7 == 3, 0.5, 1)
    cells = np.round(np.outer(level[:100], SHARES))[None]
    found = nowcast_of(Adaptive(), cells, Task(horizons=tuple(range(1, 8))))
    np.testing.assert_allclose(found.quantiles[0, :, MEDIAN], level[100:], rtol=0.06)


def test_a_forecast_counts_only_the_reports_of_its_target():
    cells = np.tile(1000 * SHARES, (1, 60, 1))
    task = Task(window=3, horizons=(2,), target="1d")  # up to the delays 1, 2 and 3
    assert nowcast_of(Adaptive(), cells, task).mean[0, 0] == pytest.approx(2500, rel=0.01)


def test_forecast_intervals_cover_a_random_walk():
    rng = np.random.default_rng(1)
    level = 300 * np.exp(rng.normal(0, 0.15, (40, 63)).cumsum(axis=1))
    cells = rng.poisson(level[..., None] * SHARES)
    found = nowcast_of(Adaptive(), cells[:, :60], replace(AHEAD, horizons=(1, 2, 3)), step=7)
    final = cells.sum(axis=-1)[:, 60:]
    assert coverage(found, final) > 0.9
    ideal = level[:, 59] * 2 * np.sinh(1.96 * 0.15 * np.sqrt(3))
    assert np.median(np.ptp(found.quantiles[:, -1], axis=-1) / ideal) < 1.6


def test_asking_for_forecasts_or_paths_changes_no_nowcast():
    cells, task = poisson_cells([50, 500]), Task(window=7, horizons=(0, -1, -3))
    more = replace(task, horizons=(*task.horizons, 1, 9), samples=20)
    plain, full = (nowcast_of(Adaptive(), cells, each).quantiles for each in (task, more))
    np.testing.assert_array_equal(full[:, :3], plain)


@pytest.mark.parametrize(("shared", "least", "most"), [(True, 0.4, 1), (False, -0.2, 0.2)])
def test_paths_are_as_dependent_across_strata_as_the_data(shared, least, most):
    rng = np.random.default_rng(0)
    late = rng.lognormal(0, 0.3, (1 if shared else 8, 80, 1))
    cells = rng.poisson(2000 * SHARES * np.where(np.arange(5) > 0, late, 1) * np.ones((8, 1, 1)))
    found = nowcast_of(Adaptive(), cells, Task(samples=500), step=7)
    assert found.joint == "strata"
    assert least < np.corrcoef(found.samples[:, 0])[np.triu_indices(8, 1)].mean() < most


def test_many_strata_are_read_in_parts_with_the_same_result(monkeypatch):
    def report_day(stratum, day):
        paused = (stratum == 3) & (day > to_day(TODAY) - 4)
        return np.where(paused, to_day(TODAY) + 1, day)

    archive, task = delayed(poisson_cells([5, 50, 500, 80, 20]), report_day), Task(horizons=(0, -2))
    whole = predict(Adaptive(), archive, TODAY, task, 0)
    monkeypatch.setattr(reports, "CELLS_AT_ONCE", 150_000)
    np.testing.assert_allclose(predict(Adaptive(), archive, TODAY, task, 0).mean, whole.mean, 1e-3)


def test_what_is_kept_grows_with_the_delays_and_not_their_square():
    vintage = archive_of(poisson_cells([5, 50])).newest

    def size(max_delay):
        kept = vars(
            reports.Reports.of(vintage, max_delay, 63, 1, silences=True, repairs=True)
        ).values()
        return sum(array.nbytes for array in kept if isinstance(array, np.ndarray))

    assert size(800) < 4 * size(200)
