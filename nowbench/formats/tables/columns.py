"""Whole columns in pyarrow: their distinct cells, and what is cut off before cells are read."""

import re
import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\ufeff\u200b")
_TIME = r"[T ]\d\d?:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d(:?\d\d)?| UTC)?$"


def distinct_cells(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Row i holds the text `distinct[codes[i]]`. A null is ''."""
    if not pa.types.is_dictionary(cells.type):
        if pa.types.is_null(cells.type):
            cells = cells.cast(pa.string())
        cells = cells.dictionary_encode(null_encoding="encode")
    array = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
    distinct = array.dictionary
    if distinct.type != pa.string() or distinct.null_count:
        distinct = distinct.cast(pa.string()).fill_null("")
    return array.indices.to_numpy(), distinct


def without_times(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """With times of day, nearly every cell would be distinct, and be read on its own."""
    if pa.types.is_timestamp(cells.type):
        return pc.local_timestamp(cells).cast(pa.date32())
    is_text = cells.type in (pa.string(), pa.large_string())
    if is_text and pc.any(pc.match_substring(cells.slice(0, 1000), ":")).as_py():
        return pc.replace_substring_regex(cells, _TIME, "", max_replacements=1)
    return cells


def trimmed(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()
    if cell.endswith('"') and (quoted := re.fullmatch(r'=?"([^"]*)"', cell)):
        return quoted[1]  # after a space, or as ="01" to keep a spreadsheet from dropping the 0
    return cell


def compact(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Without the distinct values that no row holds any more."""
    if not pa.types.is_dictionary(column.type):
        return column
    array = column.combine_chunks()
    used = array.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, array.dictionary.take(used.dictionary))
