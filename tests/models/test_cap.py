import numpy as np

from nowbench import Nowcast, Task
from nowbench.core.repairs import capped
from support.triangles import archive_of


def test_a_median_is_shrunk_a_tail_is_cut_and_the_rest_is_left():
    vintage = archive_of(np.full((3, 20, 1), 9)).newest  # so the limits are 4 and 20 times 10
    added = np.array([[[5, 30.5, 150]], [[100, 400, 9000]], [[5, 30, 500]]])
    given = Nowcast(9 + added, mean=9 + added[..., 1], samples=9 + added)
    found = capped(given, vintage, Task(levels=(0.025, 0.5, 0.975)))
    expected = 9 + np.array([[[5, 30.5, 150]], [[10, 40, 200]], [[5, 30, 200]]])
    np.testing.assert_array_equal(found.quantiles, expected)
    np.testing.assert_array_equal(found.samples, expected)
    np.testing.assert_array_equal(found.mean, expected[..., 1])
    assert "capped" in found.warnings[0]
