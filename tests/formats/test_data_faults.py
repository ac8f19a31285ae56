"""Faults of real files: each is read rightly, or named with advice that is safe to follow."""

import datetime as dt
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError, Target
from nowbench.core.step import to_day
from nowbench.core.truth import truth
from support.data_forms import day, loaded, saved
from support.steady import as_totals, steady, warnings_of, write_snapshots

steps = pytest.mark.parametrize("step", [1, 7])


def newest(archive, rows=5):
    """The known values of the newest reference dates, summed over the strata."""
    return archive.newest.counts(rows).sum(axis=0).tolist()


def final(archive, date, target="latest", stratum=0):
    return truth(archive, Target.parse(target), 1).at(np.array(stratum), np.array(to_day(date)))


def advice(data, **options):
    """Every option with a value that the refusal names, as keywords."""
    with pytest.raises(InputError) as refusal:
        loaded(data, **options)
    flags = re.findall(r"--([a-z-]+) ([\w=-]+)", str(refusal.value))
    return [{flag.replace("-", "_"): value} for flag, value in flags]


KNOWN = [1000, 950, 850, 700, 400]


@steps
@pytest.mark.parametrize("restated", [True, False])
@pytest.mark.parametrize("name", ["count", "new_confirm", "cases"])
def test_running_totals_under_another_name_get_only_the_right_advice(name, restated, step):
    table = as_totals(steady(step=step), restated=restated).rename(columns={"total": name})
    assert advice(table) == [{"form": "totals"}]
    assert newest(loaded(table, form="totals")[0]) == KNOWN
    assert "give --form totals" in loaded(table, form="increments")[1]


def test_new_reports_under_another_name_get_only_the_right_advice():
    assert advice(steady().rename(columns={"count": "n"})) == [{"form": "increments"}]
    assert "give --form increments" in loaded(steady(), columns="total=count")[1]


@pytest.mark.parametrize("delays", [(0, 0, 30, 30, 30), (10, 10, 10), (1, 0, 1, 1), (5, 30, 20, 9)])
def test_new_reports_of_other_shapes_pass_in_silence(delays):
    assert nowbench.load(steady(delays)).warnings == ()


def test_advice_on_repeated_rows_keeps_their_counts():
    table = pd.concat([steady(), steady((7, 3))]).rename(columns={"count": "n"})
    for given in ({}, {"form": "increments"}):
        form, columns = advice(table, **given)
        assert newest(loaded(table, **form, **columns)[0], 2) == [710, 407]
    assert "give --columns count=n" in loaded(table, form="line-list")[1]


def test_a_line_list_with_ages_is_not_advised_to_sum_them():
    cases = steady((4, 2)).loc[lambda t: t.index.repeat(t["count"])].drop(columns="count")
    cases["idade"] = np.arange(len(cases)) % 90
    assert (
        advice(cases) == advice(cases.assign(outcome=cases["idade"] % 3)) == [{"form": "line-list"}]
    )
    counted = steady().rename(columns={"count": "positive"}).assign(tested=range(190))
    assert {"form": "line-list"} not in advice(counted)


@pytest.mark.parametrize(("step", "slip"), [(1, 365), (1, 21), (7, 35)])
def test_a_mistyped_report_date_is_named_with_its_line(step, slip, tmp_path):
    table = steady(step=step)
    last = table["report_date"].max()
    table.loc[len(table) - 2, "report_date"] = last + pd.Timedelta(days=slip)
    table.to_csv(tmp_path / "in.csv", index=False)
    warning = nowbench.load(tmp_path / "in.csv").warnings[0]
    assert f"line {len(table)})" in warning and f"--as-of {last:%Y-%m-%d}" in warning


@pytest.mark.slow
@steps
@pytest.mark.parametrize("in_folder", [True, False])
@pytest.mark.parametrize("factor", [0, 3])
def test_a_faulty_version_is_named_and_can_be_skipped(factor, in_folder, step, tmp_path):
    table, bad = as_totals(steady(step=step)), day(36 * step)
    table.loc[table["report_date"] == str(bad), "total"] *= factor
    data = write_snapshots(table, tmp_path) if in_folder else table
    (warning,) = warnings_of(data)
    assert f"--skip-version {bad} " in warning and warning in str(nowbench.describe(data))
    result = nowbench.nowcast(
        data, "kit", jobs=1, max_horizon=0, data_options={"skip_version": bad}
    )
    assert not any("version of" in text for text in result.run["warnings"])
    assert result.read("nowcasts", output_type="mean")["value"].item() == pytest.approx(1000, abs=5)


