"""Turn daily data into weekly data, dated at each week's last day."""

from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.step import from_day
from nowbench.formats.data.changes import Cells, Changes
from nowbench.formats.tables.cells import SUNDAY


def last_weekday(archive: Archive) -> int:
    """The weekday on which the archive's weeks end; Monday is 0."""
    return (int(archive.versions[0].reference[0]) + 3) % 7 if archive.step == 7 else SUNDAY


def by_week(archive: Archive, weekday: int, name: str) -> Archive:
    """Move each reference date to the next `weekday`. A week appears once it has ended."""
    if archive.step == 7 and last_weekday(archive) == weekday:
        return archive
    already_summed = archive.step == 1 and archive.window > 1
    if already_summed and archive.window != 7:
        raise InputError(f"{name}: sums over {archive.window} days cannot be turned into weeks.")
    parts = 1 if already_summed else 7 // archive.step

    cells = Cells.of(archive)
    days = np.array(archive.version_days)
    # Reports dated at a week's first day can only be named by their week too, so they move along.
    same_weekday = archive.step == 7 and not ((days - cells.reference[0]) % 7).any()
    named_by_week = same_weekday and (cells.report == cells.reference).any()
    later = (weekday - last_weekday(archive)) % 7 if named_by_week else 0

    def moved(own: Cells) -> Cells:
        ahead = (weekday - 3 - own.reference) % 7
        own = replace(own, reference=own.reference + ahead, report=own.report + later)
        return own.take(ahead == 0) if already_summed else own

    if parts == 7 and (cells.reference.min() + 3 - weekday) % 7 != 1:
        first = from_day(cells.reference.min())
        note(
            f"{name}: the first week may be incomplete, as the data start on {first:%A, %Y-%m-%d}."
        )
    listed = _whole_weeks(moved(Cells.of(archive.listed)), parts, name) if archive.listed else None
    weekly = Changes(
        archive.stratum_columns, list(archive.strata), moved(cells), days + later, listed
    )
    built = weekly.archive(name, 7)
    return replace(
        archive,
        strata=built.strata,
        step=7,
        versions=built.versions,
        listed=built.listed,
        window=1 if already_summed else archive.window,
        covariates={k: by_week(other, weekday, k) for k, other in archive.covariates.items()},
    )


def _whole_weeks(listed: Cells, parts: int, name: str) -> Cells:
    """A week is listed once all its days are."""
    listed = listed.take(np.lexsort((listed.report, listed.reference, listed.stratum)))
    last = np.flatnonzero(np.diff(listed.reference, append=0) | np.diff(listed.stratum, append=-1))
    whole = last[np.diff(last, prepend=-1) == parts]
    if not len(whole):
        raise InputError(
            f"{name}: expected a week with a value on every day, got none. If days without a row "
            "had no cases, give --absent-is-zero."
        )
    return listed.take(whole)
