"""The one place that turns a file or a pandas frame into a Table."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nowbench import limits
from nowbench.errors import InputError
from nowbench.formats.headers import UNNAMED, column_names
from nowbench.formats.options import Decoding
from nowbench.formats.tables import delimited, text_files, workbooks
from nowbench.formats.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd


_SEPARATOR_NAMES = {";": "semicolons", "\t": "tabs"}


def read_table(
    source: "str | os.PathLike[str] | pd.DataFrame",
    decoding: Decoding | None = None,
    *,
    name: str | None = None,
) -> Table:
    """Decode CSV (gzipped or not), Parquet, xlsx or a frame. Files are known by their content.

    Blank rows, empty columns without a name and a first column of row names are left out. A table
    without rows is refused. `name` stands for the source in messages.
    """
    decoding = decoding or Decoding()
    if isinstance(source, str | os.PathLike):
        table = _from_file(Path(source), decoding, name or str(source))
    else:
        table = _from_frame(source, decoding, name or "the data frame")
    table = _without_blank_rows(table) if table.columns else table
    if not len(table) or not table.columns:
        header = ", ".join(table.columns)[:200]
        raise InputError(f"{table.name}: expected rows below the header ({header}), got none.")
    filler = [c for c in table.columns if UNNAMED.fullmatch(c) and _is_filler(table, c)]
    return table.drop(filler) if filler else table


def read_parts(folder: Path, decoding: Decoding) -> Table:
    """One table from a folder of Parquet files. Subfolders like `target=flu` give columns."""
    import pyarrow.dataset as ds

    try:
        keys = sorted({path.name.partition("=")[0] for path in folder.rglob("*=*")})
        text = pa.schema([(key, pa.string()) for key in keys])
        parts = ds.dataset(folder, partitioning=ds.partitioning(text, flavor="hive"))
        limits.check_size(folder, parts.count_rows(), limits.MAX_ROWS, "rows")
        return _typed(parts.to_table(), decoding, str(folder))
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{folder}: expected Parquet files with the same columns: {error}"
        ) from None


def _from_file(path: Path, decoding: Decoding, name: str) -> Table:
    try:
        limits.check_size(name, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    if data.startswith(b"\x1f\x8b"):
        data = text_files.gunzip(data, name)
    if data.startswith(b"PAR1"):
        return _typed(_parquet(data, name), decoding, name)
    if data.startswith(b"PK\x03\x04"):
        return Table(name, *workbooks.read_sheet(data, name, decoding.sheet), decoding, "row")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    data, encoding = text_files.to_utf8(data, name, decoding.encoding)
    cells, lines, separator = delimited.split(data, name, decoding.separator)
    detected = [] if encoding == "utf-8" else [f"encoding {encoding}"]
    if separator != ",":
        detected.append(f"separated by {_SEPARATOR_NAMES.get(separator, repr(separator))}")
    return Table(name, cells, lines, decoding, "line", separator, detected)


def _parquet(data: bytes, name: str) -> pa.Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        limits.check_size(name, file.metadata.num_rows, limits.MAX_ROWS, "rows")
        return file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged or truncated Parquet file: {error}") from None


def _from_frame(frame: "pd.DataFrame", decoding: Decoding, name: str) -> Table:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a path or a pandas DataFrame, got {type(frame).__name__}.")
    limits.check_size(name, len(frame), limits.MAX_ROWS, "rows")
    if named := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(named)
    columns = []
    for _, column in frame.items():
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.end_time
        try:
            array = pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            array = None
        if array is None or isinstance(array.type, pa.BaseExtensionType):  # mixed, or intervals
            array = pa.array(column.astype(object).map(str, na_action="ignore"), from_pandas=True)
        columns.append(array)
    return _typed(pa.table(columns, names=list(map(str, frame.columns))), decoding, name)


def _typed(cells: pa.Table, decoding: Decoding, name: str) -> Table:
    """A table from typed columns. Categories may hold nulls or unused values, so are undone."""
    names = column_names(cells.schema.names, name)
    columns = []
    for header, column in zip(names, cells.columns, strict=True):
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if pa.types.is_nested(column.type):
            raise InputError(f"{name}: expected single values in {header}, got {column.type}.")
        columns.append(column)
    return Table(name, pa.table(columns, names=names), range(1, len(cells) + 1), decoding, "row")


def _without_blank_rows(table: Table) -> Table:
    blank = True
    for column in table.cells.columns:
        if pa.types.is_dictionary(column.type):
            empty = [pc.utf8_trim_whitespace(chunk.dictionary) for chunk in column.chunks]
            if all(pc.min(pc.binary_length(cells)).as_py() for cells in empty):
                return table
            column = column.cast(pa.string())
        if column.type in (pa.string(), pa.large_string()):
            blank &= pc.equal(pc.utf8_trim_whitespace(column), "").fill_null(True).to_numpy()
        else:
            blank &= column.is_null(nan_is_null=True).to_numpy()
        if not np.any(blank):
            return table
    return table.take(~np.asarray(blank))


def _is_filler(table: Table, column: str) -> bool:
    cells = table.sample(column)
    if not cells:
        return table.text(column).values == [""]
    return all(cell.isdigit() for cell in cells) and column in (table.columns[0], table.columns[-1])
