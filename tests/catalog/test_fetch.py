"""Fetching, against a local git repository."""

import datetime as dt
import os
import shutil
import subprocess
from dataclasses import replace

import pytest

import nowbench
from nowbench._support.errors import FetchError
from nowbench._support.notes import collect
from nowbench.catalog import download
from nowbench.catalog.download import Repository
from support.data_writers import git, repository
from support.small_study import nowbench_command

pytestmark = pytest.mark.git
NAMES = ["versions/2022-01-01.csv", "versions/2022-01-02.csv", "sizes.csv", "unwanted.bin"]
WANTED = {f"hub/{name}": f"pinned {name}\r\n" for name in NAMES[:3]}


def served(folder, commits, revision="HEAD"):
    """The address and a commit of a new repository that, like GitHub, can leave out contents."""
    folder.parent.mkdir(exist_ok=True)
    git(repository(folder, commits), "config", "uploadpack.allowFilter", "true")
    return (folder.as_uri(),), git(folder, "rev-parse", revision).decode().strip()


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_ALLOW_PROTOCOL", "file")  # nothing leaves this machine
    monkeypatch.setenv("NOWBENCH_DATA", str(tmp_path / "data"))
    return tmp_path / "data"


@pytest.fixture
def source(tmp_path):
    """Two paths of a repository's first commit. A second commit has changed them."""
    commits = [
        ("2022-02-01", {name: f"{text} {name}\r\n" for name in NAMES}) for text in ("pinned", "new")
    ]
    pinned = served(tmp_path / "origin" / "hub", commits, "HEAD~1")
    return Repository(*pinned, ("versions", "sizes.csv"), "made up", download_mb=12, disk_mb=1500)


@pytest.fixture
def requests(monkeypatch):
    """The number of contents that each request asks for."""
    real, sizes = subprocess.run, []

    def run(command, **options):
        if "fetch" in command and "--stdin" in command:
            sizes.append(len(options["input"].split()))
        return real(command, **options)

    monkeypatch.setattr(subprocess, "run", run)
    return sizes


def files(folder):
    found = (p for p in folder.glob("[!.]*/**/*") if p.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes().decode() for path in found}


def test_only_the_pinned_paths_are_fetched_and_only_once(source, data, requests, tmp_path):
    with collect() as notes:
        assert source.get() == data / "hub"
    assert "about 12 MB to download and 1,500 MB on disk" in notes[0]["text"]
    assert files(data) == WANTED and requests == [3]
    assert not [path for path in (data / download.WORK).iterdir() if path.is_dir()]
    shutil.rmtree(tmp_path / "origin")
    with collect() as notes:
        source.get()
    assert not notes


@pytest.mark.parametrize(
    ("choice", "kept"),
    [
        ({"paths": ("*/*-02.csv",)}, [1]),
        ({"paths": ("*.csv",)}, [2]),
        ({"end": dt.date(2022, 1, 1)}, [0, 2]),
        ({"start": dt.date(2022, 1, 2)}, [1, 2]),
    ],
)
def test_patterns_and_spans_choose_files(source, data, choice, kept):
    replace(source, **choice).get()
    assert set(files(data)) == {f"hub/{NAMES[index]}" for index in kept}


def test_a_missing_path_is_fetched_again_and_other_files_stay(source, data):
    shutil.rmtree(source.get() / "versions")
    (data / "hub" / "sizes.csv").write_text("edited")
    source.get()
    assert files(data) == WANTED | {"hub/sizes.csv": "edited"}


def test_another_commit_gets_a_folder_of_its_own(source, tmp_path):
    newest = git(tmp_path / "origin" / "hub", "rev-parse", "HEAD").decode().strip()
    folders = source.get(), replace(source, commit=newest).get(), source.get()
    assert [(f / "sizes.csv").read_text().split()[0] for f in folders] == [
        "pinned",
        "new",
        "pinned",
    ]


def test_a_fork_serves_if_the_first_address_lacks_the_commit(source, data, tmp_path):
    first, _ = served(tmp_path / "upstream" / "hub", [("2022-01-01", {"sizes.csv": "other"})])
    replace(source, urls=first + source.urls).get()
    assert files(data) == WANTED


