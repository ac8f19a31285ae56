"""Find the header among a table's first rows, and give its columns plain names."""

import re
from collections import Counter
from collections.abc import Sequence

from nowbench._support import limits
from nowbench._support.errors import InputError, Place
from nowbench._support.names import normalise
from nowbench.formats.tables.cells import is_missing, parse_date

HEAD_ROWS = 60
_VALUE = re.compile(r"[-+]?\d[-+\d.,:/\sTWZ]*")
# What a piece of a row holds when the row is split at a mark that is not its separator.
_SPLIT_WRONGLY = re.compile(r'[;\t]|",|,"|\d{4}-\d\d-\d\d,|,\d{4}-\d\d-\d\d')
UNNAMED = re.compile(r"unnamed:?_\d+|\.\.\.\d+|__index_level_\d+__")


def column_names(headers: Sequence[str], where: Place | str) -> list[str]:
    limits.check_size(where, len(headers), limits.MAX_COLUMNS, "columns")
    names = [normalise(header) or f"unnamed_{i + 1}" for i, header in enumerate(headers)]
    if len(set(names)) < len(names):
        name, times = Counter(names).most_common(1)[0]
        raise InputError.at(where, f"expected each column once, got '{name}' {times} times.")
    return names


def _is_name(cell: str) -> bool:
    if cell.isidentifier():
        return not is_missing(cell)
    return not (_VALUE.fullmatch(cell) or _SPLIT_WRONGLY.search(cell) or parse_date(cell, None))


def _header_fitness(row: Sequence[str], width: int) -> tuple[bool, bool, int]:
    """Return how much a row looks like the header, as a key to sort by.

    Highest is a row of names alone, as wide as the table, and with the most names.
    """
    filled = [cell for cell in map(str.strip, row) if cell]
    names = sum(map(_is_name, filled))
    delays = [cell for cell in filled if cell.isdigit()]  # as a triangle's 0, 1, 2
    if len(delays) > 1 and delays == list(map(str, range(len(delays)))):
        names += len(delays)
    return names == len(filled) > 1, len(row) == width > 1, names


def find_header(rows: Sequence[Sequence[str]]) -> tuple[int, tuple[bool, bool, int]]:
    """Return the position of the header below any title rows, and its fitness."""
    widths = Counter(len(row) for row in reversed(rows) if "".join(row).strip())
    width = widths.most_common(1)[0][0] if widths else 0
    fitness = [_header_fitness(row, width) for row in rows]
    return fitness.index(max(fitness)), max(fitness)
