"""Which columns name strata, and which stratum each row belongs to."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError, unknown
from nowbench.core.vintage import Stratum
from nowbench.formats.data.layout import (
    Layout,
    holds_whole_numbers,
    is_bookkeeping,
    is_identifier,
    is_measure,
)
from nowbench.formats.options import Condition, DataOptions
from nowbench.formats.tables import Table
from nowbench_scoring.table import distinct_rows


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


def stratum_columns(table: Table, layout: Layout, options: DataOptions) -> tuple[str, ...]:
    """The columns of --strata, or else all that hold labels. Targets are never pooled."""
    if options.strata:
        chosen = [name for name in options.strata if name != "none"]
        for name in chosen:
            if name not in layout.others:
                raise unknown("stratum column", name, layout.others, table.name)
        pooled = "target" in layout.others and len(table.text("target").values) > 1
        return tuple(dict.fromkeys(chosen + ["target"] * pooled))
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
