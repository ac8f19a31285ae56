"""A text file's content as UTF-8 with plain line ends, however it was saved."""

import codecs
import gzip
import io
import re
import zlib

from nowbench import limits
from nowbench.errors import InputError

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


def gunzip(data: bytes, name: str) -> bytes:
    """What unpacks to more than its stated size is only measured, so the limit costs no memory."""
    stated = int.from_bytes(data[-4:], "little")  # modulo 4 GB, and of the last member only
    room = stated if stated <= limits.MAX_FILE_BYTES else 0
    unpacked, size = io.BytesIO(), 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while piece := file.read(2**24):
                size += len(piece)
                limits.check_size(name, size, limits.MAX_FILE_BYTES, "bytes unpacked")
                if size <= room:
                    unpacked.write(piece)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a damaged or truncated gzip file: {error}.") from None
    return unpacked.getvalue() if size <= room else gzip.decompress(data)


def to_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str]:
    """The content, and the encoding that it had."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    used = marked or encoding or _unmarked_utf16(data[:400]) or "utf-8"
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
        raise InputError(f"{name}, line {line}: expected text, got binary data (a zero byte).")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), used.removesuffix("-sig")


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
        raise InputError(
            f"{name}, line {line}: expected text in {encoding}, got the byte "
            f"0x{error.object[error.start]:02x}. If the file is whole, and a table, name its "
            "encoding with --encoding."
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"Expected an encoding like utf-8 or cp1252, got '{encoding}'.") from None


def _decode_legacy(data: bytes, name: str) -> str:
    """Text that is not UTF-8 is taken as Western Windows text, unless it looks otherwise."""
    text = _decode(data, name, "cp1252")
    doubtful = [match.start()] if (match := _UNLIKELY_IN_CP1252.search(text)) else []
    if not data.decode("utf-8", "ignore").isascii():  # partly UTF-8: one label would become two
        doubtful.append(len(data.decode("utf-8", "replace").partition("\ufffd")[0].encode()))
    if doubtful:
        line = data.count(b"\n", 0, min(doubtful)) + 1
        raise InputError(
            f"{name}, line {line}: expected text all in UTF-8 or all in cp1252, got other bytes. "
            "Name the encoding with --encoding, such as cp1250, cp850 or mac-roman."
        )
    return text