@pytest.mark.parametrize("restated", [True, False])
def test_a_faulty_newest_version_is_named_and_not_taken_for_another_form(restated):
    zeros, table = as_totals(steady()), as_totals(steady(), restated=restated)
    zeros = zeros[zeros["report_date"] == str(day(39))].assign(total=0)
    table = table[table["report_date"] < str(day(39))]
    (warning,) = warnings_of(pd.concat([table, zeros]))
    assert f"version of {day(39)} removed" in warning and f"--skip-version {day(39)}" in warning


def test_an_unreadable_version_can_be_skipped_and_an_absent_one_is_named(tmp_path):
    folder = write_snapshots(as_totals(steady()), tmp_path)
    (folder / f"{day(20)}.csv").write_text("")
    (option,) = advice(folder)
    assert newest(loaded(folder, **option)[0]) == KNOWN
    with pytest.raises(InputError, match=f"no version of {day(50)} .* nearest is {day(39)}"):
        loaded(steady(), skip_version=day(50))
    assert loaded(steady(), skip_version=[day(39), day(38)])[0].last_version == day(37)


@pytest.mark.slow
@steps
def test_a_batch_of_old_cases_is_named_but_a_backlog_after_a_gap_is_not(step):
    table, date = steady(step=step), pd.Timestamp(day(38 * step))
    batch = steady((300,), step=step)[:30].assign(report_date=date)
    (warning,) = warnings_of(pd.concat([table, batch]))
    assert f"version of {date:%Y-%m-%d} added a batch" in warning
    gap = table["report_date"].between(date - pd.Timedelta(days=9 * step), date)
    table.loc[gap, "report_date"] = date
    assert warnings_of(table.groupby(["reference_date", "report_date"]).sum().reset_index()) == []


@pytest.mark.slow
@steps
def test_a_copy_of_the_version_before_is_named(step, tmp_path):
    folder = write_snapshots(as_totals(steady(step=step)), tmp_path)
    (folder / f"{day(40 * step)}.csv").write_bytes((folder / f"{day(39 * step)}.csv").read_bytes())
    (warning,) = warnings_of(folder)
    assert f"Nothing new was reported after {day(39 * step)}" in warning
    assert warning in nowbench.describe(folder).warnings


@steps
def test_a_stratum_that_falls_silent_is_named(step):
    table = steady(step=step, places="ab")
    table = table[(table["place"] == "a") | (table["report_date"] < table["report_date"].max())]
    (warning,) = warnings_of(table)
    assert f"nothing new: b (since {day(38 * step)})" in warning
    assert warning in nowbench.describe(table).warnings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "step", "late"), [("kit", 1, 50), ("baselinenowcast:max_delay=3", 7, 6)]
)
def test_a_maximum_delay_that_leaves_much_out_is_named(model, step, late):
    table = steady((50, 30, *[0] * (late - 2), 20), step=step, rows=4 * late)
    (warning,) = warnings_of(table, model)
    assert "leaves out the 20% of reports" in warning
    assert warnings_of(table, model, target="2w") == []


def test_a_model_of_sums_leaves_nothing_out_at_the_delay_of_the_target():
    table = steady((20, 20, 20, 20, 20), rows=100)
    assert warnings_of(table, "sz", target="2d", window=7) == []
    assert "leaves out" in warnings_of(table, "sz:max_delay=1", target="4d", window=7)[0]


@pytest.mark.parametrize("in_folder", [True, False])
@pytest.mark.parametrize("rows", [12, 40])
def test_a_label_that_changes_between_versions_is_no_stratum(rows, in_folder, tmp_path):
    table = as_totals(steady(rows=rows, places="ab"))
    is_new = (table["report_date"] - table["reference_date"]).dt.days < 3
    table = table.assign(
        provisional=is_new, status=np.where(is_new, "open", "closed"), unit="cases"
    )
    archive, said = loaded(write_snapshots(table, tmp_path) if in_folder else table)
    assert archive.strata == (("a", "cases"), ("b", "cases"))
    assert newest(archive) == [2 * known for known in KNOWN]
    assert "not used: provisional, status" in said


@pytest.mark.parametrize("in_folder", [True, False])
def test_places_that_publish_in_turns_stay_strata(in_folder, tmp_path):
    table = as_totals(steady(places="ab"))
    table = table[(table["report_date"].dt.day_of_year % 2 == 0) == (table["place"] == "a")]
    data = write_snapshots(table, tmp_path) if in_folder else table
    assert sorted(loaded(data)[0].strata) == [("a",), ("b",)]
    assert "Strata that joined after the first version" in str(nowbench.describe(data))


def test_increments_are_summed_over_more_labels_than_could_be_strata(monkeypatch):
    monkeypatch.setattr("nowbench._support.limits.MAX_STRATA", 2)
    assert newest(loaded(steady(places="abc"), strata="none")[0], 1) == [1200]


