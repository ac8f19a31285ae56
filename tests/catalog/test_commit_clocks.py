"""Wrong commit clocks and renamings, through --git-history and through a manifest alike."""

import random
import re

import pandas as pd
import pytest

import nowbench
from nowbench._support.commit_clocks import Commit, trusted_commits
from nowbench.core.step import from_day
from support.data_writers import git, repository
from support.small_study import write_manifest

pytestmark = pytest.mark.git
FIRST = pd.Timestamp("2022-01-01 12:00", tz="UTC")


def day(number):
    """Noon of a day in January 2022. The number may lie outside the month."""
    return FIRST + pd.Timedelta(days=number - 1)


def table(number):
    """A file that tells on which day it was really committed."""
    rows = "".join(f"2021-12-{date:02},1\n" for date in range(2, 20))
    return f"date,cases\n2021-12-01,{number}\n{rows}"


def daily(folder, wrong, days=28):
    """A repository with a commit on each day. `wrong` maps true days to the clock's."""
    made = [(day(wrong.get(n, n)), {"cases.csv": table(n)}) for n in range(1, days + 1)]
    return repository(folder / "agency", made)


def ids(clone):
    """The short id of each commit on the main line, by its number from 1."""
    listed = git(clone, "rev-list", "--reverse", "--first-parent", "HEAD").decode().split()
    return {number: commit[:8] for number, commit in enumerate(listed, 1)}


def commit(clone, monkeypatch, number, *, committed, authored):
    monkeypatch.setenv("GIT_COMMITTER_DATE", day(committed).isoformat())
    monkeypatch.setenv("GIT_AUTHOR_DATE", day(authored).isoformat())
    (clone / "cases.csv").write_text(table(number))
    git(clone, "commit", "--all", "--message=data")


def manifest(clone, path="cases.csv", more=""):
    git(clone, "config", "uploadpack.allowFilter", "true")
    pinned = git(clone, "rev-parse", "HEAD").decode().strip()
    top = f'[[sources]]\nurl = "{clone.as_uri()}"\ncommit = "{pinned}"\nhistory = "{path}"\n{more}'
    file = write_manifest(clone.parent / "mine.toml", top=top)
    file.write_text(file.read_text().replace('source = "mine.csv"', ""))
    return file


def shown(dataset):
    """The day whose content each version shows, by the version's day, and all warnings."""
    archive = dataset.archive
    vintages = [archive.as_of(from_day(own)) for own in archive.version_days]
    days = {(v.date - FIRST.date()).days + 1: v.counts(v.span)[0, 0] for v in vintages}
    return days, "\n".join(dataset.warnings)


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_ALLOW_PROTOCOL", "file")  # nothing leaves this machine
    monkeypatch.setenv("NOWBENCH_DATA", str(tmp_path / "data"))


@pytest.fixture(params=["clone", "manifest"])
def read(request):
    def from_clone(clone, path="cases.csv"):
        return shown(nowbench.load(clone / path, git_history=True))

    def from_manifest(clone, path="cases.csv"):
        return shown(nowbench.load(manifest(clone, path)))

    return from_clone if request.param == "clone" else from_manifest


@pytest.mark.parametrize(
    "wrong",
    [
        {},
        {20: 10},
        {12: 43},
        {20: 18.9},  # on the day of its parent, but hours before it
        {1: 400},
        {28: 3},
        {5: 70, 9: -300, 20: 10, 21: 90},
        {12: 43, 13: 44, 14: 45},
        {20: 14, 21: 15, 22: 16, 23: 17},
        dict.fromkeys(range(15, 26), 12),  # a clock that stood still
    ],
    ids=str,
)
def test_a_wrong_clock_costs_its_own_versions_and_is_named(tmp_path, read, wrong):
    clone = daily(tmp_path, wrong)
    versions, warnings = read(clone)
    assert versions == {n: n for n in range(1, 29) if n not in wrong}
    assert bool(warnings) == bool(wrong)
    names = ids(clone)
    assert all(names[number] in warnings for number in list(wrong)[:10])


