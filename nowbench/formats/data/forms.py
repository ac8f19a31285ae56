"""Hand a table or a folder of versions to the reader of its form, and build the archive."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nowbench.archive import Archive
from nowbench.errors import InputError
from nowbench.formats.data.changes import Changes
from nowbench.formats.data.increments import read_increments, read_line_list
from nowbench.formats.data.layout import Layout, detect, prepared
from nowbench.formats.data.repeats import combined, repeated
from nowbench.formats.data.selection import conditions
from nowbench.formats.data.snapshots import read_versions
from nowbench.formats.data.strata import filtered, strata_of, stratum_columns
from nowbench.formats.data.summary import summarise
from nowbench.formats.data.totals import read_final, read_totals
from nowbench.formats.data.triangles import read_triangle
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table
from nowbench.notes import note

_FORMS = {
    "increments": (read_increments, "increments"),
    "line-list": (read_line_list, "a line list"),
    "totals": (read_totals, "running totals"),
    "triangle": (read_triangle, "a wide triangle"),
    "final": (read_final, "final values"),
}
_SEVEN_DAYS = re.compile(r"(^|_)(7|seven)[-_]?(t|d|tage?|days?)(_|$)")


def table_archive(table: Table, options: DataOptions) -> Archive:
    table = prepared(table, options)
    wanted = conditions(options.where, "--where")
    for condition in wanted:
        condition.check(table.text(condition.column).values, "--where")
    table = _oracle_values(filtered(table, wanted))
    if not len(table):
        raise InputError(f"{table.name}: expected rows that meet all of --where, got none.")
    layout = detect(table, options)
    strata = strata_of(table, stratum_columns(table, layout, options))
    read, form = _FORMS[layout.form]
    changes = read(table, layout, strata, options)
    for text, kind in table.notes:
        note(text, kind)
    return _finished(changes, layout, table.name, [form, *table.detected], options)


def folder_archive(files: dict[int, Path], name: str, options: DataOptions) -> Archive:
    changes, layout, detected = read_versions(files, name, options)
    return _finished(changes, layout, name, ["a folder of versions", *detected], options)


def _oracle_values(table: Table) -> Table:
    """A hub's oracle output repeats a value for each output type, and adds probabilities."""
    if not {"oracle_value", "output_type"} <= set(table.columns):
        return table
    codes, kinds = table.text("output_type")
    probabilities = np.isin(kinds, ["pmf", "cdf"])[codes]
    if probabilities.all():
        raise InputError(f"{table.name}: expected observed values, got only pmf and cdf rows.")
    table.note_rows(probabilities, "held probabilities (pmf, cdf): left out.", "left out")
    table = table.take(~probabilities)
    table = table.drop([c for c in ("output_type", "output_type_id", "horizon") if c in table])
    again, _ = repeated(combined([table.codes(column) for column in table.columns]))
    return table.take(np.delete(np.arange(len(table)), again))


def _finished(
    changes: Changes, layout: Layout, name: str, facts: list[str], options: DataOptions
) -> Archive:
    if options.absent_is_zero or layout.form == "line-list":
        changes = replace(changes, listed=None)
    archive = changes.archive(name, 1 if options.step == "day" else None)
    named_sum = archive.step == 1 and _SEVEN_DAYS.search(layout.value or "")
    archive = replace(archive, window=options.rolling_sum or (7 if named_sum else 1))
    summarise(archive, layout, name, facts, options)
    return archive