@pytest.mark.slow
@pytest.mark.parametrize("shift", [1, -2])
@pytest.mark.parametrize("form", ["increments", "totals", "folder"])
def test_weeks_that_change_their_day_stay_weeks(form, shift, tmp_path):
    table = steady(step=7)
    table["report_date"] += pd.Timedelta(days=3)
    table = table if form == "increments" else as_totals(table)
    # Increments change from one week on. Totals restate all weeks from one version on.
    changed = table["reference_date" if form == "increments" else "report_date"] > str(day(7 * 28))
    table.loc[changed, "reference_date"] += pd.Timedelta(days=shift)
    data = write_snapshots(table, tmp_path) if form == "folder" else table
    assert advice(data) == [{"step": "week"}]
    assert newest(loaded(data, step="week")[0]) == KNOWN


def test_a_mistyped_week_takes_the_free_place():
    dates = [day(7 * week - 4 * (week == 5)) for week in range(12)]
    archive, _ = loaded(pd.DataFrame({"date": dates, "value": range(12)}), step="week")
    assert newest(archive, 12) == list(range(12))


@pytest.mark.parametrize(
    ("header", "cells", "options", "first"),
    [
        ("MMWR_YEAR,MMWR_WEEK", "2026,{}", {}, "2026-01-10"),
        ("epiyear,epiweek", "2026,{}", {}, "2026-01-10"),
        ("mmwr_week", "2026-W{:02}", {}, "2026-01-10"),
        ("epiweek", "2026{:02}", {}, "2026-01-10"),
        ("year,week", "2026,{}", {}, "2026-01-04"),
        ("year_week", "2026{:02}", {}, "2026-01-04"),
        ("year_week", "2026-{:02}", {}, "2026-01-04"),
        ("week", "2026{:02}", {"week_end": "saturday"}, "2026-01-10"),
        ("month", "2026{:02}", {}, "2026-01-31"),
        ("when", "2026{:02}", {"columns": "reference_date=when", "step": "week"}, "2026-01-04"),
    ],
)
def test_numbered_weeks_and_months(header, cells, options, first, tmp_path):
    rows = [f"{cells.format(number)},2026-07-01,{number}" for number in range(1, 6)]
    archive, _ = loaded(saved(tmp_path, f"{header},as_of,observation", *rows), **options)
    assert [final(archive, first), archive.newest.first_day] == [1, to_day(first)]


def test_delphis_weeks_and_issues(tmp_path):
    rows = ["2021-01-08,202053,202053,0,6", "2021-01-15,202101,202053,1,9"]
    rows += ["2021-01-15,202101,202101,0,7"]
    path = saved(tmp_path, "release_date,issue,epiweek,lag,num_ili", *rows)
    archive, _ = loaded(path, columns="reference_date=epiweek", publication_lag=6)
    assert final(archive, "2021-01-02") == 9 and archive.first_version == dt.date(2021, 1, 8)
    with pytest.raises(InputError, match="may be a year with a week, or with a month"):
        loaded(saved(tmp_path, "date,value", "202101,1", "202102,1"))


@pytest.mark.parametrize(("last", "versions"), [("sunday", "2021-12-26"), ("friday", "2021-12-24")])
def test_the_printed_line_describes_the_data_as_read(last, versions):
    said = loaded(steady(step=7), week_end=last)[1]
    assert f"weeks ending on {last.title()}; 40 versions from {versions}" in said
    assert "Monday" not in said


@pytest.mark.slow
@pytest.mark.parametrize("in_folder", [True, False])
@pytest.mark.parametrize("dropped", [0, 10])
def test_a_date_that_drops_out_is_named_and_can_be_zero(dropped, in_folder, tmp_path):
    table = as_totals(steady(places="ab"))
    is_gone = (table["reference_date"] == str(day(dropped))) & (table["place"] == "a")
    table = table[~(is_gone & (table["report_date"] >= str(day(30))))]
    data = write_snapshots(table, tmp_path) if in_folder else table
    dataset = nowbench.load(data)
    assert re.search(f"a, {day(dropped)}.*--dropped-is-zero", dataset.warnings[0])
    assert final(dataset.archive, day(dropped)) == 1000
    archive = nowbench.load(data, dropped_is_zero=True).archive
    assert [final(archive, day(dropped), when) for when in (day(29), day(31))] == [1000, 0]
    assert final(archive, day(dropped), stratum=1) == 1000


@pytest.mark.parametrize("kept", ["a window", "changes"])
def test_versions_that_are_not_complete_drop_nothing(kept):
    table = as_totals(steady((400, 300, 0, 300)), restated=kept == "a window")
    table = table[(table["report_date"] - table["reference_date"]).dt.days < 12]
    dataset = nowbench.load(table, dropped_is_zero=True)
    assert newest(dataset.archive, 40)[:30] == [1000] * 30 and nowbench.load(table).warnings == ()


