"""What a column is called, and what its cells look like."""

import re
from collections.abc import Sequence

import numpy as np

from nowbench._support.errors import InputError
from nowbench.formats.tables import SAMPLE_ROWS, Table
from nowbench.formats.tables.cells import (
    is_suppressed,
    parse_date,
    parse_number,
    parse_period,
    possible_orders,
)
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

WEEK = re.compile(r"\d{4}[- ]?[ke]?w ?\d\d?", re.IGNORECASE)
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


def names_strata(column: str) -> bool:
    return bool(_LABEL.fullmatch(column))


def names_a_count(column: str) -> bool:
    pattern = r"n|n_.+|freq(uency)?|anzahl.*|(.+_)?(counts?|cases|deaths|new_confirm)"
    return bool(re.fullmatch(pattern, column))


def names_a_delay(column: str) -> bool:
    pattern = r"delay|verz[uö]g|(^|_)(lag|dev)(_|$)|(days|weeks|months)_(to|until|since|after|late)"
    return bool(re.search(pattern, column))


def is_identifier(table: Table, column: str) -> bool:
    """Return whether nearly every row has its own value."""
    plain_label = _LABEL.fullmatch(column) and not column.endswith("id")
    return not plain_label and len(table.sample(column)) > 0.9 * min(len(table), SAMPLE_ROWS)


def holds_dates(table: Table, column: str) -> bool:
    """Return whether most of the column's first cells are dates.

    Bare numbers such as 44561 are dates only under a name that says so.
    """
    if _LABEL.fullmatch(column):
        return False
    cells = table.sample(column)[:50]
    if not re.search("dat(e|um)|onset|report|_on$|_at$", column):
        cells = ["" if re.fullmatch(r"[\d.,]{0,7}|\d+[.,]?\d*", cell) else cell for cell in cells]
    return sum(map(_is_date, cells)) * 2 > len(cells)


def _is_date(cell: str) -> bool:
    return parse_date(cell, None) is not None or bool(possible_orders(cell))


def check_header(table: Table, date_columns: list[str]) -> None:
    """Refuse a table without a header, which shows in a date column that is named by a date."""
    if column := next(filter(_is_date, date_columns), None):
        raise InputError.at(table.name, f"expected a header of column names, got {column}.")


def is_measure(table: Table, column: str) -> bool:
    """Return whether a column holds numbers that are not plainly labels."""
    cells = table.sample(column)[:200]
    if _LABEL.fullmatch(column) or any(re.match(r"0\d", cell) for cell in cells):
        return False
    found = sum(
        any(parse_number(c, mark) is not None for mark in ("point", "comma"))
        or ("<" in c and is_suppressed(c) and not column.startswith("alter"))
        for c in cells
    )
    return found * 2 > len(cells)


def holds_numbers(table: Table, column: str) -> bool:
    """Return whether a column's first cells are all numbers, whatever it is called."""
    cells = table.sample(column)[:200]
    return bool(cells) and all(parse_number(cell, "point") is not None for cell in cells)


def holds_whole_numbers(table: Table, column: str) -> bool:
    whole = re.compile(r"[^.,]*([.,]0+)?|-?[1-9]\d{0,2}([.,]\d{3})+")
    return all(whole.fullmatch(cell) for cell in table.sample(column))


def holds_periods(table: Table, column: str, dates: list[str]) -> bool:
    """Return whether a column holds months or quarters that restate none of the `dates`."""
    cells = table.sample(column)[:50]
    periods = [cell for cell in cells if parse_period(cell) is not None]
    if _LABEL.fullmatch(column) or len(periods) * 2 <= len(cells):
        return False
    return all(count_distinct(table, [d]) < count_distinct(table, [d, column]) for d in dates)


def count_distinct(table: Table, columns: Sequence[str]) -> int:
    """Return how many different combinations of cells these columns hold."""
    return len(distinct_rows([table.codes(column) for column in columns])[1])


def names_the_week_of(table: Table, column: str, dates: list[str]) -> bool:
    """Return whether a column of weeks such as 2025-W01 only restates a column of days."""

    def holds_weeks(name: str) -> bool:
        return any(map(WEEK.fullmatch, table.sample(name)[:50]))

    if not holds_weeks(column):
        return False
    weeks = table.dates(column, missing=True)
    return any(
        # MMWR weeks and ISO weeks of the same number can lie a week apart.
        np.abs(weeks - table.dates(other, missing=True)).max() <= 14
        and len(distinct_rows([table.codes(other), weeks])[1]) == len(table.text(other).values)
        for other in dates
        if not holds_weeks(other) and not is_among(other, REPORT)
    )


def named(table: Table, names: Sequence[str]) -> str | None:
    return next((c for name in names for c in table.columns if is_among(c, [name])), None)


def is_among(column: str, names: Sequence[str]) -> bool:
    return column.replace("_", "") in [name.replace("_", "") for name in names]
