"""Keep what was read from many files, until a file, an option or the reader changes."""

import hashlib
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from nowbench import __version__
from nowbench._support.files import cache_folder, replacing
from nowbench._support.notes import collect, note

CACHE_FORMAT = 1
T = TypeVar("T")


@dataclass(frozen=True)
class ReadCache(Generic[T]):
    """`pack` puts a result's arrays into the dict and returns the rest as JSON values; `unpack`
    takes that rest and the arrays."""

    name: str
    pack: Callable[[T, dict[str, Any]], Any]
    unpack: Callable[[Any, Any], T]
    compressed: bool

    def get(
        self,
        folder: Path,
        files: Iterable[Path],
        options: object,
        read: Callable[[], T],
        details: object = None,
    ) -> T:
        """`read()`, or its earlier result together with its notes.

        A folder and options have one entry, which is replaced if `files` or `details` change.
        """
        path = cache_folder() / self.name / f"{_digest((str(folder.resolve()), options))[:32]}.npz"
        readers = sorted(Path(__file__).parent.rglob("*.py"))
        stamps = [_stamp(file) for file in (*files, *readers)]
        state = _digest((CACHE_FORMAT, __version__, details, stamps))
        # A damaged file raises any of a dozen errors in zipfile, zlib, json and numpy.
        with suppress(Exception), path.open("rb") as file, np.load(file) as stored:
            about = json.loads(stored["about"].tobytes())
            if about["format_version"] == CACHE_FORMAT and about["state"] == state:
                result = self.unpack(about["result"], stored)
                for entry in about["notes"]:
                    note(entry["text"].replace(about["name"], str(folder), 1), entry["kind"])
                return result
        with collect() as notes:
            result = read()
        arrays: dict[str, Any] = {}
        about = {"format_version": CACHE_FORMAT, "state": state, "name": str(folder)}
        about |= {"notes": notes, "result": self.pack(result, arrays)}
        save = np.savez_compressed if self.compressed else np.savez
        with suppress(OSError), replacing(path) as partial:
            save(partial, about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)
        return result


def _stamp(path: Path) -> object:
    try:
        stat = path.stat()
    except OSError:
        return None
    return path.name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()
