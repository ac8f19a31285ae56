import numpy as np
import pytest
from scipy.stats import lognorm

from nowbench import Task
from nowbench_models.epinow2 import Epinow2
from support.sampler import log_negative_binomial, metropolis
from support.triangles import nowcast_of, poisson_cells

DATES, LEVELS = 12, (0.05, 0.5, 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("delays", [[0.3, 0.4, 0.2, 0.1], [0.97, 0.03, 0, 0]])
def test_it_has_the_quantiles_of_its_posterior(delays):
    cells = poisson_cells([400], rows=DATES, delays=delays)
    totals = cells[0].cumsum(axis=1)
    date, delay = np.nonzero(np.add.outer(np.arange(DATES), np.arange(4)) < DATES - 1)
    age = np.minimum(DATES - 1 - np.arange(DATES), 3)

    def shares(x):
        f = lognorm.cdf(np.arange(1, 5), np.abs(x[:, [1]]), scale=np.exp(x[:, [0]]))
        return f / f[:, -1:]

    def log_density(x):
        (mu, sigma, e, w), f = x.T, shares(x)
        final = totals[np.arange(DATES), age] / f[:, age]
        mean = final[:, date] * f[:, delay] + np.abs(e)[:, None]
        value = log_negative_binomial(totals[date, delay], mean, 1 / w[:, None] ** 2).sum(axis=1)
        return value - (mu**2 + (np.abs(sigma) - 1) ** 2 + e**2 + (w / 0.25) ** 2) / 2

    drawn = metropolis(
        log_density, np.array([0, 0.8, 0.5, 0.1]), np.random.default_rng(0), chains=60
    )
    added = totals[-1, 0] * (1 / shares(drawn)[:, 0] - 1)
    model, task = Epinow2(max_delay=3, history=DATES), Task(levels=LEVELS)
    found = nowcast_of(model, cells, task).quantiles[0, 0] - totals[-1, 0]
    np.testing.assert_allclose(found, np.quantile(added, LEVELS), rtol=0.02, atol=3)


def test_noise_widens_the_interval_by_at_least_that_of_poisson_counts():
    cells, task = poisson_cells([1000]), Task(levels=(0.16, 0.84))
    plain, noisy = (
        np.ptp(nowcast_of(Epinow2(noise=n), cells, task).quantiles) for n in (False, True)
    )
    assert plain < np.sqrt(600) and noisy > 1.8 * np.sqrt(600)
