"""The dates and values of a table's rows, checked for what is missing or plainly mistyped."""

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.names import normalise
from nowbench.core.step import Step, from_day
from nowbench.core.version import Cells
from nowbench.formats.data.changes import distinct_days
from nowbench.formats.data.detection.delays import report_days
from nowbench.formats.data.detection.layout import Layout
from nowbench.formats.data.detection.strata import RowStrata
from nowbench.formats.data.forms.misdated import refuse_far_dates, warn_of_future_dates
from nowbench.formats.data.forms.repeats import once, repeated
from nowbench.formats.data.forms.suppressed import checked_numbers
from nowbench.formats.data.forms.undated import with_undated
from nowbench.formats.data.forms.weekdays import on_their_step
from nowbench.formats.data.transforms.periods import step_end
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table

LONG_PAUSE_DAYS, SHORT_PAUSE_DAYS, DATES_COMPARED = 180, 5, 30


def dated_cells(
    table: Table, layout: Layout, strata: RowStrata, options: DataOptions
) -> tuple[Cells, np.ndarray]:
    """Return each row's stratum, dates and value, and a mask of the rows that can be used."""
    assert layout.report is not None
    reference, values = reference_dates(table, layout, options), values_of(table, layout, options)
    if layout.report == "delay":
        report = report_days(table, layout.report, reference, values, options)
    else:
        report = _dates(table, layout.report, "left out")
    distinct = _distinct_dates(table, layout.report, report, is_reference=False)
    usable = (reference != NO_DATE) & (report != NO_DATE) & ~np.isnan(values)
    early = usable & (report < reference)
    # Weekly data are often reported before their week ends, but then later too.
    if np.count_nonzero(early) > len(table) / 2 and not (usable & (report > reference)).any():
        raise _reported_too_early(table, layout, int(early.argmax()))
    cells = Cells(strata.codes, reference, report, values)
    if options.drop_early_reports and early.any():
        own = Step.detect(distinct_days(reference))
        step = options.chosen_step or own
        end = step_end(step, own, int(reference[usable][0]), options)
        early[usable] = step.ceil(report[usable], end) < step.ceil(reference[usable], end)
        text = f"had a report date before the reference {step.noun}: left out."
        table.note_rows(early, text, "left out")
        usable &= ~early
    else:
        text = "had a report date before the reference date, and count from the reference date on."
        table.note_rows(early, text, "repaired")
        warn_of_future_dates(table, layout, cells, early)
    unreported = (report == NO_DATE) & (reference != NO_DATE)
    unreported[unreported] = np.abs(values[unreported]) > 0
    if layout.form in ("line-list", "increments") and unreported.mean() >= 0.01:
        lost = np.abs(values[unreported]).sum() / np.nansum(np.abs(values))
        text = (
            f"had no {table.header(layout.report)}, so the nowcasts and the truth are about "
            f"{lost:.0%} too low. Fill in when these cases became known, if you can."
        )
        table.note_rows(unreported, text, "warning")
    _warn_of_late_reports(table, report, distinct)
    return cells, usable


def _reported_too_early(table: Table, layout: Layout, row: int) -> InputError:
    assert layout.report is not None
    fault = f"expected {layout.report} on or after {layout.reference}, got it before in most rows."
    if layout.report == "delay":
        return InputError.at(table.where(row), fault)
    swap = (
        f"--columns reference_date={normalise(table.header(layout.report))} "
        f"--columns report_date={normalise(table.header(layout.reference))}"
    )
    advice = f"If the two are swapped, give {swap}."
    return InputError.at(table.where(row), f"{fault} {advice}", option="--columns")


