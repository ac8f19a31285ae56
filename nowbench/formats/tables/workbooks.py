"""Read one sheet of an Excel workbook as text."""

import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa

from nowbench._support import limits
from nowbench._support.errors import InputError, unknown
from nowbench.formats.options import Decoding
from nowbench.formats.tables.headers import HEAD_ROWS, column_names, find_header
from nowbench.formats.tables.table import Table


def read_sheet(data: bytes, decoding: Decoding, name: str) -> Table:
    try:
        rows = _filled_rows(data, name, decoding)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises a dozen kinds of error on damaged files
        raise InputError.at(
            name, f"expected an .xlsx workbook, got a damaged one or another document ({error})."
        ) from None
    width = max(map(len, rows.values()))
    limits.check_table(name, len(rows), width)
    lines, cells = list(rows), [row + [""] * (width - len(row)) for row in rows.values()]
    header, _ = find_header(cells[:HEAD_ROWS])
    names = column_names(cells[header], f"{name}, row {lines[header]}")
    columns = {
        column: pa.array([row[i] for row in cells[header + 1 :]], pa.string())
        for i, column in enumerate(names)
    }
    below, headers = np.array(lines[header + 1 :], np.int64), zip(names, cells[header], strict=True)
    return Table(name, pa.table(columns), below, decoding, "row", "", headers=dict(headers))


def _filled_rows(data: bytes, name: str, decoding: Decoding) -> dict[int, list[str]]:
    unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
    limits.check_size(name, unpacked, limits.MAX_WORKBOOK_BYTES, "bytes unpacked")
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"Reading {name} needs openpyxl. Install nowbench[excel], or save the sheet as CSV."
        ) from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        page = _chosen_sheet(book, name, decoding.sheet)
        rows = {}
        for line, cells in enumerate(page.iter_rows(), 1):
            row = [_text(cell, decoding.decimal) for cell in cells]
            while row and not row[-1].strip():
                row.pop()
            if row:
                limits.check_size(f"{name}, row {line}", len(row), limits.MAX_COLUMNS, "columns")
                rows[line] = row
    if not rows:
        raise InputError.at(name, "expected a header and rows, got an empty sheet.")
    return rows


def _chosen_sheet(book: Any, name: str, sheet: str | None) -> Any:
    pages = {page.title: page for page in book.worksheets}
    for page in pages.values():
        page.reset_dimensions()  # some programs write a wrong size, which would cut rows off
    if sheet is not None:
        if sheet not in pages:
            raise unknown("sheet", sheet, pages, name)
        return pages[sheet]
    tables = [
        title
        for title, page in pages.items()
        if any(sum(cell is not None for cell in row) > 1 for row in page.values)
    ]
    if len(tables) > 1:
        raise InputError.at(
            name,
            f"expected one sheet with a table, got {', '.join(tables)}. Choose one with --sheet.",
            option="--sheet",
        )
    return pages[tables[0]] if tables else book.worksheets[0]


def _text(cell: Any, decimal: str | None) -> str:
    """Return a cell as text. A number is written so that it can be read in one way only."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    if value == int(value):
        padded = re.fullmatch("0+", cell.number_format or "")  # a code shown as 01
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    text = re.sub(r"\.\d{3}$", r"\g<0>0", str(value))
    return text.replace(".", ",") if decimal == "comma" else text
