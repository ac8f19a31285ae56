"""One data frame or matrix from R's .rda, .RData and .rds files."""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pyarrow as pa

from nowbench._support import limits
from nowbench._support.errors import InputError, first_few, unknown
from nowbench.formats.options import Decoding
from nowbench.formats.tables import typed
from nowbench.formats.tables.table import Table

RObject = Any  # rdata's, which is slow to import
SECONDS_PER_DAY, BYTES_PER_TEXT = 86400, 100
FIRST_MIDNIGHT_HOUR = 11  # in UTC, of a day that begins in New Zealand's summer
MAX_TEXTS = 5 * 10**6  # rdata makes an object of each, which takes far more room than its bytes
# What R writes before a cell of text: in ASCII, UTF-8 or Latin-1, for NA, and in a plain text file.
_TEXT_STARTS = (
    b"\0\4\0\x09",
    b"\0\0\x80\x09",
    b"\0\0\x40\x09",
    b"\0\0\0\x09\xff\xff",
    b"\n262153\n",
)
_START = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d+\r?\n")


def is_r_file(data: bytes) -> bool:
    return bool(_START.match(data))


def read_r_file(data: bytes, decoding: Decoding, name: str) -> Table:
    limits.check_size(name, len(data), limits.MAX_R_BYTES, "bytes unpacked")
    _refuse_too_many_texts(sum(map(data.count, _TEXT_STARTS)), name)
    _check_zone(decoding.time_zone)
    try:
        tables = dict(_tables_in_file(data, name))
        chosen = _chosen(list(tables), decoding.r_object, name)
        table = _table(tables[chosen], decoding, name)
    except InputError:
        raise
    except Exception as error:  # rdata raises many kinds of error on damaged files
        raise InputError(
            f"{name} is a damaged R file, or holds an object that cannot be read ({error!r:.80}). "
            "In R, save the data frame alone with saveRDS() or write.csv()."
        ) from None
    return replace(table, detected=[f"the R object {chosen}" if chosen else "an R file"])


def _refuse_too_many_texts(texts: int, name: str) -> None:
    if texts > MAX_TEXTS:
        raise InputError(
            f"{name} is too large: expected at most {MAX_TEXTS:,} cells of text in an R file, got "
            f"{texts:,} or more. In R, make these columns factors, or save the table with "
            "write.csv()."
        )


def _check_zone(zone: str | None) -> None:
    if zone and zone not in available_timezones():
        raise unknown("time zone", zone, available_timezones(), "--time-zone", option="--time-zone")


def _numbers_as_text(expand: Callable[[RObject], Any], state: RObject) -> Any:
    """Return what as.character() gives for numbers, which R saves as the numbers themselves.

    rdata's `expand` writes them all as fractions are written, and NA as nan.
    """
    vector, scipen = state.value[0], state.value[1]
    values = np.ma.getdata(vector.value)
    absent = np.ma.getmaskarray(vector.value) | np.isnan(values)
    distinct, code = np.unique(np.where(absent, 0, values), return_inverse=True)
    rounded = [float(f"{number:.15g}") for number in [*distinct, 0]]  # R shows 15 digits
    info, cells = expand(replace(state, value=(replace(vector, value=rounded), scipen)))
    if values.dtype.kind == "i":
        for cell, number in zip(cells, distinct, strict=False):
            cell.value = str(number).encode()
    cells[-1].value = None
    return info, [cells[own] for own in np.where(absent, -1, code).tolist()]


def _tables_in_file(data: bytes, name: str) -> Iterator[tuple[str, RObject]]:
    from rdata import parser

    size = len(data)

    def checked(kind: bytes, expand: Callable[[RObject], Any], state: RObject) -> Any:
        """R stores 1:n as three numbers, and its text as those, so a tiny file can be huge."""
        nonlocal size
        if kind.startswith(b"compact"):
            size += 8 * abs(int(state.value[0]))
        elif kind == b"deferred_string":
            size += BYTES_PER_TEXT * len(state.value[0].value)
        limits.check_size(name, size, limits.MAX_R_BYTES, "bytes unpacked")
        return _numbers_as_text(expand, state) if kind == b"deferred_string" else expand(state)

    sequences = {kind: partial(checked, kind, f) for kind, f in parser.DEFAULT_ALTREP_MAP.items()}
    is_single = not data.startswith(b"RD")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's suffix, which does not matter here
        top = parser.parse_data(data, altrep_constructor_dict=sequences).object
    for path, thing in {"": top}.items() if is_single else _pairs(top).items():
        yield from _tables_in(thing, path)


