"""Each source gets the files of its own commit, whatever else the data folder holds."""

import datetime as dt
import hashlib
import json
import shutil
from itertools import permutations

import pytest

import nowbench
from nowbench._support.errors import FetchError
from nowbench.catalog.download import Repository, fetch_all
from support.data_writers import git, repository
from support.small_study import reports, write_manifest

pytestmark = pytest.mark.git
CONTENTS = {
    "A": {"data/cases.csv": "A", "data/deaths.csv": "A", "notes/read.txt": "A"},
    "B": {"data/cases.csv": "B", "data/deaths.csv": "B", "data/new.csv": "B"},
}


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_ALLOW_PROTOCOL", "file")  # nothing leaves this machine
    monkeypatch.setenv("NOWBENCH_DATA", str(tmp_path / "data"))
    return tmp_path / "data"


@pytest.fixture
def origin(tmp_path):
    made = zip(("2022-01-01", "2022-01-02"), CONTENTS.values(), strict=True)
    folder = repository(tmp_path / "hub", made)
    git(folder, "config", "uploadpack.allowFilter", "true")
    return folder


@pytest.fixture
def pinned(origin):
    """A function that makes a source of the commit A or B, or of C, which does not exist."""
    second, first = git(origin, "rev-list", "HEAD").decode().split()
    commits = {"A": first, "B": second, "C": "1" * 40}

    def source(name, *paths, **more):
        return Repository((origin.as_uri(),), commits[name], paths, "", **more)

    return source


def texts(source):
    """The contents of the files that a source names, after getting it."""
    folder = source.get()
    found = [path for pattern in source.paths for path in folder.glob(pattern)]
    files = [file for path in found for file in (path, *path.rglob("*")) if file.is_file()]
    return {file.name: file.read_text() for file in files}


