"""Patterns, names of versions, zip files, delays, wide tables and totals: what needs a choice."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from nowbench._support import limits
from support.data_forms import day, loaded, nonzero, random_reports, reports_in, saved
from support.data_writers import COMPRESS, WRITERS, delays, files, read_back, triangle, versions
from support.small_study import nowbench_command
from support.steady import steady

REPORTS, WEEKLY = random_reports(rows=8), random_reports(rows=8, step=7)


@pytest.mark.slow
@pytest.mark.parametrize("names", [("{}_a.csv", "{}_b.csv"), ("{}/a.csv", "{}/b.csv")])
def test_two_series_in_a_folder_get_patterns_that_work(names, tmp_path):
    other = random_reports(seed=1, rows=8)
    files(lambda _: versions(REPORTS, names[0]) | versions(other, names[1]))(None, tmp_path)
    with pytest.raises(InputError, match="expected one file for the version") as refusal:
        loaded(tmp_path)
    one, both = re.findall("'(.*?)'", str(refusal.value))
    assert reports_in(loaded(one)[0]) == nonzero(REPORTS)
    assert read_back(loaded(both, where="stratum=b")[0]) == nonzero(other)
    assert len(loaded(both)[0].strata) == 6
    assert "Versions: 8" in nowbench_command("describe", one).stdout


def test_files_that_where_leaves_out_are_not_opened(tmp_path):
    source, _ = WRITERS["strata in names"](REPORTS, tmp_path)
    saved(tmp_path, "no table", name=f"all_{day(0)}.csv")
    assert read_back(loaded(source, where="location!=all")[0]) == nonzero(REPORTS)
    with pytest.raises(InputError, match="files that fit the pattern"):
        loaded(tmp_path / "*.tsv")


@pytest.mark.parametrize(
    ("name", "source", "last"),
    [
        ("{:%G%V}/cases.csv", "", "2022-02-13"),
        ("cases_{:%G_%V}.csv", "", "2022-02-13"),
        ("week{:%G-W%V}.csv", "", "2022-02-13"),
        ("mmwr/{:%G%V}.csv", "", "2022-02-12"),
        ("2019-01-01_{}.csv", "*_{report_date}.csv", "2022-02-07"),
        ("{0:%G%V}/{0}.csv", "", "2022-02-07"),
    ],
)
def test_a_versions_week_or_date_in_its_path(name, source, last, tmp_path):
    archive, _ = loaded(files(lambda _: versions(WEEKLY, name), source)(None, tmp_path)[0])
    assert (str(archive.last_version), len(archive.versions)) == (last, 8)
    assert archive.newest.counts(8).sum() == sum(WEEKLY.values())


def test_a_number_that_may_be_a_week_or_a_month_is_not_guessed(tmp_path):
    for month in (2, 3, 4):
        saved(
            tmp_path,
            "date,cases",
            "2021-11-30,1",
            f"2021-12-31,{month}",
            name=f"2022{month:02}.csv",
        )
    with pytest.raises(InputError, match="may be a year with a week, or with a month"):
        loaded(tmp_path)
    assert str(loaded(tmp_path, step="month")[0].last_version) == "2022-04-30"


@pytest.mark.parametrize("changed", [[0], [2], [5, 6, 7], [0, 1, 2, 3, 4]])
def test_unused_columns_may_come_go_and_change_their_name(changed, tmp_path):
    def frames(reports):
        for index, (name, frame) in enumerate(versions(reports).items()):
            extra = {
                "name": "in " + frame["location"],
                "source": "survey",
                "rate": frame["value"] / 7,
            }
            yield name, frame.assign(**({"Rate per 100k": 0.5} if index in changed else extra))

    archive, _ = loaded(files(lambda reports: dict(frames(reports)))(REPORTS, tmp_path)[0])
    assert read_back(archive) == nonzero(REPORTS) and len(archive.strata) == 3


@pytest.mark.parametrize(
    ("header", "factor", "options"),
    [
        ("delay", 1, {}),
        ("delay", 7, {}),
        ("Lag (days)", 7, {"columns": "delay=Lag (days)"}),
        ("late", pd.Timedelta(days=7), {"columns": "delay=late"}),
        ("late", 7, {"columns": "delay=late", "delay_unit": "day"}),
    ],
)
def test_the_unit_of_a_column_of_delays(header, factor, options):
    table = delays(WEEKLY)
    table[header] = table.pop("late") * factor
    assert reports_in(loaded(table, **options)[0]) == nonzero(WEEKLY)


def test_delays_that_may_be_days_are_not_taken_for_weeks():
    table = delays(WEEKLY)
    table["delay"] = table.pop("late") ** 2 * 2
    with pytest.raises(InputError, match=r"up to 15 weeks after .* --delay-unit"):
        loaded(table)
    with pytest.raises(InputError, match=r"expected a whole delay, got 0\.5"):
        loaded(table.assign(delay=0.5))


def test_zeros_that_fill_a_table_of_delays_are_no_versions():
    full = triangle(REPORTS, "{}").melt(
        ["location", "age_group", "reference_date"], var_name="delay"
    )
    archive, _ = loaded(full.fillna(0).rename(columns={"value": "count"}))
    assert reports_in(archive) == nonzero(REPORTS) and archive.last_version == day(7)


@pytest.mark.parametrize("header", ["D{}", "X{}", "delay_{}", "{}.0"])
def test_other_headers_of_a_triangle(header):
    assert reports_in(loaded(triangle(WEEKLY, header))[0]) == nonzero(WEEKLY)


def test_an_open_or_unclear_last_column_is_not_lost():
    table = triangle(REPORTS, "d{}")
    archive, said = loaded(table.rename(columns={"d3": "d3+"}))
    assert archive.newest.counts(8).sum() == sum(REPORTS.values()) and "newest version only" in said
    with pytest.raises(InputError, match=r"a column like d3 or d10\+, got d3-9"):
        loaded(table.rename(columns={"d3": "d3-9"}))
    assert "later stands among the delays" in loaded(table.rename(columns={"d3": "later"}))[1]


def test_a_claims_triangle_in_months(tmp_path):
    path = saved(tmp_path, "year,12,24,36", "2020,5,8,9", "2021,6,9,", "2022,7,,")
    archive, said = loaded(path, form="totals")
    assert "delays in months" in said and archive.newest.counts(4).tolist() == [[9, 9, 7, 0]]


def test_numbered_answers_in_a_line_list_are_no_triangle():
    cases = steady((1, 1)).drop(columns="count").assign(d1="yes", d2="no", d3="no")
    assert "a line list" in loaded(cases.rename(columns={"report_date": "notified"}))[1]


def test_strata_as_listed_columns_keep_their_spelling(tmp_path):
    path = saved(tmp_path, "date,as_of,Male,Female,Total", "2022-01-01,2022-01-02,1,2,3")
    archive, said = loaded(path, wide_strata={"sex": ["male", "Female"]})
    assert archive.strata == (("Female",), ("Male",)) and "not used: total" in said
    assert archive.newest.counts(2)[:, 0].tolist() == [2, 1]
    assert "has no column Diverse" in loaded(path, wide_strata="sex=Male,Diverse")[1]
    with pytest.raises(InputError, match="Did you mean 'Female'"):
        loaded(path, wide_strata="sex=Femal")


def test_the_total_is_one_more_stratum_with_its_own_side_tables():
    table = steady(places="ab").assign(disease="flu")
    people = pd.DataFrame({"place": ["a", "b"], "population": [10, 30]})
    archive, _ = loaded(table, add_total=True, populations=people, cases=table, holidays="DE")
    vintage = archive.newest
    assert vintage.strata == (("a", "flu"), ("b", "flu"), ("total", "flu"))
    assert vintage.totals == ((2, (0, 1)),) and vintage.populations.tolist() == [10, 30, 40]
    for triangle_ in (vintage.triangle(4, 9), vintage.covariates["cases"].triangle(4, 9)):
        np.testing.assert_array_equal(triangle_[2], triangle_[0] + triangle_[1])
    assert vintage.holidays[2] == vintage.holidays[0] != frozenset()


def test_each_target_gets_its_own_total_and_rates_get_none():
    table = pd.concat([steady(places="ab").assign(target=name) for name in ("cases", "deaths")])
    assert loaded(table, add_total=True)[0].strata[-2:] == (("total", "cases"), ("total", "deaths"))
    for data, options, message in [
        (table, {"kind": "rate"}, "would sum rates"),
        (steady(), {}, "expected several strata"),
        (steady(places=["a", "b", "total"]), {}, "named total already"),
    ]:
        with pytest.raises(InputError, match=message):
            loaded(data, add_total=True, **options)


@pytest.mark.parametrize("suffix", [*COMPRESS, "zip", "zip of versions"])
def test_the_size_limit_holds_after_unpacking(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 10**5)
    content = b"date,value\n" + b"2022-01-01,1\n" * 5000
    if suffix in COMPRESS:
        (tmp_path / "data").write_bytes(COMPRESS[suffix](content * 2))
    else:
        with zipfile.ZipFile(tmp_path / "data", "w", zipfile.ZIP_DEFLATED) as archive:
            for index in range(1 if suffix == "zip" else 2):
                archive.writestr(f"{day(index)}.csv", content * (2 if suffix == "zip" else 1))
    with pytest.raises(InputError, match="at most 100,000 bytes unpacked"):
        loaded(tmp_path / "data")


def test_the_size_limit_holds_for_strata_as_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 3)
    path = saved(tmp_path, "date,a,b", "2022-01-01,1,2", "2022-01-02,1,2")
    with pytest.raises(InputError, match="at most 3 rows"):
        loaded(path, wide_strata="place=*")


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"%PDF-1.7\n\xe2\xe3\xcf\xd3", "a PDF file"),
        (b'[{"date": "2022-01-01", "value": 1}]', "JSON"),
        (b"<stata_dta><header>\x90", "a Stata file"),
        (b"\x80\x05\x95\x00", "a Python pickle"),
        (np.random.default_rng(0).bytes(2000), "a file of an unknown type"),
    ],
    ids=range(5),
)
def test_another_type_of_file_is_not_blamed_on_its_encoding(content, kind, tmp_path):
    (tmp_path / "data.csv").write_bytes(content)
    with pytest.raises(InputError, match=f"got {kind}") as refusal:
        loaded(tmp_path / "data.csv")
    assert "encoding" not in refusal.value.reason


def test_a_pattern_of_nowcasts_needs_no_shell(tmp_path):
    table = nowbench.nowcast(steady(), "frozen", as_of=day(20), jobs=1).nowcasts
    table.to_csv(tmp_path / "a.csv", index=False)
    assert len(nowbench.score(str(tmp_path / "*.csv"), steady()).summary) == 1