def _tables_in(thing: RObject, path: str) -> Iterator[tuple[str, RObject]]:
    """Yield each data frame or matrix in an R object, with its path as R would write it.

    Lists and S4 objects are searched too.
    """
    kind, attributes = thing.info.type.name, _pairs(thing.attributes)
    is_matrix = "dim" in attributes and len(attributes["dim"].value) == 2 and kind != "VEC"
    if is_matrix or "data.frame" in _texts(attributes.get("class")):
        yield path, thing
    elif kind == "VEC":
        names = _texts(attributes.get("names")) or [""] * len(thing.value)
        for number, (own, item) in enumerate(zip(names, thing.value, strict=True), 1):
            yield from _tables_in(item, f"{path}${own or number}".lstrip("$"))
    elif kind == "S4":
        for slot, item in attributes.items():
            yield from _tables_in(item, f"{path}@{slot}".lstrip("@"))


def _chosen(paths: list[str], wanted: str | None, name: str) -> str:
    if not paths:
        raise InputError.at(name, "expected a data frame or a matrix in this R file, got none.")
    if wanted is not None and wanted not in paths:
        raise unknown("R object", wanted, filter(None, paths), name)
    if wanted is None and len(paths) > 1:
        names = first_few(paths, 20)
        raise InputError.at(
            name,
            f"expected one table in this R file, got {names}. Choose one with --r-object.",
            option="--r-object",
        )
    return wanted or paths[0]


def _table(thing: RObject, decoding: Decoding, name: str) -> Table:
    attributes = _pairs(thing.attributes)
    if thing.info.type.name == "VEC":
        labels, headers = attributes.get("row.names"), _texts(attributes.get("names"))
        vectors = dict(zip(_unique(headers, name), thing.value, strict=True))
        limits.check_table(name, max(len(v.value) for v in vectors.values()), len(vectors))
        # Lists and matrices inside a frame are no columns of cells.
        nested = [
            header
            for header, vector in vectors.items()
            if vector.info.type.name not in _TYPES or "dim" in _pairs(vector.attributes)
        ]
        columns = {h: _column(v, decoding) for h, v in vectors.items() if h not in nested}
    else:
        rows, width = map(int, attributes["dim"].value)
        limits.check_table(name, rows, width)
        labels, above = attributes["dimnames"].value if "dimnames" in attributes else (None, None)
        headers = _texts(above) or [str(delay) for delay in range(width)]
        cells, nested = _column(thing, decoding), []
        columns = {h: cells.slice(i * rows, rows) for i, h in enumerate(_unique(headers, name))}
    if row_names := _texts(labels):  # as write.csv() would give them
        columns = {"": pa.array(row_names, pa.string())} | columns
    table = typed.read_arrow(pa.table(columns), decoding, name)
    if thing.info.type.name == "VEC" and not decoding.time_zone:
        for header in columns.keys() & vectors.keys():
            if guess := _guess_of_zone(vectors[header]):
                table.doubts[header.strip()] = (
                    f"{name}: R saved no time zone for {header}, so its times are read as {guess}. "
                    "Dates and delays may be a day off. Give the zone that Sys.timezone() shows "
                    "where the file was made, as in --time-zone Europe/London."
                )
    if nested:
        text = f"{name}: columns of lists or matrices are not read: {', '.join(nested)}."
        table.note(text, "left out")
    return table


