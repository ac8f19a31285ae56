"""Which columns name strata, and which stratum each row belongs to."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError, unknown
from nowbench._support.notes import NoteKind
from nowbench.core.vintage import Stratum
from nowbench.formats.conditions import Condition
from nowbench.formats.data.detection.columns import (
    count_distinct,
    holds_whole_numbers,
    is_bookkeeping,
    is_identifier,
    is_measure,
    names_strata,
)
from nowbench.formats.data.detection.layout import Layout
from nowbench.formats.data.transforms.renaming import chosen_labels
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Labels, Table
from nowbench.formats.tables.table import Problem
from nowbench_scoring.table import distinct_rows

MANY_DATES = 20
MOST_WEEKDAYS = 3  # with more, a label for each is likelier to be the weekday's name


class RowStrata(NamedTuple):
    """Row i belongs to the stratum `labels[codes[i]]`."""

    columns: tuple[str, ...]
    labels: list[Stratum]
    codes: np.ndarray


def filtered(table: Table, options: DataOptions) -> Table:
    """Return the rows that meet all of --where. Bounds are tried on the rows that labels leave."""
    keep = np.ones(len(table), bool)
    for condition in options.where:
        if not condition.comparison:
            codes, labels = table.text(condition.column)
            keep &= np.isin(labels, list(chosen_labels(condition, set(labels), options)))[codes]
    table = table if keep.all() else table.take(keep)
    for condition in options.where:
        if condition.comparison and len(table):
            table = table.take(condition.holds_for(_compared(table, condition)))
    return table


def _compared(table: Table, condition: Condition) -> np.ndarray:
    """Return the numbers or days in the condition's column, and NaN where a row has none."""
    column = condition.column
    problems: list[Problem] = []
    if condition.compares_dates:
        days = table.dates(column, missing=True, problems=problems)
        values = np.where(days == NO_DATE, np.nan, days)
    else:
        values = table.numbers(column, problems=problems)
    if problems and np.isnan(values).all():
        place = table.where(problems[0].rows[0])
        raise InputError.at(place, f"for --where, {problems[0].message}", option="--where")
    # Such rows may well belong to the wanted ones, so a few are worth a note and more a warning.
    kind: NoteKind = "warning" if problems or np.isnan(values).mean() >= 0.01 else "left out"
    text = f"had no {table.header(column)} that --where could compare: left out."
    table.note_rows(np.isnan(values), text, kind)
    return values


class StratumColumns(NamedTuple):
    """Rows are `read` by these columns, of which some are `needed` to tell them apart. Then they
    are summed over all but the `kept` ones."""

    read: tuple[str, ...]
    needed: tuple[str, ...]
    kept: tuple[str, ...]


def stratum_columns(
    tables: Sequence[Table], layout: Layout, options: DataOptions, named: Sequence[str] = ()
) -> StratumColumns:
    """Return the columns of --strata, or else all that hold labels. Targets are never pooled.

    `tables` are one, or a few that are alike. `named` are the labels in their files' names.
    """
    chosen = _chosen_columns(tables[0], layout, options)
    if layout.form in ("line-list", "increments", "unsettled"):  # such rows simply add up
        read = _joined(chosen if options.strata else _label_columns(tables[0], layout), named)
        return StratumColumns(read, read, chosen if options.strata else read)

    labels, fixed = _joined(_label_columns(tables[0], layout), named), _joined(chosen, named)
    spare = [column for column in labels if column not in fixed]
    if not options.strata and len(tables) == 1 and all(map(names_strata, spare)):
        return StratumColumns(labels, labels, labels)
    if options.step != "day":
        fixed = _joined(fixed, _dating_weeks_apart(tables, layout, spare))
        spare = [column for column in spare if column not in fixed]
    lasting = [c for c in _joined(fixed, spare) if all(c in table for table in tables)]
    keys = _Keys(tables, layout, lasting)
    needed = _joined(fixed, keys.needed(fixed, spare))
    if len(lasting) < len(fixed) + len(spare):  # can the first table do without what others lack?
        first = _Keys(tables[:1], layout, [*fixed, *spare])
        needed = _joined(needed, first.needed(needed, [c for c in spare if c not in lasting]))
    if options.strata:
        return StratumColumns(needed, needed, chosen)
    describing = [c for c in lasting if c not in needed and not keys.is_passing(c, needed)]
    read = tuple(column for column in labels if column in (*needed, *describing))
    return StratumColumns(read, needed, read)


