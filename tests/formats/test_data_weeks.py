"""Weekly data, and daily data read by week."""

import datetime as dt
from collections import Counter

import numpy as np
import pytest

from nowbench import InputError, Target
from nowbench.core.truth import truth
from nowbench.formats.tables.cells import parse_date
from support.data_forms import (
    day,
    increments,
    line_list,
    loaded,
    nonzero,
    random_reports,
    reports_in,
    running_totals,
    saved,
    wide_triangle,
)


def reference_dates(archive):
    return sorted({str(reference) for _, reference, _ in reports_in(archive)})


@pytest.mark.parametrize(
    ("weeks", "week_end", "dates"),
    [
        (["2020-W53", "2021-W05"], None, ["2021-01-03", "2021-02-07"]),
        (["2020W53", "2021-KW5"], "sunday", ["2021-01-03", "2021-02-07"]),
        (["2021-W05", "2025-W53"], "saturday", ["2021-02-06", "2026-01-03"]),  # MMWR weeks
        (["2021-01-02", "2021-01-09"], None, ["2021-01-02", "2021-01-09"]),
        (["2021-01-03", "2021-01-10"], "saturday", ["2021-01-09", "2021-01-16"]),
    ],
)
def test_weeks_end_on_the_right_dates(weeks, week_end, dates, tmp_path):
    path = saved(tmp_path, "date,value", *(f"{week},1" for week in weeks))
    archive, _ = loaded(path, week_end=week_end)
    assert archive.step == 7
    assert reference_dates(archive) == dates


def test_iso_weeks_are_those_of_the_calendar(tmp_path):
    for sunday in (day(6 + 7 * week) for week in range(-400, 400)):
        year, week, _ = sunday.isocalendar()
        assert parse_date(f"{year}-W{week:02}", None) == (sunday - dt.date(1970, 1, 1)).days
    with pytest.raises(InputError, match=r"line 2: expected a date .* got '2021-W53'"):
        loaded(saved(tmp_path, "target_date,observed", "2021-W53,1"))


def test_a_year_and_a_week_in_two_columns(tmp_path):
    path = saved(tmp_path, "Meldejahr;Meldewoche;Fälle", "2020;53;4", "2021;1;5")
    archive, said = loaded(path)
    assert reference_dates(archive) == ["2021-01-03", "2021-01-10"]
    assert archive.stratum_columns == ()
    assert "reference_date in meldejahr and meldewoche" in said


@pytest.mark.parametrize("form", [increments, running_totals, wide_triangle])
def test_weeks_named_by_their_monday_keep_their_delays(form):
    reports = random_reports(step=7)
    assert "give --week-end sunday" in loaded(form(reports))[1]
    six = dt.timedelta(6)
    expected = {(s, ref + six, rep + six): n for (s, ref, rep), n in nonzero(reports).items()}
    assert reports_in(loaded(form(reports), week_end="sunday")[0]) == expected


@pytest.mark.parametrize("form", [increments, running_totals, line_list])
@pytest.mark.parametrize(("week_end", "last"), [(None, 6), ("saturday", 5)])
def test_daily_data_by_week_hold_finished_weeks_only(form, week_end, last):
    reports = random_reports(rows=24, delays=10)
    archive, said = loaded(form(reports), step="week", week_end=week_end)
    expected = Counter()
    for (stratum, reference, report), count in reports.items():
        end = reference + dt.timedelta((last - reference.weekday()) % 7)
        if end <= day(23):
            expected[stratum, end, max(report, end)] += count
    assert reports_in(archive) == nonzero(expected)
    assert archive.as_of(day(last + 13)).reference_dates(1).tolist() == [day(last + 7)]
    assert truth(archive, Target(), 1).values.shape == (3, 3)
    assert "had not ended at the newest version" in said
    assert ("the first week may be incomplete" in said) == (last == 5)


def test_daily_reports_on_weeks_have_delays_in_whole_weeks(tmp_path):
    rows = [f"{day(6 + 7 * w)},{day(6 + 7 * w + d)},1" for w in range(4) for d in range(1, 15)]
    archive, _ = loaded(saved(tmp_path, "reference_date,report_date,count", *rows))
    triangle = archive.as_of(day(30)).triangle(2, 3)  # a Wednesday, three days after a week's end
    np.testing.assert_array_equal(triangle[0], [[3, 7, 4], [3, 7, np.nan], [3, np.nan, np.nan]])
    assert truth(archive, Target.parse("0w"), 1).values[0, :4].tolist() == [6] * 4


def test_seven_day_sums_by_week_are_those_of_each_sunday(tmp_path):
    path = saved(tmp_path, "date,value", *(f"{day(i)},{i}" for i in range(15)))
    archive, _ = loaded(path, rolling_sum=7, step="week")
    assert (archive.window, truth(archive, Target(), 1).values.tolist()) == (1, [[6, 13]])


def test_one_date_off_the_weekday_is_named(tmp_path):
    rows = [f"{day(6 + 7 * week + (week == 4))},1" for week in range(10)]
    with pytest.raises(InputError, match=r"line 6: expected a Sunday .* got 2022-01-24"):
        loaded(saved(tmp_path, "date,value", *rows))


def test_sparse_days_that_share_a_weekday(tmp_path):
    path = saved(tmp_path, "date,value", f"{day(0)},1", f"{day(7)},1")
    assert loaded(path, step="day")[0].step == 1
    with pytest.raises(InputError, match="weekly data cannot be turned into days"):
        loaded(loaded(path)[0], step="day")
