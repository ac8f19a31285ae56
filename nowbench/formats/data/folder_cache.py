"""Keep what was read from a folder of versions, until a file, an option or the reader changes."""

import hashlib
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from nowbench import __version__
from nowbench.archive import Archive
from nowbench.folders import cache_folder, replacing
from nowbench.notes import Note, collect, note
from nowbench.version import Version

CACHE_FORMAT = 1
_PARTS = ("stratum", "reference", "count")


def cached(
    folder: Path, files: Iterable[Path], options: object, read: Callable[[], Archive]
) -> Archive:
    """`read()`, or its earlier result together with its notes."""
    key = _digest((str(folder.resolve()), options))
    path = cache_folder() / "archives" / f"{key[:32]}.npz"
    formats = Path(__file__).parents[1]
    readers = sorted(p for part in (".", "data", "tables") for p in (formats / part).glob("*.py"))
    state = _digest((CACHE_FORMAT, __version__, [_stamp(file) for file in (*files, *readers)]))
    # A damaged file raises any of a dozen errors in zipfile, zlib, json and numpy.
    with suppress(Exception), path.open("rb") as file, np.load(file) as stored:
        about = json.loads(stored["about"].tobytes())
        if about["format_version"] == CACHE_FORMAT and about["state"] == state:
            archive = _unpacked(about["archive"], stored, "")
            for entry in about["notes"]:
                note(entry["text"].replace(about["name"], str(folder), 1), entry["kind"])
            return archive
    with collect() as notes:
        archive = read()
    with suppress(OSError), replacing(path) as partial:
        _store(partial, archive, notes, state, str(folder))
    return archive


def _stamp(path: Path) -> object:
    try:
        stat = path.stat()
    except OSError:
        return None
    return path.name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()


def _store(path: Path, archive: Archive, notes: list[Note], state: str, name: str) -> None:
    arrays: dict[str, Any] = {}
    about = {"format_version": CACHE_FORMAT, "state": state, "name": name, "notes": notes}
    about["archive"] = _packed(archive, arrays, "")
    np.savez_compressed(path, about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)


def _packed(archive: Archive, arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    for part in _PARTS:
        arrays[prefix + part] = np.concatenate([getattr(v, part) for v in archive.versions])
    return {
        "stratum_columns": archive.stratum_columns,
        "strata": archive.strata,
        "step": archive.step,
        "window": archive.window,
        "days": archive.version_days,
        "sizes": [len(version.count) for version in archive.versions],
        "listed": archive.listed and _packed(archive.listed, arrays, "listed_"),
    }


def _unpacked(about: dict[str, Any], stored: Any, prefix: str) -> Archive:
    parts = [np.split(stored[prefix + part], np.cumsum(about["sizes"])[:-1]) for part in _PARTS]
    return Archive(
        stratum_columns=tuple(about["stratum_columns"]),
        strata=tuple(map(tuple, about["strata"])),
        step=about["step"],
        versions=tuple(map(Version, about["days"], *parts)),
        window=about["window"],
        listed=about["listed"] and _unpacked(about["listed"], stored, "listed_"),
    )
