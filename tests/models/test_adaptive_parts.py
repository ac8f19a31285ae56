import numpy as np
import pytest
from scipy import stats

from nowbench.core.lulls import find_outages
from nowbench.core.vintage import Total
from nowbench_models.adaptive import quantiles
from nowbench_models.adaptive.totals import reconcile


@pytest.mark.parametrize(
    ("usual", "newest", "silent"),
    [
        (50, [0, 2, 50], [1, 1, 0]),
        (50, [200, 0, 0, 0], [0, 1, 1, 1]),
        (50, [10, 20, 30], [0, 0, 0]),
        (50, [40, 5000], [0, 0]),
        (1, [0, 0, 0], [0, 0, 0]),
        (1, [0] * 7, [1] * 7),
    ],
    ids=["lasting", "ended", "decline", "after a backlog", "small and short", "small and long"],
)
def test_outages(usual, newest, silent):
    found = find_outages(np.array([[*newest, *[usual] * 20]], float), week=7)
    assert found[0].tolist() == [*silent, *[0] * 20]


def test_reconciling_meets_halfway():
    changes = np.array([[30.0], [10.0], [60.0]])
    np.testing.assert_allclose(reconcile(changes, (Total(2, (0, 1)),)).ravel(), [37.5, 12.5, 50])


@pytest.mark.parametrize("shape", [10, 30])
def test_quantiles_are_near_those_of_a_gamma(shape):
    levels = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    moment = np.array(float(shape))
    found = quantiles.gamma_quantile(moment, moment, stats.norm.ppf(levels) + quantiles.SHIFT)
    np.testing.assert_allclose(found, stats.gamma.ppf(levels, shape), rtol=0.015)