def test_of_two_clocks_with_equal_support_the_later_is_believed(tmp_path, read):
    versions, warnings = read(daily(tmp_path, {4: 2.5}, days=5))
    assert versions == {1: 1, 2: 2, 3: 3, 5: 5} and "a clock was wrong" in warnings


def test_a_first_commit_that_is_dated_before_its_own_data_gets_a_warning(tmp_path, read):
    _, warnings = read(daily(tmp_path, {1: -26}, days=4))  # only the data can tell
    assert re.search("first version, of 2021-12-05, but it has values up to 2021-12-19", warnings)


def test_commits_to_other_files_bear_witness(tmp_path, read):
    made = [(1, "cases.csv"), (8, "notes.txt"), (4, "cases.csv"), (10, "notes.txt")]
    clone = repository(
        tmp_path / "agency", [(day(n), {name: table(i)}) for i, (n, name) in enumerate(made, 1)]
    )
    versions, warnings = read(clone)
    assert versions == {1: 1, 10: 3} and ids(clone)[3] in warnings


def test_time_zones_and_slight_differences_of_clocks_are_no_fault(tmp_path, read):
    times = [
        "2022-01-02 12:00+00:00",
        "2022-01-04 01:00+09:00",
        "2022-01-03 20:00-05:00",  # nine hours after the one before
        "2022-01-06 00:05+00:00",
        "2022-01-05 23:55+00:00",
    ]
    made = [(time, {"cases.csv": table(n)}) for n, time in enumerate(times, 1)]
    assert read(repository(tmp_path / "agency", made)) == ({2: 1, 4: 3, 6: 5}, "")


def test_a_rebased_commit_counts_from_the_rebase(tmp_path, read, monkeypatch):
    clone = daily(tmp_path, {}, days=2)
    commit(clone, monkeypatch, 3, authored=3, committed=9)
    commit(clone, monkeypatch, 4, authored=4, committed=9)
    assert read(clone) == ({1: 1, 2: 2, 9: 4}, "")


def test_a_commit_is_not_older_than_its_author_date(tmp_path, read, monkeypatch):
    clone = daily(tmp_path, {}, days=2)
    commit(clone, monkeypatch, 9, authored=9, committed=4)
    commit(clone, monkeypatch, 16, authored=16, committed=11)
    versions, warnings = read(clone)
    assert versions == {1: 1, 2: 2, 9: 9, 16: 16}
    assert ids(clone)[3] in warnings and ids(clone)[4] in warnings


def test_commit_dates_that_were_set_afterwards_stand_under_a_warning(tmp_path, read, monkeypatch):
    clone = daily(tmp_path, {}, days=1)
    for number in (2, 3):
        commit(clone, monkeypatch, number, authored=500, committed=number)
    versions, warnings = read(clone)
    assert versions == {1: 1, 2: 2, 3: 3} and "The commit date is used" in warnings


@pytest.mark.parametrize(("merged", "dated"), [(10, 10), (4, 7)])
def test_a_merge_is_not_older_than_its_branch(tmp_path, read, monkeypatch, merged, dated):
    clone = daily(tmp_path, {}, days=2)
    git(clone, "switch", "--create", "draft")
    commit(clone, monkeypatch, 7, authored=7, committed=7)
    git(clone, "switch", "main")
    for variable in ("GIT_COMMITTER_DATE", "GIT_AUTHOR_DATE"):
        monkeypatch.setenv(variable, day(merged).isoformat())
    git(clone, "merge", "--no-ff", "draft", "--message=merge")
    versions, warnings = read(clone)
    assert versions == {1: 1, 2: 2, dated: 7}
    assert (ids(clone)[3] in warnings) == (merged != dated)


