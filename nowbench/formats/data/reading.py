"""Find the data behind a path. pyarrow loads only if they are not in the cache."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from nowbench.archive import Archive
from nowbench.errors import InputError
from nowbench.formats.data.cache import ARCHIVES
from nowbench.formats.data.version_files import entries, version_files
from nowbench.formats.options import READING, DataOptions

if TYPE_CHECKING:
    import pandas as pd

_CACHED_OPTIONS = sorted({*READING, "where", "step", "week_end"} - {"start_values"})


def read_archive(source: "Path | pd.DataFrame", options: DataOptions) -> Archive:
    """The archive in a file, a frame, a folder of versions or a hubverse hub."""
    archive = _read(source, options)
    if options.start_values is None:
        return archive
    from nowbench.formats.data.rolling_sums import unrolled

    if archive.window == 1:
        raise InputError("--start-values needs the length of the sums, as in --rolling-sum 7.")
    own = replace(options.for_side_file(), form="final", week_end=options.week_end)
    start = read_beside(archive, options.start_values, own)
    return unrolled(archive, start, name_of(source), name_of(options.start_values))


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
    if isinstance(source, Path) and source.is_dir():
        folder = source
        if (target_data := _hub_target_data(folder)) is None:
            files = version_files(folder, options)
            used = [getattr(options, name) for name in _CACHED_OPTIONS]
            return ARCHIVES.get(
                folder, files.values(), used, lambda: _folder(files, folder, options)
            )
        source = target_data
    from nowbench.formats.data.forms import table_archive
    from nowbench.formats.tables import read_parts, read_table

    if isinstance(source, Path) and source.is_dir():
        return table_archive(read_parts(source, options), options)
    return table_archive(read_table(source, options), options)


def _folder(files: dict[int, Path], folder: Path, options: DataOptions) -> Archive:
    from nowbench.formats.data.forms import folder_archive

    return folder_archive(files, str(folder), options)


def _hub_target_data(folder: Path) -> Path | None:
    """A hub's time series, or else its oracle output. Each is a file or a folder of parts."""
    names = ("time-series", "oracle-output")
    if folder.name in names and folder.resolve().parent.name == "target-data":
        return folder
    inside = entries(folder / "target-data" if (folder / "target-data").is_dir() else folder)
    found = [path for name in names for path in inside if path.name.partition(".")[0] == name]
    if not found and (folder / "hub-config").is_dir():
        raise InputError(
            f"{folder}: expected target-data/time-series or target-data/oracle-output in this "
            "hub, got neither. Name the file that holds its data."
        )
    return found[0] if found else None
