"""The bytes of a file, wherever it lies and however it is compressed."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench._support.files import mark_input
from nowbench.formats import Format, recognise
from nowbench.formats.folders import is_hidden

ZIP = b"PK\x03\x04"
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, pa.ArrowException)
_SMALL_BYTES = 2**25
_TABLE_NAME = re.compile(r"\.([ct]sv|txt|dat|parquet|xlsx?|rds|rda(ta)?|gz|xz|bz2|zst|zip)$", re.I)


@dataclass(frozen=True)
class File:
    """A file on disk, in a zip file or in a git repository. `name` stands for it in messages."""

    name: str
    size: int
    read: Callable[[], bytes]

    @classmethod
    def at(cls, path: Path, name: str | None = None) -> "File":
        mark_input(path)
        try:
            return cls(name or str(path), path.stat().st_size, path.read_bytes)
        except OSError as error:
            raise InputError(f"Cannot read {name or path}: {error.strerror}.") from None

    def raw(self) -> bytes:
        limits.check_size(self.name, self.size, limits.MAX_FILE_BYTES, "bytes")
        try:
            return self.read()
        except OSError as error:
            raise InputError(f"Cannot read {self.name}: {error.strerror}.") from None

    def content(self) -> bytes:
        """Return the bytes, unpacked if the file is compressed or a zip file of one table."""
        data = self.raw()
        for _ in range(2):  # a zip file may hold a compressed table
            if data.startswith(ZIP) and (members := zip_members(data, self.name)) is not None:
                data = _only_table(members, self.name).read()
            elif compression := recognise(COMPRESSIONS, data):
                data = _unpacked(data, compression, self.name)
        return data


def _is_bzip2(data: bytes) -> bool:
    return data.startswith(b"BZh") and data[4:10] in (b"1AY&SY", b"\x17rE8P\x90")


def _open_zstd(file: io.BytesIO) -> Any:
    return pa.CompressedInputStream(pa.BufferReader(file.getvalue()), "zstd")


COMPRESSIONS: list[Format[Any]] = [
    Format("gzip", methodcaller("startswith", b"\x1f\x8b"), gzip.open),
    Format("xz", methodcaller("startswith", b"\xfd7zXZ\0"), lzma.open),
    Format("bzip2", _is_bzip2, bz2.open),
    Format("zstd", methodcaller("startswith", b"\x28\xb5\x2f\xfd"), _open_zstd),
]


def _unpacked(data: bytes, compression: Format[Any], name: str) -> bytes:
    """Return the data decompressed.

    If they grow far more than tables do, their size is checked first, which costs no memory.
    """
    room, size, kept = max(_SMALL_BYTES, 30 * len(data)), 0, io.BytesIO()
    try:
        with compression.read(io.BytesIO(data)) as file:
            while piece := file.read(2**24):
                size += len(piece)
                limits.check_size(name, size, limits.MAX_FILE_BYTES, "bytes unpacked")
                if size <= room:
                    kept.write(piece)
        if size <= room:
            return kept.getvalue()
        with compression.read(io.BytesIO(data)) as file:
            return file.read(size)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} is a damaged or truncated {compression.name} file: {error}."
        ) from None


def is_table_name(name: str) -> bool:
    return bool(_TABLE_NAME.search(name))


def zip_members(content: bytes, name: str) -> dict[PurePosixPath, File] | None:
    """Return the files in a zip file, by their path inside it.

    None for a workbook or another document.
    """
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (*_DAMAGE, zipfile.BadZipFile, NotImplementedError) as error:
        raise InputError.at(
            name, f"expected an .xlsx workbook or a zip file, got a damaged one ({error})."
        ) from None
    entries = archive.infolist()
    if any(entry.filename in ("[Content_Types].xml", "mimetype") for entry in entries):
        return None
    unpacked = sum(entry.file_size for entry in entries)
    limits.check_size(name, unpacked, limits.MAX_FILE_BYTES, "bytes unpacked")
    limits.check_size(name, len(entries), limits.MAX_FILES, "files")
    members = {}
    for entry in entries:
        path = PurePosixPath(entry.filename.replace("\\", "/"))
        if not (entry.filename.endswith("/") or is_hidden(path)):
            own = f"{name}/{path}"
            members[path] = File(own, entry.file_size, partial(_member, archive, entry, own))
    return members


def _member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, name: str) -> bytes:
    try:
        with archive.open(entry) as file:
            return file.read(entry.file_size + 1)  # a bound, in case the stated size is false
    except (*_DAMAGE, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"Cannot unpack {name}: {error}.") from None


def tables_among(members: Iterable[PurePosixPath]) -> list[PurePosixPath]:
    described = ("readme", "licen", "copyright")
    return [
        p for p in members if is_table_name(p.name) and not p.name.lower().startswith(described)
    ]


def _only_table(members: dict[PurePosixPath, File], name: str) -> File:
    tables = tables_among(members) or list(members)
    if len(tables) != 1:
        names = ", ".join(map(str, tables[:5])) or "none"
        raise InputError.at(name, f"expected one table in this zip file, got {names}.")
    return members[tables[0]]
