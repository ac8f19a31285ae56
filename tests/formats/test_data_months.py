"""Steps of a month, a quarter and a year, from the file to the report."""

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from support.small_study import reports

STEPS = {"M": 30, "Q": 91, "Y": 365, "Y-JUN": 365}
DATINGS = {
    "first day": lambda periods: periods.dt.start_time.dt.date,
    "last day": lambda periods: periods.dt.end_time.dt.date,
    "name": lambda periods: periods.astype(str),
}


def steady(frequency, dates=30):
    """60, 30 and 10 at the delays 0 to 2, with both dates as pandas periods."""
    periods = pd.period_range(end="2023-12", periods=dates, freq=frequency)
    rows = [(p, p + delay, n) for p in periods for delay, n in enumerate([60, 30, 10])]
    table = pd.DataFrame(rows, columns=["reference_date", "report_date", "count"])
    return table[table["report_date"] <= periods[-1]]


def dated(table, dating):
    dates = ["reference_date", "report_date"]
    return table.assign(**{name: DATINGS[dating](table[name]) for name in dates})


def assert_steady(archive, frequency):
    vintage = archive.newest
    last = pd.Period("2023-12", frequency).end_time.date()
    assert (archive.step, vintage.reference_dates(1)[0]) == (STEPS[frequency], last)
    expected = [[[60, 30, 10], [60, 30, np.nan], [60, np.nan, np.nan]]]
    np.testing.assert_array_equal(vintage.triangle(2, 3), expected)


@pytest.mark.parametrize(
    ("frequency", "dating"),
    [(f, dating) for f in STEPS for dating in DATINGS if (f, dating) != ("Y-JUN", "name")],
)
def test_a_step_may_be_dated_in_any_usual_way(tmp_path, frequency, dating):
    dated(steady(frequency), dating).to_csv(tmp_path / "in.csv", index=False)
    assert_steady(nowbench.load(tmp_path / "in.csv").archive, frequency)


@pytest.mark.parametrize("frequency", ["M", "Q", "Y"])
def test_a_frame_of_pandas_periods(frequency):
    assert_steady(nowbench.load(steady(frequency)).archive, frequency)


@pytest.mark.parametrize("dating", DATINGS)
def test_versions_may_come_out_within_the_next_month(dating):
    table = steady("M")
    table = dated(table, dating).assign(report_date=(table["report_date"] + 1).dt.start_time)
    table["report_date"] += pd.Timedelta(days=11)
    assert_steady(nowbench.load(table).archive, "M")


@pytest.mark.parametrize(("frequency", "column"), [("M", "month"), ("Q", "quarter")])
def test_a_year_and_its_part_in_two_columns(frequency, column):
    table = steady(frequency)
    periods = table["reference_date"].dt
    table = dated(table, "last day").assign(year=periods.year, **{column: getattr(periods, column)})
    assert_steady(nowbench.load(table.drop(columns="reference_date")).archive, frequency)


@pytest.mark.parametrize("dating", DATINGS)
@pytest.mark.parametrize("frequency", ["M", "Q", "Y"])
def test_a_wide_triangle(frequency, dating):
    table = steady(frequency)
    delay = (table["report_date"] - table["reference_date"]).map(lambda offset: offset.n)
    table = dated(table, dating).assign(delay="value_" + delay.astype(str) + frequency.lower())
    wide = table.pivot(index="reference_date", columns="delay", values="count").reset_index()
    assert_steady(nowbench.load(wide).archive, frequency)


@pytest.mark.parametrize("step", ["month", "quarter"])
def test_days_are_summed_into_the_steps_that_have_ended(step):
    table = reports(days=200)
    vintage = nowbench.load(table, step=step).archive.newest
    period = table["reference_date"].dt.to_period(step[0].upper())
    expected = table.groupby(["place", period])["count"].sum().unstack().iloc[:, :-1]
    np.testing.assert_array_equal(vintage.counts(vintage.span), expected)
    assert vintage.reference_dates(1)[0] == np.datetime64("2023-06-30")


def test_weeks_do_not_fit_into_months():
    with pytest.raises(InputError, match="weekly data cannot be turned into months"):
        nowbench.load(dated(steady("W"), "last day"), step="month")


@pytest.mark.slow
@pytest.mark.parametrize("frequency", ["M", "Q", "Y"])
def test_every_command_works(tmp_path, frequency):
    table, target = dated(steady(frequency), "first day"), f"2{frequency.lower()}"
    options = {"target": target, "max_horizon": 1, "jobs": 1}
    result = nowbench.replay(table, ["frozen", "kit"], out=tmp_path / "out", **options)
    summary = result.summary.set_index("model_id")
    assert summary["ae_median"].to_dict() == {"frozen": (40 + 10) / 2, "kit": 0}
    assert (result.folder / "report.html").exists() and not result.run["warnings"]

    nowbench.export(result.folder, tmp_path / "hub", format="hubverse")
    assert nowbench.check(tmp_path / "hub").empty
    for truth in ({}, {"data": table, "target": target}):
        scored = nowbench.score(tmp_path / "hub", **truth)
        assert sorted(scored.summary["wis"]) == pytest.approx(sorted(summary["wis"]))
        assert set(scored.scores["horizon"]) == {0, -1}

    means = nowbench.nowcast(table, "kit", **options).read("nowcasts", output_type="mean")
    assert list(means["value"]) == [100, 100]
    noun = {"M": "month", "Q": "quarter", "Y": "year"}[frequency]
    assert f"90% of the latest total is in after 1 {noun}\n" in str(nowbench.describe(table))


def test_the_chain_ladder_on_the_raa_claims_has_its_textbook_reserves(reference_data):
    """Mack (1994), Measuring the variability of chain ladder reserve estimates."""
    path = reference_data / "samples/chainladder-python/chainladder/utils/data/raa.csv"
    columns = {"reference_date": "origin", "report_date": "development", "total": "values"}
    vintage = nowbench.load(path, columns=columns).archive.newest
    running = np.cumsum(vintage.triangle(9, 10)[0], axis=1)
    later = running[:, 1:]
    factors = np.nansum(later, axis=0) / np.where(np.isnan(later), 0, running[:, :-1]).sum(axis=0)
    reserves = vintage.counts(10)[0, 1:] * (np.cumprod(factors[::-1]) - 1)
    assert vintage.step == 365 and round(reserves.sum()) == 52135
