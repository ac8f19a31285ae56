"""Sample paths and forecasts for models that give quantiles, paths, or both."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.stats import norm

from nowbench import Model, Nowcast, Task
from nowbench.core.paths import coupled
from nowbench.core.task import HUB_LEVELS
from nowbench_models.frozen import Frozen
from nowbench_models.kit import Kit
from nowbench_models.su import Su
from support.triangles import coverage, nowcast_of, poisson_cells

CELLS = poisson_cells([200, 50])


@dataclass(frozen=True)
class Marginals(Model):
    """Standard normals around 100.5, with errors whose neighbouring horizons are correlated."""

    correlation: float = 0

    def nowcast(self, vintage, task, rng):
        shape = (len(vintage.strata), len(task.horizons))
        apart = np.abs(np.subtract.outer(task.horizons, task.horizons))
        errors = rng.multivariate_normal(
            np.zeros(shape[1]), self.correlation**apart, (shape[0], 400)
        )
        return Nowcast(
            np.zeros((*shape, 1)) + norm.ppf(task.levels, 100.5), errors=errors.swapaxes(1, 2)
        )


@dataclass(frozen=True)
class Paths(Model):
    def nowcast(self, vintage, task, rng):
        return Nowcast(samples=vintage.known(task)[..., None] + rng.exponential(size=40))


@pytest.mark.parametrize("correlation", [0.9, -0.6])
def test_paths_have_the_marginals_and_the_dependence_of_past_errors(correlation):
    found = nowcast_of(Marginals(correlation), CELLS, Task(1, (0, -1, -2), (0.5,), samples=4000))
    assert found.joint == "horizons" and found.errors is None
    np.testing.assert_allclose(found.samples.std(axis=-1), 1, rtol=0.03)
    expected = [1, correlation, correlation**2]
    np.testing.assert_allclose(np.corrcoef(found.samples[0])[0], expected, atol=0.12)
    assert abs(np.corrcoef(found.samples[:, 0])[0, 1]) < 0.05


def test_paths_of_counts_are_whole_and_not_negative():
    quantiles, rng = np.array([[[0.0, 1, 1, 2, 4, 7, 30]]]), np.random.default_rng(0)
    drawn = coupled(quantiles, HUB_LEVELS, rng.normal(size=(1, 1, 2000)), rng)
    assert drawn.min() == 0 and not (drawn % 1).any() and drawn.max() > 30
    np.testing.assert_allclose(np.quantile(drawn, HUB_LEVELS), quantiles[0, 0], atol=1)


def test_sums_of_paths_are_as_wide_as_errors_that_move_together():
    """Each report date is quick or slow for all reference dates at once."""
    rng, rows = np.random.default_rng(0), 150
    report = np.add.outer(np.arange(rows), np.arange(6))
    effort = rng.lognormal(0, 0.4, (150, rows + 6))[:, report]
    cells = rng.poisson(effort * [600, 100, 100, 100, 100, 100])
    found = nowcast_of(Kit(), cells, Task(1, (-1, -2, -3, -4), samples=500))
    final = cells[:, -5:-1].sum(axis=(1, 2))

    def covered(paths):
        low, high = np.quantile(paths.sum(axis=1), [0.1, 0.9], axis=-1)
        return np.mean((low <= final) & (final <= high))

    assert (
        covered(rng.permuted(found.samples, axis=-1)) < 0.66 < 0.72 < covered(found.samples) < 0.9
    )


def test_a_model_may_return_paths_alone():
    task = Task(1, (0, -1), (0.5, 0.975))
    plain, few, many = (nowcast_of(Paths(), CELLS, replace(task, samples=n)) for n in (0, 40, 100))
    assert plain.samples is None and many.joint == "horizons"
    np.testing.assert_array_equal(plain.quantiles, np.sort(few.samples)[..., [19, 38]])
    np.testing.assert_array_equal(plain.quantiles, many.quantiles)
    np.testing.assert_allclose(plain.mean, few.samples.mean(axis=-1))
    assert len(set(many.samples[0, 0])) == 100  # it was asked until there were enough
    assert np.ptp(many.samples[0, 0] - many.samples[0, 1]) < 1e-9
    assert (
        nowcast_of(Paths(), CELLS, Task(1, (2, 0))).quantiles[0, 0, -1] > plain.quantiles[0, 0, -1]
    )


def test_a_model_that_was_written_for_one_task_is_still_extended():
    @dataclass(frozen=True)
    class Rigid(Model):
        def nowcast(self, vintage, task, rng):
            return Nowcast(np.tile([190, 200, 210], (2, 1, 1)))

    found = nowcast_of(Rigid(), CELLS, Task(1, (1, 0), (0.1, 0.5, 0.9), samples=5))
    assert 170 < found.quantiles[0, 0, 1] < 230 and np.isfinite(found.samples).all()


@pytest.mark.slow
@pytest.mark.parametrize(("step", "window"), [(1, 1), (1, 7), (7, 1)])
def test_forecasts_cover_what_a_wandering_series_becomes(step, window):
    rng, ahead = np.random.default_rng(0), 7 if step == 1 else 3
    log_level = 6 + np.cumsum(rng.normal(0, 0.05, (200, 100 + ahead)), axis=1)
    log_level += (step == 1) * np.resize([-0.7, 0.2, 0.2, 0.2, 0.1, 0.1, -0.1], 100 + ahead)
    cells = rng.poisson(np.exp(log_level)[..., None] * [0.6, 0.3, 0.1])
    task = Task(window, (ahead, 1), (0.1, 0.5, 0.9))
    sums = [cells[:, 100 + h - window : 100 + h].sum(axis=(1, 2)) for h in task.horizons]
    found = nowcast_of(Kit(), cells[:, :100], task, step=step)
    assert 0.7 < coverage(found, np.transpose(sums)) < 0.92
    width = np.median(found.quantiles[..., 2] / found.quantiles[..., 0], axis=0)
    assert 1 < width[1] < width[0] < 1.8


def test_a_forecast_follows_growth_and_frozen_does_not():
    cells = np.round(100 * 1.1 ** np.arange(40)[None, :, None] * [0.5, 0.5])
    task = Task(1, (2, 1, 0), (0.5,))
    grown, frozen = (
        nowcast_of(m, cells, task, step=7).quantiles[0, :, 0] for m in (Kit(), Frozen())
    )
    np.testing.assert_allclose(grown, 100 * 1.1 ** np.array([41, 40, 39]), rtol=0.06)
    assert list(frozen) == [cells[0, -1, 0]] * 3


@pytest.mark.parametrize("model", [Su(), Kit()])
def test_a_model_that_only_adds_is_warned_of_where_values_fall(model):
    def warnings(delays):
        return nowcast_of(model, np.tile(delays, (1, 40, 1)), Task(), step=7).warnings

    assert "goes down" in warnings([1000, -80, 20, -30])[-1]
    assert not warnings([1000, 200, -10, 5]) and not warnings([1000, -1, 0])
