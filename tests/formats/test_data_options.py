"""Options for what the data cannot tell."""

import datetime as dt
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from nowbench.formats.options import DataOptions
from support.data_forms import (
    STRATA,
    day,
    increments,
    line_list,
    loaded,
    nonzero,
    random_reports,
    reports_in,
    running_totals,
    saved,
    snapshot,
)

REPORTS = random_reports()
DATA = increments(REPORTS)
PLACES = pd.DataFrame(
    [
        (location, age, day(0), day(0), count)
        for location, size in [("DE", 3), ("DE-BY", 2), ("DE-HH", 1)]
        for age, count in [("00+", 10 * size), ("young", 4 * size), ("old", 6 * size)]
    ],
    columns=DATA.columns,
)


@pytest.fixture(params=["frame", "csv.gz", "parquet", "xlsx"])
def given(request, tmp_path):
    """Hands a side table over in each way."""

    def give(frame):
        if request.param == "frame":
            return frame
        path = tmp_path / f"side.{request.param}"
        write = {"csv.gz": frame.to_csv, "parquet": frame.to_parquet, "xlsx": frame.to_excel}
        write[request.param](path, index=False)
        return path

    return give


def test_columns_under_other_names():
    frame = DATA.set_axis(["Ort", "Alter", "Erkrankt am", "Meldedatum", "Fälle"], axis=1)
    names = {"location": "Ort", "reference_date": "Erkrankt am", "count": "Fälle"}
    archive, said = loaded(frame.assign(count=99), columns=names)
    assert reports_in(archive) == nonzero(REPORTS)
    assert archive.stratum_columns == ("location", "alter")
    assert "report_date in meldedatum" in said
    totals = running_totals(REPORTS, ("date", "stand", "n"))
    assert reports_in(loaded(totals, columns="total=n")[0]) == nonzero(REPORTS)


@pytest.mark.parametrize("form", [increments, line_list])
def test_new_reports_add_up_over_columns_that_are_no_strata(form):
    archive, _ = loaded(form(REPORTS), strata="none")
    assert archive.strata == ((),)
    assert archive.as_of(day(15)).counts(16).sum() == sum(REPORTS.values())


@pytest.mark.parametrize(
    ("where", "locations"),
    [
        ("location=DE", {"DE"}),
        ("Location=DE-*", {"DE-BY", "DE-HH"}),
        ("location!=DE-BY", {"DE", "DE-HH"}),
        ({"location": ["DE", "DE-HH"]}, {"DE", "DE-HH"}),
        (["location=DE", "location=DE-BY"], {"DE", "DE-BY"}),
    ],
)
def test_where_on_files_and_on_data_sets(where, locations):
    for data in (PLACES, nowbench.load(PLACES)):
        assert {location for location, _ in loaded(data, where=where)[0].strata} == locations


def test_groups():
    groups = {"states": {"location": "DE-*", "age_group": "00+"}, "old": "age_group=old"}
    dataset = nowbench.load(PLACES, groups=groups)
    assert dataset.groups["states"] == (("DE-BY", "00+"), ("DE-HH", "00+"))
    assert len(dataset.groups["old"]) == 3
    assert list(nowbench.load(dataset, where="location=DE").groups) == ["old"]


def test_which_strata_sum_to_which():
    archive, said = loaded(PLACES, totals=["location=DE", "age_group=00+"])
    assert (("DE", "old"), (("DE-BY", "old"), ("DE-HH", "old"))) in archive.totals
    vintage = archive.as_of(day(0))
    counts = vintage.counts(1)[:, 0]
    assert [counts[t.total] - counts[list(t.parts)].sum() for t in vintage.totals] == [0] * 6
    assert "--totals" not in said
    assert "holds 30 in all, but its parts 10" in loaded(PLACES, totals="location=DE:DE-HH")[1]


def test_holidays_by_country_and_its_parts():
    vintage = loaded(PLACES, holidays="de", where="age_group=00+")[0].as_of(day(0))
    dates = np.array(["2021-12-25", "2022-01-06", "2022-10-31"], "datetime64[D]")
    assert vintage.is_holiday(dates).astype(int).tolist() == [[1, 0, 0], [1, 1, 0], [1, 0, 1]]
    assert loaded(DATA, holidays="DE-BY")[0].as_of(day(0)).is_holiday(dates[1:2]).all()


def test_holidays_from_a_table(given):
    new_year, epiphany = dt.date(2022, 1, 1), dt.date(2022, 1, 6)
    for_all = pd.DataFrame({"Datum": ["01.01.2022"], "Name": ["Neujahr"]})
    assert set(loaded(PLACES, holidays=given(for_all))[0].holidays.values()) == {
        frozenset([new_year])
    }
    long = pd.DataFrame({"date": [new_year, new_year, epiphany]})
    long["location"] = ["DE-HH", "DE-BY", "DE-BY"]
    wide = pd.DataFrame({"date": [new_year, epiphany], "DE-BY": True, "DE-HH": [True, False]})
    for table in (long, wide):
        archive, said = loaded(PLACES, holidays=given(table))
        assert archive.holidays["DE-BY", "old"] == {new_year, epiphany}
        assert archive.holidays["DE-HH", "00+"] == {new_year}
        assert "no holidays for 3 of the strata" in said


