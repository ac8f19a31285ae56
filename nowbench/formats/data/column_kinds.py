"""What a column seems to hold, going by its name and its first cells."""

import re

from nowbench.errors import InputError
from nowbench.formats.date_cells import parse_date, possible_orders
from nowbench.formats.headers import UNNAMED
from nowbench.formats.number_cells import parse_number
from nowbench.formats.tables import SAMPLE_ROWS, Table

_BOOKKEEPING = re.compile(
    r"(iso|epi|mmwr|calendar|report|reference)?_?(year|month|week|weekday|day|day_of_week)"
    r"|(melde|kalender)?(jahr|monat|woche)|kw|wochentag|delay|lag|horizon"
    r"|(row|line|case|patient|record|fall)?_?(id|no|nr|number)"
    r"|row|index|x|#|\.group|output_type(_id)?|population|location_name|(geo|time)_type"
    r"|max_confirm|(cum_)?prop_reported|comments?|notes?|remarks?|kommentar|bemerkung"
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
        raise InputError(f"{table.name}: expected a header of column names, got {column}.")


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
