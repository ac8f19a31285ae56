"""Fetching, against a local git repository."""

import os
import shutil
import subprocess
from dataclasses import replace

import pytest

from nowbench._support.errors import FetchError
from nowbench._support.notes import collect
from nowbench.catalog.download import Repository
from support.small_study import nowbench_command


@pytest.fixture
def source(tmp_path, monkeypatch):
    """Two paths of a repository's first commit. A second commit has changed them."""
    monkeypatch.setenv("NOWBENCH_DATA", str(tmp_path / "data"))
    origin = tmp_path / "origin" / "hub"
    (origin / "versions").mkdir(parents=True)

    def git(*arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        return subprocess.check_output(["git", *identity, *arguments], cwd=origin, text=True)

    git("init", "--quiet")
    git("config", "uploadpack.allowFilter", "true")
    for text in ("pinned\n", "later\n"):
        for name in ("versions/a.csv", "versions/b.csv", "sizes.csv", "unwanted.bin"):
            (origin / name).write_text(text)
        git("add", ".")
        git("commit", "--quiet", "--message", text)
    commit = git("rev-parse", "HEAD~1").strip()
    return Repository(origin.as_uri(), commit, ("versions", "sizes.csv"), "made for this test")


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_text() for path in found}


WANTED = dict.fromkeys(["hub/versions/a.csv", "hub/versions/b.csv", "hub/sizes.csv"], "pinned\n")


def test_only_the_pinned_paths_are_fetched_and_only_once(source, tmp_path):
    with collect() as notes:
        assert source.get() == tmp_path / "data" / "hub"
    assert "Fetching versions, sizes.csv" in notes[0]["text"]
    assert files(tmp_path / "data") == WANTED
    shutil.rmtree(tmp_path / "origin")
    with collect() as notes:
        source.get()
    assert not notes


def test_a_missing_path_is_fetched_again(source, tmp_path):
    shutil.rmtree(source.get() / "versions")
    source.get()
    assert files(tmp_path / "data") == WANTED


def test_an_interrupted_fetch_leaves_nothing_and_can_be_repeated(source, tmp_path, monkeypatch):
    real = subprocess.run

    def interrupted(command, **options):
        real(command, **options)
        if "checkout" in command:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(subprocess, "run", interrupted)
        source.get()
    assert files(tmp_path / "data") == {}
    source.get()
    assert files(tmp_path / "data") == WANTED


def test_a_path_that_the_commit_lacks_is_named(source):
    with pytest.raises(FetchError, match="the commit has no absent"):
        replace(source, paths=("absent",)).get()


@pytest.mark.parametrize("command", ["fetch", "replay german-hub --model frozen"])
def test_without_a_network_it_says_what_it_needs_and_where(tmp_path, command):
    # git may use local files only, so nothing leaves this machine.
    env = {"NOWBENCH_DATA": str(tmp_path / "data"), "GIT_ALLOW_PROTOCOL": "file"}
    done = nowbench_command(*command.split(), env=env, cwd=tmp_path)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "Needed: data-truth/COVID-19/deconvoluted" in done.stderr
    assert f"Put them under {tmp_path / 'data'}{os.sep}hospitalization-nowcast-hub" in done.stderr
    assert not (tmp_path / "out").exists()


def test_fetch_lists_the_sources_that_are_there(real_data):
    done = nowbench_command("fetch", env={"GIT_ALLOW_PROTOCOL": "file"})
    assert (done.returncode, done.stderr) == (0, "")
    assert "Robert Koch Institute" in done.stdout and str(real_data) in done.stdout
