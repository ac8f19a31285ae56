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
    holds_dates,
    holds_periods,
    holds_whole_numbers,
    is_among,
    is_bookkeeping,
    is_identifier,
    is_measure,
    named,
    names_a_count,
    names_the_week_of,
)
from nowbench.formats.data.detection.delays import delay_columns
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table
from nowbench_scoring.table import distinct_rows

_ENOUGH_ROWS = 100_000
_REPORT_ADVICE = "--columns report_date=COLUMN or --columns delay=COLUMN"


@dataclass(frozen=True)
class Layout:
    """`others` are the columns that may hold strata, and `spare` dates or values without a role.

    `report` is a column of report dates, or the column `delay`. The form is "unsettled" where the
    values may be increments or totals.
    """

    form: str
    reference: str
    report: str | None
    value: str | None
    others: tuple[str, ...]
    spare: tuple[str, ...]


def detect(table: Table, options: DataOptions, *, versioned: bool = False) -> Layout:
    """`versioned` says that the table is one version, whose date is known."""
    if "quantile_level" in table or {"output_type", "value"} <= set(table.columns):
        raise InputError.at(table.name, "expected data, got nowcasts. Those go to `score`.")
    delays = delay_columns(table, options)
    chosen = [name for name, _ in options.columns]
    value = named(table, [name for name in chosen if name in VALUE]) or named(table, VALUE)
    value = "value" if options.wide_strata else value
    rest = [c for c in table.columns if c not in delays and not is_among(c, VALUE)]
    dates = [c for c in rest if is_among(c, (*REFERENCE, *REPORT)) or holds_dates(table, c)]
    dates += [c for c in rest if c not in dates and holds_periods(table, c, dates)]
    single = versioned or bool(delays) or options.form == "final"
    by_delay = "delay" in chosen or ("delay" in table and len(dates) == 1 and value not in FINAL)
    check_header(table, dates)
    reference, report = _date_roles(table, dates, single or by_delay)
    report = "delay" if by_delay and not single else report
    others = [column for column in rest if column not in (*dates, reference, report)]

    def spare(*used: str | None) -> tuple[str, ...]:
        return tuple(c for c in table.columns if c not in (*others, *delays, reference, *used))

    if delays or options.form == "triangle":
        if not delays or versioned or options.form in ("line-list", "final"):
            raise _unexpected(
                table, "a triangle to be one file with d0, d1 ... or value_0d, value_1d ..."
            )
        return Layout("triangle", reference, None, None, tuple(others), spare())
    if options.form == "line-list":
        value = value if options.wide_strata else named(table, INCREMENT)
    elif value is None:
        value = _guess_value(table, others, options, (reference, report), versioned=versioned)
        others = [column for column in others if column != value]
    form = options.form or ("totals" if versioned else _form(table, report, value))
    if form == "final" and report:
        if len(table.text(report).values) > 1:
            raise _unexpected(
                table, f"one version for --form final, not several in {report}", option="--form"
            )
        report = None
    if report is None and form != "final" and not versioned:
        raise _unexpected(table, "report dates", _REPORT_ADVICE, "--columns")
    return Layout(form, reference, report, value, tuple(others), spare(report, value))


def _form(table: Table, report: str | None, value: str | None) -> str:
    if report is None:
        if value and is_among(value, (*INCREMENT, *TOTAL)) and "reference_date" in table:
            final = len(table.text("reference_date").values) == len(table)
            advice = _REPORT_ADVICE + ", or --form final if these are final values" * final
            raise _unexpected(table, "report dates", advice, "--columns")
        return "final"
    if value is None:
        return "line-list"
    by_version = is_among(report, VERSION)
    if is_among(value, INCREMENT):
        if not by_version:
            return "increments"
    elif by_version or is_among(value, (*TOTAL, *FINAL)):
        return "totals"
    return "unsettled"


def _date_roles(table: Table, dates: list[str], single: bool) -> tuple[str, str | None]:
    reference, report = named(table, REFERENCE), named(table, REPORT)
    free = [column for column in dates if not is_among(column, (*REFERENCE, *REPORT))]
    free = [column for column in free if not names_the_week_of(table, column, dates)]
    if reference is None:
        if "date" in table and (single or report or len(free) != 2):
            reference = "date"
        elif len(free) == 1:
            reference = free[0]
        elif len(free) == 2 and report is None:
            reference = _earlier(table, *free)
        else:
            raise _unexpected(
                table,
                "one column of reference dates",
                "--columns reference_date=COLUMN",
                "--columns",
            )
    free = [column for column in free if column != reference]
    if report is None and free and not single:
        if len(free) > 1:
            raise _unexpected(
                table, "one column of report dates", "--columns report_date=COLUMN", "--columns"
            )
        if _earlier(table, reference, free[0]) == reference:
            report = free[0]
    return reference, report


def _earlier(table: Table, one: str, other: str) -> str:
    """Which of two date columns comes first in nearly all rows."""
    if (every := len(table) // _ENOUGH_ROWS) > 1:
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


def _guess_value(
    table: Table,
    others: list[str],
    options: DataOptions,
    dates: tuple[str, str | None],
    *,
    versioned: bool,
) -> str | None:
    """The one column of numbers, or of whole numbers. A line list needs none."""
    reference, report = dates
    taken = [*options.strata, *(condition.column for condition in options.where)]
    measures = [
        column
        for column in others
        if not (is_bookkeeping(column) or column in taken) and is_measure(table, column)
    ]
    whole = [column for column in measures if holds_whole_numbers(table, column)]
    if not measures and report and not versioned and options.form is None:
        return None
    if len(whole or measures) != 1:
        labels = [c for c in others if c not in measures and not is_identifier(table, c)]
        keys = [*filter(None, (reference, report)), *labels]
        advice, option = _value_advice(table, keys, measures, report, versioned)
        raise _unexpected(table, "one column of values", advice, option)
    return (whole or measures)[0]


def _value_advice(
    table: Table, keys: list[str], measures: list[str], report: str | None, versioned: bool
) -> tuple[str, str]:
    """Return the advice that can be right for this table, and the option that it starts with."""
    each_a_case = "--form line-list if each row is one case"
    # Rows of single cases often share their dates and labels.
    if len(distinct_rows([table.codes(column) for column in keys])[1]) < 0.95 * len(table):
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


def _unexpected(
    table: Table, expected: str, advice: str = "", option: str | None = None
) -> InputError:
    """Return an error that lists the table's columns. `advice` tells how to use the `option`."""
    columns = ", ".join(table.columns)[:300]
    hint = f" Settle it with {advice}." if advice else ""
    return InputError.at(
        table.name, f"expected {expected}, got the columns {columns}.{hint}", option=option
    )
