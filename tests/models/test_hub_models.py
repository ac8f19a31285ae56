"""What baselinenowcast, sz, rki, lmu and rivm must all do, on awkward and on real data."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from nowbench import Task
from nowbench.dates import to_day
from nowbench.fit import fit
from nowbench.truth import truth
from nowbench.version import Version
from nowbench_models.baselinenowcast import BaselineNowcast
from nowbench_models.lmu import Lmu
from nowbench_models.rivm import Rivm
from nowbench_models.rki import Rki
from nowbench_models.sz import Sz
from triangles import TODAY, archive_of, nowcast_of, poisson_cells

MODELS = {
    "baselinenowcast": BaselineNowcast(),
    "sz": Sz(smoothing=1),
    "rki": Rki(),
    "lmu": Lmu(),
    "lmu past errors": Lmu(intervals="past_errors", past_nowcasts=4),
    "rivm": Rivm(),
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
def test_weekly_data(model):
    cells = poisson_cells([2000, 5000], rows=40)
    assert_near_final(nowcast_of(model, cells, TASK, step=7), cells)


@each_model
def test_a_single_delay(model):
    cells = poisson_cells([2000], delays=[0.6, 0.4])
    assert_near_final(nowcast_of(model, cells, TASK), cells)


@each_model
@pytest.mark.parametrize("target", ["latest", "40d"])
def test_nothing_is_reported_at_first(model, target):
    cells = poisson_cells([2000], rows=130, delays=[0, 0, 0.6, 0.3, 0.1])
    task = replace(TASK, horizons=(-2, -3), target=target)
    assert_near_final(nowcast_of(model, cells, task), cells, task.horizons)


@each_model
def test_a_target_before_the_first_report_adds_nothing(model):
    cells = poisson_cells([200], delays=[0, 0, 0, 1])
    nowcast = nowcast_of(model, cells, Task(horizons=(-3,), target="2d"))
    assert (nowcast.quantiles == cells[0, -4, 3]).all()


@each_model
def test_a_stratum_of_zeros_is_zero_and_disturbs_nothing(model):
    cells = poisson_cells([100, 0])
    both, one = nowcast_of(model, cells, TASK), nowcast_of(model, cells[:1], TASK)
    assert not both.quantiles[1].any()
    np.testing.assert_array_equal(both.quantiles[:1], one.quantiles)


@each_model
def test_tiny_strata_stay_tiny(model):
    cells = poisson_cells([0.02, 0.1, 0.5, 1], rows=130, delays=0.15 * 0.85 ** np.arange(41))
    nowcast = nowcast_of(model, cells, replace(TASK, target="40d"))
    assert nowcast.converged
    assert nowcast.quantiles.min() >= 0
    assert nowcast.quantiles[..., 1].max() < 10
    assert nowcast.quantiles.max() < 60


@pytest.mark.parametrize("name", ["rki", "lmu", "rivm"])
def test_a_late_stratums_first_version_is_no_evidence_of_delay(name):
    cells = poisson_cells([2000, 2000])
    archive, start = archive_of(cells), to_day(TODAY) - 25
    early = [v for v in archive.versions if v.day <= start]
    held_back = [
        np.concatenate([getattr(v, f)[v.stratum == 1] for v in early])
        for f in ("stratum", "reference", "count")
    ]
    versions = []
    for v in early:
        fields = [a[v.stratum == 0] for a in (v.stratum, v.reference, v.count)]
        if v.day == start:
            fields = [np.concatenate(pair) for pair in zip(fields, held_back, strict=True)]
        versions.append(Version(v.day, *fields))
    archive = replace(archive, versions=(*versions, *archive.versions[len(early) :]))
    assert_near_final(fit(MODELS[name], archive, TODAY, replace(TASK, target="10d"), 0), cells)


@each_model
@pytest.mark.parametrize("date", ["2022-04-16", "2022-04-19"])
def test_small_strata_over_easter(german, model, date):
    archive, date = german.archive, dt.date.fromisoformat(date)
    small = np.array([archive.strata.index(s) for s in (("DE-HB", "00+"), ("DE", "00-04"))])
    nowcast = fit(model, archive, date, HUB_TASK, 0)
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
    ],
    ids=["sz", "rki", "lmu", "rivm"],
)
def test_national_medians_are_near_the_teams(german, real_data, model, folder, tolerance):
    national, differences = german.archive.strata.index(("DE", "00+")), []
    for date in pd.date_range("2021-12-01", periods=5, freq="33D").date:
        [path] = (real_data / "hospitalization-nowcast-hub" / folder).glob(f"{date}-*.csv")
        team = pd.read_csv(path).query(
            "location == 'DE' and age_group == '00+' and quantile == 0.5"
        )
        team = team.set_index("target").value[
            [f"{h} day ahead inc hosp" for h in HUB_TASK.horizons]
        ]
        nowcast = fit(model, german.archive, date, HUB_TASK, 0)
        assert nowcast.converged
        differences.append(nowcast.quantiles[national, :, 3] / team.to_numpy() - 1)
    assert np.median(np.abs(differences)) < tolerance
