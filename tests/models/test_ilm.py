import datetime as dt
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import nowbench
from nowbench import InputError, Task
from nowbench.core.predict import predict
from nowbench_models.ilm import Ilm
from support.triangles import TODAY, archive_of, coverage, poisson_cells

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


def test_with_large_counts_the_repairs_change_little(cells):
    repaired, published = nowcast(cells), nowcast(cells, repairs=False)
    np.testing.assert_allclose(repaired.quantiles, published.quantiles, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.5, 5, 50])
@pytest.mark.parametrize("cases_until", [0, 3])
@pytest.mark.parametrize("case_delays", [(1.0,), (0.002, 0.05, 0.948)])
def test_small_counts_and_late_cases_give_sound_intervals(level, cases_until, case_delays):
    admitted = poisson_cells([level] * 60, delays=0.2 * 0.8 ** np.arange(14))
    cases = archive_of(poisson_cells([10 * level] * 60, delays=case_delays, seed=1))
    cases = cases.until(TODAY - dt.timedelta(cases_until))
    archive = replace(archive_of(admitted), covariates={"cases": cases})
    task = Task(1, tuple(range(0, -12, -1)), levels=(0.025, 0.5, 0.975), target="14d")
    found = predict(Ilm(), archive, TODAY, task, seed=0)
    final = admitted.sum(axis=-1)[:, :-13:-1]
    assert coverage(found, final) > 0.88
    assert found.quantiles.max() < 8 * (level + 4)
    assert found.mean[:, 0].mean() == pytest.approx(final.mean(), rel=0.35)


@pytest.mark.parametrize(
    ("name", "start", "end", "target"),
    [
        ("covid-deaths-mx", "2020-12-15", "2021-03-31", "56d"),
        ("covid-hosp-it", "2021-10-15", "2022-02-11", "42d"),
    ],
)
def test_it_beats_frozen_on_other_real_cases(reference_data, name, start, end, target):
    folder = reference_data / "samples/suite"
    data = nowbench.load(folder / f"{name}.parquet", cases=folder / f"{name}-lead.parquet")
    task = {"start": start, "end": end, "target": target, "horizons": range(-1, -15, -1)}
    summary = nowbench.replay(data, ["frozen", "ilm"], jobs=1, **task).summary.set_index("model_id")
    assert summary.n["ilm"] == summary.n["frozen"]
    assert summary.relative_wis["ilm"] < 0.4
    assert summary.coverage_95["ilm"] > 0.8


def test_strata_without_cases_are_not_covered(cells):
    covered = np.isfinite(nowcast((cells[0], cells[1][:1])).mean).all(axis=1)
    assert covered.tolist() == [True, False, False]


def test_an_unknown_label_is_refused(cells):
    with pytest.raises(InputError, match="Unknown stratum label 's01'"):
        nowcast(cells, normal=("s01",))
