"""The one form in which anything is cached: a line of JSON and arrays, under zlib's checksum.

An entry that is absent, damaged or made for another key is simply made again.
"""

import hashlib
import json
import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nowbench._support.files import replacing

CACHE_FORMAT = 2


class Entry(NamedTuple):
    """What was cached: anything that JSON can hold, and arrays by name."""

    about: Any
    arrays: dict[str, Any]


def digest(*parts: object) -> str:
    """Return a hash of the parts. Bytes count as they are, and other values as they print."""
    spelled = (part if isinstance(part, bytes) else ascii(part).encode() for part in parts)
    return hashlib.sha256(b"\0".join(spelled)).hexdigest()


def encode(about: Any, arrays: Mapping[str, Any], key: str = "", *, compress: bool = True) -> bytes:
    """Return an entry as bytes. `load` gives it back only to a caller with the same `key`."""
    shapes = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    header = {"format_version": CACHE_FORMAT, "key": key, "about": about, "arrays": shapes}
    content = [json.dumps(header).encode(), b"\n", *(a.tobytes() for a in arrays.values())]
    level = 1 if compress else 0  # the quickest compression, or only the checksum
    return zlib.compress(b"".join(content), level=level)


def store(path: Path, encoded: bytes) -> None:
    """Write an encoded entry, so that no reader can see half of it."""
    with replacing(path) as partial:
        partial.write_bytes(encoded)


def load(path: Path, key: str = "") -> Entry | None:
    """Return the entry, or None if it is absent, damaged, or of another format or key."""
    try:
        content = zlib.decompress(path.read_bytes())
        start = content.index(b"\n") + 1
        header = json.loads(content[:start])
        if (header["format_version"], header["key"]) != (CACHE_FORMAT, key):
            return None
    except (OSError, ValueError, KeyError, TypeError, zlib.error):
        return None
    arrays = {}
    for name, (dtype, shape) in header["arrays"].items():
        arrays[name] = np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape).copy()
        start += arrays[name].nbytes
    return Entry(header["about"], arrays)
