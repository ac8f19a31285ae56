"""Folders of versions, and the cache that they leave."""

import os

import pytest

from nowbench import InputError
from nowbench.formats.data.sources import finding
from support.data_forms import (
    day,
    line_list,
    loaded,
    nonzero,
    random_reports,
    reports_in,
    saved,
    snapshot,
    version_dates,
    write_csv,
    write_versions,
)

REPORTS = random_reports(rows=8, least=-2)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NOWBENCH_CACHE", str(tmp_path / "cache"))
    return write_versions(REPORTS, tmp_path / "versions")


@pytest.fixture
def reads(monkeypatch):
    """Grows by one whenever the files themselves are read."""
    calls, read = [], finding.read_version_files
    monkeypatch.setattr(
        finding, "read_version_files", lambda *given: calls.append(1) or read(*given)
    )
    return calls


def newest_total(folder):
    archive, _ = loaded(folder)
    return archive.as_of(archive.last_version).counts(20).sum()


@pytest.mark.parametrize(
    "name", ["{:%Y_%m_%d}_cases.CSV", "Stand {:%d.%m.%Y}.csv", "v2-{:%m-%d-%Y}.txt"]
)
def test_dates_in_file_names(name, tmp_path):
    write_versions(REPORTS, tmp_path / "archive", name)
    assert reports_in(loaded(tmp_path)[0]) == nonzero(REPORTS)


def test_a_missing_file_is_a_gap(folder):
    (folder / f"{day(3)}.csv").unlink()
    archive, said = loaded(folder)
    assert archive.version_on(day(3)) == day(2)
    assert archive.as_of(day(4)).counts(5).sum() == snapshot(REPORTS, day(4))["value"].sum()
    assert "7 versions from 2021-12-20 to 2021-12-27, 1 missing" in said


@pytest.mark.parametrize(
    ("column", "lacking", "message"),
    [("date", [day(0), day(1)], "lists 9 values"), ("location", ["01"], "lacks 1 of the strata")],
)
def test_what_one_version_lacks_is_unchanged(column, lacking, message, folder):
    whole = snapshot(REPORTS, day(4))
    write_csv(whole[~whole[column].isin(lacking)], folder / f"{day(4)}.csv")
    archive, said = loaded(folder)
    assert archive.as_of(day(4)).counts(5)[0, 0] == archive.as_of(day(3)).counts(4)[0, 0] != 0
    assert newest_total(folder) == sum(REPORTS.values())
    assert message in said


def test_a_case_that_leaves_a_line_list_is_taken_back(tmp_path):
    reports = random_reports(rows=4)
    cases = line_list(reports)
    for date in version_dates(reports):
        write_csv(cases[cases["notified"] <= date], tmp_path / f"{date}.csv")
    write_csv(cases[1:], tmp_path / f"{day(4)}.csv")
    withdrawn = {(("München", "05-14"), day(0), day(4)): -1}
    assert reports_in(loaded(tmp_path, form="line-list")[0]) == nonzero(reports) | withdrawn
    with pytest.raises(InputError, match="--form line-list"):
        loaded(tmp_path)


def test_other_files_are_named_or_passed_over(folder):
    for name in ("notes.txt", "README.md", ".DS_Store", f"~${day(0)}.xlsx"):
        saved(folder, "x", name=name)
    assert "left out as no table with a date in its name: notes.txt." in loaded(folder)[1]


@pytest.mark.parametrize(
    ("name", "lines", "message"),
    [
        ("2021-12-20 (copy).csv", [], "expected one file for the version 2021-12-20"),
        ("2021-12-01_2021-12-28.csv", [], "expected one date in the name"),
        ("2202-01-01.csv", [], "expected a date in the years 1900 to 2099"),
        ("2052-01-01.csv", [], "expected versions within 5 years"),
        ("01-02-2022.csv", [], "--date-order"),
        ("2021-12-23.csv", [], r"2021-12-23\.csv, line 1: .* an empty file"),
        ("2021-12-23.csv", ["date,value", "2021-12-23,1"], r"'location' in .*2021-12-23\.csv"),
    ],
)
def test_faults_name_their_file(name, lines, message, folder):
    saved(folder, *lines, name=name)
    with pytest.raises(InputError, match=message):
        loaded(folder)


def test_an_empty_folder(tmp_path):
    with pytest.raises(InputError, match="got an empty folder"):
        loaded(tmp_path)


def test_the_cache_gives_the_same_archive_and_notes(folder, reads):
    (first, said), (second, repeated) = loaded(folder), loaded(folder)
    assert len(reads) == 1
    assert second.as_of(day(9)).fingerprint == first.as_of(day(9)).fingerprint
    assert [v.digest for v in second.listed] == [v.digest for v in first.listed]
    assert repeated == said


def test_the_cache_notices_changed_added_and_removed_files(folder, reads):
    total, newest = newest_total(folder), folder / f"{day(7)}.csv"
    before, frame = newest.stat(), snapshot(REPORTS, day(7))
    frame.loc[frame.index[-1], "value"] += 1
    write_csv(frame, newest)
    os.utime(newest, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert newest.stat().st_size == before.st_size
    assert newest_total(folder) == total + 1
    write_csv(frame.assign(value=1), folder / f"{day(8)}.csv")
    assert newest_total(folder) == len(frame)
    (folder / f"{day(8)}.csv").unlink()
    assert newest_total(folder) == total + 1
    assert len(reads) == 4


def test_the_cache_keeps_options_apart(folder):
    assert len(loaded(folder)[0].strata) == 3
    assert len(loaded(folder, where="location=01")[0].strata) == 1
    assert loaded(folder, rolling_sum=7)[0].window == 7


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:150] + bytes(20) + data[170:],
    ],
)
def test_a_damaged_cache_is_rebuilt(damage, folder, reads, tmp_path):
    loaded(folder)
    [entry] = (tmp_path / "cache" / "archives").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert reports_in(loaded(folder)[0]) == nonzero(REPORTS)
    loaded(folder)
    assert len(reads) == 2


def test_a_cache_that_cannot_be_written_does_no_harm(folder, tmp_path):
    (tmp_path / "cache").write_text("a file, not a folder")
    assert reports_in(loaded(folder)[0]) == nonzero(REPORTS)