def _guess_of_zone(vector: RObject) -> str | None:
    """Return how times without a zone are read, if another likely zone would give other dates."""
    attributes = _pairs(vector.attributes)
    if "POSIXct" not in _texts(attributes.get("class")) or any(_texts(attributes.get("tzone"))):
        return None
    seconds = np.ma.filled(vector.value.astype(float), np.nan)
    seconds = seconds[np.isfinite(seconds)]
    hours = seconds % SECONDS_PER_DAY / 3600
    if _are_midnights(seconds):
        # Midnight in Asia or Oceania is also a likely time of day in Europe.
        is_doubtful = (hours >= FIRST_MIDNIGHT_HOUR) & (hours < 21)
        if not is_doubtful.any():
            return None
        return "midnights east of Greenwich" if hours.max() >= 12 else "UTC"
    return "UTC" if ((hours >= 21) | (hours < 5)).any() else None


def _are_midnights(seconds: np.ndarray) -> bool:
    """Return whether these times can be midnights somewhere, in winter and in summer."""
    return len(np.unique(seconds % SECONDS_PER_DAY)) <= 2


def _unique(headers: list[str], name: str) -> list[str]:
    typed.column_names(headers, name)
    return headers


_TYPES = {"STR": pa.string(), "INT": pa.int32(), "REAL": pa.float64(), "LGL": pa.bool_()}


def _column(vector: RObject, decoding: Decoding) -> pa.Array:
    kind, attributes = vector.info.type.name, _pairs(vector.attributes)
    if kind == "STR":
        return pa.array([_text(cell, decoding.encoding) for cell in vector.value], pa.string())
    classes, values = _texts(attributes.get("class")), np.ma.getdata(vector.value)
    absent = np.ma.getmaskarray(vector.value) | np.isnan(values)

    def array(cells: np.ndarray, scale: float, arrow_type: pa.DataType) -> pa.Array:
        unknown = absent | ~(np.abs(cells) < 2**31 * scale)
        whole = np.floor(np.where(unknown, 0, cells)).astype(f"int{arrow_type.bit_width}")
        return pa.array(whole, arrow_type, mask=unknown)

    if "factor" in classes:
        levels = [_text(cell, decoding.encoding) for cell in attributes["levels"].value]
        return pa.array(levels, pa.string()).take(pa.array(values - 1, mask=absent))
    if "Date" in classes:
        return array(values, 1, pa.date32())
    if "POSIXct" in classes:
        zone = next(iter(_texts(attributes.get("tzone"))), "") or decoding.time_zone
        if not zone and _are_midnights(values[~absent]):
            days = values / SECONDS_PER_DAY
            if (days[~absent] % 1 >= 0.5).any():  # east of Greenwich, where the day begins earlier
                days += 1 - FIRST_MIDNIGHT_HOUR / 24 + 1e-6
            return array(days, 1, pa.date32())
        return array(values, 10, pa.timestamp("s", zone or "UTC"))
    if "difftime" in classes:
        unit = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
        return array(values * float(unit[_texts(attributes["units"])[0]]), 10, pa.duration("s"))
    if "integer64" in classes:
        return pa.array(values.view(np.int64), mask=values.view(np.int64) == -(2**63))
    if "yearmon" in classes or "yearqtr" in classes:  # the year, and a fraction for its start
        months = np.round((np.nan_to_num(values) - 1970) * 12).astype("datetime64[M]")
        return pa.array(months.astype("datetime64[D]"), mask=absent)
    return pa.array(values, _TYPES[kind], mask=absent)


def _pairs(node: RObject) -> dict[str, RObject]:
    """Return a chain of tagged pairs as a dict. R keeps attributes and workspaces so."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag.referenced_object or node.tag
        pairs[_text(symbol.value) or ""], node = node.value
    return pairs


def _texts(vector: RObject) -> list[str]:
    is_text = vector is not None and vector.info.type.name == "STR"
    return [_text(cell) or "" for cell in vector.value] if is_text else []


def _text(cell: RObject, encoding: str | None = None) -> str | None:
    """Return a cell as text. R's own encoding is UTF-8, except in older versions for Windows."""
    if cell.value is None:
        return None
    try:
        return cell.value.decode()
    except UnicodeDecodeError:
        return cell.value.decode(encoding or "cp1252")
