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
from nowbench.formats.data.repeats import combined, renumbered
from nowbench.formats.data.selection import Condition
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table
from nowbench.formats.tables.headers import normalise


class Strata(NamedTuple):
    """Row i belongs to the stratum `labels[codes[i]]`."""

    columns: tuple[str, ...]
    labels: list[Stratum]
    codes: np.ndarray


def filtered(table: Table, conditions: Sequence[Condition]) -> Table:
    keep = np.ones(len(table), bool)
    for condition in conditions:
        codes, labels = table.text(condition.column)
        keep &= np.array([condition.keeps(label) for label in labels])[codes]
    return table if keep.all() else table.take(keep)


def stratum_columns(table: Table, layout: Layout, options: DataOptions) -> tuple[str, ...]:
    """The columns of --strata, or else all that hold labels. Targets are never pooled."""
    if options.strata:
        chosen = [normalise(name) for text in options.strata for name in text.split(",")]
        chosen = [name for name in chosen if name != "none"]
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
        len(np.unique(combined([table.codes(c) for c in columns])))
        for columns in (keys, [*keys, column])
    )
    return after > 1.05 * before


def strata_of(table: Table, columns: tuple[str, ...]) -> Strata:
    codes = np.zeros(len(table), np.int64)
    labels: list[Stratum] = [()]
    for column in columns:
        own, values = table.text(column)
        if "" in values:
            table.note_rows(own == values.index(""), f"had no {column}: kept apart.", "missing")
        if len(labels) == 1:
            used, codes = np.arange(len(values)), own.astype(np.int64)
        else:
            used, codes = renumbered(codes * len(values) + own)
        if len(used) > limits.MAX_STRATA:
            raise InputError(
                f"{table.name}: expected at most {limits.MAX_STRATA:,} strata, got {len(used):,} "
                f"or more from the columns {', '.join(columns)}. Choose columns with --strata, "
                "or rows with --where."
            )
        labels = [(*labels[k // len(values)], values[k % len(values)]) for k in used.tolist()]
    return Strata(columns, labels, codes)