@pytest.mark.parametrize("in_folder", [True, False])
def test_a_withdrawn_value_has_no_truth_until_it_returns(in_folder, tmp_path):
    table = as_totals(steady(places="ab")).astype({"total": float})
    for date, until in ((5, 99), (8, 25)):
        own = (table["reference_date"] == str(day(date))) & (table["place"] == "a")
        table.loc[own & table["report_date"].between(str(day(20)), str(day(until))), "total"] = None
    data = write_snapshots(table, tmp_path) if in_folder else table
    archive = nowbench.load(data, add_total=True).archive
    for again in (archive, nowbench.load(archive.to_frame()).archive):
        found = [final(again, day(5), stratum=s) for s in range(3)]
        found += [final(again, day(8), target) for target in ("10d", "14d", "latest")]
        np.testing.assert_equal(found, [np.nan, 1000, np.nan, 1000, np.nan, 1000])
    assert [archive.as_of(day(d)).counts(d - 4)[0, 0] for d in (19, 20)] == [1000, 0]


def test_blanks_for_versions_to_come_withdraw_nothing():
    table = as_totals(steady(rows=44))
    table = table[table["reference_date"] < str(day(40))].astype({"total": float})
    table.loc[table["report_date"] >= str(day(40)), "total"] = None
    assert final(loaded(table)[0], day(37)) == 850


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["<5", "1-4", "*"])
@pytest.mark.parametrize("form", ["long", "triangle", "folder"])
def test_suppressed_cells_count_as_the_user_says(form, cell, tmp_path):
    table = steady((40, 30, 2), places="ab")
    if form == "folder":
        table = as_totals(steady((2, 68, 2), places="ab"))
    value = table.columns[-1]
    table[value] = (
        table[value].astype(str).mask((table[value] == 2) & (table["place"] == "b"), cell)
    )
    if form == "triangle":
        delay = (table["report_date"] - table["reference_date"]).dt.days
        table = table.assign(delay=delay).pivot(
            index=["place", "reference_date"], columns="delay", values=value
        )
    data = write_snapshots(table, tmp_path) if form == "folder" else table
    assert advice(data) == [{"suppressed": "2"}]
    assert newest(loaded(data, suppressed=2)[0], 3) == [144, 140, 4 if form == "folder" else 80]
    assert newest(loaded(data, suppressed="missing")[0], 1) == [2 if form == "folder" else 80]
    assert newest(loaded(data, where="place=a")[0], 3)[:2] == [72, 70]


@pytest.mark.slow
@pytest.mark.parametrize("in_folder", [True, False])
def test_versions_are_summed_over_the_strata_left_out(in_folder, tmp_path):
    table = as_totals(steady(places="ab"), restated=in_folder)
    table = pd.concat([table.assign(sex="f"), table.assign(sex="m")])
    data = write_snapshots(table, tmp_path) if in_folder else table
    assert newest(loaded(data, strata="none")[0]) == [4 * known for known in KNOWN]
    assert loaded(data, strata="sex")[0].newest.counts(1).tolist() == [[800], [800]]
    with pytest.raises(InputError, match="would sum rates"):
        loaded(data, strata="none", kind="rate")


@pytest.mark.parametrize("options", [{"strata": "none"}, {"add_total": True}])
@pytest.mark.parametrize("form", [as_totals, pd.DataFrame])
def test_a_total_among_the_strata_is_not_summed_in_silence(form, options):
    table = pd.concat([steady(places="ab"), steady((800, 600, 300, 200, 100)).assign(place="All")])
    (warning,) = nowbench.load(form(table), **options).warnings
    (condition,) = shlex.split(warning.partition("--where")[2].rstrip("."))
    dataset = nowbench.load(form(table), **options, where=condition)
    assert dataset.warnings == () and dataset.archive.newest.counts(1).max() == 800


def test_warnings_of_reading_reach_a_later_run():
    dataset = nowbench.load(steady(step=7))
    assert "--week-end sunday" in dataset.warnings[0]
    assert nowbench.nowcast(dataset, "frozen", jobs=1).run["warnings"] == list(dataset.warnings)
    assert dataset.warnings[0] in str(nowbench.describe(dataset))


@pytest.mark.slow
@pytest.mark.parametrize("code", ["DE-Augsburg", "de-augsburg"])
def test_holidays_of_a_town(code):
    (calendar,) = loaded(steady(), holidays=code)[0].holidays.values()
    assert dt.date(2022, 8, 8) in calendar
