"""Data whose reading is a guess: the message names the cause, and its advice works."""

import datetime as dt
import re

import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from nowbench.formats.data.forms import undated
from support.data_forms import day, saved


def newest(data, **options):
    """The value of each stratum and date in the newest version, of data that give no warning."""
    dataset = nowbench.load(data, **options)
    assert dataset.warnings == ()
    keys = [*dataset.archive.stratum_columns, "reference_date"]
    return dataset.archive.to_frame().groupby(keys)["count"].sum()


def warning_of(data, **options):
    (warning,) = nowbench.load(data, **options).warnings
    return warning


def totals(rows, *labels):
    return pd.DataFrame(rows, columns=["reference_date", "report_date", "total", *labels])


def as_folder(frame, folder):
    for date, own in frame.groupby("report_date"):
        own.drop(columns="report_date").to_csv(folder / f"{date}.csv", index=False)
    return folder


@pytest.mark.parametrize(("code", "in_folder"), [(-999999, True), (-99, True), (-9, False)])
def test_a_negative_code_is_a_suppressed_cell(code, in_folder, tmp_path):
    data = totals(
        [(day(d), day(v), code if d == v else 10) for v in range(1, 7) for d in range(v + 1)]
    )
    data = as_folder(data, tmp_path) if in_folder else data
    assert re.search(f"had {code} in total.*--suppressed 2", warning_of(data))
    assert newest(data, suppressed=2).tolist() == [10] * 6 + [2]
    assert newest(data, suppressed="missing").tolist() == [10] * 6


def test_totals_of_minus_one_are_no_code():
    data = totals(
        [(day(d), day(5), 10 if d else -1, place) for d in range(2) for place in "ABC"], "place"
    )
    assert newest(data).tolist() == [-1, 10] * 3


def test_a_correction_of_99_is_no_code():
    data = totals([(day(0), day(0), 200), (day(0), day(1), -99)]).rename(columns={"total": "count"})
    assert newest(data, suppressed=2).tolist() == [101]


@pytest.mark.parametrize(
    ("years", "wrong", "right", "named"),
    [
        ((2024, 2025), ["2024,1,100", "2025,1,250"], "2025,1,350", "2024-W01"),
        ((2021, 2022), ["2022,52,30", "2022,1,350"], "2022,1,350", "last week of 2022"),
    ],
)
def test_a_week_in_the_wrong_year_is_named(years, wrong, right, named, tmp_path):
    rows = ["year,week,cases", *(f"{years[0]},{week},700" for week in range(48, 52))]
    saved(tmp_path, *rows, name=f"{years[0]}-12-27.csv")
    saved(tmp_path, *rows, f"{years[0]},52,600", *wrong, name=f"{years[1]}-01-10.csv")
    assert named in warning_of(tmp_path)
    saved(tmp_path, *rows, f"{years[0]},52,600", right, name=f"{years[1]}-01-10.csv")
    assert newest(tmp_path).tolist() == [700] * 4 + [600, 350]


@pytest.mark.parametrize("form", ["table", "folder", "increments"])
def test_strata_may_end_their_weeks_on_different_days(form, tmp_path):
    rows = [
        (day(7 * week + end), day(7 * version + 9), 200, country)
        for version in (4, 5)
        for week in range(version + 1)
        for country, end in (("A", 5), ("B", 6))
    ]
    data = totals(rows, "country")
    if form == "increments":
        data = data.drop_duplicates("reference_date").rename(columns={"total": "count"})
    data = as_folder(data, tmp_path) if form == "folder" else data
    with pytest.raises(InputError, match=r"\(A\) on Saturdays and \(B\) on Sundays. --step week"):
        nowbench.load(data)
    values = newest(data, step="week").unstack()
    assert values.to_numpy().tolist() == [[200] * 6] * 2


@pytest.mark.parametrize("header", ["time_value", "epiweek"])
def test_delphi_dates_a_week_at_its_first_day(header, tmp_path):
    rows = [f"2024-06-02,2024-06-{issue},{n}" for issue, n in (("09", 5), ("16", 9))]
    path = saved(tmp_path, f"{header},issue,value", *rows, "2024-06-09,2024-06-16,5")
    assert "--week-end saturday" in warning_of(path)
    assert newest(path, week_end="saturday").index[-1] == pd.Timestamp("2024-06-15")


@pytest.mark.parametrize(("frequency", "odd"), [("YE", "2024-06-30"), ("QE", "2024-05-15")])
def test_a_version_out_of_step_is_named(frequency, odd):
    ends = pd.date_range(end="2023-12-31", periods=6, freq=frequency)
    rows = [(own, end, 400 if own == end else 1000) for end in ends for own in ends[ends <= end]]
    data = totals([*rows, (ends[-1], pd.Timestamp(odd), 600)])
    assert f"--skip-version {odd}" in warning_of(data)
    assert newest(data, skip_version=odd).equals(newest(totals(rows)))


