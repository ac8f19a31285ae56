"""Change reference dates: sum or redate them into longer steps, or keep only some."""

import datetime as dt
from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.step import Step, from_day, from_days, to_day, weekday
from nowbench.core.unfinished import unfinished_reports
from nowbench.core.version import Cells
from nowbench.formats.data.changes import YEAR_END, Changes, distinct_days
from nowbench.formats.options import DataOptions


def step_end(step: Step, own: Step, reference_day: int, options: DataOptions) -> int:
    """Return a day on which a step ends: as in the data for their `own`, else by the calendar."""
    if step is own and not options.week_end:
        return reference_day
    return int(options.last_weekday - weekday(0)) if step is Step.WEEK else YEAR_END


def between(archive: Archive, first: dt.date | None, last: dt.date | None, name: str) -> Archive:
    """Return the archive with only the reference dates from `first` to `last`.

    Its versions start with the first that has one of these.
    """
    low, high = to_day(first or dt.date.min), to_day(last or dt.date.max)

    span = " ".join(f"{word} {date}" for word, date in (("from", first), ("up to", last)) if date)

    def inside(cells: Cells) -> Cells:
        return cells.take((cells.reference >= low) & (cells.reference <= high))

    changes = Changes.of(archive)
    cells, listed = inside(changes.cells), changes.listed and inside(changes.listed)
    if not len((starts := listed or cells).count):
        own = " to ".join(map(str, from_days(distinct_days(changes.cells.reference)[[0, -1]])))
        raise InputError.at(name, f"expected reference dates {span}, got only {own}.")
    # Zeros are not stored, so each stratum needs one to mark its start.
    if not listed:
        starts = changes.cells.take(np.unique(changes.cells.stratum, return_index=True)[1])
        reference = np.full(len(starts.count), cells.reference.min())
        starts = replace(starts, reference=reference, report=starts.report.clip(cells.report.min()))
    cells = Cells.joined([cells, replace(starts, count=0 * starts.count)])
    zeros = ", so later ones count as 0" if last and not listed else ""
    note(f"{name}: only the reference dates {span} are kept{zeros}.", "left out")
    return replace(changes, cells=cells, listed=listed).replacing(archive, name)


def in_steps_of(archive: Archive, step: Step, anchor: int, name: str) -> Archive:
    """Return the data in steps that end on the day `anchor`. A step appears once it has ended."""
    own, first = archive.step, archive.newest.first_day
    if own is step and step.floor(first, anchor) == first:
        return archive
    if own > step or (own is Step.WEEK and step.months):
        raise InputError.at(name, f"{own.adjective} data cannot be turned into {step.noun}s.")
    changes = Changes.of(archive)
    cells, listed = changes.cells, changes.listed
    dates = distinct_days((listed or cells).reference)
    sums = len(set(step.ceil(dates, anchor))) < len(dates)
    if sums and archive.window > 1:
        if (own, archive.window, step) != (Step.DAY, 7, Step.WEEK):
            summed = own.text(archive.window)
            raise InputError.at(name, f"sums over {summed} cannot be turned into {step.noun}s.")
        # The sum on a week's last day is that week's value.
        cells = cells.take((cells.reference - anchor) % 7 == 0)
        listed = listed and listed.take((listed.reference - anchor) % 7 == 0)
        archive, sums = replace(archive, window=1), False
    if sums:
        archive.refuse_to_sum_rates(f"--step {step.noun}")
        if step.floor(before := own.shift(first, -1), anchor) != before:
            start = f"{from_day(first):%A, %Y-%m-%d}"
            note(f"{name}: the first {step.noun} may be incomplete, as the data start on {start}.")

    changes = replace(changes, cells=cells, listed=listed).dated_at_ends(step, anchor)
    if sums and listed and changes.listed:
        is_first, moved = listed.is_first(), changes.listed
        whole, withdrawals = (
            _whole_steps(moved.take(is_first), own, step, name),
            moved.take(~is_first),
        )
        changes = replace(changes, listed=Cells.joined([whole, withdrawals]))
    covariates = {k: in_steps_of(v, step, anchor, k) for k, v in archive.covariates.items()}
    unfinished = unfinished_reports(archive, step, anchor) if sums else None
    archive = changes.replacing(archive, name, step)
    return replace(archive, covariates=covariates, unfinished=unfinished)


def _whole_steps(listed: Cells, part: Step, step: Step, name: str) -> Cells:
    """Return the listings of whole steps. A step is listed once all its parts are."""
    listed = listed.take(np.lexsort((listed.report, listed.reference, listed.stratum)))
    last = np.flatnonzero(np.diff(listed.reference, append=0) | np.diff(listed.stratum, append=-1))
    end = listed.reference[last]
    whole = last[np.diff(last, prepend=-1) == part.between(step.shift(end, -1), end)]
    if not len(whole):
        raise InputError.at(
            name,
            f"expected a {step.noun} with a value on every {part.noun}, got none. If "
            f"{part.noun}s without a row had no cases, give --absent-is-zero.",
            option="--absent-is-zero",
        )
    return listed.take(whole)
