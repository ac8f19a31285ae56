"""Text files with separators: their encoding, their separator and their cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from nowbench._support import limits
from nowbench._support.errors import InputError, Place
from nowbench.formats.tables.headers import HEAD_ROWS, column_names, find_header

KNOWN_TYPES = "a table as CSV or other text, Parquet, Arrow, xlsx or an R file"
SEPARATORS = ",;\t|"
_TEXT = pa.dictionary(pa.int32(), pa.string())
_BLOCK_BYTES = 2**23


def split(
    data: bytes, name: str, separator: str | None
) -> tuple[pa.Table, np.ndarray | range, str, list[str]]:
    """Return the cells as text, each row's first line, the separator and the headers."""
    if not data or data.isspace():
        raise InputError.at(Place(name, [1]), "expected a header and rows, got an empty file.")
    separator, headers, above = _layout(data, name, separator)
    names = column_names(headers, Place(name, [above]))
    start, end = 0, len(data)
    for _ in range(above):
        start = data.find(b"\n", start) + 1 or end
    while end > start and data[end - 1] == ord("\n"):
        end -= 1
    if start >= end:
        raise InputError.at(
            Place(name, [above + 1]),
            f"expected rows below the header ({', '.join(names)[:200]}), got none.",
        )
    body = memoryview(data)[start:end]

    blocks = np.split(np.frombuffer(body, np.uint8), range(2**20, len(body), 2**20))
    lines = 1 + sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)
    limits.check_table(name, lines, len(names))
    cells = _parse(body, names, separator, quoted=b'"' in data)
    last_line = data[data.rfind(b"\n", 0, end) + 1 : end]
    if cells is not None and cells.num_rows == lines and not last_line.count(b'"') % 2:
        return cells, range(above + 1, above + 1 + lines), separator, headers

    # Blank lines, cells of several lines or a fault: go row by row, and parse what is left.
    tidy, starts = io.StringIO(), []
    writer = csv.writer(tidy, lineterminator="\n")
    for line, row in _rows(body, name, separator, above, len(names)):
        writer.writerow(row)
        starts.append(line)
    cells = _parse(memoryview(tidy.getvalue().encode()), names, ",", quoted=True)
    if cells is None:
        cells = pa.table({column: pa.array([], pa.string()) for column in names})
    if cells.num_rows != len(starts):
        raise InputError.at(name, f"expected rows of at most {_BLOCK_BYTES:,} bytes, got longer.")
    return cells, np.array(starts, np.int64), separator, headers


