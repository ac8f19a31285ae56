"""The versions of one file in git: as it stood after the last commit of each day.

This serves both --git-history and the histories of manifests.
"""

import datetime as dt
from typing import NamedTuple

from nowbench._support.commit_clocks import Commit, Doubt, trusted_commits
from nowbench._support.git import Run

_ADDED = "A"
_DELETED = "D"


class Change(NamedTuple):
    """What a commit did to the file. `blob` is the id of the content that it left."""

    commit: str
    blob: str
    status: str  # git's letter, such as A for added, M for modified and D for deleted


class FileHistory(NamedTuple):
    """A file's versions by rising date, the dates that it ended deleted, and doubts of clocks."""

    versions: dict[dt.date, Change]
    deleted: list[dt.date]
    doubts: list[Doubt]


def file_history(run: Run, newest: str, path: str) -> FileHistory:
    """Return the history of a file up to the commit `newest`, under its earlier names too."""
    commits = _main_line(run, newest)
    changes = _changes(run, [commit.id for commit in commits], path)
    trusted, doubts = trusted_commits(commits, changes)
    last_of_day: dict[dt.date, Change] = {}
    dates = {commit.id: commit.time.date() for commit in trusted}
    date = dt.date.min
    waiting = None  # a change is dated by the first trusted commit that holds it
    for commit in commits:
        waiting = changes.get(commit.id, waiting)
        if waiting and commit.id in dates:
            # Further west, a later commit can bear an earlier date though both clocks are right.
            date = max(date, dates[commit.id])
            last_of_day[date] = waiting
            waiting = None
    return FileHistory(
        versions={date: own for date, own in last_of_day.items() if own.status != _DELETED},
        deleted=[date for date, own in last_of_day.items() if own.status == _DELETED],
        doubts=doubts,
    )


def _main_line(run: Run, newest: str) -> list[Commit]:
    """Return `newest` and its first parents, oldest first. A branch counts from its merge."""
    listing = run("log", "--no-color", "--date=raw", "--format=%H,%P,%cd,%ad", newest, "--")
    rows = [line.split(",") for line in listing.splitlines()]
    parents = {commit: own.split() for commit, own, _, _ in rows}
    committed = {commit: _time(text) for commit, _, text, _ in rows}
    authored = {commit: _time(text) for commit, _, _, text in rows}
    ids = [rows[0][0]]
    while parents[ids[-1]]:
        ids.append(parents[ids[-1]][0])
    commits = []
    for commit in reversed(ids):
        merged = [committed[parent] for parent in parents[commit][1:]]
        commits.append(Commit(commit, committed[commit], max([authored[commit], *merged])))
    return commits


def _time(text: str) -> dt.datetime:
    """Return the time that git writes as "1641200400 +0100". Old tools left faulty ones."""
    seconds, _, zone = text.partition(" ")
    time = dt.datetime.fromtimestamp(0, dt.UTC) + dt.timedelta(seconds=int(seconds or 0))
    try:
        offset = dt.timedelta(hours=int(zone[:-2]), minutes=int(zone[0] + zone[-2:]))
        return time.astimezone(dt.timezone(offset))
    except ValueError:
        return time


def _changes(run: Run, line: list[str], path: str) -> dict[str, Change]:
    """Return the changes to a file by commit. `line` holds the ids of commits, oldest first."""
    own = _changes_under_name(run, line[-1], path)
    changes = {change.commit: change for change in own}
    for index, change in enumerate(own):
        if change.status != _ADDED or change.commit == line[0]:
            continue
        earlier = line[: line.index(change.commit)]
        old_path = _renamed_from(run, earlier[-1], change.commit, path)
        if old_path is None:
            continue
        # If the file had this name once before, the other name only fills the time in between.
        start = line.index(own[index - 1].commit) if index else 0
        between = set(earlier[start:])
        for commit, old_change in _changes(run, earlier, old_path).items():
            if commit in between:
                changes[commit] = old_change
    return changes


def _changes_under_name(run: Run, newest: str, path: str) -> list[Change]:
    """Return the changes to this path along the first parents of `newest`, oldest first."""
    flags = ["--first-parent", "-m", "--root", "--raw", "--no-abbrev", "--no-renames", "--no-color"]
    changes = []
    for line in run("log", *flags, "--format=%H", newest, "--", path).splitlines():
        if line and not line.startswith(":"):
            commit = line
        elif line:  # such as ":100644 100644 OLD_BLOB NEW_BLOB M", a tab and the path
            *_, blob, status = line.partition("\t")[0].split()
            changes.append(Change(commit, blob, status))
    return changes[::-1]


def _renamed_from(run: Run, parent: str, commit: str, path: str) -> str | None:
    """Return the path that the file had before this commit, or None if it is new."""
    flags = ["-r", "-z", "-M", "--name-status", "--diff-filter=R"]
    fields = run("diff-tree", *flags, parent, commit).split("\0")  # status, old path, new path
    return dict(zip(fields[2::3], fields[1::3], strict=False)).get(path)