@pytest.mark.parametrize(
    ("onset", "cause"), [("06/10/2024", "day and month swapped"), ("13/06/2025", "year wrong")]
)
def test_onsets_long_after_their_report_are_named(onset, cause, tmp_path):
    rows = ["reference_date,report_date", *(f"{d}/06/2024,{d}/06/2024" for d in range(10, 15))]
    warning = warning_of(saved(tmp_path, *rows, f"{onset},14/06/2024"))
    assert "(line 7)" in warning
    assert cause in warning
    assert newest(saved(tmp_path, *rows, "14/06/2024,13/06/2024")).sum() == 6


@pytest.mark.parametrize("in_folder", [False, True])
@pytest.mark.parametrize(
    ("strays", "option", "bound"),
    [(["1961-05-04", "1990-01-01"], "first", "2024-01-01"), (["2042-01-01"], "last", "2024-01-04")],
)
def test_dates_years_from_the_others_can_be_left_out(strays, option, bound, in_folder, tmp_path):
    onsets = [*strays, *(f"2024-01-0{d}" for d in range(1, 5))]
    rows = [f"{onset},2024-01-05" for onset in onsets]
    path = saved(tmp_path, "reference_date,report_date", *rows, name="2024-01-05.csv")
    data = tmp_path if in_folder else path
    with pytest.raises(InputError, match=f"--{option}-reference-date {bound}"):
        nowbench.load(data, form="line-list")
    kept = newest(data, form="line-list", **{f"{option}_reference_date": bound})
    assert kept.tolist() == [1] * 4


@pytest.mark.parametrize(
    ("header", "name", "names"),
    [
        ("date,region,first,again", "total", ["cases", "first"]),
        ("day,region,cases,again", "reference_date", ["date", "day"]),
        ("date,area,cases,again", "region", ["region", "area"]),
    ],
)
def test_a_used_column_may_get_a_new_name(header, name, names, tmp_path):
    for version, own in ((2, "date,region,cases,again"), (3, header)):
        rows = [f"2024-01-0{d},{place},100,0.5" for d in range(1, version + 1) for place in "AB"]
        saved(tmp_path, own, *rows, name=f"2024-01-0{version}.csv")
    advice = f"--columns {name}={names[0]} --columns {name}={names[1]}"
    for given in (None, {name: names[0]}):
        with pytest.raises(InputError, match=advice):
            nowbench.load(tmp_path, columns=given)
    assert newest(tmp_path, columns=advice.split()[1::2]).tolist() == [100] * 6
    assert newest(tmp_path, columns={name: names}).tolist() == [100] * 6


def test_one_table_takes_each_name_once(tmp_path):
    with pytest.raises(InputError, match="each name once"):
        nowbench.load(saved(tmp_path, "date,a,b", "2024-01-01,1,2"), columns={"total": ["a", "b"]})


@pytest.mark.parametrize(
    ("first", "later", "first_end"),
    [("yearweek", "year_week", "2024-01-14"), ("target_date", "label", "2024-01-07")],
)
def test_a_second_column_of_dates_may_change_its_name(first, later, first_end, tmp_path):
    rows = ["2024-W02,2024-01-14,2", "2024-W03,2024-01-21,3"]
    saved(tmp_path, f"{first},end,value", f"2024-W01,{first_end},1", *rows, name="2024-01-22.csv")
    saved(tmp_path, f"{later},end,value", *rows, "2024-W04,2024-01-28,4", name="2024-01-29.csv")
    assert newest(tmp_path).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("delay", "value"), [("days_to_reported", "target"), ("reporting_lag", "n"), ("wait", "value")]
)
def test_delays_under_another_name_get_their_option(delay, value, tmp_path):
    rows = [f"{day(d)},{late},{5 - late}" for d in range(4) for late in range(2)]
    if delay == "wait":  # too rare to pass for a stratum
        rows = [f"{day(d)},0,9" for d in range(1, 30)] + rows[:2]
    path = saved(tmp_path, f"sampled,{delay},{value}", *rows)
    with pytest.raises(InputError, match=f"--columns delay=({delay}|COLUMN)"):
        nowbench.load(path)
    assert set(newest(path, delay=delay, count=value)) == {9}


@pytest.mark.parametrize("below", ["archive", "old/2023"])
def test_versions_in_a_subfolder_are_not_passed_over_silently(below, tmp_path):
    (tmp_path / below).mkdir(parents=True)
    for version, folder in enumerate([tmp_path / below] * 3 + [tmp_path] * 2):
        saved(folder, "date,value", f"{day(0)},{version + 1}", name=f"{day(version)}.csv")
    warning = warning_of(tmp_path)
    assert "3 more dates" in warning
    pattern = re.search("'(.*)'", warning)[1]
    assert len(nowbench.load(pattern).archive.versions) == 5


def test_one_row_of_very_many_undated_cases_is_imputed_in_lots(monkeypatch):
    report = dt.date(2024, 1, 9)
    rows = [("2024-01-07", report, 25), ("2024-01-08", report, 75), (None, report, 60_000_001)]
    data = totals(rows).rename(columns={"total": "count"})
    values = newest(data, impute_reference_dates=True)
    assert values.sum() == 60_000_101
    assert values.iloc[0] == pytest.approx(15_000_000, rel=1e-4)
    monkeypatch.setattr(undated, "MOST_LOTS", 1000)
    with pytest.raises(InputError, match="at most 1,000 cases to impute"):
        nowbench.load(data, impute_reference_dates=True)
