"""Weekly or monthly dates with strays, which would otherwise pass for sparse daily data."""

from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.step import WEEKDAYS, Step, from_day, weekday
from nowbench.core.version import Cells
from nowbench.formats.data.changes import Changes, distinct_days
from nowbench.formats.data.detection.layout import Layout
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table

FEWEST_WEEKS = 3


def on_their_step(
    table: Table, layout: Layout, days: np.ndarray, distinct: np.ndarray, options: DataOptions
) -> np.ndarray:
    """Return the reference dates, all moved to one weekday if the user asks for weekly steps.

    If no step is given, a few dates that stray from a weekly or monthly series are refused.
    """
    step = options.chosen_step
    if step not in (None, Step.WEEK) or len(distinct) < 4 or Step.detect(distinct) is not Step.DAY:
        return days

    def stray(fits: np.ndarray, expected: str, advice: str) -> InputError:
        day = distinct[~fits][0]
        return InputError.at(
            table.where(int(np.argmax(days == day))),
            f"expected {expected} like the other reference dates, got {from_day(day)}. "
            f"Mend it, or give {advice}.",
            option="--step",
        )

    usual = int(np.bincount(weekday(distinct)).argmax())
    fits, name = weekday(distinct) == usual, WEEKDAYS[usual].title()
    if fits.mean() >= 7 / 8 or _are_weeks(table, layout, days, distinct):
        if step is None:
            raise stray(fits, f"a {name}", f"--step week to take each date for the nearest {name}")
        moved = np.where(days == NO_DATE, days, onto_weekday(days, usual, options))
        if layout.form not in ("line-list", "increments"):
            # A stray that would fall on another date's week belongs to the free week beside it.
            beside = moved + 7 * np.sign(days - moved)
            is_free = ~np.isin(beside, moved) & (beside > distinct[0]) & (beside < distinct[-1])
            moved = np.where(np.isin(moved, distinct) & is_free, beside, moved)
        table.note_rows(moved != days, f"had another weekday: read as a {name}.", "repaired")
        return moved
    if step:
        return days
    into_month = np.array([from_day(day + 1).day for day in distinct])
    for expected, fits in {"first": into_month == 2, "last": into_month == 1}.items():
        if fits.mean() >= 7 / 8:
            raise stray(fits, f"a month's {expected} day", "--step month")
    if np.diff(distinct).min() >= 25 and layout.form != "line-list":
        raise InputError.at(
            table.name,
            "the reference dates lie a month or more apart, but on no fixed day of the month. Give "
            "--step month, quarter or year; or --step day if these are sparse daily data.",
            option="--step",
        )
    return days


def on_one_weekday(changes: Changes, name: str, options: DataOptions) -> Changes:
    """Return weekly changes on one weekday, where each stratum dates its weeks on its own.

    Without weekly steps in the options they are refused, since they would pass for daily data.
    """
    cells = changes.listed or changes.cells
    days = distinct_days(cells.reference)
    if options.chosen_step not in (None, Step.WEEK) or len(set(weekday(days))) < 2:
        return changes
    its_weekday = np.full(len(changes.strata), -1)
    its_weekday[cells.stratum] = weekday(cells.reference)
    if (its_weekday[cells.stratum] != weekday(cells.reference)).any():
        return changes
    present = np.flatnonzero(its_weekday >= 0)
    if cells.is_first().sum() < FEWEST_WEEKS * len(present):
        return changes  # so few dates can share a weekday by chance
    usual = int(np.bincount(its_weekday[present]).argmax())
    one, other = (
        f"({', '.join(changes.strata[own])}) on {WEEKDAYS[its_weekday[own]].title()}s"
        for own in (np.argmax(its_weekday == usual), present[its_weekday[present] != usual][0])
    )
    nearest = WEEKDAYS[usual].title()
    if not options.chosen_step:
        raise InputError.at(
            name,
            f"expected all strata to date their weeks on one weekday, got {one} and {other}. "
            f"--step week takes each date for the nearest {nearest}.",
            option="--step",
        )
    note(f"{name}: weeks like those of {other} are read as of {nearest}s.", "repaired")

    def moved(own: Cells) -> Cells:
        return replace(own, reference=onto_weekday(own.reference, usual, options))

    listed = changes.listed and moved(changes.listed)
    return replace(changes, cells=moved(changes.cells), listed=listed)


def onto_weekday(days: np.ndarray, usual: int, options: DataOptions) -> np.ndarray:
    """Return each date moved to the `usual` weekday.

    It stays in its week if --week-end says what a week is, and otherwise goes to the nearest such
    day.
    """
    if options.week_end:
        return (
            days + (options.last_weekday - weekday(days)) % 7 - (options.last_weekday - usual) % 7
        )
    return days + (usual - weekday(days) + 3) % 7 - 3


def _are_weeks(table: Table, layout: Layout, days: np.ndarray, distinct: np.ndarray) -> bool:
    """Return whether the weekday changed at some time: from one date on, or from one version on."""
    if len(set(weekday(distinct))) > 3 or len(distinct) < 6:
        return False
    gaps = np.diff(distinct)
    if np.mean(gaps % 7 == 0) < 0.75 and layout.report and layout.report in table:
        dated = days != NO_DATE
        gaps = np.diff(np.unique(table.codes(layout.report)[dated] * np.int64(10**6) + days[dated]))
        gaps = gaps[gaps < 10**5]
    return len(gaps) > 4 and bool(np.mean(gaps % 7 == 0) >= 0.75)
