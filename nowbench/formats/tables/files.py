"""The one place that turns a file or a pandas frame into a Table."""

import os
import re
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nowbench._support.errors import InputError, Place
from nowbench.formats import Format, recognise
from nowbench.formats.options import Decoding
from nowbench.formats.tables import delimited, r_files, typed, workbooks
from nowbench.formats.tables.headers import UNNAMED
from nowbench.formats.tables.packed import File
from nowbench.formats.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd


_SEPARATOR_NAMES = {";": "semicolons", "\t": "tabs"}


def read_table(
    source: "str | os.PathLike[str] | File | pd.DataFrame",
    decoding: Decoding | None = None,
    *,
    name: str | None = None,
) -> Table:
    """Decode a file, compressed or not, or a frame. Files are known by their content.

    Blank rows, empty columns without a name and a first column of row names are left out. A table
    without rows is refused. `name` stands for the source in messages.
    """
    decoding = decoding or Decoding()
    if isinstance(source, str | os.PathLike):
        source = File.at(Path(source), name or str(source))
    if isinstance(source, File):
        table = _from_file(source, decoding)
    else:
        table = typed.read_frame(source, decoding, name or "the data frame")
    where = table.where(0) if len(table) else table.name
    table = _without_blank_rows(table) if table.columns else table
    if not len(table) or not table.columns:
        header = ", ".join(table.columns)[:200]
        raise InputError.at(where, f"expected rows below the header ({header}), got none.")
    filler = [c for c in table.columns if UNNAMED.fullmatch(c) and _is_filler(table, c)]
    return table.drop(filler) if filler else table


def _from_file(file: File, decoding: Decoding) -> Table:
    data = file.content()
    if binary := recognise(FILE_TYPES, data):
        return binary.read(data, decoding, file.name)
    for kind, start in _OTHER_TYPES.items():
        if re.match(start, data, re.DOTALL):
            has_lines = kind in ("a web page or XML", "JSON")
            place = Place(file.name, [1] if has_lines else [])
            raise InputError.at(place, f"expected {delimited.KNOWN_TYPES}, got {kind}.")
    return _read_text(data, decoding, file.name)


def _refuse_old_workbook(data: bytes, decoding: Decoding, name: str) -> Table:
    raise InputError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")


# Files are known by their first bytes. Any other is read as text.
FILE_TYPES = [
    Format("Parquet", methodcaller("startswith", b"PAR1"), typed.read_parquet),
    Format("Arrow", methodcaller("startswith", b"ARROW1"), typed.read_feather),
    Format(
        "xlsx", re.compile(rb"PK\x03\x04(?!.{26}mimetype)", re.DOTALL).match, workbooks.read_sheet
    ),
    Format("xls", methodcaller("startswith", b"\xd0\xcf\x11\xe0"), _refuse_old_workbook),
    Format("R", r_files.is_r_file, r_files.read_r_file),
]
_OTHER_TYPES = {
    "an OpenDocument file": rb"PK\x03\x04",
    "a PDF file": rb"%PDF-",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "a web page or XML": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml)",
    "JSON": rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"\n]*"\s*:',
    "a Stata file": rb"<stata_dta>|[n-s][\x01\x02]\x01\0",
    "an SPSS file": rb"\$FL[23]",
    "a SAS file": rb"\0{12}\xc2\xea\x81|HEADER RECORD\*",
    "an SQLite database": rb"SQLite format 3",
    "an HDF5 or netCDF file": rb"\x89HDF|CDF[\x01\x02]",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a 7z, rar or tar archive": rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]",
}


def _read_text(data: bytes, decoding: Decoding, name: str) -> Table:
    data, encoding = delimited.to_utf8(data, name, decoding.encoding)
    cells, lines, separator, headers = delimited.split(data, name, decoding.separator)
    detected = [] if encoding == "utf-8" else [f"encoding {encoding}"]
    if separator != ",":
        detected.append(f"separated by {_SEPARATOR_NAMES.get(separator, repr(separator))}")
    written = dict(zip(cells.schema.names, headers, strict=True))
    return Table(name, cells, lines, decoding, "line", separator, detected, headers=written)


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
