"""Change when versions came out: leave some out, date them later, or make them regular."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.step import from_day
from nowbench.core.version import Cells, Version
from nowbench.formats.data.changes import Changes


def without_versions(archive: Archive, days: Collection[int], name: str) -> Archive:
    """Return the archive without the versions of these days.

    What these versions changed comes with the next one instead, if there is one.
    """
    own = np.array(archive.version_days)
    if absent := set(days) - set(own.tolist()):
        day = min(absent)
        nearest = from_day(own[np.abs(own - day).argmin()])
        raise InputError.at(
            name, f"there is no version of {from_day(day)} to skip; the nearest is {nearest}."
        )
    if not len(kept := np.setdiff1d(own, list(days))):
        raise InputError.at(
            name,
            "expected a version that --skip-version leaves, got none.",
            option="--skip-version",
        )

    return _released_on(kept, Changes.of(archive)).replacing(archive, name)


def with_regular_versions(archive: Archive, name: str) -> Archive:
    """Return the archive with one version at the end of each step.

    Increments start with their first reference date, since the day of every report is known there.
    """
    step, first, changes = archive.step, archive.newest.first_day, Changes.of(archive)
    start = first if archive.listed is None else step.ceil(archive.versions[0].day, first)
    days = step.shift(start, np.arange(step.between(start, archive.versions[-1].day) + 1))
    if not len(days):
        raise InputError.at(
            name,
            f"expected a whole {step.noun} for --regular-versions, got none.",
            option="--regular-versions",
        )
    if late := np.count_nonzero(changes.cells.report > days[-1]):
        note(
            f"{name}: {late:,} of the changes are left out, because they came after "
            f"{from_day(days[-1])}, in a {step.noun} that has not ended.",
            "left out",
        )
    if days[0] < archive.versions[0].day:
        nothing = Cells(*(np.array([value]) for value in (0, first, first, 0)))
        changes = replace(changes, cells=Cells.joined([nothing, changes.cells]))
    return _released_on(days, changes).replacing(archive, name)


def _released_on(days: np.ndarray, changes: Changes) -> Changes:
    """Return the changes, each put off to the next of these days. Later ones are left out."""

    def postponed(cells: Cells) -> Cells:
        cells = cells.take(cells.report <= days[-1])
        return replace(cells, report=days[np.searchsorted(days, cells.report)])

    cells, listed = postponed(changes.cells), changes.listed and postponed(changes.listed)
    return replace(changes, cells=cells, listed=listed, version_days=days)


def published_later(archive: Archive, days: int) -> Archive:
    def later(versions: tuple[Version, ...]) -> tuple[Version, ...]:
        return tuple(replace(version, day=version.day + days) for version in versions)

    listed = archive.listed and later(archive.listed)
    unfinished = archive.unfinished and published_later(archive.unfinished, days)
    return replace(archive, versions=later(archive.versions), listed=listed, unfinished=unfinished)
