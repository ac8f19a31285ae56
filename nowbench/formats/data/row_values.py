"""The dates and values of a table's rows, checked for what is missing or plainly mistyped."""

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench.core.step import WEEKDAYS, Step, from_day, weekday
from nowbench.core.version import Cells
from nowbench.formats.data.changes import distinct_days
from nowbench.formats.data.layout import Layout
from nowbench.formats.data.repeats import once
from nowbench.formats.data.strata import Strata
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table

LONG_PAUSE_DAYS = 180


def dated_cells(
    table: Table, layout: Layout, strata: Strata, options: DataOptions
) -> tuple[Cells, np.ndarray]:
    """The rows of a table with reference and report dates, and which of them are complete."""
    assert layout.report is not None
    reference = reference_dates(table, layout, options)
    report, distinct = _checked_dates(table, layout.report, options)
    values = values_of(table, layout)
    usable = (reference != NO_DATE) & (report != NO_DATE) & ~np.isnan(values)
    early = usable & (report < reference)
    # Weekly data are often reported before their week ends, but then later too.
    if np.count_nonzero(early) > len(table) / 2 and not (usable & (report > reference)).any():
        raise InputError.at(
            table.where(int(early.argmax())),
            f"expected {layout.report} on or after "
            f"{layout.reference}, got it before in most rows. If the two are swapped, give "
            f"--columns reference_date={layout.report} --columns report_date={layout.reference}.",
        )
    text = "had a report date before the reference date, and count from the reference date on."
    table.note_rows(early, text, "repaired")
    for pause in np.flatnonzero(np.diff(distinct) > LONG_PAUSE_DAYS)[-1:]:
        if np.count_nonzero(late := report > distinct[pause]) <= len(table) / 100:
            text = f"came long after all other reports ({from_day(distinct[pause])}). Mistyped?"
            table.note_rows(late, text, "warning")
    return Cells(strata.codes, reference, report, values), usable


def snapshot(
    table: Table, layout: Layout, strata: Strata, options: DataOptions
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stratum, reference date and value of each cell or case of a table that is one version."""
    reference, value = reference_dates(table, layout, options), values_of(table, layout)
    usable = (reference != NO_DATE) & ~np.isnan(value)
    if layout.form == "line-list":
        kept = np.flatnonzero(usable)
    else:
        kept = once(table, usable, [strata.codes, reference], value)
    if len(kept) == len(table):
        return strata.codes, reference, value
    return strata.codes[kept], reference[kept], value[kept]


def values_of(table: Table, layout: Layout) -> np.ndarray:
    """The value of each row: 1 for a case, NaN where it is missing."""
    if layout.value is None:
        return np.ones(len(table))
    values = checked_numbers(table, layout.value)
    table.note_rows(np.isnan(values), f"had no {layout.value}: left out.", "left out")
    return values


def checked_numbers(table: Table, column: str) -> np.ndarray:
    values = table.numbers(column)
    if (huge := np.abs(values) > limits.MAX_VALUE).any():
        row = int(huge.argmax())
        raise InputError.at(
            table.where(row),
            f"expected a number up to {limits.MAX_VALUE:g} in the column "
            f"{column}, got {values[row]:g}.",
        )
    return values


def reference_dates(table: Table, layout: Layout, options: DataOptions) -> np.ndarray:
    """The days, NO_DATE where missing. Refuses what would wrongly be read as daily data."""
    days, distinct = _checked_dates(table, layout.reference, options)
    step = options.chosen_step
    if (step and step is not Step.WEEK) or options.week_end or len(distinct) < 4:
        return days
    if Step.detect(distinct) is not Step.DAY:
        return days
    usual = WEEKDAYS[np.bincount(weekday(distinct)).argmax()]
    into_month = [from_day(day + 1).day for day in distinct]
    patterns = {
        f"a {usual.title()}": (weekday(distinct) == WEEKDAYS.index(usual), f"--week-end {usual}"),
        "a month's first day": (np.equal(into_month, 2), "--step month"),
        "a month's last day": (np.equal(into_month, 1), "--step month"),
    }
    for expected, (fits, option) in patterns.items():
        if len(strays := distinct[~fits]) <= len(distinct) / 8:
            raise InputError.at(
                table.where(int(np.argmax(days == strays[0]))),
                f"expected {expected} like the other reference dates, got {from_day(strays[0])}. "
                f"Mend it, or give {option} or --step day.",
            )
    if np.diff(distinct).min() >= 25 and layout.form != "line-list":
        raise InputError.at(
            table.name,
            "the reference dates lie a month or more apart, but on no fixed day of the month. Give "
            "--step month, quarter or year; or --step day if these are sparse daily data.",
        )
    return days


def _checked_dates(
    table: Table, column: str, options: DataOptions
) -> tuple[np.ndarray, np.ndarray]:
    """A column's days, and the distinct ones. One far from all others is a typing error."""
    days = table.dates(column, missing=True, week_end=options.last_weekday)
    missing = days == NO_DATE
    if missing.all():
        raise InputError.at(table.name, f"expected dates in the column {column}, got none.")
    table.note_rows(missing, f"had no {column}: left out.", "left out")
    distinct = distinct_days(days)
    gaps = np.diff(distinct)
    if gaps.max(initial=0) > 366 * limits.MAX_GAP_YEARS:
        before, after = distinct[gaps.argmax() :][:2]
        late = np.count_nonzero(days >= after) <= np.count_nonzero(~missing) / 2
        stray, nearest = (after, before) if late else (before, after)
        raise InputError.at(
            table.where(int(np.argmax(days == stray))),
            f"expected a {column} within "
            f"{limits.MAX_GAP_YEARS} years of the others, got {from_day(stray)}; the nearest is "
            f"{from_day(nearest)}.",
        )
    return days, distinct
