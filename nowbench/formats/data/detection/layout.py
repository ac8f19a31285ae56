"""Tell from a table's columns which form of data it holds, and what each column means."""

from dataclasses import dataclass

import numpy as np

from nowbench._support.errors import InputError
from nowbench.formats.data.detection.columns import (
    FINAL,
    INCREMENT,
    REFERENCE,
    REPORT,
    TOTAL,
    VALUE,
    VERSION,
    check_header,
    count_distinct,
    holds_dates,
    holds_numbers,
    holds_periods,
    holds_whole_numbers,
    is_among,
    is_bookkeeping,
    is_identifier,
    is_measure,
    named,
    names_a_count,
    names_a_delay,
    names_the_week_of,
)
from nowbench.formats.data.detection.delays import delay_columns
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table

_ENOUGH_ROWS = 100_000
_REPORT_ADVICE = "--columns report_date=COLUMN or --columns delay=COLUMN"


@dataclass(frozen=True)
class Layout:
    """The form of a table, and the role of each of its columns."""

    form: str  # as in --form, or "unsettled" where the values may be increments or totals
    reference: str  # the column of reference dates
    report: str | None  # the column of report dates, or the column `delay`
    value: str | None  # None in a triangle, and in a line list whose rows are single cases
    others: tuple[str, ...]  # the columns that may hold strata
    spare: tuple[str, ...]  # columns of dates or values that have no role


def detect(table: Table, options: DataOptions, *, versioned: bool = False) -> Layout:
    """Return the table's layout: first its dates, then its values, and from these its form.

    `versioned` says that the table is one version, whose date is known from its file.
    """
    _refuse_nowcasts(table)
    delays = list(delay_columns(table, options))
    named_value = _named_value(table, options)
    rest = [c for c in table.columns if c not in delays and not is_among(c, VALUE)]
    dates = _date_columns(table, rest)

    free = _dates_without_role(table, dates)
    needs_report = not (versioned or delays or options.form == "final")
    if needs_report and _reports_by_delay(table, options, dates, named_value):
        reference = _reference_column(table, free, seeks_report=False)
        report: str | None = "delay"
    else:
        reference = _reference_column(table, free, seeks_report=needs_report)
        report = _report_column(table, free, reference, seeks_report=needs_report)
    others = [column for column in rest if column not in (*dates, reference, report)]

    if delays or options.form == "triangle":
        _check_triangle(table, options, delays, versioned)
        spare = _all_but(table, [reference, *others, *delays])
        return Layout("triangle", reference, None, None, tuple(others), spare)

    if needs_report and report is None and options.form is None and named_value not in FINAL:
        _refuse_unnamed_delays(table, reference, others, named_value)
    value = _value_column(table, options, named_value, others, reference, report, versioned)
    others = [column for column in others if column != value]
    form = _form(table, options, report, value, versioned)
    report = _checked_report(table, form, report, versioned)
    spare = _all_but(table, [reference, report, value, *others])
    return Layout(form, reference, report, value, tuple(others), spare)


def _refuse_nowcasts(table: Table) -> None:
    if "quantile_level" in table or ("output_type" in table and "value" in table):
        raise InputError.at(table.name, "expected data, got nowcasts. Those go to `score`.")


def _all_but(table: Table, used: list[str | None]) -> tuple[str, ...]:
    return tuple(column for column in table.columns if column not in used)


def _date_columns(table: Table, candidates: list[str]) -> list[str]:
    """Return the columns that hold dates, going by their names or else by their cells."""
    dates = [c for c in candidates if is_among(c, (*REFERENCE, *REPORT)) or holds_dates(table, c)]
    periods = [c for c in candidates if c not in dates and holds_periods(table, c, dates)]
    check_header(table, dates + periods)
    return dates + periods


def _reports_by_delay(
    table: Table, options: DataOptions, dates: list[str], value: str | None
) -> bool:
    """Return whether the column `delay` stands in for report dates."""
    if "delay" in dict(options.columns):
        return True
    return "delay" in table and len(dates) == 1 and value not in FINAL


