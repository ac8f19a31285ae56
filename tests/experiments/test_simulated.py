import datetime as dt

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench_experiments.datasets import simulated
from nowbench_experiments.datasets.simulated import START, simulate


@pytest.fixture(scope="module")
def archive():
    return simulate()


@pytest.fixture(scope="module")
def changes(archive):
    frame = archive.to_frame()
    frame["delay"] = (frame["report_date"] - frame["reference_date"]).dt.days
    return frame


def reported(changes, region):
    """How much the region changed on each day since START."""
    own = changes[changes["region"] == region]
    sizes = own["count"].abs().groupby(own["report_date"]).sum()
    return sizes.reindex(pd.date_range(START, periods=400), fill_value=0)


def test_the_seed_decides_the_data():
    one, again, other = (simulate(days=60, seed=seed).to_frame() for seed in (3, 3, 4))
    assert one.equals(again)
    assert not one.equals(other)


def test_the_data_set_says_that_it_is_simulated_and_has_truth_for_all_its_dates():
    dataset = nowbench.load("simulated")
    assert "simulated" in dataset.about
    assert dataset.end + dt.timedelta(dataset.task.target.delay) <= dataset.archive.last_version


@pytest.mark.parametrize("regions", [1, 3, 12])
def test_the_total_is_the_sum_of_the_regions_in_every_cell(regions):
    archive = simulate(regions=regions, days=50)
    for series in (archive, archive.covariates["cases"]):
        cells = series.as_of(series.last_version).triangle(60, 50)
        assert len(cells) == regions + 1
        np.testing.assert_array_equal(cells[:-1].sum(axis=0), cells[-1])


def test_regions_differ_a_hundredfold_and_have_waves(archive):
    counts = archive.as_of(archive.last_version).counts(400)[:, :350]
    assert counts[0].sum() > 100 * counts[-2].sum()
    weekly = counts[-1].reshape(-1, 7).sum(axis=1)
    high = weekly > 3 * weekly.min()
    assert (np.diff(high.astype(int)) == 1).sum() >= 3


def test_admissions_are_a_few_percent_of_cases(archive):
    vintage = archive.as_of(archive.last_version)
    admissions, cases = (v.counts(400)[-1, :350] for v in (vintage, vintage.covariates["cases"]))
    assert 0.03 < admissions.sum() / cases.sum() < 0.07
    assert np.corrcoef(admissions, cases)[0, 1] > 0.9


def test_sundays_and_holidays_bring_fewer_reports(changes):
    daily = reported(changes, "region 1")
    relative = daily / daily.rolling(7, center=True).mean()
    assert relative[relative.index.day_of_week == 6].mean() < 0.5
    assert relative[relative.index.day_of_week == 2].mean() > 1.1
    assert (relative[["2024-05-01", "2024-10-03", "2024-12-25"]] < 0.7).all()


def test_delays_drift_and_have_a_long_tail_and_corrections(changes):
    own = changes[(changes["region"] == "region 1") & (changes["reference_date"] < "2024-12-01")]
    month = own["reference_date"].dt.month
    quick = own["count"].where(own["delay"] <= 2, 0).groupby(month).sum()
    share = quick / own["count"].groupby(month).sum()
    assert share.max() - share.min() > 0.1
    assert 0.01 < own.loc[own["delay"] > 40, "count"].sum() / own["count"].sum() < 0.15
    assert (own["count"] < 0).any()


def test_region_2_stops_reporting_on_weekends(changes):
    daily = reported(changes, "region 2")
    weekend, later = daily.index.day_of_week >= 5, np.arange(400) >= simulated.WEEKENDS_STOP
    assert (daily[weekend & ~later] > 0).mean() > 0.9
    assert (daily[weekend & later] == 0).all()
    assert (daily[~weekend & later] > 0).all()


def test_region_3_starts_to_skip_days(changes):
    skipped = (reported(changes, "region 3") == 0).to_numpy()
    start = simulated.SKIPPING_STARTS
    assert skipped[start:].mean() > skipped[:start].mean() + 0.15


def test_region_4_releases_a_backlog_at_once(changes):
    daily, outage = reported(changes, "region 4").to_numpy(), simulated.OUTAGE
    assert not daily[outage].any()
    assert daily[outage.stop] > 5 * daily[outage.stop + 1 : outage.stop + 8].mean()


def test_an_empty_simulation_is_refused():
    with pytest.raises(nowbench.InputError, match="at least one region"):
        simulate(regions=0)
