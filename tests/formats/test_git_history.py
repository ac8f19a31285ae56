"""The versions of a file in a git repository."""

import pytest

from nowbench import InputError
from support.data_forms import loaded
from support.data_writers import git, repository
from support.small_study import contents, nowbench_command

pytestmark = pytest.mark.git


def table(total):
    return f"date,cases\n2022-01-01,{total}\n2022-01-02,1\n"


def commits(*times_and_totals, name="cases.csv"):
    return [(time, {name: table(total)}) for time, total in times_and_totals]


def totals(path, **options):
    """What each version says of 1 January."""
    archive, _ = loaded(path, git_history=True, **options)
    vintages = [archive.as_of(f"2022-01-{day:02}") for day in range(archive.first_version.day, 20)]
    days = set(archive.version_days)
    return {v.date.day: v.counts(v.span)[0, 0] for v in vintages if v.last_day in days}


THREE = commits(("2022-01-03 09:00", 1), ("2022-01-04 09:00", 2), ("2022-01-06 09:00", 3))


def test_the_last_commit_of_each_day_counts_by_the_committers_own_clock(tmp_path):
    made = commits(
        ("2022-01-03 09:00-05:00", 1),
        ("2022-01-03 23:30-05:00", 2),  # in UTC it is the 4th
        ("2022-01-06 09:00", 3),
        ("2022-01-05 09:00", 4),  # a wrong clock: it was made at some time up to the next commit
    )
    folder = repository(tmp_path, [*made, ("2022-01-08 09:00", {"other.csv": "x"})])
    assert totals(folder / "cases.csv") == {3: 2, 6: 3, 8: 4}


def test_only_commits_count_and_the_clone_is_not_touched(tmp_path):
    folder = repository(tmp_path / "a clone", THREE)
    (folder / "cases.csv").write_text(table(99))
    before = {path: path.stat().st_mtime_ns for path in folder.rglob("*")}, contents(folder)
    done = nowbench_command("describe", "cases.csv", "--git-history", cwd=folder)
    assert "a git history" in done.stderr and "Versions: 3" in done.stdout
    assert totals(folder / "cases.csv") == {3: 1, 4: 2, 6: 3}
    assert ({p: p.stat().st_mtime_ns for p in folder.rglob("*")}, contents(folder)) == before


def test_a_new_commit_is_noticed(tmp_path, monkeypatch):
    folder = repository(tmp_path, THREE)
    totals(folder / "cases.csv")
    (folder / "cases.csv").write_text(table(7))
    monkeypatch.setenv("GIT_COMMITTER_DATE", "2022-01-06T18:00:00Z")
    git(folder, "commit", "--all", "--message=later")
    assert totals(folder / "cases.csv")[6] == 7


def test_a_branch_counts_from_its_merge(tmp_path, monkeypatch):
    folder = repository(tmp_path, THREE)
    git(folder, "switch", "--create", "draft")
    (folder / "cases.csv").write_text(table(8))
    monkeypatch.setenv("GIT_COMMITTER_DATE", "2022-01-07T12:00:00Z")
    git(folder, "commit", "--all", "--message=draft")
    git(folder, "switch", "main")
    monkeypatch.setenv("GIT_COMMITTER_DATE", "2022-01-10T12:00:00Z")
    git(folder, "merge", "--no-ff", "draft", "--message=merge")
    assert totals(folder / "cases.csv") == {3: 1, 4: 2, 6: 3, 10: 8}


def test_a_file_is_followed_through_a_renaming_and_after_its_deletion(tmp_path):
    name = "neu/Fälle [1].csv"
    made = [*THREE, ("2022-01-07 09:00", {"cases.csv": None, name: table(3)})]
    made += [*commits(("2022-01-08 09:00", 5), name=name), ("2022-01-09 09:00", {name: None})]
    assert totals(repository(tmp_path, made) / name) == {3: 1, 4: 2, 6: 3, 7: 3, 8: 5}


def test_a_shallow_clone_is_named_and_a_partial_one_is_not_filled(tmp_path):
    origin = repository(tmp_path / "origin", THREE)
    git(origin, "config", "uploadpack.allowFilter", "true")
    git(tmp_path, "clone", "--depth=2", origin.as_uri(), "shallow")
    archive, said = loaded(tmp_path / "shallow/cases.csv", git_history=True)
    assert len(archive.versions) == 2 and "shallow, so the versions before 2022-01-04" in said
    git(tmp_path, "clone", "--filter=blob:none", origin.as_uri(), "partial")
    before = contents(tmp_path / "partial")
    with pytest.raises(InputError, match="lacks the content of earlier versions"):
        totals(tmp_path / "partial/cases.csv")
    assert contents(tmp_path / "partial") == before


def test_faults_are_named(tmp_path, monkeypatch):
    folder = repository(tmp_path / "clone", [*THREE, ("2022-01-07 09:00", {"cases.csv": "?"})])
    with pytest.raises(InputError, match=r"of 2022-01-07 \(commit .*--skip-version 2022-01-07"):
        totals(folder / "cases.csv")
    assert totals(folder / "cases.csv", skip_version="2022-01-07") == {3: 1, 4: 2, 6: 3}
    for path, message in {
        folder / "other.csv": "got no commit of it",
        folder: "got a folder",
        tmp_path / "cases.csv": "not a git repository",
    }.items():
        with pytest.raises(InputError, match=message):
            totals(path)
    monkeypatch.setattr("nowbench._support.limits.MAX_FILE_BYTES", 20)
    with pytest.raises(InputError, match="too large"):
        totals(folder / "cases.csv")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="needs git"):
        totals(folder / "cases.csv")