def _parse(body: memoryview, names: list[str], separator: str, *, quoted: bool) -> pa.Table | None:
    """Return the cells as text, or None if the rows do not fit the header.

    Columns are kept as their distinct cells, unless a large file shows these to be many.
    """
    types = dict.fromkeys(names, _TEXT)
    large = len(body) > _BLOCK_BYTES
    if large:
        start = bytes(body[: _BLOCK_BYTES // 8]).rpartition(b"\n")[0]
        if sample := _parse(memoryview(start), names, separator, quoted=quoted):
            varied = (c for c in names if len(sample[c].chunk(0).dictionary) > len(sample) / 2)
            types.update(dict.fromkeys(varied, pa.string()))
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=large),
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=quoted),
            pyarrow.csv.ConvertOptions(column_types=types, check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None


def _layout(data: bytes, name: str, separator: str | None) -> tuple[str, list[str], int]:
    """Return the separator, the header's cells and the number of the header's last line."""
    separator = "\t" if separator in ("tab", "\\t") else separator
    if separator is not None and (len(separator.encode()) != 1 or separator in '"\r\n'):
        raise InputError(f"Expected one character or 'tab' as the separator, got '{separator}'.")
    head = [line.decode() for line in islice(io.BytesIO(data), HEAD_ROWS)]
    if declared := re.fullmatch(r'"?sep=([,;\t|])"?[,;\t]*\s*', head[0], re.IGNORECASE):
        separator, head[0] = separator or declared[1], "\n"
    if head[0].startswith(("version https://git-lfs", "/annex/objects")):
        raise InputError(f"{name} is a pointer to a large file, not the data. Run `git lfs pull`.")
    marks = separator or [mark for mark in SEPARATORS if any(mark in line for line in head)] or ","
    if len(marks) == 1:  # the usual case, and worth a short cut on many small files
        first = [re.sub(r'^"([^"]*)"$', r"\1", cell) for cell in head[0].strip().split(marks[0])]
        widths = {line.count(marks[0]) + 1 for line in head}
        if widths == {len(first)} and all(cell.isidentifier() for cell in first):
            return marks[0], first, 1
    layouts = []
    for mark in marks:
        reader = csv.reader(head, delimiter=mark, skipinitialspace=True)
        try:
            rows = [(row, reader.line_num) for row in reader]
        except csv.Error as error:
            raise InputError.at(
                Place(name, [reader.line_num]), f"expected a table; {error}."
            ) from None
        position, fitness = find_header([row for row, _ in rows])
        layouts.append((fitness, (mark, *rows[position])))
    return max(layouts, key=lambda layout: layout[0])[1]


def _rows(
    body: memoryview, name: str, separator: str, above: int, width: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not blank, with its line."""
    text = io.TextIOWrapper(io.BytesIO(body), "utf-8", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
    line = above + 1
    try:
        for row in reader:
            if "".join(row).strip():
                if len(row) < width or "".join(row[width:]).strip():
                    cause = (
                        "The row may be cut short, or be no part of the table."
                        if len(row) < width
                        else f"A cell that holds {separator!r} needs quotes around it."
                    )
                    raise InputError.at(
                        Place(name, [line]),
                        f"expected {width} cells as in the header (line "
                        f"{above}), got {len(row)}: '{separator.join(row)[:80]}'. {cause}",
                    )
                yield line, row[:width]
            line = above + reader.line_num + 1
    except csv.Error:
        raise InputError.at(
            Place(name, [line]),
            "expected a closing quote at the end of a cell, got none. The file may be cut short.",
        ) from None


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Read as cp1252, the letters of DOS, Macintosh and Central European code pages turn into these
# signs, and words in other scripts into runs of accented letters.
_UNLIKELY_IN_CP1252 = re.compile(
    r"[\u201a\u0192\u2020\u2021\u02c6\u0178]|[a-zA-Z][\u201e\u201d\u0160³¹¿][a-z]|[¡-ÿ]{4}"
)


def to_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str]:
    """Return the content, and the encoding that it had."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    used = marked or encoding or _unmarked_utf16(data[:400]) or "utf-8"
    if not used.lower().replace("_", "-").startswith(("utf-16", "utf-32")) and _is_binary(data):
        raise InputError.at(name, f"expected {KNOWN_TYPES}, got a file of an unknown type.")
    if used != "utf-8" or not data.isascii():
        try:
            text = _decode(data, name, used)
        except InputError:
            if marked or encoding or used != "utf-8":
                raise
            text, used = _decode_legacy(data, name), "cp1252"
        if used != "utf-8":
            data = text.lstrip("\ufeff").encode()
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise InputError.at(Place(name, [line]), "expected text, got binary data (a zero byte).")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), used.removesuffix("-sig")


def _is_binary(data: bytes) -> bool:
    """Return whether the data are no text. Text has next to no control characters."""
    start = data[:1000]
    return len(re.findall(rb"[\0-\x08\x0e-\x19\x1c-\x1e]", start)) > max(len(start) / 50, 1)


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decode(data: bytes, name: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError.at(
            Place(name, [line]),
            f"expected text in {encoding}, got the byte "
            f"0x{error.object[error.start]:02x}. If the file is whole, and a table, name its "
            "encoding with --encoding.",
            option="--encoding",
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"Expected an encoding like utf-8 or cp1252, got '{encoding}'.") from None


def _decode_legacy(data: bytes, name: str) -> str:
    """Return text that is not UTF-8 as Western Windows text. Refuse it if it looks otherwise."""
    text = _decode(data, name, "cp1252")
    doubtful = [match.start()] if (match := _UNLIKELY_IN_CP1252.search(text)) else []
    if not data.decode("utf-8", "ignore").isascii():  # partly UTF-8: one label would become two
        doubtful.append(len(data.decode("utf-8", "replace").partition("\ufffd")[0].encode()))
    if doubtful:
        line = data.count(b"\n", 0, min(doubtful)) + 1
        raise InputError.at(
            Place(name, [line]),
            "expected text all in UTF-8 or all in cp1252, got other bytes. "
            "Name the encoding with --encoding, such as cp1250, cp850 or mac-roman.",
            option="--encoding",
        )
    return text
