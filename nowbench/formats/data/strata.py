"""Which columns name strata, and which stratum each row belongs to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError, unknown
from nowbench.core.vintage import Stratum
from nowbench.formats.data.columns import (
    holds_whole_numbers,
    is_bookkeeping,
    is_identifier,
    is_measure,
    names_strata,
)
from nowbench.formats.data.layout import Layout
from nowbench.formats.options import Condition, DataOptions
from nowbench.formats.tables import Table
from nowbench_scoring.table import distinct_rows

MANY_DATES = 20


class Strata(NamedTuple):
    """Row i belongs to the stratum `labels[codes[i]]`."""

    columns: tuple[str, ...]
    labels: list[Stratum]
    codes: np.ndarray


def filtered(table: Table, conditions: Sequence[Condition]) -> Table:
    keep = np.ones(len(table), bool)
    for condition in conditions:
        codes, labels = table.text(condition.column)
        keep &= np.isin(labels, list(condition.chosen(set(labels))))[codes]
    return table if keep.all() else table.take(keep)


class StratumColumns(NamedTuple):
    """Rows are `read` by these columns, of which some are `needed` to tell them apart. Then they
    are summed over all but the `kept` ones."""

    read: tuple[str, ...]
    needed: tuple[str, ...]
    kept: tuple[str, ...]


def stratum_columns(
    tables: Sequence[Table], layout: Layout, options: DataOptions, named: Sequence[str] = ()
) -> StratumColumns:
    """The columns of --strata, or else all that hold labels. Targets are never pooled.

    `tables` are one, or a few that are alike. `named` are the labels in their files' names.
    """
    table = tables[0]
    kept = [name for name in options.strata if name != "none"]
    for name in kept:
        if name not in layout.others:
            raise unknown("stratum column", name, layout.others, table.name)
    if options.strata and "target" in layout.others and len(table.text("target").values) > 1:
        kept = [*kept, "target"]
    kept = list(dict.fromkeys(kept))
    if options.strata and layout.form == "line-list":
        return StratumColumns(*[tuple(kept)] * 3)
    labels = list(dict.fromkeys([*_label_columns(table, layout), *named]))
    if not options.strata and layout.form in ("line-list", "increments", "unsettled"):
        return StratumColumns(*[tuple(labels)] * 3)

    keys = _Keys(tables, layout, [c for c in (*labels, *kept) if all(c in own for own in tables)])
    fixed = [*kept, *named]
    spare = [column for column in labels if column not in fixed]
    if len(tables) == 1:
        needed = keys.needed(fixed, spare)
    else:  # a column that some version lacks is needed if the first cannot do without it
        own = _Keys(tables[:1], layout, [*labels, *kept])
        needed = own.needed(fixed, sorted(spare, key=lambda column: column not in keys.codes))
        needed = [*needed, *keys.needed(fixed, [c for c in spare if c in keys.codes])]
    if options.strata:
        read = tuple(dict.fromkeys([*kept, *needed]))
        return StratumColumns(read, read, tuple(kept))
    present = [column for column in needed if column in keys.codes]
    read = tuple(
        column
        for column in labels
        if column in needed
        or (column in keys.codes and not keys.is_passing(column, present, layout))
    )
    return StratumColumns(read, tuple(column for column in read if column in needed), read)


class _Keys:
    """The rows of some tables as whole numbers: their version, their reference date and labels."""

    def __init__(self, tables: Sequence[Table], layout: Layout, columns: Sequence[str]) -> None:
        self.codes = {column: _shared_codes(tables, column) for column in columns}
        self.reference = _shared_codes(tables, layout.reference)
        self.version = [np.repeat(np.arange(len(tables)), [len(table) for table in tables])]
        if layout.report and all(layout.report in table for table in tables):
            self.version.append(_shared_codes(tables, layout.report))

    def _count(self, columns: Sequence[str], *more: np.ndarray) -> int:
        keys = [*more, *(self.codes[column] for column in columns)]
        return len(distinct_rows(keys)[1]) if keys else 1

    def needed(self, fixed: Sequence[str], spare: Sequence[str]) -> list[str]:
        """`fixed`, and as few of `spare` as tell the rows of each version apart."""
        needed = [*fixed, *(column for column in spare if self.codes[column].any())]
        rows = self._count(needed, self.reference, *self.version) if needed != fixed else 0
        # Of two columns that say the same, the earlier stays, or the one with a telling name.
        for column in sorted(
            needed[len(fixed) :], key=lambda c: (names_strata(c), -spare.index(c))
        ):
            fewer = [other for other in needed if other != column]
            needed = fewer if self._count(fewer, self.reference, *self.version) == rows else needed
        return needed

    def is_passing(self, column: str, needed: Sequence[str], layout: Layout) -> bool:
        """Whether a label changes within one series, as a season does, or a mark for provisional
        values. As a stratum it would cut the series into pieces, or count its dates twice."""
        if names_strata(column) or layout.form == "final" or not self.codes[column].any():
            return False
        by_date = [] if self.reference.max() >= MANY_DATES else [self.reference]
        return self._count([*needed, column], *by_date) > self._count(needed, *by_date)


def _shared_codes(tables: Sequence[Table], column: str) -> np.ndarray:
    number: dict[str, int] = {}
    codes = (
        np.array([number.setdefault(value, len(number)) for value in text.values])[text.codes]
        for text in (table.text(column) for table in tables)
    )
    return np.concatenate(list(codes))


def _label_columns(table: Table, layout: Layout) -> tuple[str, ...]:
    columns = [
        column
        for column in layout.others
        if not is_bookkeeping(column)
        and (table.sample(column) or table.text(column).values != [""])
    ]
    measures = [column for column in columns if is_measure(table, column)]
    labels = [column for column in columns if column not in measures]
    if layout.form == "line-list":
        return tuple(column for column in labels if not is_identifier(table, column))
    # Whole numbers are labels only where rows could not be told apart without them.
    keys = [*filter(None, (layout.reference, layout.report)), *labels]
    for column in measures:
        if holds_whole_numbers(table, column) and _splits_evenly(table, keys, column):
            keys.append(column)
    return tuple(column for column in columns if column in keys)


def _splits_evenly(table: Table, keys: list[str], column: str) -> bool:
    """A column of labels splits many rows; another measure splits at most a few faulty ones."""
    before, after = (
        len(distinct_rows([table.codes(c) for c in columns])[1])
        for columns in (keys, [*keys, column])
    )
    return after > 1.05 * before


def strata_of(table: Table, columns: tuple[str, ...]) -> Strata:
    texts = [table.text(column) for column in columns]
    for column, (own, values) in zip(columns, texts, strict=True):
        if "" in values:
            table.note_rows(own == values.index(""), f"had no {column}: kept apart.", "missing")
    codes, first = distinct_rows([text.codes for text in texts] or [np.zeros(len(table), int)])
    if len(first) > limits.MAX_STRATA:
        raise InputError.at(
            table.name,
            f"expected at most {limits.MAX_STRATA:,} strata, got {len(first):,} from the columns "
            f"{', '.join(columns)}. Choose columns with --strata, or rows with --where.",
        )
    labels = [tuple(text.values[text.codes[row]] for text in texts) for row in first.tolist()]
    return Strata(columns, labels, codes)