def lay_out(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def as_released(data, source, files):
    """Leave what the release 88b09ff left: the files, and a stamp for each path."""

    def digest(*parts):
        return hashlib.sha256("\0".join(map(ascii, parts)).encode()).hexdigest()

    name = "hub-history" if source.history else "hub"
    lay_out(data / name, files)
    key = digest(source.commit, source.start, source.end)[:8]
    stamps = {f"{digest(name, path)[:12]}.key": key for path in source.paths}
    lay_out(data / ".nowbench-fetch", stamps)


ALL_OF_A = {"cases.csv": "A", "deaths.csv": "A"}
WANTED = [
    (("A", "data"), ALL_OF_A),
    (("B", "data/cases.csv"), {"cases.csv": "B"}),
    (("B", "*/*.csv"), {"cases.csv": "B", "deaths.csv": "B", "new.csv": "B"}),
]


@pytest.mark.parametrize("order", list(permutations(WANTED)))
def test_commits_stay_apart_in_any_order_and_then_need_no_network(pinned, origin, order):
    for named, wanted in order:
        assert texts(pinned(*named)) == wanted
    shutil.rmtree(origin)
    for named, wanted in order:
        assert texts(pinned(*named)) == wanted


@pytest.mark.parametrize("path", ["data/cases.csv", "data", "d*/c*.csv"])
def test_a_commit_that_does_not_exist_is_an_error(pinned, path):
    pinned("A", "data").get()
    with pytest.raises(FetchError, match="1" * 40):
        pinned("C", path).get()
    assert texts(pinned("A", "data")) == ALL_OF_A


def test_a_file_is_not_taken_for_its_folder_but_a_folder_serves_its_files(pinned, origin, data):
    pinned("A", "data/cases.csv").get()
    assert texts(pinned("A", "data")) == ALL_OF_A
    assert pinned("B", "notes").get() == data / "hub"  # paths that stay apart share the folder
    shutil.rmtree(origin)
    assert texts(pinned("A", "data/d*.csv")) == {"deaths.csv": "A"}


@pytest.mark.parametrize("deleted", ["hub", "hub/data", "hub/data/deaths.csv"])
def test_deleted_files_are_fetched_again(pinned, data, deleted):
    source = pinned("A", "data")
    source.get()
    (data / deleted).rename(data.parent / "bin")
    assert not source.is_there
    fetch_all([source], progress=False)
    assert (data / "hub/data/deaths.csv").read_text() == "A"


def test_a_deleted_version_is_named_if_it_cannot_be_fetched_again(pinned, origin):
    source = pinned("B", "data/cases.csv", history=True)
    shutil.rmtree(source.get() / "2022-01-01")
    assert (source.get() / "2022-01-01/data/cases.csv").read_text() == "A"
    shutil.rmtree(source.get() / "2022-01-02")
    shutil.rmtree(origin)
    with pytest.raises(FetchError, match=r"Missing: 2022-01-02/data/cases\.csv"):
        source.get()


def test_loading_gets_a_deleted_version_again(tmp_path, data):
    table = reports()
    files = {}
    for date in sorted(set(table["report_date"])):
        known = table[table["report_date"] <= date]
        totals = known.groupby(["place", "reference_date"], as_index=False)["count"].sum()
        files[f"versions/{date}.csv"] = totals.to_csv(index=False)
    clone = repository(tmp_path / "agency", [("2023-03-01", files)])
    commit = git(clone, "rev-parse", "HEAD").decode().strip()
    top = f'[[sources]]\nurl = "agency"\ncommit = "{commit}"\npaths = ["versions"]'
    path = write_manifest(tmp_path / "mine.toml", top=top)
    path.write_text(path.read_text().replace('source = "mine.csv"', ""))
    nowbench.fetch(path)
    (data / "agency" / list(files)[3]).unlink()
    assert len(nowbench.load(path).archive.versions) == len(files)


def test_files_laid_out_by_hand_need_no_network_and_nothing_is_written(pinned, origin, data):
    lay_out(data / "hub", {"data/cases.csv": "by hand"})
    shutil.rmtree(origin)
    fetch_all([pinned("A", "data")], progress=False)
    assert texts(pinned("A", "data")) == {"cases.csv": "by hand"}
    assert [path.name for path in data.iterdir()] == ["hub"]


@pytest.mark.parametrize("paths", [("data/new.csv",), ("data/cases.csv", "notes")])
def test_files_laid_out_by_hand_are_not_mixed_with_fetched_ones(pinned, origin, data, paths):
    lay_out(data / "hub", {"data/cases.csv": "by hand"})
    assert "by hand" not in texts(pinned("B", *paths)).values()
    shutil.rmtree(origin)
    assert texts(pinned("A", "data")) == {"cases.csv": "by hand"}


@pytest.mark.parametrize("path", ["data", "data/*.csv"])
def test_a_folder_of_the_release_serves_its_own_commit_alone(pinned, origin, data, path):
    source = pinned("A", path)
    as_released(data, source, {"data/cases.csv": "A", "data/deaths.csv": "A"})
    assert texts(pinned("B", "data/cases.csv")) == {"cases.csv": "B"}
    shutil.rmtree(origin)
    fetch_all([source], progress=False)
    assert source.folder == data / "hub" and texts(source) == ALL_OF_A


def test_a_single_file_of_the_release_is_not_taken_for_its_folder(pinned, data):
    as_released(data, pinned("A", "data/cases.csv"), {"data/cases.csv": "A"})
    assert texts(pinned("A", "data")) == ALL_OF_A


def test_fetch_completes_a_folder_of_the_release(pinned, data):
    source = pinned("A", "data")
    as_released(data, source, {"data/cases.csv": "A"})
    fetch_all([source], progress=False)
    assert source.folder == data / "hub" and texts(source) == ALL_OF_A


def test_fetch_sets_aside_a_history_that_the_release_misdated(pinned, data):
    source = pinned("B", "data/cases.csv", history=True, end=dt.date(2022, 1, 5))
    as_released(data, source, {"2022-01-01/data/cases.csv": "B"})
    fetch_all([source], progress=False)
    assert [file.read_text() for file in sorted(source.get().rglob("*.csv"))] == ["A", "B"]


def test_the_record_names_the_commit_and_its_own_format(pinned, data):
    source = pinned("A", "data")
    source.get()
    path = data / ".nowbench-fetch" / "hub.json"
    record = json.loads(path.read_text())
    (entry,) = record["fetched"]
    assert record["format_version"] == 1 and entry["commit"] == source.commit
    assert entry["files"] == ["data/cases.csv", "data/deaths.csv"]
    for text, message in (('{"format_version": 2}', "a newer nowbench"), ("{", "is damaged")):
        path.write_text(text)
        with pytest.raises(FetchError, match=message):
            source.get()
