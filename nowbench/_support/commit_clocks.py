"""Decide which dates of a line of commits can be trusted.

The order of commits is certain, but each one's time comes from some computer's clock. Where two
clocks contradict each other, the later one is believed unless much speaks against it: a version
that is dated too late only seems stale, while one that is dated too early shows the future.
"""

import datetime as dt
from collections.abc import Collection, Sequence
from typing import NamedTuple

from nowbench._support.errors import first_few

TOLERANCE = dt.timedelta(hours=1)  # good clocks differ a little too
OUTVOTING = 2  # days of commits that it takes to overrule each day of later-dated ones
LONGEST_WAIT = dt.timedelta(days=31)  # how far the newest commit may be moved to a later date


class Commit(NamedTuple):
    """A commit and its times, each in the time zone of whoever made it."""

    id: str
    time: dt.datetime  # when it was committed
    written: dt.datetime  # its author date, or that of a branch it merges, whichever is later

    def __str__(self) -> str:
        return f"{self.id[:8]} ({self.time:%Y-%m-%d %H:%M})"


class Doubt(NamedTuple):
    """The text of a warning, and the span of dates whose versions it concerns."""

    text: str
    first: dt.date
    last: dt.date


def trusted_commits(
    commits: Sequence[Commit], changing: Collection[str]
) -> tuple[list[Commit], list[Doubt]]:
    """Return the commits whose time can be trusted, and the doubts about the others.

    `commits` are oldest first. All bear witness, but only a contradiction that involves one of
    the ids in `changing`, which changed the file, is worth a doubt.
    """
    commits, doubts = _not_before_written(commits, changing)
    trusted: list[Commit] = []
    behind: dict[Commit, list[Commit]] = {}  # those left out after a trusted commit
    for index, commit in enumerate(commits):
        ahead = _dated_after(commit, trusted)
        if ahead:
            earliest = min(other.time for other in ahead)
            witnesses = [later for later in commits[index:] if commit.time <= later.time < earliest]
            # A clock that was just found to be behind must not win as it catches up.
            against = _days(ahead) + _days(behind.get(trusted[-1], []))
            if _days(witnesses) < OUTVOTING * against:
                behind.setdefault(trusted[-1], []).append(commit)
                continue
            del trusted[-len(ahead) :]
            if any(other.id in changing for other in ahead + witnesses):
                doubts.append(_doubt_of_ahead(ahead, witnesses))
        trusted.append(commit)
    for before, left_out in behind.items():
        lost = [commit for commit in left_out if commit.id in changing]
        if lost:
            doubts.append(_doubt_of_behind(lost, before, trusted))
    return trusted, doubts


def _not_before_written(
    commits: Sequence[Commit], changing: Collection[str]
) -> tuple[list[Commit], list[Doubt]]:
    """Return the commits, with those that were committed before they were written moved later.

    A commit is moved only if it then still comes before the next. Otherwise its commit date was
    most likely set on purpose, as when old files are put into a new repository.
    """
    result: list[Commit] = []
    moved: list[Commit] = []
    kept: list[Commit] = []
    for commit in reversed(commits):
        is_on_later_day = commit.written.date() > commit.time.date()
        if not is_on_later_day or commit.written <= commit.time + TOLERANCE:
            result.append(commit)
            continue
        limit = result[-1].time if result else commit.time + LONGEST_WAIT
        if commit.written.date() < limit.date():
            moved.append(commit)
            result.append(commit._replace(time=commit.written))
        else:
            kept.append(commit)
            result.append(commit)
    outcomes = (
        (moved, "The later date is used."),
        (kept, "The commit date is used. If it is too early, its version shows later data."),
    )
    doubts = []
    for found, outcome in outcomes:
        named = [commit for commit in reversed(found) if commit.id in changing]
        if named:
            text = f"{_are(named)} dated before the author date, or a merged branch. {outcome}"
            last = max(commit.written.date() for commit in named)
            doubts.append(Doubt(text, min(_dates(named)), last))
    return result[::-1], doubts


def _dated_after(commit: Commit, trusted: list[Commit]) -> list[Commit]:
    """Return the last of the trusted commits, as far as they are dated after this next one."""
    start = len(trusted)
    while start > 0 and trusted[start - 1].time > commit.time + TOLERANCE:
        start -= 1
    return trusted[start:]


def _doubt_of_ahead(ahead: list[Commit], witnesses: list[Commit]) -> Doubt:
    text = (
        f"{_are(ahead)} dated after the {len(witnesses)} later commits from {witnesses[0]} to "
        f"{witnesses[-1]}. That clock seems to have been ahead, so no version is dated by it. "
        "If it was right, the versions of those later commits show data too early."
    )
    return Doubt(text, min(_dates(witnesses)), max(_dates(ahead)))


def _doubt_of_behind(lost: list[Commit], before: Commit, trusted: list[Commit]) -> Doubt:
    text = (
        f"{_are(lost)} dated before the earlier commit {before}, so a clock was wrong. What was "
        "changed counts only from the next commit with a later date, if there is one. If the clock "
        "stayed behind for longer, the versions that follow show data too early."
    )
    following = [commit.time.date() for commit in trusted if commit.time > before.time]
    return Doubt(text, min(_dates(lost)), min(following, default=dt.date.max))


def _are(commits: list[Commit]) -> str:
    """Return the start of a sentence about these commits."""
    if len(commits) == 1:
        return f"the commit {commits[0]} is"
    return f"the commits {first_few(commits, 10)} are"


def _dates(commits: list[Commit]) -> set[dt.date]:
    return {commit.time.date() for commit in commits}


def _days(commits: list[Commit]) -> int:
    """Return the number of different dates, so that a clock that stood still counts once."""
    return len(_dates(commits))
