"""Which dates are replayed, and which of their targets are scored."""

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from support.small_study import notes, nowbench_command, reports

SATURDAYS = pd.date_range("2022-01-01", periods=60, freq="7D")


def weekly_totals(versions):
    """A week's total is 100 at first, 180 in the week after, and then 200."""
    rows = [
        (week, version, [100, 180, 200][min((version - week).days // 7, 2)])
        for version in versions
        for week in SATURDAYS[version >= SATURDAYS]
    ]
    return pd.DataFrame(rows, columns=["reference_date", "report_date", "total"])


def replayed(data, **options):
    return nowbench.replay(data, "frozen", jobs=1, **options)


def dates(result):
    return pd.to_datetime(result.run["nowcast_dates"])


@pytest.mark.slow
@pytest.mark.parametrize("start", [None, "2022-08-01"])
def test_weekly_data_are_replayed_on_their_versions_whatever_the_weekday(start):
    versions = SATURDAYS + pd.to_timedelta(np.where(np.arange(60) < 35, 4, 6), "D")
    result = replayed(weekly_totals(versions), start=start, target="2w", horizons="-3..0")
    assert dates(result).isin(versions).all() and set(dates(result).day_of_week) == {2, 4}
    assert (np.diff(dates(result)) < pd.Timedelta(days=10)).all()
    assert result.summary["wis"].item() == (100 + 20) / 4
    assert not result.run["warnings"]


def test_both_versions_of_a_week_are_replayed():
    versions = (SATURDAYS + pd.Timedelta(days=4)).union(SATURDAYS + pd.Timedelta(days=6))
    result = replayed(weekly_totals(versions), start="2022-09-05", end="2022-09-18")
    assert list(dates(result).day) == [7, 9, 14, 16]


def weekdays_only():
    table = reports()
    table["report_date"] = table["report_date"].map(pd.offsets.BDay().rollforward)
    return table.groupby(["reference_date", "report_date", "place"], as_index=False).sum()


@pytest.mark.slow
def test_daily_data_keep_every_day_and_warn_of_those_without_a_version():
    span = {"start": "2023-02-06", "end": "2023-02-19", "target": "4d"}
    every_day = replayed(weekdays_only(), **span)
    (warning,) = every_day.run["warnings"]
    assert len(dates(every_day)) == 14 and "4 of the 14" in warning and "--dates" in warning
    versions = replayed(weekdays_only(), dates="versions", **span)
    assert len(dates(versions)) == 10 and not versions.run["warnings"]


def test_a_nowcast_on_the_sunday_after_the_last_report_reaches_that_sunday():
    table = weekdays_only().query("report_date <= '2023-02-24'")
    result = nowbench.nowcast(table, "kit", as_of="2023-02-26", horizons=[0], jobs=1)
    north = result.read("nowcasts", place="north", output_type_id=0.5)
    assert north["target_date"].item() == pd.Timestamp("2023-02-26")
    assert north["value"].item() == pytest.approx(100, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    [
        "2023-02-10\n2023-02-03\n",
        "\ufeffnowcast_date\r\n2023-02-03\r\n\r\n2023-02-10\r\n2023-02-10\r\n",
        '"","x"\n"1",2023-02-03\n"2",2023-02-10\n',
    ],
)
def test_dates_from_a_file(tmp_path, text):
    (tmp_path / "dates.csv").write_bytes(text.encode())
    result = replayed(reports(), dates=tmp_path / "dates.csv")
    assert result.run["nowcast_dates"] == ["2023-02-03", "2023-02-10"]


@pytest.mark.slow
def test_dates_and_horizons_are_the_same_as_flags_keywords_and_keys(tmp_path):
    reports().to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "dates.txt").write_text("2023-02-03\n2023-02-10\n")
    flags = ["--dates", "2023-02-10,2023-02-03", "--horizons", "-3..-1", "--no-report"]
    nowbench_command("replay", "in.csv", "--model", "frozen", *flags, cwd=tmp_path)
    results = [
        nowbench.Result(tmp_path / "out"),
        replayed(reports(), dates=pd.to_datetime(["2023-02-03", "2023-02-10"]), horizons="-1:-3"),
        replayed(reports(), dates=["2023-02-03", "2023-02-10"], horizons=range(-1, -4, -1)),
    ]
    for given in ("[2023-02-03, 2023-02-10]", '"dates.txt"'):
        (tmp_path / "study.toml").write_text(
            f'data = "in.csv"\nmodels = ["frozen"]\n[task]\ndates = {given}\nhorizons = "-3..-1"\n'
        )
        results.append(nowbench.run(tmp_path / "study.toml", jobs=1))
    for result in results:
        assert result.run["nowcast_dates"] == ["2023-02-03", "2023-02-10"]
        assert result.run["task"]["horizons"] == [-1, -2, -3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dates": "version"}, "to be 'versions', a list"),
        ({"dates": "2023-02-30"}, "got '2023-02-30'"),
        ({"dates": ["2021-01-01"]}, "outside the data"),
        ({"dates": []}, "got none"),
        ({"horizons": "0;-1"}, "or a range like"),
        ({"horizons": [0], "max_horizon": 2}, "got both"),
    ],
)
def test_bad_dates_and_horizons_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        replayed(reports(), **options)


def test_a_bad_line_in_a_file_of_dates_is_named(tmp_path):
    (tmp_path / "dates.txt").write_text("2023-02-03\n2023-13-45\n")
    with pytest.raises(InputError, match=r"dates.txt.*2: expected one date"):
        replayed(reports(), dates=tmp_path / "dates.txt")


def test_a_target_that_the_days_version_does_not_list_is_counted_and_not_scored():
    table = weekly_totals(SATURDAYS + pd.Timedelta(days=4))
    table = table[(table["report_date"] != "2022-09-07") | (table["reference_date"] < "2022-09")]
    result = replayed(table, start="2022-09-01", end="2022-09-30", target="2w", max_horizon=1)
    assert result.summary["n"].item() == 4 * 2 - 1
    assert result.run["evaluations"][0]["unlisted"] == 1 and "call for a forecast" in notes(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "straggler", [("2023-01-20", "2023-09-01"), ("2023-09-01",) * 2, ("2022-05-01",) * 2]
)
def test_default_dates_cover_an_outbreak_wherever_a_straggler_falls(straggler):
    table = reports(days=45).query("reference_date < '2023-02-10'")
    cases = table.loc[table.index.repeat(table["count"]), ["reference_date", "report_date"]]
    cases.loc[-1] = pd.to_datetime(straggler)
    found = dates(replayed(cases))
    during = (found > "2023-01-01") & (found < "2023-02-15")
    assert during.sum() >= 10 and during.mean() > 0.7


def test_horizons_above_zero_are_no_copies(tmp_path):
    options = {"dates": ["2023-02-10"], "horizons": [0, 1, 7], "target": "4d", "jobs": 1}
    result = nowbench.replay(reports(), ["frozen", "kit"], **options)
    means = result.read("nowcasts", place="north", output_type="mean").set_index("model_id")
    assert list(means.loc["kit", "horizon"]) == [0, 1, 7]
    assert means.loc["kit", "value"].nunique() == 3 and "extending its paths" in notes(result)
    assert len(means.loc["frozen"]) == 3 and means.loc["frozen", "value"].min() > 0
