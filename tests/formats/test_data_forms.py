"""Each form of data gives the same archive, and each known trap its right result."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError, Target
from nowbench.core.step import to_day
from nowbench.core.truth import truth
from support.data_forms import (
    STRATA,
    day,
    increments,
    known_on,
    line_list,
    loaded,
    nonzero,
    random_reports,
    reports_in,
    running_totals,
    saved,
    snapshot,
    version_dates,
    wide_triangle,
    write_csv,
    write_versions,
)

FORMS = {
    "increments": increments,
    "epinowcast": lambda reports: increments(reports).rename(columns={"count": "new_confirm"}),
    "totals": running_totals,
    "hubverse": lambda r: running_totals(r, ("target_end_date", "as_of", "observation")),
    "epiprocess": lambda r: running_totals(r, ("time_value", "version", "admissions")),
    "line list": line_list,
    "triangle": wide_triangle,
}


def german_excel(frame, path):
    dates = frame.map(lambda cell: f"{cell:%d.%m.%Y}" if isinstance(cell, dt.date) else cell)
    dates.to_csv(path, index=False, sep=";", decimal=",", encoding="cp1252", lineterminator="\r\n")


WRITERS = {
    "csv": write_csv,
    "csv.gz": write_csv,
    "txt": german_excel,
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}
HEADER = "reference_date,report_date,count"
TOTALS = "reference_date,report_date,confirm"


def dated(archive):
    """Reports of a single stratum, by dates as text."""
    return {(str(ref), str(rep)): n for (_, ref, rep), n in reports_in(archive).items()}


def final(archive, target="latest"):
    return truth(archive, Target.parse(target), 1).values.tolist()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("suffix", [*WRITERS, "frame"])
def test_every_form_in_every_kind_of_file(form, suffix, tmp_path):
    step = 7 if suffix in ("csv.gz", "parquet") else 1
    reports = random_reports(step=step, rows=8, most=3)
    source = FORMS[form](reports)
    if suffix != "frame":
        WRITERS[suffix](source, source := tmp_path / f"data.{suffix}")
    archive, said = loaded(source)
    assert reports_in(archive) == nonzero(reports)
    assert archive.step == step
    assert archive.version_days == [to_day(date) for date in version_dates(reports)]
    assert "3 strata by location, age_group" in said


@pytest.mark.parametrize("suffix", WRITERS)
def test_folders_and_final_values_in_every_kind_of_file(suffix, tmp_path):
    reports = random_reports(rows=5, least=-3)
    write_versions(reports, tmp_path / "v", f"cases_{{:%Y%m%d}}.{suffix}", WRITERS[suffix])
    assert reports_in(loaded(tmp_path / "v")[0]) == nonzero(reports)
    archive, said = loaded(tmp_path / "v" / f"cases_20211224.{suffix}")
    known = known_on(reports, day(4))
    assert final(archive) == [[known[s, day(row)] for row in range(5)] for s in archive.strata]
    assert "final values" in said


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("form", ["increments", "hubverse", "triangle"])
def test_corrections_and_gaps_in_any_order_of_rows_and_columns(form, seed):
    reports = random_reports(seed, least=-4)
    reports = {key: count for key, count in reports.items() if key[2] != day(3 + seed)}
    frame = FORMS[form](reports).sample(frac=1, random_state=seed)
    archive, said = loaded(frame[[*frame.columns[:1:-1], *frame.columns[:2]]])
    assert reports_in(archive) == nonzero(reports)
    assert archive.missing_versions().tolist() == [day(3 + seed)]
    assert archive.version_on(day(3 + seed)) == day(2 + seed)
    assert "1 missing" in said


def test_final_values_of_a_hub(tmp_path):
    (tmp_path / "target-data").mkdir()
    saved(
        tmp_path / "target-data",
        "location,target_end_date,output_type,output_type_id,oracle_value",
        *("01,2022-01-01,quantile,,2.5", "01,2022-01-01,mean,,2.5", "01,2022-01-01,pmf,high,1"),
        "01,2022-01-15,quantile,,4",
        name="oracle-output.csv",
    )
    archive, said = loaded(tmp_path)
    np.testing.assert_array_equal(final(archive), [[2.5, np.nan, 4]])
    assert "1 row (line 4) held probabilities" in said
    assert "1 value is never given" in said
    assert final(loaded(tmp_path, absent_is_zero=True)[0]) == [[2.5, 0, 4]]


def test_a_hubs_time_series_in_parts(tmp_path):
    reports = random_reports(rows=4, step=7)
    frame = FORMS["hubverse"](reports)
    frame.to_parquet(tmp_path / "target-data" / "time-series", partition_cols=["age_group"])
    assert reports_in(loaded(tmp_path)[0]) == nonzero(reports)


def test_bookkeeping_columns_are_no_strata():
    frame = increments(random_reports()).assign(year=2021, week=51, delay=0, rate=0.5)
    archive, said = loaded(frame.reset_index(names="row"))
    assert archive.stratum_columns == ("location", "age_group")
    assert "not used: row, year, week, delay, rate" in said


def test_numbers_that_tell_rows_apart_are_strata(tmp_path):
    rows = [f"{code},2022-01-0{d},2022-01-0{d},{d}" for code in (1001, 1002) for d in (1, 2)]
    assert loaded(saved(tmp_path, f"kreis,{HEADER}", *rows))[0].strata == (("1001",), ("1002",))


def test_labels_stay_text(tmp_path):
    labels = ["01", "1", "NA", "05-14", "1.0", "<script>", "=1+1", "../x", "$a_b$"]
    path = saved(tmp_path, f"location,{HEADER}", *(f"{x},2022-01-01,2022-01-01,1" for x in labels))
    assert sorted(loaded(path)[0].strata) == sorted((label,) for label in labels)


def test_labels_that_look_like_slips_are_named(tmp_path):
    rows = (f"{label},2022-01-01,2022-01-01,1" for label in ("Köln", "köln", ""))
    archive, said = loaded(saved(tmp_path, f"location,{HEADER}", *rows))
    assert len(archive.strata) == 3
    assert "'Köln' and 'köln' in location" in said
    assert "1 row (line 4) had no location" in said


@pytest.mark.parametrize("label", ["Mai 14", "14-May", "01.05.2014"])
def test_an_age_group_that_a_spreadsheet_made_a_date(label, tmp_path):
    archive, said = loaded(
        saved(tmp_path, f"age_group,{HEADER}", f"{label},2022-01-01,2022-01-01,1")
    )
    assert archive.strata == ((label,),)
    assert "a range that a spreadsheet turned into a date" in said


def test_running_totals_win_over_epinowcasts_cleaned_increments():
    reports = random_reports(least=-3)
    assert reports_in(loaded(running_totals(reports).assign(new_confirm=0))[0]) == nonzero(reports)


def test_targets_are_never_pooled():
    frame = increments(random_reports()).rename(columns={"age_group": "target"})
    archive, said = loaded(frame, strata="none")
    assert archive.stratum_columns == ("target",)
    assert "--where 'target=00+'" in said


@pytest.mark.parametrize("header", [HEADER, TOTALS])
def test_repeated_and_conflicting_rows(header, tmp_path):
    rows = ["2022-01-01,2022-01-01,5", "2022-01-02,2022-01-02,1"]
    archive, said = loaded(saved(tmp_path, header, *rows, rows[0]))
    assert final(archive) == [[5, 1]]
    assert "1 row (line 4) repeated an earlier row, and counted once" in said
    with pytest.raises(InputError, match=r"lines 2 and 4: expected one value.* got 5 and 6"):
        loaded(saved(tmp_path, header, *rows, "2022-01-01,2022-01-01,6"))


def test_two_truths_for_one_target(tmp_path):
    with pytest.raises(InputError, match="lines 2 and 3"):
        loaded(saved(tmp_path, "target_date,observed", "2022-01-01,5", "2022-01-01,6"))


def test_cases_with_a_count_of_one_are_not_taken_for_repeats(tmp_path):
    path = saved(tmp_path, HEADER, *["2022-01-01,2022-01-01,1"] * 3)
    with pytest.raises(InputError, match="--form line-list"):
        loaded(path)
    assert final(loaded(path, form="line-list")[0]) == [[3]]
    assert final(loaded(path, form="increments")[0]) == [[1]]


def test_a_line_list_counts_a_case_once(tmp_path):
    rows = [f"{case},2022-01-01,2022-01-02" for case in [*range(40), 7, "", ""]]
    archive, said = loaded(
        saved(tmp_path, "case_id,onset,report", *rows, "8,2022-01-02,2022-01-02")
    )
    assert dated(archive) == {("2022-01-01", "2022-01-02"): 42, ("2022-01-02", "2022-01-02"): 1}
    assert "1 row (line 42) repeated an earlier row with its case_id" in said
    assert "1 row (line 45) had the case_id of an earlier row" in said


def test_a_quiet_day_of_a_line_list_is_a_version(tmp_path):
    path = saved(tmp_path, "reported,onset", "2022-01-02,2022-01-01", "2022-01-05,2022-01-02")
    assert len(loaded(path)[0].versions) == 4


def test_early_reports_and_missing_dates_are_counted_and_named(tmp_path):
    good = ["2022-01-01,2022-01-02", "2022-01-01,2022-01-04", "2022-01-02,2022-01-04"]
    odd = ["2022-01-03,2022-01-02", ",2022-01-02", "2022-01-01,NA"]
    archive, said = loaded(saved(tmp_path, "onset,reported", *good, *odd))
    assert dated(archive)["2022-01-03", "2022-01-03"] == 1
    assert sum(dated(archive).values()) == 4
    assert "1 row (line 5) had a report date before the reference date" in said
    assert "1 row (line 6) had no onset" in said
    assert "1 row (line 7) had no reported" in said


def test_a_report_years_late_is_named():
    frame = line_list(random_reports())
    frame.loc[5, "notified"] = dt.date(2023, 12, 24)
    assert "1 row (row 6) came long after all other reports (2022-01-04)" in loaded(frame)[1]


def test_a_running_total_that_falls_or_is_left_out(tmp_path):
    rows = ["2022-01-01,2022-01-01,5", "2022-01-02,2022-01-02,2", "2022-01-01,2022-01-03,3"]
    archive, _ = loaded(saved(tmp_path, TOTALS, *rows))
    assert dated(archive) == {
        ("2022-01-01", "2022-01-01"): 5,
        ("2022-01-02", "2022-01-02"): 2,
        ("2022-01-01", "2022-01-03"): -2,
    }
    np.testing.assert_array_equal(final(archive), [[3, 2, np.nan]])


def test_the_open_column_belongs_to_the_newest_version_only(tmp_path):
    rows = ["2022-01-01,5,2,7", "2022-01-02,4,1,3", "2022-01-03,6,1,", "2022-01-04,2,,"]
    archive, said = loaded(saved(tmp_path, "date,value_0d,value_1d,value_>1d", *rows))
    assert archive.as_of("2022-01-03").counts(3).tolist() == [[7, 5, 6]]
    assert final(archive) == [[14, 8, 7, 2]]
    assert "2 values of value_>1d have no known report date" in said


def test_a_triangles_reports_before_the_week_ends(tmp_path):
    rows = ["2022-01-02,3,2,1", "2022-01-09,4,5,", "2022-01-16,6,,"]
    archive, said = loaded(saved(tmp_path, "date,value_-1w,value_0w,value_1w", *rows))
    assert archive.as_of("2022-01-02").counts(1).tolist() == [[5]]
    assert final(archive) == [[6, 9]]
    assert "a total of 6 is left out, because its week (up to 2022-01-16) had not ended" in said


def test_a_triangle_filled_with_zeros_or_with_holes():
    reports = random_reports(most=40, least=1)
    frame = wide_triangle(reports)
    archive, said = loaded(frame.fillna(0))
    assert archive.last_version == day(15)
    assert "the zeros after 2022-01-04" in said
    frame.loc[2, "value_1d"] = np.nan
    assert "1 row (row 3) had empty cells in the past" in loaded(frame)[1]
    silent = {key: count * (key[2] != day(8)) for key, count in reports.items()}
    archive, said = loaded(wide_triangle(silent))
    assert len(archive.versions) == 16
    assert "the diagonals of 2021-12-28 hold only zeros" in said


def test_a_triangle_of_running_totals():
    reports = {k: n for k, n in random_reports(least=0).items() if k[2] != day(5)}
    frame = wide_triangle(reports)
    delays = frame.columns[3:]
    frame[delays] = frame[delays].cumsum(axis=1)
    assert "give --form totals" in loaded(frame)[1]
    assert reports_in(loaded(frame, form="totals")[0]) == nonzero(reports)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_rolling_sums_turn_back_into_counts(seed, tmp_path):
    reports = random_reports(seed, rows=14, least=-2)
    reports = {key: count for key, count in reports.items() if key[1] > day(1) or key[1] == key[2]}
    sums = []
    for date in version_dates(reports)[2:]:
        frame = snapshot(reports, date).sort_values("date")
        frame["value"] = frame.groupby("location")["value"].transform(lambda x: x.rolling(3).sum())
        sums.append(frame.dropna().assign(as_of=date))
    sums, start = pd.concat(sums), snapshot(reports, day(1))
    archive, _ = loaded(sums, rolling_sum=3, start_values=start)
    assert archive.window == 1
    for date in version_dates(reports)[2:]:
        assert known_on(reports_in(archive), date) == known_on(reports, date)
    assert loaded(sums, rolling_sum=3)[0].window == 3
    with pytest.raises(InputError, match=r"start values on the same 2 days in a row, got 1"):
        loaded(sums, rolling_sum=3, start_values=start[1:])
    with pytest.raises(InputError, match="a sum for every date after the start values"):
        loaded(sums[sums["date"] != day(5)], rolling_sum=3, start_values=start)
    with pytest.raises(InputError, match="--rolling-sum 7"):
        loaded(sums, start_values=start)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["date,reported,n", "2022-01-01,2022-01-02,3"], "--form increments or --form totals"),
        (["reference_date,count", "2022-01-01,3"], "expected report dates"),
        (["date,cases,deaths", "2022-01-01,3,1"], "one column of values"),
        (["a,b,c", "2022-01-01,2022-01-02,2022-01-03"], "one column of reference dates"),
        (["a,b", "2022-01-01,2022-01-02", "2022-01-04,2022-01-03"], "to be the earlier date"),
        ([HEADER, "2022-01-03,2022-01-01,3"], "If the two are swapped"),
        ([HEADER, "2022-01-01,2022-01-01,"], "expected rows with dates and a value"),
        ([HEADER, ",2022-01-01,1"], "expected dates in the column reference_date"),
        (["date,value_0d,value_.80d", "2022-01-01,1,2"], "expected a column like value_3d"),
        (["date,value_0d", "2022-01-01,"], "expected values in the columns of delays"),
        (["date,value_>3d", "2022-01-01,1"], "expected values in the columns of delays"),
        (["2022-01-01,2022-01-02", "2022-01-01,2022-01-03"], "expected a header of column names"),
        (["date,output_type,value", "2022-01-01,mean,1"], "got nowcasts"),
        (["date,value", *(f"2022-0{m}-0{m},1" for m in range(1, 7))], "a month or more apart"),
    ],
)
def test_what_cannot_be_told_is_refused(lines, message, tmp_path):
    with pytest.raises(InputError, match=message):
        loaded(saved(tmp_path, *lines))


def nowcast_of(reports, model="kit", **options):
    result = nowbench.nowcast(increments(reports), model, jobs=1, cache=False, **options)
    return result.nowcasts, "\n".join(note["text"] for note in result.run["notes"])


def test_nothing_ever_reported_at_delays_0_and_1():
    reports = random_reports(rows=110, delays=6, most=30, least=5)
    late = {(s, ref, rep): n * ((rep - ref).days > 1) for (s, ref, rep), n in reports.items()}
    nowcasts, said = nowcast_of(late, max_horizon=3)
    newest = nowcasts[(nowcasts["horizon"] == 0) & (nowcasts["output_type"] == "mean")]
    assert len(newest) == 3
    assert newest["value"].between(20, 150).all()
    assert "forecast by extending its paths" in said


def test_a_stratum_of_zeros_and_one_that_starts_late():
    reports = random_reports(rows=110, most=30)
    odd = {
        (stratum, reference, report): count * (stratum != STRATA[1])
        for (stratum, reference, report), count in reports.items()
        if stratum != STRATA[2] or reference > day(104)
    }
    usual, found = (nowcast_of(own, max_horizon=2)[0] for own in (reports, odd))
    assert len(found) == len(usual)
    assert np.isfinite(found["value"]).all()
    first = [frame.loc[frame["location"] == STRATA[0][0], "value"] for frame in (usual, found)]
    np.testing.assert_array_equal(*first)


def test_a_delay_longer_than_the_data():
    with pytest.raises(InputError, match=r"needs 84 days of data, .* there are 60 days"):
        nowcast_of(random_reports(rows=60), "kit:max_delay=80,history=200")
