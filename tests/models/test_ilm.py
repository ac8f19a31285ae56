from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from nowbench import InputError, Task
from nowbench.core.predict import predict
from nowbench_models.ilm import Ilm
from support.triangles import TODAY, archive_of

ROWS, WEEKS, RESIDUALS = 70, 2, 10
TASK = Task(7, (0, -3))


@pytest.fixture(scope="module")
def cells():
    """Admissions of two strata and their sum, and the two strata's cases with their own delays."""
    rng = np.random.default_rng(0)
    level = np.array([200, 60])[:, None, None] * np.exp(np.arange(ROWS) / 50)[:, None]
    admitted = rng.poisson(level * 0.2 * 0.8 ** np.arange(20))
    cases = rng.poisson(level * np.array([12, 5, 2]))
    return np.vstack([admitted, admitted.sum(axis=0, keepdims=True)]), cases


def nowcast(cells, **parameters):
    archive = archive_of(cells[0], totals=[(2, (0, 1))])
    archive = replace(archive, covariates={"cases": archive_of(cells[1])})
    return predict(Ilm(WEEKS, RESIDUALS, **parameters), archive, TODAY, TASK, seed=0)


def seven_day(cells, t, d):
    """The sum of the seven days up to t, as known on t + d."""
    return sum(cells[t - back, : d + back + 1].sum() for back in range(7))


def slow_added(cells, stratum, t, d):
    if stratum == 2:
        return slow_added(cells, 0, t, d) + slow_added(cells, 1, t, d)
    admitted, cases = cells[0][stratum], cells[1][stratum]
    proportions = [
        (seven_day(admitted, t - k, d + k) - seven_day(admitted, t - k, d + k - 7))
        / seven_day(cases, t - k, d)
        for k in range(7, 7 * WEEKS + 1, 7)
    ]
    return seven_day(cases, t, d) * sum(proportions)


@pytest.mark.parametrize("stratum", [0, 1, 2])
@pytest.mark.parametrize("d", [0, 3])
def test_ilm_equals_a_plain_slow_version(cells, stratum, d):
    admitted, today = cells[0][stratum], ROWS - 1
    known, added = seven_day(admitted, today - d, d), slow_added(cells, stratum, today - d, d)
    settled = [today - 7 * WEEKS - back for back in range(RESIDUALS)]
    came = np.array(
        [seven_day(admitted, t, 7 * WEEKS) - seven_day(admitted, t, d) for t in settled]
    )
    predicted = np.array([slow_added(cells, stratum, t, d) for t in settled])
    z = norm.ppf(TASK.levels)
    if stratum == 1:
        additions, mean = added + z * np.std(came - predicted, ddof=1), added
    else:
        sd = np.std(np.log(came / predicted), ddof=1)
        additions, mean = added * np.exp(z * sd), added * np.exp(sd**2 / 2)
    found, column = nowcast(cells, normal=("s001",), repairs=False), TASK.horizons.index(-d)
    np.testing.assert_array_equal(found.quantiles[stratum, column], known + np.round(additions))
    assert found.mean[stratum, column] == pytest.approx(known + mean)


def test_strata_without_cases_are_not_covered(cells):
    covered = np.isfinite(nowcast((cells[0], cells[1][:1])).mean).all(axis=1)
    assert covered.tolist() == [True, False, False]


def test_an_unknown_label_is_refused(cells):
    with pytest.raises(InputError, match="Unknown stratum label 's01'"):
        nowcast(cells, normal=("s01",))
