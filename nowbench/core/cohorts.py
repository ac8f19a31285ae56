"""Fit strata apart where their reporting differs, and put their nowcasts together again.

A cohort holds the strata that a model is given at once. On regular data there is only one. If one
state has sent nothing since Saturday, there are two on Monday: that state, which is fitted on
Saturday's version, and all the others, which are fitted on Monday's.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from nowbench._support.errors import InputError, first_few
from nowbench.core.answers import ARRAYS
from nowbench.core.archive import Archive
from nowbench.core.model import Nowcast
from nowbench.core.step import from_day
from nowbench.core.successors import Successor
from nowbench.core.task import Task
from nowbench.core.version import Cells, Version, pair_key
from nowbench.core.vintage import Vintage
from nowbench.core.windows import window_sums

WEEKEND = 2 / 7  # a window may lack this share of its dates, and still get a nowcast
SILENT = "A stratum that has sent nothing lately is nowcast from its last version."
LEFT_OUT = "Strata that have stopped reporting, and dates that were left out, get no nowcast."


class Cohort(NamedTuple):
    """The positions of some strata, and the date of the version on which they are fitted."""

    strata: np.ndarray
    version: dt.date


def is_regular(vintage: Vintage) -> bool:
    """Return whether all strata can be fitted together, on this vintage as it is."""
    reporting = vintage.reporting
    if reporting.has_ended.all():  # the dates that they did list may still be revised
        return True
    is_silent = reporting.has_ended | reporting.is_paused | reporting.is_off
    return not is_silent.any() and reporting.is_back.all() == reporting.is_back.any()


def cohorts(vintage: Vintage) -> list[Cohort]:
    """Return the cohorts, from the most up to date on. A stratum that has ended is in none.

    A silent stratum is fitted on the last version to which it sent anything. Strata that are back
    after a long pause stand apart, since their history must reach back before it.
    """
    reporting, releases = vintage.reporting, vintage.releases
    newest = releases.diagonals[0]
    is_silent = reporting.is_paused | reporting.is_off
    ago = np.where(is_silent, np.maximum(reporting.last_sent, newest), newest)
    key = 2 * ago + reporting.is_back
    found = []
    for own in np.unique(key[~reporting.has_ended]):
        strata = np.flatnonzero((key == own) & ~reporting.has_ended)
        day = releases.days[releases.ago >= ago[strata[0]]][-1]
        found.append(Cohort(strata, vintage.date if own // 2 == newest else from_day(day)))
    return found


def nowcast_in_cohorts(
    fit: Callable[[Archive], Nowcast], archive: Archive, vintage: Vintage, known: np.ndarray
) -> Nowcast:
    """Return the nowcast of all strata, from a `fit` to the archive of each cohort.

    A total is fitted without its parts that are silent or in another cohort. Their nowcasts are
    then added to it, level by level. Of a part that has ended, what is `known` is added.
    """
    reporting = vintage.reporting
    chosen = cohorts(vintage)
    apart = _parts_apart(vintage, chosen)
    archive = _rearranged(archive.until(vintage.date), vintage, apart)
    answers: list[tuple[np.ndarray, Nowcast]] = []
    refusals = []
    for cohort in chosen:
        labels = [vintage.strata[index] for index in cohort.strata]
        try:
            answers.append((cohort.strata, fit(archive.until(cohort.version).select(labels))))
        except InputError as error:
            if not answers:
                raise
            names = first_few([", ".join(own) for own in labels], 3, "; ")
            if any(np.isin(parts, cohort.strata).any() for parts in apart.values()):
                names += " and the total"
            refusals.append(f"It gives no nowcast for {names}: {error}")

    nowcast = joined(answers, len(vintage.strata))
    for total, parts in apart.items():
        ended = [p for p in parts if reporting.has_ended[p] and p not in reporting.successors]
        fitted = [part for part in parts if not reporting.has_ended[part]]
        for values in arrays_of(nowcast).values():
            values[total] += values[fitted].sum(axis=0)
            values[total] = (values[total].T + known[ended].sum(axis=0)).T
    if any(cohort.version < vintage.date for cohort in chosen):
        nowcast = replace(nowcast, notes=(*nowcast.notes, SILENT))
    return replace(nowcast, warnings=(*nowcast.warnings, *refusals))


def joined(answers: list[tuple[np.ndarray, Nowcast]], strata: int) -> Nowcast:
    """Return one nowcast of so many `strata`, from those for some positions. Others get NaN."""
    nowcasts = [nowcast for _, nowcast in answers]
    first = nowcasts[0]
    arrays: dict[str, Any] = dict.fromkeys(ARRAYS)
    for name, values in arrays_of(first).items():
        arrays[name] = np.full((strata, *values.shape[1:]), np.nan)
        for positions, nowcast in answers:
            own = getattr(nowcast, name)
            if own is not None:  # a model may give another number of draws each time
                arrays[name][positions] = own.take(range(values.shape[-1]), axis=-1, mode="wrap")
    return replace(
        first,
        **arrays,
        joint="horizons" if first.joint == "strata" and len(answers) > 1 else first.joint,
        converged=all(nowcast.converged for nowcast in nowcasts),
        notes=tuple(dict.fromkeys(text for own in nowcasts for text in own.notes)),
        warnings=tuple(dict.fromkeys(text for own in nowcasts for text in own.warnings)),
    )


def arrays_of(nowcast: Nowcast) -> dict[str, np.ndarray]:
    """Return those of the quantiles, the mean and the samples that the nowcast has."""
    return {name: getattr(nowcast, name) for name in ARRAYS if getattr(nowcast, name) is not None}


def without_left_out(nowcast: Nowcast, vintage: Vintage, task: Task) -> Nowcast:
    """Return the nowcast with NaN for the targets that nobody is going to report.

    The task's horizons are counted from the vintage's date.
    """
    reporting = vintage.reporting
    if not (reporting.holes or reporting.has_ended.any()):
        return nowcast
    ahead = max(*task.horizons, 0)
    to_come = np.repeat(reporting.has_ended[:, None], ahead, axis=1)
    by_date = np.hstack([reporting.is_left_out(task.rows), to_come]).astype(float)
    is_left_out = window_sums(by_date, task, ahead=ahead) > WEEKEND * task.window
    if is_left_out.all():
        raise InputError("no stratum has reported any of the target dates, or is going to.")
    if not is_left_out.any():
        return nowcast
    for values in arrays_of(nowcast).values():
        values[is_left_out] = np.nan
    return replace(nowcast, notes=(*nowcast.notes, LEFT_OUT))


def _parts_apart(vintage: Vintage, chosen: list[Cohort]) -> dict[int, list[int]]:
    """Return, by the position of each total that has any, the parts that are not fitted with it."""
    cohort = np.full(len(vintage.strata), -1)
    for index, own in enumerate(chosen):
        cohort[own.strata] = index
    is_paused = vintage.reporting.is_paused
    apart: dict[int, list[int]] = {}
    for total, parts in vintage.totals:
        others = [p for p in parts if cohort[p] != cohort[total] or is_paused[p] > is_paused[total]]
        if others and cohort[total] >= 0:
            apart.setdefault(total, others)  # one way to split a total is enough
    return apart


def _rearranged(archive: Archive, vintage: Vintage, apart: dict[int, list[int]]) -> Archive:
    """Return the archive in which each total lacks the parts that are `apart`.

    A stratum that another was merged into gets that one's past as it came, and not as one batch.
    """
    successors = vintage.reporting.successors
    if not (apart or successors):
        return archive
    cells = Cells.of(vintage.versions)
    more = [Cells.of([])]
    for total, parts in apart.items():
        more += [_taken_off(cells, part, total, successors.get(part)) for part in parts]
    for old, new in successors.items():
        if new.restated_on and cells.report[cells.stratum == new.stratum].min() < new.restated_on:
            more.append(_moved(cells, old, new.stratum))
            more.append(_taken_off(cells, old, new.stratum, new))
    changes = Cells.joined(more)
    versions = tuple(_summed(v, changes.take(changes.report == v.day)) for v in vintage.versions)

    totals = []
    for total, split in vintage.totals:
        rest = [part for part in split if part not in apart.get(total, ())]
        if rest and set(apart.get(total, ())) <= set(split):
            totals.append((vintage.strata[total], tuple(vintage.strata[part] for part in rest)))
    return replace(archive, versions=versions, totals=tuple(totals))


def _moved(cells: Cells, source: int, destination: int) -> Cells:
    """Return the changes to one stratum as changes to another."""
    own = cells.take(cells.stratum == source)
    return replace(own, stratum=np.full(len(own.count), destination))


def _taken_off(cells: Cells, part: int, whole: int, successor: Successor | None) -> Cells:
    """Return the changes that take a `part` out of the `whole`.

    A part with a successor lives on in that. It is taken out only if its past was restated, and on
    that day, so that the whole never holds it twice.
    """
    own = _moved(cells, part, whole)
    if successor is None:
        return replace(own, count=-own.count)
    if successor.restated_on is None:
        return Cells.of([])
    return replace(own, report=np.maximum(own.report, successor.restated_on), count=-own.count)


def _summed(version: Version, more: Cells) -> Version:
    """Return the version with `more` changes, and still one row for each cell."""
    if not len(more.count):
        return version
    both = Cells.joined([Cells.of([version]), more])
    key = pair_key(both.stratum, both.reference)
    _, first, cell = np.unique(key, return_index=True, return_inverse=True)
    count = np.bincount(cell, both.count).round(9)
    return Version(version.day, both.stratum[first], both.reference[first], count)
