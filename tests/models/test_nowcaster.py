"""nowcaster and nobbs, against a sampler of their stated posteriors on a small triangle."""

import numpy as np
import pytest

from nowbench import InputError, Task
from nowbench_models.nobbs import Nobbs
from nowbench_models.nowcaster import Nowcaster
from support.sampler import log_negative_binomial, metropolis
from support.triangles import WEEKDAY_EFFECTS, nowcast_of, weekdays

DATES, DELAYS, LEVELS = 9, 3, (0.1, 0.5, 0.9)
TASK = Task(1, (1, 0, -1), LEVELS)
OBSERVED = np.add.outer(np.arange(DATES + 1), np.arange(DELAYS)) < DATES


def triangle(level):
    rng = np.random.default_rng(3)
    mean = np.outer(level * np.exp(np.sin(np.arange(DATES + 1) / 2.5)), [0.5, 0.3, 0.2])
    return rng.poisson(mean * rng.gamma(12, 1 / 12, mean.shape))


def vague(log_values):
    return (0.001 * (log_values - np.exp(log_values))).sum(axis=-1)


def sampled_quantiles(cells, parts, start):
    """`parts` gives the log means, the log dispersion and the log prior of some parameters."""
    rng = np.random.default_rng(0)

    def log_density(x):
        log_mean, log_k, prior = parts(x)
        terms = log_negative_binomial(cells[OBSERVED], np.exp(log_mean[:, OBSERVED]), np.exp(log_k))
        return terms.sum(axis=1) + prior

    log_mean, log_k, _ = parts(metropolis(log_density, start, rng, chains=200, steps=3000))
    size = np.exp(log_k)[..., None]
    drawn = rng.poisson(rng.gamma(size, np.exp(log_mean) / size))
    finals = np.where(OBSERVED, cells, drawn).sum(axis=2)[:, :-4:-1]
    return np.quantile(finals, LEVELS, axis=0).T


def walk(values, order, log_precision):
    steps = np.diff(values, order, axis=1)
    return (steps.shape[1] * log_precision - np.exp(log_precision) * (steps**2).sum(axis=1)) / 2


@pytest.mark.slow
@pytest.mark.parametrize(("level", "order"), [(200, 2), (12, 2), (60, 1)])
def test_nowcaster_has_the_quantiles_of_its_posterior(level, order):
    def parts(x):
        a, b, hyper = x[:, : DATES + 1], x[:, DATES + 1 : -3], x[:, -3:]
        b = np.column_stack([b, -b.sum(axis=1)])
        prior = walk(a, order, hyper[:, 0]) + walk(b, 1, hyper[:, 1]) + vague(hyper)
        return a[:, :, None] + b[:, None], hyper[:, 2:], prior

    cells = triangle(level)
    start = np.array([*np.log(cells.mean(axis=1) + 1), 0.4, 0, 3, 2, 2])
    model = Nowcaster(max_delay=2, history=DATES, order=order, draws=8000)
    found = nowcast_of(model, cells[None, :DATES], TASK, step=7)
    expected = sampled_quantiles(cells, parts, start)
    np.testing.assert_allclose(found.quantiles[0], expected, rtol=0.1, atol=1)


@pytest.mark.slow
def test_nobbs_has_the_quantiles_of_its_posterior():
    def parts(x):
        a, log_g, hyper = x[:, : DATES + 1], x[:, DATES + 1 : -2], x[:, -2:]
        log_p = np.pad(log_g, ((0, 0), (1, 0)))
        log_p -= np.log(np.exp(log_p).sum(axis=1, keepdims=True))
        prior = walk(a, 1, hyper[:, 0]) - a[:, 0] ** 2 / 2000 + 0.1 * log_p.sum(1) + vague(hyper)
        return a[:, :, None] + log_p[:, None], hyper[:, 1:], prior

    cells = triangle(60)
    start = np.array([*np.log(cells.sum(axis=1)), -0.5, -1, 2, 2])
    model = Nobbs(max_delay=2, family="negative_binomial", draws=8000)
    found = nowcast_of(model, cells[None, :DATES], TASK, step=7)
    expected = sampled_quantiles(cells, parts, start)
    np.testing.assert_allclose(found.quantiles[0], expected, rtol=0.1, atol=1)


def test_nobbs_forecasts_the_weekdays_that_its_strata_share():
    by_date = np.exp(WEEKDAY_EFFECTS[weekdays(70, 1)[0]])
    cells = np.random.default_rng(0).poisson(np.multiply.outer([900, 90], by_date * [0.6, 0.4]))
    task = Task(1, tuple(range(1, 8)), (0.5,))
    found = nowcast_of(Nobbs(weekdays=True), cells, task).quantiles[..., 0]
    np.testing.assert_allclose(found, np.outer([900, 90], by_date[-7:]), rtol=0.08)
    with pytest.raises(InputError, match="weekdays need daily data"):
        nowcast_of(Nobbs(weekdays=True), cells, task, step=7)