def test_populations(given):
    table = pd.DataFrame({"location": ["01", "NA"], "age_group": ["00+", "80+"], "Einwohner": 500})
    archive, said = loaded(DATA, populations=given(table))
    assert archive.populations == {STRATA[1]: 500, STRATA[2]: 500}
    assert "no population for 1 of the strata: (München, 05-14)" in said


def test_the_names_of_columns_hold_for_populations_too():
    table = pd.DataFrame({"Ort": ["DE", "DE-BY", "DE-HH"], "population": [3, 2, 1]})
    data = PLACES.rename(columns={"location": "Ort"})
    archive, said = loaded(data, columns="location=Ort", populations=table)
    assert archive.populations["DE-BY", "old"] == 2
    assert "has no age_group, so all its values share a population" in said


def test_cases_are_seen_as_they_were_known(given):
    cases = random_reports(seed=5, most=50)
    table = running_totals(cases, ("date", "stand", "n")).query("location != 'NA'")
    archive, said = loaded(DATA, cases=given(table), cases_columns="total=n")
    vintage = archive.as_of(day(6))
    known = snapshot(cases, day(6)).groupby("location")["value"].sum()
    expected = [known["01"], known["München"], np.nan]
    np.testing.assert_array_equal(vintage.covariates["cases"].counts(7).sum(axis=1), expected)
    assert "no cases for 1 of the strata" in said


def test_cases_without_versions_need_a_delay():
    final = snapshot(REPORTS, day(15))
    with pytest.raises(InputError, match="--cases-delay"):
        loaded(DATA, cases=final)
    archive, said = loaded(DATA, cases=final, cases_delay=2, cases_rolling_sum=7)
    cases = archive.as_of(day(6)).covariates["cases"]
    assert (cases.counts(3) > 0).tolist() == [[True, False, False]] * 3
    assert cases.window == 7
    assert "may score too well" in said


def test_cases_need_no_column_that_has_one_label():
    archive, _ = loaded(DATA.assign(disease="flu"), cases=DATA, step="week")
    vintage = archive.as_of(day(15))
    np.testing.assert_array_equal(vintage.covariates["cases"].counts(2), vintage.counts(2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"holiday": "DE"}, "Did you mean 'holidays'"),
        ({"form": "linelist"}, "Did you mean 'line-list'"),
        ({"rolling_sum": 0}, "--rolling-sum from 1 to 1000"),
        ({"columns": "count"}, "Expected NAME=COLUMN"),
        ({"columns": "count=cuont"}, "Unknown column 'cuont'"),
        ({"strata": "locaton"}, "Did you mean 'location'"),
        ({"where": "location=Munchen"}, "Did you mean 'München'"),
        ({"where": ["location=01", "age_group=80+"]}, "expected rows that meet all of --where"),
        ({"groups": "location=01"}, "Expected NAME:COLUMN=LABEL"),
        ({"totals": "location=01"}, "Expected strata that sum to location=01"),
        ({"holidays": "XX"}, "a country code like DE or US"),
        ({"holidays": "DE-XX"}, "Unknown part of DE"),
        ({"holidays": "absent.csv"}, "Cannot read absent.csv"),
        ({"populations": pd.DataFrame({"location": ["01"], "population": [0]})}, "above 0"),
        ({"populations": pd.DataFrame({"location": ["1"], "population": [5]})}, "got none"),
        ({"populations": pd.DataFrame({"ort": ["a", "b"], "population": [5, 6]})}, "one row"),
        ({"cases": increments(random_reports(step=7))}, "expected daily cases"),
        ({"cases": DATA.drop(columns="location")}, "Unknown stratum column 'location'"),
        ({"cases_delay": 0}, "need --cases"),
        ({"form": "final"}, "one version for --form final"),
    ],
)
def test_wrong_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        loaded(DATA, **options)


def test_reading_options_are_refused_for_data_already_read():
    with pytest.raises(InputError, match="--date-order is for files"):
        loaded(nowbench.load(DATA), date_order="dmy")


def test_paths_and_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, "date,value", "2022-01-01,1", name="counts.csv")
    with pytest.raises(InputError, match=r"Did you mean 'counts\.csv'"):
        loaded("count.csv")
    with pytest.raises(InputError, match="Did you mean 'simulated'"):
        loaded("simulate")
    Path("counts.csv").rename("simulated")
    with pytest.raises(InputError, match="both a named data set and a path"):
        loaded("simulated")
    assert len(loaded("./simulated")[0].versions) == 1


def test_every_option_is_documented():
    manual = (Path(__file__).parents[2] / "docs" / "data.md").read_text(encoding="utf-8")
    assert [
        f.name for f in fields(DataOptions) if f"`{DataOptions.flag(f.name)}" not in manual
    ] == []
