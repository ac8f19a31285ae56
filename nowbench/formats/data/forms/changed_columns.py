"""Files of versions whose columns do not keep their names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError, unknown
from nowbench._support.names import normalise
from nowbench.formats.data.detection.columns import holds_dates, is_measure
from nowbench.formats.data.detection.layout import Layout
from nowbench.formats.data.detection.preparing import prepared
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table

SAME_WEEK_DAYS = 14  # MMWR weeks and ISO weeks of the same number can lie a week apart


def prepared_version(table: Table, options: DataOptions, first: Table | None = None) -> Table:
    """Return a version's table under the names of --columns, and spelled like the `first` one.

    Of several columns that --columns gives one name, the first that the table has is taken.
    """
    columns = {}
    for name in dict(options.columns):
        choices = [column for own, column in options.columns if own == name]
        found = (_spelled_like(choice, table.columns) for choice in choices)
        columns[name] = next(filter(None, found), choices[0])
        if columns[name] not in table and first is not None:
            raise _lacking(table, first, name, choices)
    if tuple(columns.items()) != options.columns:
        options = replace(options, columns=tuple(columns.items()))
    table = prepared(table, options)
    if first is None:
        return table
    added = [column for column in table.columns if column not in first]
    respelled = {_spelled_like(own, added): own for own in first.columns if own not in table}
    names = {old: new for old, new in respelled.items() if old}
    return table.rename(names) if names else table


def _spelled_like(name: str, columns: Sequence[str]) -> str | None:
    """Return the column of this name, or else one that differs from it in underscores alone."""
    if name in columns:
        return name
    return next((c for c in columns if c.replace("_", "") == name.replace("_", "")), None)


def with_lasting_reference(layout: Layout, first: Table, later: Sequence[Table]) -> Layout:
    """Return the layout with reference dates that the `later` tables have too, if it can be.

    The first version may give the same dates twice, such as a week and its last day.
    """
    if all(layout.reference in table for table in later):
        return layout
    for column in layout.spare:
        if holds_dates(first, column) and all(column in table for table in later):
            days, others = (first.dates(own, missing=True) for own in (column, layout.reference))
            if np.abs(days - others).max() <= SAME_WEEK_DAYS:
                spare = [layout.reference if own == column else own for own in layout.spare]
                return replace(layout, reference=column, spare=tuple(spare))
    return layout


def refuse_lacking_columns(
    table: Table, first: Table, layout: Layout, needed: Sequence[str]
) -> None:
    """Refuse a version that lacks its dates, its values or a `needed` column of strata."""
    names = {layout.reference: "reference_date"}
    if layout.value:
        names[layout.value] = "count" if layout.form == "line-list" else "total"
    for column, name in (names | {column: column for column in needed}).items():
        if column not in table:
            raise _lacking(table, first, name, [normalise(first.header(column))])


def _lacking(table: Table, first: Table, name: str, choices: list[str]) -> InputError:
    """Return the error for a version that has none of the columns which others have as `name`."""
    known = {normalise(first.header(column)) for column in first.columns}
    new = [own for own in table.columns if normalise(table.header(own)) not in known]
    if name in ("count", "total"):
        new = [column for column in new if is_measure(table, column)] or new
    if not new:
        return unknown("column", choices[0], table.columns, table.name)
    fault = f"expected the column {' or '.join(choices)}, as in {first.name}, got only "
    fault += f"{', '.join(table.columns)[:300]}."
    flags = " ".join(f"--columns {name}={column}" for column in [*choices, new[0]])
    advice = f"If it has a new name, give both, as in {flags}"
    if len(new) > 1:
        advice += f" (or {' or '.join(new[1:5])}, whichever means the same)"
    return InputError.at(table.name, f"{fault} {advice}.", option="--columns")
