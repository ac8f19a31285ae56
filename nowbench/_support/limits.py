"""Limits on input, well above real use. They are checked before the memory is spent."""

from nowbench._support.errors import InputError

FIRST_YEAR = 1900
LAST_YEAR = 2099
MAX_GAP_YEARS = 5
MAX_FILE_BYTES = 2 * 10**9
MAX_WORKBOOK_BYTES = 500 * 10**6
MAX_R_BYTES = 500 * 10**6
MAX_FILES = 200_000
MAX_ROWS = 100 * 10**6
MAX_COLUMNS = 5_000
MAX_TABLE_CELLS = 500 * 10**6
MAX_VALUE = 1e15
MAX_STRATA = 20_000
MAX_CELLS = 50 * 10**6


def check_size(name: object, found: int, limit: int, unit: str) -> None:
    """Refuse the input called `name` if it has more than `limit` of the `unit`, such as rows."""
    if found > limit:
        raise InputError(
            f"{name} is too large: expected at most {limit:,} {unit}, got {found:,} or more. "
            "Split it, or leave out what is not needed."
        )


def check_table(name: object, rows: int, columns: int) -> None:
    """Refuse a table with too many rows or cells."""
    check_size(name, rows, MAX_ROWS, "rows")
    check_size(name, rows * columns, MAX_TABLE_CELLS, "cells")


def check_cells(name: object, strata: int, dates: int) -> None:
    """Refuse too many strata and dates, since the truth has a value for every pair of them."""
    check_size(name, strata, MAX_STRATA, "strata")
    check_size(name, strata * dates, MAX_CELLS, "pairs of a stratum and a reference date")
