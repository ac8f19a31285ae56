import numpy as np
import pytest
from scipy import optimize, sparse, stats

from nowbench import Task
from nowbench_models.blocks import paths
from nowbench_models.regression import laplace, likelihoods, terms
from nowbench_models.regression.likelihoods import Derivatives
from support.curves import probabilities
from support.triangles import TODAY, archive_of, numerical_gradient, poisson_cells

RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(60), RNG.normal(size=(60, 2))])
COUNTS = RNG.negative_binomial(4, 0.3, 60)


def negative_binomial_density(b):
    size = np.exp(b[-1])
    cells = stats.nbinom.logpmf(COUNTS, size, size / (size + np.exp(DESIGN @ b[:-1])))
    return cells.sum() + stats.halfnorm.logpdf(size**-0.5) + np.log(size**-0.5)


CASES = {
    "poisson": (
        lambda design: likelihoods.poisson(design, COUNTS),
        lambda b: stats.poisson.logpmf(COUNTS, np.exp(DESIGN @ b)).sum(),
        np.array([2, 0.1, -0.2]),
    ),
    "binomial": (
        lambda design: likelihoods.binomial(design, COUNTS, COUNTS + 5),
        lambda b: stats.binom.logpmf(COUNTS, COUNTS + 5, 1 / (1 + np.exp(-DESIGN @ b))).sum(),
        np.array([0.5, 0.1, -0.2]),
    ),
    "negative binomial": (
        lambda design: likelihoods.negative_binomial(design, COUNTS),
        negative_binomial_density,
        np.array([2, 0.1, -0.2, 1]),
    ),
}


def gaussian(y):
    """Each y is its own coefficient plus standard normal noise."""
    return lambda b: Derivatives(-((y - b) ** 2).sum() / 2, y - b, np.eye(len(y)))


@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("name", CASES)
def test_likelihoods_and_gradients_match_scipy(name, storage):
    build, density, b = CASES[name]
    likelihood = build(storage(DESIGN))
    rise = likelihood(b + 0.1).value - likelihood(b).value
    assert rise == pytest.approx(density(b + 0.1) - density(b))
    np.testing.assert_allclose(likelihood(b).gradient, numerical_gradient(density, b), rtol=1e-5)


@pytest.mark.parametrize("name", ["poisson", "binomial"])
def test_information_is_minus_the_hessian_for_canonical_links(name):
    build, _, b = CASES[name]
    hessian = numerical_gradient(lambda x: build(DESIGN)(x).gradient, b)
    np.testing.assert_allclose(build(DESIGN)(b).information, -hessian, rtol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_the_mode_is_that_of_a_general_optimiser(name):
    build, density, b = CASES[name]
    prior = terms.normal(np.array([1, 2]), 0.1, mean=0.3)
    fit = laplace.fit(build(DESIGN), np.zeros(len(b)), [prior])
    best = optimize.minimize(lambda x: ((x[1:3] - 0.3) ** 2).sum() / 0.02 - density(x), b)
    assert fit.converged
    np.testing.assert_allclose(fit.mode, best.x, atol=0.02)


@pytest.mark.parametrize("orders", [(0,), (1,), (0, 1)])
def test_sds_maximise_the_marginal_likelihood_where_it_is_exact(orders):
    rng, index = np.random.default_rng(1), np.arange(80)
    y = 3 * np.sin(index / 3) + rng.normal(0, 1.5, 80)
    priors = [terms.differences(index, order) for order in orders]

    def precision(log_sds):
        return sum(p.matrix * np.exp(-2 * s) for p, s in zip(priors, log_sds, strict=True))

    def log_posterior(log_sds):
        values, vectors = np.linalg.eigh(precision(log_sds))
        proper = values > 1e-9
        marginal = stats.norm.logpdf((y @ vectors)[proper], 0, np.sqrt(1 + 1 / values[proper]))
        return marginal.sum() + (stats.halfnorm.logpdf(np.exp(log_sds)) + log_sds).sum()

    best = optimize.minimize(lambda x: -log_posterior(x), np.zeros(len(orders))).x
    fit = laplace.fit(gaussian(y), np.zeros(80), priors)
    np.testing.assert_allclose(fit.sds, np.exp(best), rtol=0.05)
    covariance = np.linalg.inv(np.eye(80) + precision(np.log(fit.sds)))
    np.testing.assert_allclose(fit.covariance, covariance, atol=1e-6)
    assert fit.edf == pytest.approx(np.trace(covariance))


def test_draws_have_the_fitted_mean_and_covariance():
    fit = laplace.fit(likelihoods.poisson(DESIGN + 1, COUNTS), np.zeros(3), [])
    draws = fit.draws(40_001, np.random.default_rng(0))
    assert draws.shape == (3, 40_001)
    np.testing.assert_allclose(draws.mean(axis=1), fit.mode, atol=1e-4)
    np.testing.assert_allclose(np.cov(draws), fit.covariance, atol=0.03 * fit.covariance.max())


def test_a_fit_that_cannot_climb_has_not_converged():
    def wrong_gradient(b):
        return Derivatives(-b @ b, b, np.eye(2))

    assert not laplace.fit(wrong_gradient, np.ones(2), []).converged


def test_hazards_give_the_probabilities_of_a_plain_loop():
    logits = np.random.default_rng(0).normal(-1, 1, (4, 6))
    np.testing.assert_allclose(np.exp(likelihoods.log_probabilities(logits)), probabilities(logits))
    np.testing.assert_allclose(
        likelihoods.log_probabilities(np.array([-900.0, 900])), [-900, 0, -900]
    )


def test_count_sums_are_close_to_sums_of_cells():
    rng, mean, n = np.random.default_rng(0), np.array([60, 30, 12, 5, 2, 1.0]), 50_000
    cells = rng.negative_binomial(5, 5 / (5 + mean), (n, 6)).sum(axis=1)
    sums = paths.count_sums(np.full(n, mean.sum()), np.full(n, mean @ mean), 5, rng)
    levels = [0.025, 0.25, 0.5, 0.75, 0.975]
    np.testing.assert_allclose(np.quantile(sums, levels), np.quantile(cells, levels), atol=4)
    assert not paths.count_sums(np.zeros(9), np.zeros(9), 5, rng).any()


def test_draws_become_quantiles_of_window_sums():
    vintage = archive_of(poisson_cells([50])).as_of(TODAY)
    task = Task(window=2, horizons=(-2, 0), levels=(0.1, 0.5))
    outstanding = paths.Outstanding.of(vintage, task, max_delay=2)
    assert outstanding.age.tolist() == [0, 1]
    added = np.arange(1.0, 101)[None, :, None] * [2, 1]
    nowcast = paths.nowcast_from_paths(vintage, task, outstanding, added)
    assert (nowcast.quantiles - vintage.known(task)[..., None]).tolist() == [[[0, 0], [30, 150]]]
    assert (nowcast.mean - vintage.known(task)).tolist() == [[0, 151.5]]


def test_each_window_counts_a_reference_date_up_to_its_own_last_delay():
    vintage = archive_of(poisson_cells([50])).as_of(TODAY)
    runs = paths.Outstanding.of(vintage, Task(window=2, horizons=(0, -1), target="3d"), max_delay=9)
    described = zip(runs.age, runs.first, runs.last, runs.weight.tolist(), strict=True)
    assert list(described) == [
        (0, 1, 3, [1, 0]),
        (1, 2, 3, [1, 1]),
        (1, 4, 4, [1, 0]),
        (2, 3, 4, [0, 1]),
    ]