def _dating_weeks_apart(tables: Sequence[Table], layout: Layout, columns: list[str]) -> list[str]:
    """Return the columns whose labels each date their weeks on a weekday of their own.

    Their rows never share a date, so they would seem to be one daily series.
    """
    table = tables[0]
    columns = [column for column in columns if all(column in own for own in tables)]
    if not columns:
        return []
    days = table.dates(layout.reference, missing=True, problems=[])
    dated = days != NO_DATE
    weekdays = days[dated] % 7
    if not 1 < np.count_nonzero(np.bincount(weekdays)) <= MOST_WEEKDAYS:
        return []
    found = []
    for column in columns:
        codes = table.codes(column)[dated]
        if len(distinct_rows([codes, weekdays])[1]) == len(np.unique(codes)) <= len(codes) / 3:
            found.append(column)
    return found


def _chosen_columns(table: Table, layout: Layout, options: DataOptions) -> tuple[str, ...]:
    chosen = [name for name in options.strata if name != "none"]
    for name in chosen:
        if name not in layout.others:
            raise unknown("stratum column", name, layout.others, table.name)
    if options.strata and "target" in layout.others and len(table.text("target").values) > 1:
        chosen.append("target")
    return _joined(chosen)


def _joined(*lists: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(column for columns in lists for column in columns))


class _Keys:
    """The rows of some tables as whole numbers: their version, their reference date and labels."""

    def __init__(self, tables: Sequence[Table], layout: Layout, columns: Sequence[str]) -> None:
        self.is_final = layout.form == "final"
        self.codes = {column: _shared_codes(tables, column) for column in columns}
        self.reference = _shared_codes(tables, layout.reference)
        self.version = np.repeat(np.arange(len(tables)), [len(table) for table in tables]) * 10**6
        if (report := layout.report) and all(report in table for table in tables):
            read = Table.numbers if report == "delay" else partial(Table.dates, missing=True)
            when = np.nan_to_num(np.concatenate([read(table, report) for table in tables]))
            self.version += when.clip(-(10**5), 10**5).astype(int)

    def _numbered(self, columns: Sequence[str], *more: np.ndarray) -> np.ndarray:
        codes = [self.codes[column] for column in columns if column in self.codes]
        return distinct_rows([*codes, *more] or [0 * self.reference])[0]

    def _count(self, columns: Sequence[str], *more: np.ndarray) -> int:
        return int(self._numbered(columns, *more).max()) + 1

    def needed(self, fixed: Sequence[str], spare: Sequence[str]) -> list[str]:
        """Return as few of `spare` as tell the rows of each version apart, along with `fixed`."""
        needed = [column for column in spare if column in self.codes and self.codes[column].any()]
        rows = needed and self._count([*fixed, *needed], self.reference, self.version)
        # Of two columns that say the same, the earlier stays, or the one with a telling name.
        for column in sorted(needed, key=lambda c: (names_strata(c), -spare.index(c))):
            fewer = [other for other in needed if other != column]
            if self._count([*fixed, *fewer], self.reference, self.version) == rows:
                needed = needed if self._takes_turns(column, [*fixed, *fewer]) else fewer
        return needed

    def _takes_turns(self, column: str, others: Sequence[str]) -> bool:
        """Return whether labels keep coming back, as when places publish on different days."""
        cell = self._numbered(others, self.reference)
        order = np.lexsort((self.version, cell))
        runs = 1 + np.count_nonzero(np.diff(cell[order]) | np.diff(self.codes[column][order]))
        return bool(runs > 1.2 * self._count([column], cell))

    def is_passing(self, column: str, needed: Sequence[str]) -> bool:
        """Return whether a column's label changes within one series.

        A season does so, or a mark for provisional values. As a stratum, such a column would cut
        the series into pieces, or count its dates twice.
        """
        if names_strata(column) or self.is_final or not self.codes[column].any():
            return False
        by_date = [] if self.reference.max() >= MANY_DATES else [self.reference]
        return self._count([*needed, column], *by_date) > self._count(needed, *by_date)


def _shared_codes(tables: Sequence[Table], column: str) -> np.ndarray:
    """Return a code for each row of the tables, which is the same for the same label in any."""
    return Labels.joined([table.text(column) for table in tables]).codes.astype(np.int64)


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
    """Return whether the column tells many rows apart that the `keys` do not.

    A column of labels splits many rows; another measure splits at most a few faulty ones.
    """
    return count_distinct(table, [*keys, column]) > 1.05 * count_distinct(table, keys)


def strata_of(table: Table, columns: tuple[str, ...]) -> RowStrata:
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
            option="--strata",
        )
    labels = [tuple(text.values[text.codes[row]] for text in texts) for row in first.tolist()]
    return RowStrata(columns, labels, codes)
