"""Find the data behind a path, and hand them to the reader of their form."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.step import Step
from nowbench.core.version import Version
from nowbench.formats import Format, recognise
from nowbench.formats.data.changes import Changes, distinct_days
from nowbench.formats.data.layout import Layout, detect, prepared
from nowbench.formats.data.long_tables import (
    read_final,
    read_increments,
    read_line_list,
    read_totals,
)
from nowbench.formats.data.repeats import repeated
from nowbench.formats.data.rolling_sums import unrolled
from nowbench.formats.data.snapshots import entries, read_versions, version_files
from nowbench.formats.data.strata import filtered, strata_of, stratum_columns
from nowbench.formats.data.summary import summarise
from nowbench.formats.data.triangles import read_triangle
from nowbench.formats.options import READING, DataOptions
from nowbench.formats.read_cache import ReadCache
from nowbench.formats.tables import Table, read_parts, read_table

if TYPE_CHECKING:
    import pandas as pd

_CACHED_OPTIONS = sorted({*READING, "where", "step", "week_end", "kind"} - {"start_values"})


def read_archive(source: "Path | pd.DataFrame", options: DataOptions) -> Archive:
    """The archive in a file, a frame, a folder of versions or a hubverse hub."""
    archive = _read(source, options)
    if options.start_values is None:
        return archive
    if archive.window == 1:
        raise InputError("--start-values needs the length of the sums, as in --rolling-sum 7.")
    own = replace(options.for_side_file(), form="final", week_end=options.week_end)
    start = read_beside(archive, options.start_values, own)
    single = unrolled(archive, start, name_of(source), name_of(options.start_values))
    return replace(single, declared_kind=archive.declared_kind)


def read_beside(archive: Archive, source: "str | pd.DataFrame", options: DataOptions) -> Archive:
    """Another series in the strata of `archive`. It may lack columns with a single label."""
    table = Path(source).expanduser() if isinstance(source, str) else source
    columns, example = archive.stratum_columns, archive.strata[0]
    varied = tuple(c for i, c in enumerate(columns) if len({s[i] for s in archive.strata}) > 1)
    try:
        return _read(table, replace(options, strata=columns or ("none",)))
    except InputError:
        if varied == columns:
            raise
    other = _read(table, replace(options, strata=varied or ("none",)))
    labels = (dict(zip(other.stratum_columns, own, strict=True)) for own in other.strata)
    strata = tuple(tuple(map(own.get, columns, example)) for own in labels)
    return replace(other, stratum_columns=columns, strata=strata)


def name_of(source: "str | Path | pd.DataFrame") -> str:
    return str(source) if isinstance(source, str | Path) else "the data frame"


def _read(source: "Path | pd.DataFrame", options: DataOptions) -> Archive:
    if isinstance(source, Path) and source.is_dir() and (kind := recognise(FOLDERS, source)):
        return kind.read(source, options)
    return table_archive(read_table(source, options), options)


def _read_hub(folder: Path, options: DataOptions) -> Archive:
    path = _hub_target_data(folder)
    assert path is not None
    return table_archive((read_parts if path.is_dir() else read_table)(path, options), options)


def _read_versions(folder: Path, options: DataOptions) -> Archive:
    files = version_files(folder, options)
    used = [getattr(options, name) for name in _CACHED_OPTIONS]
    return ARCHIVES.get(
        folder, files.values(), used, lambda: folder_archive(files, str(folder), options)
    )


def _hub_target_data(folder: Path) -> Path | None:
    """A hub's time series, or else its oracle output. Each is a file or a folder of parts."""
    names = ("time-series", "oracle-output")
    if folder.name in names and folder.resolve().parent.name == "target-data":
        return folder
    inside = entries(folder / "target-data" if (folder / "target-data").is_dir() else folder)
    found = [path for name in names for path in inside if path.name.partition(".")[0] == name]
    if not found and (folder / "hub-config").is_dir():
        raise InputError.at(
            folder,
            "expected target-data/time-series or target-data/oracle-output in this "
            "hub, got neither. Name the file that holds its data.",
        )
    return found[0] if found else None