def test_a_server_that_cannot_leave_out_contents_serves_too(source, data, tmp_path):
    git(tmp_path / "origin" / "hub", "config", "uploadpack.allowFilter", "false")
    source.get()
    assert files(data) == WANTED


def test_an_interrupted_download_goes_on_where_it_stopped(source, data, requests, monkeypatch):
    monkeypatch.setattr(download, "FILES_PER_REQUEST", 2)
    real = subprocess.run

    def interrupted(command, **options):
        if requests:
            raise KeyboardInterrupt
        return real(command, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(subprocess, "run", interrupted)
        source.get()
    assert files(data) == {} and not source.is_there
    source.get()
    assert files(data) == WANTED and requests == [2, 1]


def test_a_half_copied_folder_does_not_count(source, data, monkeypatch):
    source, real = replace(source, paths=("versions",)), download.replacing

    def interrupted(path):
        if files(data):
            raise KeyboardInterrupt
        return real(path)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(download, "replacing", interrupted)
        source.get()
    assert len(files(data)) == 1 and not source.is_there
    source.get()
    assert len(files(data)) == 2


def test_a_history_is_each_days_last_version_from_one_request(
    data, tmp_path, requests, monkeypatch
):
    monkeypatch.setattr(download, "FILES_PER_REQUEST", 1)
    commits = [
        ("2022-01-01 09:00", {"a/cases.csv": "morning", "large.bin": "1"}),
        ("2022-01-01 23:30-05:00", {"a/cases.csv": "night"}),  # the next day in UTC
        ("2022-01-02 12:00", {"large.bin": "2"}),
        ("2022-01-03 12:00", {"a/cases.csv": None}),
        ("2022-01-04 12:00", {"a/cases.csv": "back"}),
        ("2022-01-05 12:00", {"a/cases.csv": "too late"}),
    ]
    pinned = served(tmp_path / "origin" / "agency", commits)
    Repository(*pinned, ("a/cases.csv",), "", history=True, end=dt.date(2022, 1, 4)).get()
    assert requests == [2]
    assert files(data) == {
        "agency-history/2022-01-01/a/cases.csv": "night",
        "agency-history/2022-01-04/a/cases.csv": "back",
    }


def test_a_path_that_the_commit_lacks_is_named(source):
    with pytest.raises(FetchError, match="the commit has no absent"):
        replace(source, paths=("absent",)).get()


def test_a_source_that_fails_does_not_hold_up_the_others(source, data, tmp_path):
    absent = replace(source, urls=((tmp_path / "absent").as_uri(),))
    with collect() as notes, pytest.raises(FetchError, match="absent"):
        download.fetch_all([absent, source], progress=False)
    assert "about 24 MB to download and 3,000 MB on disk" in notes[0]["text"]
    assert files(data) == WANTED


@pytest.mark.parametrize("command", ["fetch", "replay german-hub --model frozen"])
def test_without_a_network_it_says_what_it_needs_and_where(data, tmp_path, command):
    done = nowbench_command(*command.split(), cwd=tmp_path)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "MB on disk" in done.stderr.splitlines()[0]
    assert done.stderr.index("KITmetricslab/hosp") < done.stderr.index("jbracher/hosp")
    assert "Needed: data-truth/COVID-19/deconvoluted" in done.stderr
    assert f"put them under {data}{os.sep}hospitalization-nowcast-hub" in done.stderr
    assert not (tmp_path / "out").exists()


def test_fetch_lists_the_sources_that_are_there(real_data, monkeypatch):
    monkeypatch.setenv("NOWBENCH_DATA", str(real_data))
    done = nowbench_command("fetch")
    assert (done.returncode, done.stderr) == (0, "")
    assert "Robert Koch Institute" in done.stdout and "Daniel Wolffram" in done.stdout
    assert list(nowbench.fetch("hus-de")["folder"]) == [str(real_data / "surveillance")]
    with pytest.raises(nowbench.InputError, match="Did you mean 'paper'"):
        nowbench.fetch("papre")
