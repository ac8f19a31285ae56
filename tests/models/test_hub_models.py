"""What baselinenowcast and the rebuilt hub models must all do, on awkward and on real data."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from nowbench import InputError, Task
from nowbench.core.predict import predict
from nowbench.core.step import to_day
from nowbench.core.truth import truth
from nowbench_models.baselinenowcast import BaselineNowcast
from nowbench_models.epinowcast import FORMULATIONS, Epinowcast
from nowbench_models.lmu import Lmu
from nowbench_models.rivm import Rivm
from nowbench_models.rki import Rki
from nowbench_models.su import Su
from nowbench_models.sz import Sz
from support.triangles import TODAY, delayed, nowcast_of, poisson_cells

MODELS = {
    "baselinenowcast": BaselineNowcast(),
    "sz": Sz(smoothing=1),
    "rki": Rki(),
    "lmu": Lmu(),
    "lmu past errors": Lmu(intervals="past_errors", past_nowcasts=4),
    "rivm": Rivm(),
    "su": Su(),
    "epinowcast": Epinowcast(),
}
TASK = Task(window=2, horizons=(-1, 0, -30), levels=(0.025, 0.5, 0.975))
HUB_TASK = Task(window=7, horizons=tuple(range(0, -29, -1)), target="40d")
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS.keys())


def assert_near_final(nowcast, cells, horizons=TASK.horizons):
    final = np.stack([cells[:, h - 2 : h or None].sum(axis=(1, 2)) for h in horizons], axis=-1)
    assert nowcast.converged
    np.testing.assert_allclose(nowcast.quantiles[..., 1], final, rtol=0.1)
    np.testing.assert_allclose(nowcast.mean, final, rtol=0.1)


@each_model
def test_a_single_delay(model):
    cells = poisson_cells([2000], delays=[0.6, 0.4])
    assert_near_final(nowcast_of(model, cells, TASK), cells)


@pytest.mark.slow
@each_model
@pytest.mark.parametrize("target", ["latest", "40d"])
def test_nothing_is_reported_at_first(model, target):
    cells = poisson_cells([2000], rows=130, delays=[0, 0, 0.6, 0.3, 0.1])
    task = replace(TASK, horizons=(-2, -3), target=target)
    assert_near_final(nowcast_of(model, cells, task), cells, task.horizons)


@each_model
def test_a_stratum_of_zeros_is_zero_and_disturbs_nothing(model):
    cells = poisson_cells([100, 0])
    both, one = nowcast_of(model, cells, TASK), nowcast_of(model, cells[:1], TASK)
    assert not both.quantiles[1].any()
    np.testing.assert_array_equal(both.quantiles[:1], one.quantiles)


def joining(cells, ago):
    """The second stratum's first version came out `ago` days back, with its whole past."""
    start = np.array([0, to_day(TODAY) - ago])
    return delayed(cells, lambda stratum, day: np.maximum(day, start[stratum]))


def test_a_late_stratums_first_version_stays_out_of_what_strata_share():
    cells, model = poisson_cells([2000, 2000]), BaselineNowcast(4, 3, 0.5, True, True)
    nowcast = predict(model, joining(cells, 0), TODAY, TASK, 0)
    assert_near_final(nowcast, cells)
    assert nowcast.quantiles.max() < 1.2 * 4000


@pytest.mark.slow
@each_model
def test_tiny_strata_stay_tiny_over_long_delays(model):
    cells = poisson_cells([0.02, 0.1, 0.5, 1], rows=130, delays=0.15 * 0.85 ** np.arange(41))
    nowcast = nowcast_of(model, cells, replace(TASK, target="40d"))
    assert nowcast.converged
    assert nowcast.quantiles.min() >= 0
    assert nowcast.quantiles[..., 1].max() < 10
    assert nowcast.quantiles.max() < 60


@pytest.mark.slow
@each_model
def test_a_default_delay_longer_than_the_data_is_shortened_with_a_note(model):
    nowcast = nowcast_of(model, poisson_cells([2000], rows=70), replace(TASK, target="80d"))
    assert 64 <= nowcast.diagnostics["max_delay"] < 70
    assert "The maximum delay was shortened to what the history can show." in nowcast.notes


@each_model
def test_a_given_delay_longer_than_the_data_is_refused(model):
    with pytest.raises(InputError, match=r"needs 5\d days of data, .* there are 30 days"):
        nowcast_of(replace(model, max_delay=50), poisson_cells([2000], rows=30), TASK)


@pytest.mark.parametrize("name", [*MODELS, *list(FORMULATIONS)[:-1]])
@pytest.mark.parametrize("date", ["2022-04-15", "2022-04-19"])
def test_small_strata_over_easter(german, name, date):
    model, date = MODELS.get(name) or Epinowcast(name), dt.date.fromisoformat(date)
    strata = ("DE-HB", "00+"), ("DE", "00-04")
    # rki and lmu fit a stratum together with the other parts of its total.
    archive = german.archive if isinstance(model, Rki | Lmu) else german.archive.select(strata)
    small = np.array([archive.strata.index(stratum) for stratum in strata])
    nowcast = predict(model, archive, date, HUB_TASK, 0)
    days = to_day(date) + np.array(HUB_TASK.horizons)
    final = truth(archive, HUB_TASK.target, 7).at(small[:, None], days)
    assert nowcast.converged
    np.testing.assert_allclose(nowcast.quantiles[small, :, 3], final, rtol=0.45)
    assert (nowcast.quantiles[small, :, -1] < 3 * final).all()


@pytest.mark.parametrize(
    ("model", "folder", "tolerance"),
    [
        (Sz(max_delay=31), "data-processed/SZ-hosp_nowcast", 0.001),
        (Rki(), "data-processed_retrospective/RKI-weekly_report", 0.015),
        (Lmu(), "data-processed/LMU_StaBLab-GAM_nowcast", 0.015),
        (Rivm(), "data-processed/RIVM-KEW", 0.015),
        (Su(), "data-processed/SU-hier_bayes", 0.005),
        (Epinowcast(), "data-processed/Epiforecasts-independent", 0.015),
    ],
    ids=["sz", "rki", "lmu", "rivm", "su", "epinowcast"],
)
def test_national_medians_are_near_the_teams(german, real_data, model, folder, tolerance):
    summed = isinstance(model, Rki | Lmu)
    archive = german.archive if summed else german.archive.select([("DE", "00+")])
    national, differences = archive.strata.index(("DE", "00+")), []
    for date in pd.date_range("2021-12-01", periods=5, freq="33D").date:
        [path] = (real_data / "hospitalization-nowcast-hub" / folder).glob(f"{date}-*.csv")
        team = pd.read_csv(path).query(
            "location == 'DE' and age_group == '00+' and quantile == 0.5"
        )
        team = team.set_index("target").value[
            [f"{h} day ahead inc hosp" for h in HUB_TASK.horizons]
        ]
        nowcast = predict(model, archive, date, HUB_TASK, 0)
        assert nowcast.converged
        differences.append(nowcast.quantiles[national, :, 3] / team.to_numpy() - 1)
    assert np.median(np.abs(differences)) < tolerance