def _dates_without_role(table: Table, dates: list[str]) -> list[str]:
    """Return the date columns whose names do not tell their role, and which restate no other."""
    unnamed = [column for column in dates if not is_among(column, (*REFERENCE, *REPORT))]
    return [column for column in unnamed if not names_the_week_of(table, column, dates)]


def _reference_column(table: Table, free: list[str], *, seeks_report: bool) -> str:
    """Return the column of reference dates: by its name, as the only one, or as the earlier.

    `free` are the date columns without a role. `seeks_report` says that one must hold reports.
    """
    if reference := named(table, REFERENCE):
        return reference
    is_pair = len(free) == 2 and named(table, REPORT) is None
    # Beside one other column of dates, `date` may just as well be the report date.
    if "date" in table and not (is_pair and seeks_report):
        return "date"
    if len(free) == 1:
        return free[0]
    if is_pair:
        return _earlier(table, *free)
    advice = "--columns reference_date=COLUMN"
    raise _unexpected(table, "one column of reference dates", advice, "--columns")


def _report_column(
    table: Table, free: list[str], reference: str, *, seeks_report: bool
) -> str | None:
    """Return the column of report dates: by its name or, if one is sought, as the later one."""
    report = named(table, REPORT)
    if report or not seeks_report:
        return report
    free = [column for column in free if column != reference]
    if len(free) > 1:
        advice = "--columns report_date=COLUMN"
        raise _unexpected(table, "one column of report dates", advice, "--columns")
    if free and _earlier(table, reference, free[0]) == reference:
        return free[0]
    return None


def _earlier(table: Table, one: str, other: str) -> str:
    """Return which of two date columns comes first in most rows."""
    every = len(table) // _ENOUGH_ROWS
    if every > 1:
        table = table.drop([column for column in table.columns if column not in (one, other)])
        table = table.take(np.arange(0, len(table), every))
    first, second = table.dates(one, missing=True), table.dates(other, missing=True)
    delay = (second - first)[(first != NO_DATE) & (second != NO_DATE)]
    later, sooner = np.count_nonzero(delay > 0), np.count_nonzero(delay < 0)
    if min(later, sooner) * 2 > max(later, sooner):
        raise _unexpected(
            table,
            f"one of {one} and {other} to be the earlier date in most rows",
            "--columns reference_date=COLUMN --columns report_date=COLUMN",
            "--columns",
        )
    return one if later >= sooner else other


def _refuse_unnamed_delays(
    table: Table, reference: str, others: list[str], named_value: str | None
) -> None:
    """Refuse a table without report dates whose rows differ by what may be their delay."""
    numbers = [column for column in others if holds_numbers(table, column)]
    delay = next(filter(names_a_delay, numbers), None)
    if delay is None:
        return
    values = [c for c in numbers if c != delay and not is_bookkeeping(c)]
    values = [column for column in values if is_measure(table, column)] or values
    labels = [column for column in others if column != delay and column not in values]
    if count_distinct(table, [reference, *labels]) == len(table):
        return
    advice = f"--columns delay={delay}, if that is the time from {reference} to the report"
    if values and not named_value:
        advice += f", and --columns count={values[0]} if that counts the new reports"
    raise _unexpected(table, "report dates or a column named delay", advice, "--columns")


def _check_triangle(table: Table, options: DataOptions, delays: list[str], versioned: bool) -> None:
    if not delays or versioned or options.form in ("line-list", "final"):
        expected = "a triangle to be one file with d0, d1 ... or value_0d, value_1d ..."
        raise _unexpected(table, expected)


def _named_value(table: Table, options: DataOptions) -> str | None:
    """Return the column that is named as one of values. A name from --columns comes first."""
    if options.wide_strata:
        return "value"  # the strata's columns have been stacked into it
    given = [name for name, _ in options.columns if name in VALUE]
    return named(table, given) or named(table, VALUE)


