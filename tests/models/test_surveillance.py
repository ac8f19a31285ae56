import numpy as np
import pytest
from scipy.stats import nbinom, truncnorm

from nowbench import InputError, Task
from nowbench_models.surveillance import Surveillance
from support.triangles import nowcast_of

# The last two dates hold 60 and 25. So e = (90, 20), R = (240, 200), and F = (0.5625, 0.9, 1).
CELLS = np.array([[[50, 30, 15], [60, 40, 5], [40, 20, 99], [25, 99, 99]]])
LEVELS = (0.025, 0.5, 0.975)


def test_lawless_by_hand():
    found = nowcast_of(Surveillance("lawless", max_delay=2), CELLS, Task(1, (0, -1), LEVELS))
    terms = [0.375 / (240 * 0.625), 0.1 / (200 * 0.9)]
    for column, (count, f, own) in enumerate([(25, 0.5625, terms), (60, 0.9, terms[1:])]):
        sd = np.sqrt(count * (1 - f) / f**2 + count * (count + 1) * f**2 * sum(own) / f**4)
        expected = truncnorm.ppf(LEVELS, (count - 0.5 - count / f) / sd, np.inf, count / f, sd)
        assert list(found.quantiles[0, column]) == list(np.round(expected))
        assert found.mean[0, column] == pytest.approx(count / f)


def test_bayes_trunc_is_a_mixture_of_negative_binomials():
    rng = np.random.default_rng(0)
    f = (1 - rng.beta(90.1, 150.1, 4000)) * (1 - rng.beta(20.1, 180.2, 4000))
    size = 20**2 / (100 - 20)
    mean = (size + 25) * 20 * (1 - f) / (size + 20 * f)
    shares = nbinom.cdf(np.arange(80)[:, None], size + 25, (size + 25) / (size + 25 + mean))
    model = Surveillance(max_delay=2, prior_mean=20, prior_variance=100, draws=20_000)
    found = nowcast_of(model, CELLS, Task(levels=LEVELS)).quantiles[0, 0]
    np.testing.assert_allclose(found, 25 + np.searchsorted(shares.mean(axis=1), LEVELS), atol=1)


@pytest.mark.parametrize("prior", [{"prior_mean": 5}, {"prior_mean": 5, "prior_variance": 5}])
def test_a_prior_that_is_no_negative_binomial_is_refused(prior):
    with pytest.raises(InputError, match="prior_variance"):
        Surveillance(**prior)
