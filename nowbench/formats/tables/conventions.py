"""The decimal mark and the order of day and month, as far as a table's own cells settle them.

A column's cells decide first, and then the other columns'. Nothing is guessed from a country.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from nowbench.formats.tables.cells import parse_date, parse_number, possible_orders

Samples = Callable[[], list[str]]


class Unsettled(Exception):
    """`cell` can be read in several ways, among which the `choices` of an `option` decide."""

    def __init__(self, cell: str, doubt: str, option: str, choices: Iterable[str]) -> None:
        self.cell = cell
        self.option = option
        flags = " or ".join(f"{option} {choice}" for choice in choices)
        self.advice = f"no row settles {doubt}. Give {flags}."


def decimal_mark(cells: Sequence[str], other_columns: Samples, separator: str) -> str:
    """Return "point" or "comma", or raise Unsettled.

    In a file separated by commas, 1.234 has a decimal point, as every program writes it.
    """
    shown = _decimal_marks(cells)
    if not shown and (unclear := [cell for cell in cells if _has_two_values(cell)]):
        programs = separator == "," and not any("," in cell for cell in unclear)
        shown = Counter(["point"]) if programs else _decimal_marks(other_columns())
        if len(shown) != 1 or _looks_like_thousands(cells, *shown):
            doubt = "whether that is a decimal mark or a thousands mark"
            raise Unsettled(unclear[0], doubt, "--decimal", ["point", "comma"])
    return shown.most_common(1)[0][0] if shown else "point"


def date_order(cells: Sequence[str], other_columns: Samples) -> str | None:
    """Return an order such as "dmy", or None if no cell needs one, or raise Unsettled."""
    unclear = [cell for cell in cells if possible_orders(cell)]
    if not unclear:
        return None
    orders = _best_orders(unclear)
    if len(orders) > 1:
        orders = _best_orders(unclear + other_columns())
    for cell in unclear:
        if len({parse_date(cell, order) for order in orders}) > 1:
            raise Unsettled(cell, "the order of day, month and year", "--date-order", orders)
    return orders[0]


def _looks_like_thousands(cells: Sequence[str], decimal: str) -> bool:
    """Return whether the supposed decimal mark more likely marks thousands.

    No program writes 8.480 and 987 in one column, unless they mean 8480 and 987.
    """
    mark = "." if decimal == "point" else ","
    padded = any(mark in cell and cell.endswith("0") for cell in cells)
    return padded and any(cell.isdecimal() and int(cell) > 0 for cell in cells)


def _has_two_values(cell: str) -> bool:
    values = {parse_number(cell, "point"), parse_number(cell, "comma")}
    return len(values) == 2 and None not in values


def _decimal_marks(cells: Sequence[str]) -> Counter[str]:
    """Return for each decimal mark how many cells are numbers with that mark only."""
    marks = ([m for m in ("point", "comma") if parse_number(c, m) is not None] for c in cells)
    return Counter(fits[0] for fits in marks if len(fits) == 1)


def _best_orders(cells: Sequence[str]) -> list[str]:
    fits = Counter(order for cell in cells for order in possible_orders(cell))
    return [order for order, count in fits.items() if count == max(fits.values())]
