"""Change when versions came out: leave some out, or date them all later."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError
from nowbench.core.archive import Archive
from nowbench.core.step import from_day
from nowbench.core.version import Cells, Version
from nowbench.formats.data.changes import Changes


def without_versions(archive: Archive, days: Collection[int], name: str) -> Archive:
    """What these versions changed comes with the next one instead, if there is one."""
    own = np.array(archive.version_days)
    for day in sorted(set(days) - set(own.tolist())):
        nearest = from_day(own[np.abs(own - day).argmin()])
        raise InputError.at(
            name, f"there is no version of {from_day(day)} to skip; the nearest is {nearest}."
        )
    if not len(kept := np.setdiff1d(own, list(days))):
        raise InputError.at(name, "expected a version that --skip-version leaves, got none.")

    def postponed(cells: Cells) -> Cells:
        cells = cells.take(cells.report <= kept[-1])
        return replace(cells, report=kept[np.searchsorted(kept, cells.report)])

    changes = Changes.of(archive)
    cells, listed = postponed(changes.cells), changes.listed and postponed(changes.listed)
    return replace(changes, cells=cells, listed=listed, version_days=kept).replacing(archive, name)


def published_later(archive: Archive, days: int) -> Archive:
    def later(versions: tuple[Version, ...]) -> tuple[Version, ...]:
        return tuple(replace(version, day=version.day + days) for version in versions)

    listed = archive.listed and later(archive.listed)
    return replace(archive, versions=later(archive.versions), listed=listed)
