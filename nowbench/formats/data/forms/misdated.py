"""Dates that cannot be right: far from all others, long after their report, or a year off."""

import datetime as dt

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench._support.notes import warn
from nowbench.core.step import Step, from_day, to_day
from nowbench.core.version import Cells
from nowbench.formats.data.changes import distinct_days
from nowbench.formats.data.detection.layout import Layout
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table

LONGEST_GAP_DAYS = 366 * limits.MAX_GAP_YEARS
EARLY_DAYS = 14  # a report may precede the end of its step, but not its start by this much
RECENT_DAYS = 28
WORTH_A_WARNING = 0.01
FEWEST_CASES = 5


def without_far_dates(table: Table, layout: Layout, options: DataOptions) -> Table:
    """Return the table without unwanted reference dates that lie years from the wanted ones.

    They would be refused as mistyped. Other dates before --first-reference-date or after
    --last-reference-date go later, once their rows have shown when versions came out.
    """
    first, last = options.first_reference_date, options.last_reference_date
    if not (first or last):
        return table
    days = table.dates(layout.reference, missing=True)
    distinct = distinct_days(days)
    is_far = np.zeros(len(table), bool)
    for gap in np.flatnonzero(np.diff(distinct) > LONGEST_GAP_DAYS):
        before, after = distinct[gap], distinct[gap + 1]
        if first and before < to_day(first):
            is_far |= (days <= before) & (days != NO_DATE)
        elif last and after > to_day(last):
            is_far |= days >= after
    if not is_far.any() or is_far.all():
        return table
    table.note_rows(is_far, "lay years from the reference dates that are kept.", "left out")
    return table.take(~is_far)


def refuse_far_dates(
    table: Table, column: str, days: np.ndarray, distinct: np.ndarray, *, is_reference: bool
) -> None:
    """Refuse a date that lies years from the others, since it must be mistyped."""
    gaps = np.flatnonzero(np.diff(distinct) > LONGEST_GAP_DAYS)
    if not len(gaps):
        return
    # The gap next to the bulk of the dates, so that the advice leaves out all strays beyond it.
    earlier = gaps[distinct[gaps + 1] <= np.median(days[days != NO_DATE])]
    if len(earlier):
        stray, nearest = distinct[earlier[-1]], distinct[earlier[-1] + 1]
        flag = "--first-reference-date"
    else:
        stray, nearest = distinct[gaps[0] + 1], distinct[gaps[0]]
        flag = "--last-reference-date"
    advice = f" Mend it, or leave it out with {flag} {from_day(nearest)}." if is_reference else ""
    raise InputError.at(
        table.where(int(np.argmax(days == stray))),
        f"expected a {column} within {limits.MAX_GAP_YEARS} years of the others, got "
        f"{from_day(stray)}; the nearest is {from_day(nearest)}.{advice}",
        option=flag if is_reference else None,
    )


def warn_of_future_dates(table: Table, layout: Layout, cells: Cells, early: np.ndarray) -> None:
    """Warn if enough of the `early` rows are dated weeks after their report to lower the counts."""
    if not early.any():
        return
    step = Step.detect(distinct_days(cells.reference))
    is_dated = (cells.reference != NO_DATE) & (cells.report != NO_DATE)
    cases = np.abs(np.nan_to_num(cells.count)) * is_dated
    is_future = early & (cases > 0) & (cells.reference - cells.report > step + EARLY_DAYS)
    is_recent = cells.report > cells.report.max() - RECENT_DAYS
    if not is_future.any() or not any(
        cases[is_future & own].sum() > WORTH_A_WARNING * cases[own].sum()
        for own in (is_dated, is_recent)
    ):
        return
    row = int(is_future.argmax())
    date, report = from_day(cells.reference[row]), from_day(cells.report[row])
    cause = "Is the year wrong?"
    if date.day <= 12 and date.replace(month=date.day, day=date.month) <= report:
        cause = "Are day and month swapped, as a spreadsheet can do?"
    text = (
        f"had {table.header(layout.reference)} weeks after the report, such as {date} on "
        f"{report}. {cause} These cases are missing from their true dates, whose nowcasts are "
        "too low. Mend these rows."
    )
    table.note_rows(is_future, text, "warning")


def warn_of_weeks_in_the_wrong_year(cells: Cells, name: str) -> None:
    """Warn where weekly data seem to pair a week's number with the calendar year of its days.

    The December days of week 1 then land a year back, and the January days of week 52 a year ahead.
    """
    effect = "The nowcasts around New Year are too low."
    advice = "Give each week its own year, as isoyear() or epiyear() do in R."
    ahead = cells.take((cells.reference - cells.report > 300) & (cells.count > 0))
    for day in distinct_days(ahead.reference).tolist():
        thursday = from_day(day - 3)  # the middle of a week decides its year
        if thursday.month == 12 and thursday.day >= 24:
            report = from_day(ahead.report[ahead.reference == day].min())
            warn(
                f"{name}: the last week of {thursday.year} (ending {from_day(day)}) had cases by "
                f"{report}. They may belong to the last week of {thursday.year - 1}. {effect} "
                f"{advice}"
            )
    last = int(cells.reference.max())
    for year in range(from_day(cells.report.min()).year - 1, from_day(cells.report.max()).year):
        week, next_week = (_first_week(own, last) for own in (year, year + 1))
        turn = to_day(dt.date(year, 12, 29))
        is_late = (cells.report >= turn) & (cells.report <= next_week + RECENT_DAYS)
        late = cells.take(is_late & (cells.reference >= week) & (cells.reference < week + 42))
        added = late.count[late.reference == week].sum()
        nearby = np.abs(late.count[late.reference != week]).sum()
        if added < max(FEWEST_CASES, 5 * nearby) or from_day(next_week - 6).year > year:
            continue
        if added >= 0.05 * cells.count[cells.reference == next_week].sum():
            warn(
                f"{name}: week 1 of {year} ({year}-W01, ending {from_day(week)}) gained "
                f"{added:,.10g} a year later, unlike the weeks after it. These may be the December "
                f"days of week 1 of {year + 1}. {effect} {advice}"
            )


def _first_week(year: int, week_end: int) -> int:
    """Return the last day of a year's week 1, which holds 4 January. `week_end` ends any week."""
    fourth = to_day(dt.date(year, 1, 4))
    return fourth + (week_end - fourth) % 7
