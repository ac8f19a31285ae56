"""Tables whose columns come with types: Parquet and Arrow files, and pandas frames."""

from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench.formats.options import Decoding
from nowbench.formats.tables.headers import column_names
from nowbench.formats.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd


def read_parts(folder: Path, decoding: Decoding) -> Table:
    """Return one table from a folder of Parquet files.

    Subfolders like `target=flu` give columns.
    """
    import pyarrow.dataset as ds

    try:
        keys = sorted({path.name.partition("=")[0] for path in folder.rglob("*=*")})
        text = pa.schema([(key, pa.string()) for key in keys])
        parts = ds.dataset(folder, partitioning=ds.partitioning(text, flavor="hive"))
        limits.check_table(folder, parts.count_rows(), len(parts.schema))
        return read_arrow(parts.to_table(), decoding, str(folder))
    except (pa.ArrowException, OSError) as error:
        raise InputError.at(
            folder, f"expected Parquet files with the same columns: {error}"
        ) from None


def read_parquet(data: bytes, decoding: Decoding, name: str) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        limits.check_table(name, file.metadata.num_rows, file.metadata.num_columns)
        cells = file.read()
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{name} is a damaged or truncated Parquet file: {error}") from None
    return read_arrow(cells, decoding, name)


def read_feather(data: bytes, decoding: Decoding, name: str) -> Table:
    import pyarrow.dataset as ds

    try:
        file = ds.IpcFileFormat().make_fragment(pa.py_buffer(data))
        limits.check_table(name, file.count_rows(), len(file.physical_schema))
        cells = file.to_table().rename_columns(file.physical_schema.names)  # fails if not UTF-8
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{name} is a damaged or truncated Arrow file: {error}") from None
    return read_arrow(cells, decoding, name)


def read_frame(frame: "pd.DataFrame", decoding: Decoding, name: str) -> Table:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a path or a pandas DataFrame, got {type(frame).__name__}.")
    limits.check_table(name, *frame.shape)
    if named := [level for level in frame.index.names if level and level not in frame.columns]:
        frame = frame.reset_index(named)
    columns = []
    for header, column in frame.items():
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.end_time
        try:
            array = pa.array(column, from_pandas=True)
        except UnicodeEncodeError as error:
            raise InputError.at(name, f"expected text in {header}, got {error.object!a}.") from None
        except (pa.ArrowException, OverflowError, TypeError):
            array = None
        kind = None if array is None else getattr(array.type, "value_type", array.type)
        if kind is None or isinstance(kind, pa.BaseExtensionType):  # mixed, or intervals
            array = pa.array(column.astype(object).map(str, na_action="ignore"), from_pandas=True)
        columns.append(array)
    return read_arrow(pa.table(columns, names=list(map(str, frame.columns))), decoding, name)


def read_arrow(cells: pa.Table, decoding: Decoding, name: str) -> Table:
    """Return a table from typed columns.

    Categories become plain values, since they may hold nulls or values that no row has.
    """
    names = column_names(cells.schema.names, name)
    headers, columns = dict(zip(names, cells.schema.names, strict=True)), []
    for header, column in zip(names, cells.columns, strict=True):
        try:
            if pa.types.is_dictionary(column.type):
                column = column.cast(column.type.value_type)
            column.validate(full=True)
            if pa.types.is_timestamp(column.type) and column.type.tz:
                column = _clock_times(column)
            elif pa.types.is_duration(column.type):
                seconds = column.cast(pa.duration("s"), safe=False).cast(pa.int64())
                column = pc.divide(seconds.cast(pa.float64()), 86400)
                headers[header] += " (days)"
            as_text = column if pa.types.is_binary(column.type) else column.slice(0, 1)
            as_text.cast(pa.string())
        except (pa.ArrowException, KeyError, ValueError):
            raise InputError.at(
                name,
                f"expected text, numbers or dates in {header}, got {column.type} that "
                "cannot be read as such.",
            ) from None
        columns.append(column)
    rows = range(1, len(cells) + 1)
    return Table(name, pa.table(columns, names=names), rows, decoding, "row", headers=headers)


def _clock_times(column: pa.ChunkedArray) -> pa.Array:
    """Return times as a clock in their own zone showed them.

    pandas does it, since Arrow knows no time zones on Windows.
    """
    import pandas as pd

    universal = pd.DatetimeIndex(column.cast(pa.timestamp(column.type.unit)).to_numpy(), tz="UTC")
    return pa.array(universal.tz_convert(column.type.tz).tz_localize(None))
