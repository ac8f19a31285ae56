"""The one place that turns a file or a pandas frame into a Table."""

import os
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench.formats import Format, recognise
from nowbench.formats.options import Decoding
from nowbench.formats.tables import delimited, typed, workbooks
from nowbench.formats.tables.headers import UNNAMED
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
        table = typed.read_frame(source, decoding, name or "the data frame")
    where = table.where(0) if len(table) else table.name
    table = _without_blank_rows(table) if table.columns else table
    if not len(table) or not table.columns:
        header = ", ".join(table.columns)[:200]
        raise InputError.at(where, f"expected rows below the header ({header}), got none.")
    filler = [c for c in table.columns if UNNAMED.fullmatch(c) and _is_filler(table, c)]
    return table.drop(filler) if filler else table


def _from_file(path: Path, decoding: Decoding, name: str) -> Table:
    try:
        limits.check_size(name, path.stat().st_size, limits.MAX_FILE_BYTES, "bytes")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from None
    if data.startswith(b"\x1f\x8b"):
        data = delimited.gunzip(data, name)
    if binary := recognise(FILE_TYPES, data):
        return binary.read(data, decoding, name)
    return _read_text(data, decoding, name)


def _read_workbook(data: bytes, decoding: Decoding, name: str) -> Table:
    return Table(name, *workbooks.read_sheet(data, name, decoding), decoding, "row", "")


def _refuse_old_workbook(data: bytes, decoding: Decoding, name: str) -> Table:
    raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")


# Files are known by their first bytes. Any other is read as text.
FILE_TYPES = [
    Format("Parquet", methodcaller("startswith", b"PAR1"), typed.read_parquet),
    Format("xlsx", methodcaller("startswith", b"PK\x03\x04"), _read_workbook),
    Format("xls", methodcaller("startswith", b"\xd0\xcf\x11\xe0"), _refuse_old_workbook),
]


def _read_text(data: bytes, decoding: Decoding, name: str) -> Table:
    data, encoding = delimited.to_utf8(data, name, decoding.encoding)
    cells, lines, separator = delimited.split(data, name, decoding.separator)
    detected = [] if encoding == "utf-8" else [f"encoding {encoding}"]
    if separator != ",":
        detected.append(f"separated by {_SEPARATOR_NAMES.get(separator, repr(separator))}")
    return Table(name, cells, lines, decoding, "line", separator, detected)


def _without_blank_rows(table: Table) -> Table:
    blank = True
    for column in sorted(table.cells.columns, key=lambda c: not pa.types.is_dictionary(c.type)):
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
