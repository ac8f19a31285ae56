"""Find the data behind a path: a table, or the versions in a folder, a zip file or a git clone."""

import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.step import to_day
from nowbench.formats import Format, recognise
from nowbench.formats.data.forms.reading import (
    Reading,
    read_one_table,
    read_tables,
    read_version_files,
)
from nowbench.formats.data.forms.snapshots import labelled
from nowbench.formats.data.sources import git_history, version_files
from nowbench.formats.data.sources.archive_cache import ARCHIVES
from nowbench.formats.data.sources.version_files import Named, Part, Versions
from nowbench.formats.data.summary import summarise
from nowbench.formats.data.transforms.renaming import chosen_labels, new_labels
from nowbench.formats.data.transforms.rolling_sums import unrolled
from nowbench.formats.folders import entries, is_hidden, is_pattern, matching
from nowbench.formats.options import READING, DataOptions
from nowbench.formats.tables import File, packed, read_parts, read_table

if TYPE_CHECKING:
    import pandas as pd

_R_SUFFIXES = (".rda", ".rdata", ".rds")


def read_data(source: "Path | pd.DataFrame", options: DataOptions) -> Reading:
    reading = _read(source, _with_mapped_conditions(options))
    if options.start_values is None:
        return reading
    archive = reading.archive
    if archive.window == 1:
        raise InputError(
            "--start-values needs the length of the sums, as in --rolling-sum 7.",
            option="--start-values",
        )
    own = replace(options.for_side_file(), form="final", week_end=options.week_end)
    start = read_beside(archive, options.start_values, own)
    single = unrolled(archive, start, name_of(source), name_of(options.start_values))
    return reading._replace(
        archive=replace(single, declared_kind=archive.declared_kind),
        facts=[*reading.facts, f"from sums over {archive.step.text(archive.window)}"],
    )


def _with_mapped_conditions(options: DataOptions) -> DataOptions:
    """Return the options with --where on the names of --columns, where it has the table's own."""
    names = {name for name, _ in options.columns}
    mapped = {column: name for name, column in options.columns if column not in names}
    where = (replace(own, column=mapped.get(own.column, own.column)) for own in options.where)
    return replace(options, where=tuple(where))


def read_beside(archive: Archive, source: "str | pd.DataFrame", options: DataOptions) -> Archive:
    """Return another series, such as cases, in the strata of `archive`.

    Its table may lack those stratum columns that have only one label.
    """
    table = Path(source).expanduser() if isinstance(source, str) else source
    columns, example = archive.stratum_columns, archive.strata[0]
    varied = tuple(c for i, c in enumerate(columns) if len({s[i] for s in archive.strata}) > 1)
    try:
        reading = _read(table, replace(options, strata=columns or ("none",)))
    except InputError:
        if varied == columns:
            raise
        reading = _read(table, replace(options, strata=varied or ("none",)))
    note(summarise(reading, options))
    other = reading.archive
    labels = (dict(zip(other.stratum_columns, own, strict=True)) for own in other.strata)
    strata = tuple(tuple(map(own.get, columns, example)) for own in labels)
    return replace(other, stratum_columns=columns, strata=strata)


def name_of(source: "str | Path | pd.DataFrame") -> str:
    return str(source) if isinstance(source, str | Path) else "the data frame"


def _read(source: "Path | pd.DataFrame", options: DataOptions) -> Reading:
    if options.git_history:
        if isinstance(source, Path):
            return _read_history(source, options)
        raise InputError(
            "--git-history needs the path of a file, not a data frame.", option="--git-history"
        )
    if isinstance(source, Path) and (kind := recognise(SOURCES, source)):
        return kind.read(source, options)
    return read_one_table(read_table(source, options), options)


def _read_history(path: Path, options: DataOptions) -> Reading:
    with git_history.history(path) as (versions, contents):
        return _cached(versions, "a git history", path, [], options, contents)