def _value_column(
    table: Table,
    options: DataOptions,
    named_value: str | None,
    others: list[str],
    reference: str,
    report: str | None,
    versioned: bool,
) -> str | None:
    """Return the column of values, or None if each row is one case.

    Where no name tells, it is the only column of whole numbers, or else the only one of numbers.
    """
    if options.form == "line-list" and not options.wide_strata:
        return named(table, INCREMENT)  # any other numbers describe the cases
    if named_value:
        return named_value
    taken = [*options.strata, *(own.column for own in options.where if not own.comparison)]
    measures = [
        column
        for column in others
        if not (is_bookkeeping(column) or column in taken) and is_measure(table, column)
    ]
    whole = [column for column in measures if holds_whole_numbers(table, column)]
    if not measures and report and not versioned and options.form is None:
        return None
    candidates = whole or measures
    if len(candidates) != 1:
        labels = [c for c in others if c not in measures and not is_identifier(table, c)]
        keys = [*filter(None, (reference, report)), *labels]
        advice, option = _value_advice(table, keys, measures, report, versioned)
        raise _unexpected(table, "one column of values", advice, option)
    return candidates[0]


def _value_advice(
    table: Table, keys: list[str], measures: list[str], report: str | None, versioned: bool
) -> tuple[str, str]:
    """Return the advice that can be right for this table, and the option that it starts with."""
    each_a_case = "--form line-list if each row is one case"
    # Rows of single cases often share their dates and labels.
    if count_distinct(table, keys) < 0.95 * len(table):
        if any(map(names_a_count, measures)):
            adding_up = "--form line-list --columns count=COLUMN, if the rows' new reports add up"
            return adding_up, "--form"
        if report or versioned:
            return each_a_case, "--form"
    if not measures:
        return each_a_case, "--form"
    if versioned or (report and is_among(report, VERSION)):
        advice = ["--columns total=COLUMN"]
    elif report:
        advice = ["--columns count=COLUMN for new reports", "--columns total=COLUMN for totals"]
    else:
        advice = ["--columns observed=COLUMN"]
    if len(measures) > 1:
        advice.append("--wide-strata NAME=COLUMN,COLUMN if each holds a stratum")
    return ", or ".join(advice), "--columns"


def _form(
    table: Table, options: DataOptions, report: str | None, value: str | None, versioned: bool
) -> str:
    """Return the form that was given, or else the one that the columns' names stand for."""
    if options.form:
        return options.form
    if versioned:
        return "totals"
    if report is None:
        _refuse_counts_without_reports(table, value)
        return "final"
    if value is None:
        return "line-list"
    by_version = is_among(report, VERSION)
    if is_among(value, INCREMENT):
        # A count "as of" a date may be all that was known then, or only what was new.
        return "unsettled" if by_version else "increments"
    if by_version or is_among(value, (*TOTAL, *FINAL)):
        return "totals"
    return "unsettled"


def _refuse_counts_without_reports(table: Table, value: str | None) -> None:
    """Refuse a table that is named like one of reports, but lacks their dates."""
    if value and is_among(value, (*INCREMENT, *TOTAL)) and "reference_date" in table:
        advice = _REPORT_ADVICE
        if len(table.text("reference_date").values) == len(table):
            advice += ", or --form final if these are final values"
        raise _unexpected(table, "report dates", advice, "--columns")


def _checked_report(table: Table, form: str, report: str | None, versioned: bool) -> str | None:
    """Return the column of reports if the form has one. Refuse a table that does not fit."""
    if form == "final":
        if report and len(table.text(report).values) > 1:
            expected = f"one version for --form final, not several in {report}"
            raise _unexpected(table, expected, option="--form")
        return None
    if report is None and not versioned:
        raise _unexpected(table, "report dates", _REPORT_ADVICE, "--columns")
    return report


def _unexpected(
    table: Table, expected: str, advice: str = "", option: str | None = None
) -> InputError:
    """Return an error that lists the table's columns. `advice` tells how to use the `option`."""
    columns = ", ".join(table.columns)[:300]
    hint = f" Settle it with {advice}." if advice else ""
    return InputError.at(
        table.name, f"expected {expected}, got the columns {columns}.{hint}", option=option
    )
