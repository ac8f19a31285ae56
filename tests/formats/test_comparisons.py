"""--where with a bound on dates or numbers."""

import datetime as dt

import pytest

import nowbench
from nowbench import InputError
from support.data_forms import loaded, reports_in, saved

CASES = ["Onset;Reported;Age", *(f"{d}.01.2020;20.01.2020;{5 * d - 60}" for d in range(13, 18))]


@pytest.mark.parametrize("columns", [None, {"reference_date": "Onset"}])
@pytest.mark.parametrize(
    ("where", "days"),
    [
        ("onset>=2020-01-15", [15, 16, 17]),
        ("Onset > 2020-01-15", [16, 17]),
        ("onset<=2020-01-15", [13, 14, 15]),
        (["onset<2020-01-15", "onset>2020-01-13"], [14]),
        ("age>=10", [14, 15, 16, 17]),  # as text, 5 would come after 10
        ("age<10.5", [13, 14]),
        ({"onset>=": dt.date(2020, 1, 16), "age<=": 20}, [16]),
        ("onset=13.01.2020", [13]),
    ],
)
def test_a_bound_keeps_the_rows_within_it(where, days, columns, tmp_path):
    archive, _ = loaded(saved(tmp_path, *CASES), where=where, columns=columns, form="line-list")
    assert sorted(reference.day for _, reference, _ in reports_in(archive)) == days


def test_a_bound_holds_in_every_version_and_may_name_the_values(tmp_path):
    for day in (3, 4):
        rows = [f"2020-01-0{own},{own}" for own in range(1, day + 1)]
        saved(tmp_path, "day,cases", *rows, name=f"2020-01-0{day}.csv")
    archive, _ = loaded(tmp_path, where=["day>2020-01-01", "cases<4"])
    assert sorted(reports_in(archive).values()) == [2, 3]


def test_rows_that_cannot_be_compared_are_named(tmp_path):
    path = saved(tmp_path, *CASES, "18.01.2020;20.01.2020;old")
    (warning,) = nowbench.load(path, where="age>0", form="line-list").warnings
    assert "1 row (line 7) had no Age that --where could compare" in warning


@pytest.mark.parametrize(
    ("where", "message"),
    [("onset>=May", "a number or a date like"), ("age>2020-01-01", "for --where, expected a date")],
)
def test_a_bound_of_the_wrong_kind_is_refused(where, message, tmp_path):
    with pytest.raises(InputError, match=message):
        loaded(saved(tmp_path, *CASES), where=where)