@pytest.mark.parametrize(
    "names", [["a.csv", "a.csv", "cases.csv"], ["cases.csv", "x/b.csv", "x/b.csv", "cases.csv"]]
)
def test_a_file_is_followed_through_its_names(tmp_path, read, names):
    # The content changes at each commit, so git must compare contents to see a renaming.
    made = [
        (day(n), dict.fromkeys(names) | {name: table(n)}) for n, name in enumerate(names, start=1)
    ]
    versions, warnings = read(repository(tmp_path / "agency", made))
    assert versions == {n: n for n in range(1, len(names) + 1)} and not warnings


def test_a_manifest_warns_at_each_use_but_only_of_its_own_span(tmp_path):
    clone = daily(tmp_path, {20: 10})
    name = ids(clone)[20]
    whole = manifest(clone)
    nowbench.fetch(whole)
    assert name in shown(nowbench.load(whole))[1]
    assert name in shown(nowbench.load(manifest(clone, more="from = 2022-01-20")))[1]
    for span in ("to = 2022-01-08", "from = 2022-01-23"):
        assert not nowbench.load(manifest(clone, more=span)).warnings


def test_two_histories_of_one_commit_are_read_apart(tmp_path):
    made = [(day(n), {"a.csv": table(n), "b.csv": table(10 * n)}) for n in (1, 2)]
    clone = repository(tmp_path / "agency", made)
    found = [shown(nowbench.load(manifest(clone, path)))[0] for path in ("a.csv", "b.csv", "a.csv")]
    assert found == [{1: 1, 2: 2}, {1: 10, 2: 20}, {1: 1, 2: 2}]


def random_clocks(seed):
    """The true days of 25 commits, and the days by the clocks of those that are wrong.

    Each wrong clock contradicts a right one, since nothing else in a repository can reveal it.
    """
    rng = random.Random(seed)
    true = sorted(rng.sample(range(1, 40), 25))
    wrong = {}
    for _ in range(rng.randint(0, 3)):
        start = rng.randrange(25)
        shift = rng.choice([-1, 1]) * rng.choice([2, 3, 5, 10, 30, 365])
        for number in true[start : start + rng.choice([1, 1, 2, 5])]:
            wrong[number] = max(number + shift, -10)
    right = [number for number in true if number not in wrong]
    return true, {
        number: clock
        for number, clock in wrong.items()
        if any(clock < other < number or number < other < clock for other in right)
    }


@pytest.mark.slow
def test_random_clocks_leak_only_under_a_warning():
    leaks = 0
    for seed in range(1000):
        true, wrong = random_clocks(seed)
        times = {number: day(wrong.get(number, number)).to_pydatetime() for number in true}
        commits = [Commit(str(number), time, time) for number, time in times.items()]
        trusted, doubts = trusted_commits(commits, {own.id for own in commits})
        warnings = " ".join(doubt.text for doubt in doubts)
        assert bool(warnings) == bool(wrong), seed
        early = [int(own.id) for own in trusted if own.time < day(int(own.id))]
        named = re.findall(r"later commits from (\d+) \(.*?\) to (\d+)", warnings)
        for number in early:
            assert any(int(first) <= number <= int(last) for first, last in named), seed
        assert len(wrong) > 1 or not early, seed
        leaks += bool(early)
    assert leaks < 30  # it takes several wrong clocks that agree, and outvote the right ones


@pytest.mark.parametrize("seed", range(8))
def test_random_clocks_in_a_repository(tmp_path, read, seed):
    true, wrong = random_clocks(seed)
    made = [(day(wrong.get(n, n)), {"cases.csv": table(n)}) for n in true]
    clone = repository(tmp_path / "agency", made)
    versions, warnings = read(clone)
    names = ids(clone)
    for date, content in versions.items():
        assert content <= date or names[true.index(content) + 1] in warnings
    assert bool(warnings) == bool(wrong) and len(versions) > 10
