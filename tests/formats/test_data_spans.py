"""Options that cut the reference dates, drop early reports, or make the versions regular."""

import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from support.small_study import reports

# Saturday 7 January ends a week.
CASES = pd.DataFrame(
    [
        ("2023-01-02", "2023-01-10"),
        ("2023-01-05", "2023-01-04"),  # early, but in its own week
        ("2023-01-09", "2023-01-07"),  # in the week before
        ("2023-01-09", "2023-01-11"),
        ("2023-01-10", "2023-01-16"),  # in a week that has not ended
    ],
    columns=["reference_date", "report_date"],
)


def changes(data, **options):
    table = nowbench.load(data, **options).archive.to_frame().query("count != 0")
    return [(r.reference_date.day, r.report_date.day, r.count) for r in table.itertuples()]


def test_early_reports_are_judged_by_the_step():
    assert changes(CASES, drop_early_reports=True) == [(2, 10, 1), (9, 11, 1), (10, 16, 1)]
    weekly = changes(CASES, drop_early_reports=True, week_end="saturday")
    assert weekly == [(7, 7, 1), (7, 10, 1), (14, 14, 1), (14, 16, 1)]


def test_regular_versions_end_each_step_and_hold_nothing_later():
    weekly = changes(CASES, regular_versions=True, week_end="saturday")
    assert weekly == [(7, 7, 1), (7, 14, 1), (14, 14, 2)]
    daily = nowbench.load(CASES, regular_versions=True).archive
    assert len(daily.versions) == 15 and daily.as_of("2023-01-04").counts(3).sum() == 0


@pytest.mark.parametrize("as_totals", [False, True])
def test_a_span_of_reference_dates_equals_a_table_without_the_others(as_totals):
    table = reports().assign(count=lambda t: t["count"].where(t["place"] == "north", 0))
    if as_totals:
        table["total"] = table.groupby(["place", "reference_date"])["count"].cumsum()
        table = table.drop(columns="count")
    own = nowbench.load(table, first_reference_date="2023-01-10", last_reference_date="2023-02-26")
    cut = nowbench.load(table[table["reference_date"].between("2023-01-10", "2023-02-26")])
    assert own.archive.newest.fingerprint == cut.archive.newest.fingerprint
    assert len(own.archive.strata) == 2


def test_an_empty_span_and_an_idle_option_are_refused():
    with pytest.raises(InputError, match="from 2024-01-01, got only 2023-01-01 to 2023-03-01"):
        nowbench.load(reports(), first_reference_date="2024-01-01")
    with pytest.raises(InputError, match="is for line lists and increments"):
        nowbench.load(reports(), form="totals", drop_early_reports=True)
