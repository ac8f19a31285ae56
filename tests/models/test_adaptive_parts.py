import numpy as np
import pytest
from scipy import stats

from nowbench.core.vintage import Total
from nowbench_models.adaptive import gaps, spread
from nowbench_models.adaptive.expectation import reconcile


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
    ids=["lasting", "ended", "decline", "after a lump", "small and short", "small and long"],
)
def test_silences(usual, newest, silent):
    found = gaps.find_silences(np.array([[*newest, *[usual] * 20]], float), week=7)
    assert found[0].tolist() == [*silent, *[0] * 20]


def test_waiting_times_count_to_the_end_of_a_silence():
    silent = np.array([1, 1, 0, 1, 1, 0, 0, 1], bool)
    assert gaps.waiting_times(silent).tolist() == [0, 0, 0, 1, 2, 0, 0, 1]


def test_closing_gaps_keeps_each_rows_total_and_what_was_published():
    rng = np.random.default_rng(0)
    silent = rng.random((4, 30)) < 0.3
    ago = np.arange(30)[:, None] - np.arange(9)
    triangle = rng.normal(5, 5, (4, 30, 9)) * (ago >= 0) * ~silent[:, ago]
    closed = triangle.copy()
    gaps.close_gaps(closed, 1.0 * ~silent, gaps.waiting_times(silent), 0.7 ** np.arange(9), week=7)
    published = (ago >= 0) & ~silent[:, ago]
    np.testing.assert_allclose(
        closed.cumsum(axis=-1)[published], triangle.cumsum(axis=-1)[published]
    )
    assert np.count_nonzero(closed) > np.count_nonzero(triangle)


def test_the_delay_curve_is_recovered_from_lumps():
    curve, wait = np.array([0.5, 0.2, 0.2, 0.1, 0, 0, 0]), np.arange(60) % 3
    sizes = np.zeros((60, 7))
    for age in range(60):
        for delay in range(min(age + 1, 4)):
            sizes[age, delay + wait[age - delay]] += 100 * curve[delay]
    found = gaps.delay_curve(sizes, wait, first=60, shortest=0)
    np.testing.assert_allclose(found / found.sum(), curve, atol=0.01)


def test_reconciling_meets_halfway():
    changes = np.array([[30.0], [10.0], [60.0]])
    np.testing.assert_allclose(reconcile(changes, (Total(2, (0, 1)),)).ravel(), [37.5, 12.5, 50])


@pytest.mark.parametrize("shape", [10, 100])
def test_quantiles_are_near_those_of_a_gamma(shape):
    levels = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    moment = np.array(float(shape))
    found = spread.gamma_like(moment, moment, stats.norm.ppf(levels) + spread.SHIFT)
    np.testing.assert_allclose(found, stats.gamma.ppf(levels, shape), rtol=0.015)
