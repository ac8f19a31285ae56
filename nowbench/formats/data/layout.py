"""Tell from a table's columns which form of data it holds, and what each column means."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nowbench._support.errors import InputError, unknown
from nowbench.formats.options import DataOptions, Renaming
from nowbench.formats.tables import NO_DATE, SAMPLE_ROWS, Table
from nowbench.formats.tables.cells import parse_date, parse_number, parse_period, possible_orders
from nowbench.formats.tables.headers import UNNAMED
from nowbench_scoring.table import distinct_rows

# The usual names of each role, best first. Underscores do not count.
REFERENCE = ("reference_date", "target_end_date", "target_date", "time_value")
VERSION = ("as_of", "version", "issue")
REPORT = ("report_date", *VERSION)
INCREMENT = ("count", "new_confirm")
TOTAL = ("total", "confirm")
FINAL = ("observed", "oracle_value", "observation")
# Beside confirm, epinowcast's new_confirm may have had its negative values set to 0.
VALUE = ("count", *TOTAL, "new_confirm", *FINAL, "value")

DELAY_COLUMN = re.compile(r"value_?(>?)_?(-?\d{1,4})_?([dwmqy])")
_ENOUGH_ROWS = 100_000
_YEAR = re.compile(r"(iso|epi|mmwr)?_?year|(melde)?jahr")
# The columns that number a year's parts, by what joins them to the year in a date.
_PARTS = {
    "-W": re.compile(r"(iso|epi|mmwr|calendar)?_?week|(melde|kalender)?woche|kw"),
    "-": re.compile(r"month|(melde)?monat"),
    "-Q": re.compile(r"quarter|quartal"),
}


@dataclass(frozen=True)
class Layout:
    """`others` are the columns that may hold strata, and `spare` dates or values without a role."""

    form: str
    reference: str
    report: str | None
    value: str | None
    others: tuple[str, ...]
    spare: tuple[str, ...]


def prepared(table: Table, options: DataOptions) -> Table:
    """The table with the columns that `detect` and the readers go by."""
    return _with_periods(renamed(table, options.columns))


def renamed(table: Table, columns: Sequence[Renaming]) -> Table:
    """The table with the names of --columns. A column that had such a name gives way."""
    names = {old: new for new, old in columns}
    for old in names:
        if old not in table:
            raise unknown("column", old, table.columns, table.name)
    return table.drop([n for n in names.values() if n in table and n not in names]).rename(names)


def _with_periods(table: Table) -> Table:
    """A year, with its week, month or quarter, stands in for reference dates if there are none."""
    year = [c for c in table.columns if _YEAR.fullmatch(c)]
    if len(year) != 1 or _named(table, (*REFERENCE, "date")):
        return table
    others = [c for c in table.columns if not _is_among(c, REPORT)]
    if any(holds_dates(table, c) or _holds_periods(table, c, []) for c in others):
        return table
    found = ((joint, list(filter(name.fullmatch, others))) for joint, name in _PARTS.items())
    joint, part = next((pair for pair in found if pair[1]), ("", []))
    if len(part) > 1:
        return table
    parts = [pa.array(text.values).take(text.codes) for text in map(table.text, year + part)]
    joined = pc.binary_join_element_wise(*parts, joint)
    dates = pc.replace_substring_regex(joined, f"^{joint}$", "")
    table.detected.append(f"reference_date in {' and '.join(year + part)}")
    return replace(table, cells=table.cells.append_column("reference_date", dates))


def _holds_periods(table: Table, column: str, dates: list[str]) -> bool:
    """Whether a column holds months or quarters that do not just restate one of the `dates`."""
    cells = table.sample(column)[:50]
    if _LABEL.fullmatch(column) or sum(parse_period(c) is not None for c in cells) * 2 <= len(
        cells
    ):
        return False
    sizes = (
        [len(distinct_rows([table.codes(c) for c in own])[1]) for own in ([date], [date, column])]
        for date in dates
    )
    return all(alone < together for alone, together in sizes)


def detect(table: Table, options: DataOptions, *, versioned: bool = False) -> Layout:
    """`versioned` says that the table is one version, whose date is known."""
    if "quantile_level" in table or {"output_type", "value"} <= set(table.columns):
        raise InputError.at(table.name, "expected data, got nowcasts. Those go to `score`.")
    delays = [column for column in table.columns if DELAY_COLUMN.fullmatch(column)]
    chosen = [name for name, _ in options.columns]
    value = _named(table, [name for name in chosen if name in VALUE]) or _named(table, VALUE)
    rest = [c for c in table.columns if c not in delays and not _is_among(c, VALUE)]
    dates = [c for c in rest if _is_among(c, (*REFERENCE, *REPORT)) or holds_dates(table, c)]
    dates += [c for c in rest if c not in dates and _holds_periods(table, c, dates)]
    single = versioned or bool(delays) or options.form == "final"
    check_header(table, dates)
    reference, report = _date_roles(table, dates, single)
    others = [column for column in rest if column not in dates and column != reference]

    def spare(*used: str | None) -> tuple[str, ...]:
        return tuple(c for c in table.columns if c not in (*others, *delays, reference, *used))

    if delays or options.form == "triangle":
        if not delays or versioned or options.form in ("line-list", "final"):
            raise _unexpected(table, "a triangle to be one file with value_0d, value_1d, ...")
        return Layout("triangle", reference, None, None, tuple(others), spare())
    if options.form == "line-list":
        value = _named(table, INCREMENT)
    elif value is None:
        value = _guess_value(table, others, options, optional=bool(report) and not versioned)
        others = [column for column in others if column != value]
    form = options.form or ("totals" if versioned else _form(table, report, value))
    if form == "final" and report:
        if len(table.text(report).values) > 1:
            raise _unexpected(table, f"one version for --form final, not several in {report}")
        report = None
    if report is None and form != "final" and not versioned:
        raise _unexpected(table, "report dates", "--columns report_date=COLUMN")
    return Layout(form, reference, report, value, tuple(others), spare(report, value))


def _form(table: Table, report: str | None, value: str | None) -> str:
    if report is None:
        if value and _is_among(value, (*INCREMENT, *TOTAL)) and "reference_date" in table:
            raise _unexpected(
                table, "report dates", "--columns report_date=COLUMN, or --form final"
            )
        return "final"
    if value is None:
        return "line-list"
    by_version = _is_among(report, VERSION)
    if _is_among(value, INCREMENT):
        if not by_version:
            return "increments"
    elif by_version or _is_among(value, (*TOTAL, *FINAL)):
        return "totals"
    raise InputError.at(
        table.name,
        f"the column {value} may hold new reports or running totals by {report}. "
        "Give --form increments or --form totals (or --form line-list if each row is a case).",
    )


def _date_roles(table: Table, dates: list[str], single: bool) -> tuple[str, str | None]:
    reference, report = _named(table, REFERENCE), _named(table, REPORT)
    free = [column for column in dates if not _is_among(column, (*REFERENCE, *REPORT))]
    if reference is None:
        if "date" in table and (single or report or len(free) != 2):
            reference = "date"
        elif len(free) == 1:
            reference = free[0]
        elif len(free) == 2 and report is None:
            reference = _earlier(table, *free)
        else:
            raise _unexpected(
                table, "one column of reference dates", "--columns reference_date=COLUMN"
            )
    free = [column for column in free if column != reference]
    if report is None and free and not single:
        if len(free) > 1:
            raise _unexpected(table, "one column of report dates", "--columns report_date=COLUMN")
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
        )
    return one if later >= sooner else other


def _guess_value(
    table: Table, others: list[str], options: DataOptions, *, optional: bool
) -> str | None:
    """The one column of numbers, or of whole numbers. A line list needs none."""
    taken = [*options.strata, *(condition.column for condition in options.where)]
    measures = [
        column
        for column in others
        if not (is_bookkeeping(column) or column in taken) and is_measure(table, column)
    ]
    whole = [column for column in measures if holds_whole_numbers(table, column)]
    if not measures and optional and options.form is None:
        return None
    if len(whole or measures) != 1:
        hint = "--columns count=COLUMN, or --form line-list if each row is a case"
        raise _unexpected(table, "one column of values", hint)
    return (whole or measures)[0]


def _named(table: Table, names: Sequence[str]) -> str | None:
    return next((c for name in names for c in table.columns if _is_among(c, [name])), None)


def _is_among(column: str, names: Sequence[str]) -> bool:
    return column.replace("_", "") in [name.replace("_", "") for name in names]


def _unexpected(table: Table, expected: str, options: str = "") -> InputError:
    columns = ", ".join(table.columns)[:300]
    hint = f" Settle it with {options}." if options else ""
    return InputError.at(table.name, f"expected {expected}, got the columns {columns}.{hint}")


_BOOKKEEPING = re.compile(
    r"(iso|epi|mmwr|calendar|report|reference)?_?(year|month|week|weekday|day|day_of_week)"
    r"|(melde|kalender)?(jahr|monat|woche)|kw|wochentag|delay|lag|horizon"
    r"|(row|line|case|patient|record|fall)?_?(id|no|nr|number)"
    r"|row|index|x|#|\.group|output_type(_id)?|population|location_name|(geo|time)_type"
    r"|nowbench_listed|quarter|max_confirm|(cum_)?prop_reported|comments?|notes?|remarks?|kommentar|bemerkung"
)
# Columns whose numbers are labels.
_LABEL = re.compile(
    r"(.*_)?(location|region|state|county|district|geo_value|fips|zip|site|age|agegroup|group|sex"
    r"|gender|stratum|series|target|code|id)"
)


def is_bookkeeping(column: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(column) or UNNAMED.fullmatch(column))


def is_identifier(table: Table, column: str) -> bool:
    """Whether nearly every row has its own value."""
    plain_label = _LABEL.fullmatch(column) and not column.endswith("id")
    return not plain_label and len(table.sample(column)) > 0.9 * min(len(table), SAMPLE_ROWS)


def holds_dates(table: Table, column: str) -> bool:
    """Bare numbers such as 44561 are dates only under a name that says so."""
    if _LABEL.fullmatch(column):
        return False
    cells = table.sample(column)[:50]
    if not re.search("dat(e|um)|onset|report|_on$|_at$", column):
        cells = ["" if re.fullmatch(r"[\d.,]{0,7}|\d+[.,]?\d*", cell) else cell for cell in cells]
    return sum(map(_is_date, cells)) * 2 > len(cells)


def _is_date(cell: str) -> bool:
    return parse_date(cell, None) is not None or bool(possible_orders(cell))


def check_header(table: Table, date_columns: list[str]) -> None:
    """A column of dates that is named by a date shows a first row that is no header."""
    if column := next(filter(_is_date, date_columns), None):
        raise InputError.at(table.name, f"expected a header of column names, got {column}.")


def is_measure(table: Table, column: str) -> bool:
    """Whether a column holds numbers that are not plainly labels."""
    cells = table.sample(column)[:200]
    if _LABEL.fullmatch(column) or any(re.match(r"0\d", cell) for cell in cells):
        return False
    found = sum(
        any(parse_number(c, mark) is not None for mark in ("point", "comma")) for c in cells
    )
    return found * 2 > len(cells)


def holds_whole_numbers(table: Table, column: str) -> bool:
    whole = re.compile(r"[^.,]*([.,]0+)?|-?[1-9]\d{0,2}([.,]\d{3})+")
    return all(whole.fullmatch(cell) for cell in table.sample(column))