def _warn_of_late_reports(table: Table, report: np.ndarray, distinct: np.ndarray) -> None:
    """Warn of a few rows that come after an unusual pause, and may be mistyped.

    They would set the date of the newest version.
    """
    rows = np.bincount(report[report != NO_DATE] - distinct[0])[distinct - distinct[0]]
    gaps, after = np.diff(distinct), rows.sum() - rows.cumsum()[:-1]
    few_follow = (after <= max(len(table) / 100, 2)) & (gaps >= SHORT_PAUSE_DAYS)
    for pause in np.flatnonzero(few_follow).tolist():
        since = max(pause - DATES_COMPARED, 0)
        usual_rows = np.median(rows[since : pause + 1])
        is_long = gaps[pause] > LONG_PAUSE_DAYS and after[pause] <= len(table) / 100
        is_odd = pause - since >= 5 and after[pause] <= max(usual_rows / 2, 1)
        # Where reports are rare, long pauses are common.
        factor = 1.9 if usual_rows >= 3 else 5
        if (is_long and gaps[pause] > 2 * np.median(gaps)) or (
            is_odd and gaps[pause] > factor * np.quantile(gaps[since:pause], 0.95)
        ):
            last = from_day(distinct[pause])
            text = (
                f"came long after all other reports ({last}). Mistyped? The newest version is then "
                f"{from_day(distinct[-1])}, and a nowcast of that date would be far too low. Mend "
                f"the date, or give --as-of {last} to `nowcast` and --to {last} to `replay`."
            )
            table.note_rows(report > distinct[pause], text, "warning")
            return


def snapshot(
    table: Table, layout: Layout, strata: RowStrata, options: DataOptions
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the stratum, reference date and value of each cell or case in one version.

    A total that is given as blank is NaN.
    """
    reference, value = reference_dates(table, layout, options), values_of(table, layout, options)
    dated = reference != NO_DATE
    if layout.form != "line-list":
        kept = given_once(table, dated, [strata.codes, reference], value)
        if len(kept) == len(table):
            return strata.codes, reference, value
        return strata.codes[kept], reference[kept], value[kept]
    report = np.full(len(table), NO_DATE)
    if layout.report and not dated.all():
        report = table.dates(layout.report, missing=True)
    cells, counted = Cells(strata.codes, reference, report, value), ~np.isnan(value)
    cells = with_undated(table, cells.take(counted & dated), cells.take(counted & ~dated), options)
    return cells.stratum, cells.reference, cells.count


def given_once(
    table: Table, dated: np.ndarray, keys: list[np.ndarray], values: np.ndarray
) -> np.ndarray:
    """Return the positions of the `dated` rows, without repeats. A blank gives way to a number."""
    blank = dated & np.isnan(values)
    if not blank.any():
        return once(table, dated, keys, values)
    rows = np.append(once(table, dated & ~blank, keys, values), np.flatnonzero(blank))
    return np.delete(rows, repeated([key[rows] for key in keys])[0])


def values_of(table: Table, layout: Layout, options: DataOptions) -> np.ndarray:
    """Return the value of each row: 1 for a case, NaN where it is missing."""
    if layout.value is None:
        return np.ones(len(table))
    values = checked_numbers(
        table, layout.value, options, are_changes=layout.form not in ("totals", "final")
    )
    table.note_rows(np.isnan(values), f"had no {layout.value}: left out.", "left out")
    return values


def reference_dates(table: Table, layout: Layout, options: DataOptions) -> np.ndarray:
    """Return the reference date of each row, or NO_DATE.

    Weekly or monthly data with stray dates are refused, as they would be read as daily data.
    """
    days = _dates(table, layout.reference, "" if options.impute_reference_dates else "left out")
    distinct = _distinct_dates(table, layout.reference, days, is_reference=True)
    return on_their_step(table, layout, days, distinct, options)


def _dates(table: Table, column: str, fate: str) -> np.ndarray:
    days = table.dates(column, missing=True)
    if doubt := table.doubts.get(table.header(column)):
        table.note(doubt, "warning")
    if fate:
        table.note_rows(days == NO_DATE, f"had no {column}: {fate}.", "left out")
    return days


def _distinct_dates(
    table: Table, column: str, days: np.ndarray, *, is_reference: bool
) -> np.ndarray:
    """Return the distinct dates. One that lies far from all others is refused as mistyped."""
    if (days == NO_DATE).all():
        raise InputError.at(table.name, f"expected dates in the column {column}, got none.")
    distinct = distinct_days(days)
    refuse_far_dates(table, column, days, distinct, is_reference=is_reference)
    return distinct
