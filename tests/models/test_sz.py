import datetime as dt

import numpy as np
import pytest

from nowbench import InputError, Task
from nowbench_models.sz import Sz
from support.triangles import TODAY, archive_of, coverage, nowcast_of, poisson_cells


def test_by_hand():
    # The three final rows grew by factors of 2, 3 and 4; today's stands at 5.
    cells = np.array([[[10, 10], [10, 20], [10, 30], [5, 99]]])
    task = Task(horizons=(0, -1), levels=(0.25, 0.5, 0.75))
    nowcast = nowcast_of(Sz(max_delay=1, history=3), cells, task)
    assert nowcast.quantiles[0].tolist() == [[12.5, 15, 17.5], [40, 40, 40]]
    assert nowcast.mean[0].tolist() == [15, 40]


@pytest.mark.parametrize("level", [0.5, 50])
def test_matches_a_plain_version_that_reads_old_vintages(level):
    cells = poisson_cells([level], rows=40)
    archive, task = archive_of(cells), Task(window=3, horizons=(-2, 0, -6))

    def value(age, delay):
        vintage = archive.as_of(TODAY - dt.timedelta(age - delay))
        return vintage.known(Task(window=3, horizons=(-delay,)))[0, 0]

    def unsmoothed(age):
        delay = min(age, 3)
        factors = [value(a, 3) / value(a, delay) for a in range(3, 21) if value(a, delay)]
        return value(age, age) * np.quantile(factors, task.levels)

    expected = [np.mean([unsmoothed(back - h) for back in range(3)], axis=0) for h in task.horizons]
    np.testing.assert_allclose(nowcast_of(Sz(3, 20), cells, task).quantiles[0], expected)


def test_intervals_cover():
    cells = poisson_cells([500] * 300, rows=200)
    nowcast = nowcast_of(Sz(4, 190), cells, Task(horizons=(0, -1, -2)))
    assert 0.9 < coverage(nowcast, cells.sum(axis=-1)[:, :-4:-1]) < 0.99


def test_downward_corrections_give_factors_below_one():
    nowcast = nowcast_of(Sz(1, 5), np.tile([1.5, -0.3], (1, 9, 1)), Task())
    np.testing.assert_allclose(nowcast.quantiles, 1.2)


def test_a_history_too_short_for_the_delay_is_refused():
    with pytest.raises(InputError, match="history of at least 12, got 10"):
        nowcast_of(Sz(10, 10), poisson_cells([5]), Task())