def _read_pattern(pattern: Path, options: DataOptions) -> Reading:
    folder, found = matching(pattern)
    for condition in options.where:  # files that are not wanted are never opened
        if labels := {own[condition.column] for own in found.values() if condition.column in own}:
            condition.check({*labels, *new_labels(condition.column, options).values()}, "--where")
            chosen = chosen_labels(condition, labels, options)
            found = {path: own for path, own in found.items() if own[condition.column] in chosen}
            options = replace(options, where=tuple(c for c in options.where if c != condition))
    if not found:
        raise InputError.at(
            pattern, "expected files that meet all of --where, got none.", option="--where"
        )
    parts = {path: Part(File.at(folder / path), labels) for path, labels in found.items()}
    marked = {path: labels.get("report_date", "") for path, labels in found.items()}
    if version_files.spelled_dates(marked, str(folder)):
        return _read_named(parts, "files of versions", pattern, folder, options)
    if len({repr(labels) for labels in found.values()}) < len(found):
        one, other = list(found)[:2]
        raise InputError.at(
            pattern,
            f"expected a date in each file's name, or a label as in {{region}}.csv, got {one} and "
            f"{other}.",
        )
    tables = [labelled(part, options) for part in parts.values()]
    return read_tables(tables, str(pattern), options, list(next(iter(found.values()))))


def _read_folder(folder: Path, options: DataOptions) -> Reading:
    paths = version_files.tables_in(version_files.in_folder(folder), str(folder))
    parts = {path: Part(File.at(folder / path), {}) for path in paths}
    return _read_named(parts, "a folder of versions", folder, folder, options)


def _read_zip(path: Path, options: DataOptions) -> Reading:
    members = packed.zip_members(File.at(path).raw(), str(path)) or {}
    parts = {own: Part(members[own], {}) for own in version_files.tables_in(members, str(path))}
    versions = version_files.by_version(parts, str(path), options)
    return _cached(versions, "a zip file of versions", path, [path], options)


def _read_named(
    parts: Named, form: str, source: Path, folder: Path, options: DataOptions
) -> Reading:
    versions = version_files.by_version(parts, str(source), options)
    return _cached(versions, form, source, [folder / path for path in parts], options)


def _cached(
    versions: Versions,
    form: str,
    source: Path,
    files: Sequence[Path],
    options: DataOptions,
    contents: object = None,
) -> Reading:
    """Return the data in these versions, from the cache if they have not changed.

    Versions that --skip-version names are not opened, since they may be unreadable.
    """
    lag = options.publication_lag or 0
    skipped = [day for day in map(to_day, options.skip_version) if day - lag in versions]
    if not (versions := {day: own for day, own in versions.items() if day + lag not in skipped}):
        raise InputError.at(
            source,
            "expected a version that --skip-version leaves, got none.",
            option="--skip-version",
        )
    listed = [(day, part.labels) for day, parts in versions.items() for part in parts]
    reading = ARCHIVES.get(
        source,
        files,
        _key(options),
        lambda: read_version_files(versions, form, str(source), options),
        (listed, contents),
    )
    return reading._replace(name=str(source), skipped=tuple(skipped))


def _read_r_file(path: Path, options: DataOptions) -> Reading:
    """Return the data in an R file. They are cached, since R's format is slow to read."""
    reading = ARCHIVES.get(
        path, [path], _key(options), lambda: read_one_table(read_table(path, options), options)
    )
    return reading._replace(name=str(path))


def _key(options: DataOptions) -> list[object]:
    names = {*READING, "where", "step", "week_end", "kind"} - {"start_values"}
    names |= {"first_reference_date", "last_reference_date"}
    return [getattr(options, name) for name in sorted(names)]


def _holds_versions(path: Path) -> bool:
    """Return whether it is a zip file of several tables."""
    try:
        with zipfile.ZipFile(path) as archive:
            paths = [PurePosixPath(name.replace("\\", "/")) for name in archive.namelist()]
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False  # reading it as a table names the fault
    shown = [own for own in paths if not is_hidden(own)]
    return len(packed.tables_among(shown)) > 1


def _is_hub(path: Path) -> bool:
    return path.is_dir() and _hub_target_data(path) is not None


def _read_hub(folder: Path, options: DataOptions) -> Reading:
    path = _hub_target_data(folder)
    assert path is not None
    return read_one_table((read_parts if path.is_dir() else read_table)(path, options), options)


def _hub_target_data(folder: Path) -> Path | None:
    """Return the path of a hub's time series, or else of its oracle output, or else None.

    Each is a file or a folder of parts.
    """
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


# The first that fits is taken. Any other path is one table.
SOURCES: list[Format[Reading]] = [
    Format("a pattern", is_pattern, _read_pattern),
    Format("a hub", _is_hub, _read_hub),
    Format("a folder of versions", Path.is_dir, _read_folder),
    Format("a zip file of versions", _holds_versions, _read_zip),
    Format("an R file", lambda path: path.suffix.lower() in _R_SUFFIXES, _read_r_file),
]