FOLDERS = [
    Format("a hub", _hub_target_data, _read_hub),
    Format("a folder of versions", Path.is_dir, _read_versions),
]
_FORMS = {
    "increments": (read_increments, "increments"),
    "line-list": (read_line_list, "a line list"),
    "totals": (read_totals, "running totals"),
    "triangle": (read_triangle, "a wide triangle"),
    "final": (read_final, "final values"),
}
_SEVEN_DAYS = re.compile(r"(^|_)(7|seven)[-_]?(t|d|tage?|days?)(_|$)")


def table_archive(table: Table, options: DataOptions) -> Archive:
    table, options = _own_columns(table, options)
    table = prepared(table, options)
    for condition in options.where:
        condition.check(table.text(condition.column).values, "--where")
    table = _oracle_values(filtered(table, options.where))
    if not len(table):
        raise InputError.at(table.name, "expected rows that meet all of --where, got none.")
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


def _own_columns(table: Table, options: DataOptions) -> tuple[Table, DataOptions]:
    """What `to_frame` states in columns of its own counts as an option, unless that is given."""
    names = {"nowbench_window": "rolling_sum", "nowbench_step": "step", "nowbench_kind": "kind"}
    for column in names.keys() & set(table.columns):
        if not options.gives(names[column]):
            options = DataOptions.of(vars(options) | {names[column]: table.text(column).values[0]})
    return table.drop([column for column in names if column in table]), options


def _oracle_values(table: Table) -> Table:
    """A hub's oracle output repeats a value for each output type, and adds probabilities."""
    if not {"oracle_value", "output_type"} <= set(table.columns):
        return table
    codes, kinds = table.text("output_type")
    probabilities = np.isin(kinds, ["pmf", "cdf"])[codes]
    if probabilities.all():
        raise InputError.at(table.name, "expected observed values, got only pmf and cdf rows.")
    table.note_rows(probabilities, "held probabilities (pmf, cdf): left out.", "left out")
    table = table.take(~probabilities)
    table = table.drop([c for c in ("output_type", "output_type_id", "horizon") if c in table])
    again, _ = repeated([table.codes(column) for column in table.columns])
    return table.take(np.delete(np.arange(len(table)), again))


def _finished(
    changes: Changes, layout: Layout, name: str, facts: list[str], options: DataOptions
) -> Archive:
    if options.absent_is_zero or layout.form == "line-list":
        changes = replace(changes, listed=None)
    step, chosen = Step.detect(distinct_days(changes.cells.reference)), options.chosen_step
    # Sparse dates can look like a longer step than they have. Summing comes later.
    is_sparse = chosen is Step.DAY or (chosen and chosen.months and chosen < step)
    archive = changes.archive(name, chosen if is_sparse else step)
    named_sum = archive.step is Step.DAY and _SEVEN_DAYS.search(layout.value or "")
    archive = replace(
        archive, window=options.rolling_sum or (7 if named_sum else 1), declared_kind=options.kind
    )
    summarise(archive, layout, name, facts, options)
    return archive


_PARTS = ("stratum", "reference", "count")


def _packed(archive: Archive, arrays: dict[str, Any]) -> dict[str, Any]:
    def packed(versions: Sequence[Version], prefix: str) -> list[tuple[int, int]]:
        for part in _PARTS:
            arrays[prefix + part] = np.concatenate([getattr(v, part) for v in versions])
        return [(version.day, len(version.count)) for version in versions]

    plain = ("stratum_columns", "strata", "step", "window", "declared_kind")
    return {name: getattr(archive, name) for name in plain} | {
        "versions": packed(archive.versions, ""),
        "listed": archive.listed and packed(archive.listed, "listed_"),
    }


def _unpacked(about: dict[str, Any], arrays: dict[str, Any]) -> Archive:
    def unpacked(days_and_sizes: list[list[int]], prefix: str) -> tuple[Version, ...]:
        days, sizes = zip(*days_and_sizes, strict=True)
        parts = [np.split(arrays[prefix + part], np.cumsum(sizes)[:-1]) for part in _PARTS]
        return tuple(map(Version, days, *parts))

    rebuilt: dict[str, Any] = {
        "stratum_columns": tuple(about["stratum_columns"]),
        "strata": tuple(map(tuple, about["strata"])),
        "versions": unpacked(about["versions"], ""),
        "listed": about["listed"] and unpacked(about["listed"], "listed_"),
    }
    return Archive(**(about | rebuilt))


ARCHIVES = ReadCache("archives", _packed, _unpacked, compressed=True)
