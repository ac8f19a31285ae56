"""Read the files of a folder of versions, one at a time."""

from collections import Counter
from pathlib import Path

import numpy as np

from nowbench.errors import InputError
from nowbench.formats.data import rows
from nowbench.formats.data.changes import Changes
from nowbench.formats.data.increments import values_of
from nowbench.formats.data.layout import Layout, detect, renamed
from nowbench.formats.data.selection import conditions
from nowbench.formats.data.totals import RunningTotals, snapshot
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table, read_table
from nowbench.notes import Kind, note
from nowbench.vintage import Stratum


def read_versions(
    files: dict[int, Path], name: str, options: DataOptions
) -> tuple[Changes, Layout, list[str]]:
    """The changes, the layout of the first file, and what was detected in any file."""
    if options.form not in (None, "totals", "line-list"):
        raise InputError(
            f"{name}: expected a folder to hold totals or line lists, got --form {options.form}."
        )
    totals = RunningTotals(name)
    position: dict[Stratum, int] = {}
    detected: dict[str, None] = {}
    wanted = conditions(options.where, "--where")
    labels: dict[str, set[str]] = {condition.column: set() for condition in wanted}
    notes: list[tuple[str, Kind]] = []
    first = renamed(read_table(next(iter(files.values())), options), options)
    layout = detect(first, options, versioned=True)
    columns = rows.stratum_columns(first, layout, options)
    listed_before = 0
    for day, path in files.items():
        table = renamed(read_table(path, options), options)
        if new := [column for column in table.columns if column not in first]:
            note(f"{name}: columns that the first version lacks are not read: {', '.join(new)}.")
        for column, seen in labels.items():
            seen.update(table.text(column).values)
        table = rows.filtered(table, wanted)
        stratum, reference, value = _cells(table, layout, columns, position, options)
        if early := np.count_nonzero(reference > day):
            text = f"{early:,} values are dated after this version, and count from their date on."
            notes.append((f"{path}: {text}", "repaired"))
        if layout.form == "line-list":
            stratum, reference, value = totals.completed(stratum, reference, value)
        elif len(value) < listed_before:
            text = f"{len(value):,} values, and the version before it {listed_before:,}"
            notes.append((f"{path} lists {text}. The others are taken as unchanged.", "missing"))
        totals.add(day, stratum, reference, value)
        listed_before = len(value)
        detected.update(dict.fromkeys(table.detected))
        notes += table.notes
    for condition in wanted:
        condition.check(labels[condition.column], "--where")
    _summarise(notes, name)
    return totals.changes(columns, list(position)), layout, list(detected)


def _cells(
    table: Table,
    layout: Layout,
    columns: tuple[str, ...],
    position: dict[Stratum, int],
    options: DataOptions,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One version's cells. New strata are added to `position`."""
    if not len(table):
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    strata = rows.strata_of(table, columns)
    codes = np.array([position.setdefault(label, len(position)) for label in strata.labels])
    if layout.form == "line-list":
        reference, value = rows.reference_dates(table, layout, options), values_of(table, layout)
        usable = (reference != NO_DATE) & ~np.isnan(value)
        return codes[strata.codes[usable]], reference[usable], value[usable]
    if layout.report and layout.report in table and len(table.text(layout.report).values) > 1:
        raise InputError(
            f"{table.name}: expected one version in each file of a folder, got several dates in "
            f"{layout.report}. Give a table with all versions as a file of its own."
        )
    stratum, reference, value = snapshot(table, layout, strata, options)
    return codes[stratum], reference, value


def _summarise(notes: list[tuple[str, Kind]], name: str, most: int = 3) -> None:
    """Hundreds of files often share a fault. Name the first few, and count the rest."""
    seen: Counter[Kind] = Counter()
    for text, kind in notes:
        seen[kind] += 1
        if seen[kind] <= most:
            note(text, kind)
    for kind, count in seen.items():
        if count > most:
            note(f"{name}: later files gave {count - most:,} more notes like these ({kind}).", kind)
