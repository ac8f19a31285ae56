"""A condition on one column, as in --where: some of its labels, or a bound on its values."""

import math
import operator
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from nowbench._support.errors import InputError, unknown
from nowbench.core.step import to_day

COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


@dataclass(frozen=True)
class Condition:
    """The labels of a column that are wanted, or with `negated` those that are not.

    A `*` in an item stands for any text. If the items were `typed` as text, one may list several
    labels between commas, unless the whole of it is a label, such as "Bonn, Stadt".
    With a `comparison` such as >=, the only item is its bound: a number, or a date.
    """

    column: str
    items: tuple[str, ...]
    negated: bool = False
    typed: bool = True
    comparison: str = ""

    @property
    def compares_dates(self) -> bool:
        return _is_date(self.items[0])

    @property
    def bound(self) -> float:
        """The bound of a comparison, for a date in days since 1970-01-01. NaN if it is neither."""
        return _as_number(self.items[0], is_date=self.compares_dates)

    def holds_for(self, values: Any) -> Any:
        """Return whether a number, or each in an array, meets the comparison. NaN never does."""
        return COMPARISONS[self.comparison](values, self.bound)

    def chosen(self, labels: Collection[str]) -> set[str]:
        """Return those of a column's labels that meet the condition."""
        if self.comparison:
            is_date = self.compares_dates
            return {own for own in labels if self.holds_for(_as_number(own, is_date=is_date))}
        named: set[str] = set()
        for pattern in self._patterns(labels):
            named.update(_matching(labels, pattern))
        if self.negated:
            return set(labels) - named
        return named

    def check(self, labels: Collection[str], flag: str) -> None:
        """Raise an error for an item that matches no label, since it must be mistyped."""
        if self.comparison:
            return
        for pattern in self._patterns(labels):
            if not _matching(labels, pattern):
                raise unknown(self.column, pattern, labels, flag)

    def _patterns(self, labels: Collection[str]) -> list[str]:
        patterns = []
        for item in self.items:
            if self.typed and item not in labels:
                patterns += item.split(",")
            else:
                patterns.append(item)
        return [pattern.strip() for pattern in patterns]


def _matching(labels: Collection[str], pattern: str) -> list[str]:
    """Return the labels that match a pattern in which only `*` has a meaning."""
    expression = re.compile(".*".join(re.escape(part) for part in pattern.split("*")))
    return [label for label in labels if expression.fullmatch(label)]


def _is_date(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d", text))


def _as_number(text: str, *, is_date: bool) -> float:
    """Return a number, or a date's days since 1970-01-01. Anything else gives NaN."""
    try:
        return to_day(text) if is_date else float(text)
    except (InputError, ValueError):
        return math.nan
