"""An archive in the form in which the cache keeps it."""

from typing import Any

import numpy as np

from nowbench.archive import Archive
from nowbench.formats.read_cache import ReadCache
from nowbench.version import Version

_PARTS = ("stratum", "reference", "count")


def _packed(archive: Archive, arrays: dict[str, Any], prefix: str = "") -> dict[str, Any]:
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


def _unpacked(about: dict[str, Any], stored: Any, prefix: str = "") -> Archive:
    parts = [np.split(stored[prefix + part], np.cumsum(about["sizes"])[:-1]) for part in _PARTS]
    return Archive(
        stratum_columns=tuple(about["stratum_columns"]),
        strata=tuple(map(tuple, about["strata"])),
        step=about["step"],
        versions=tuple(map(Version, about["days"], *parts)),
        window=about["window"],
        listed=about["listed"] and _unpacked(about["listed"], stored, "listed_"),
    )


ARCHIVES = ReadCache("archives", _packed, _unpacked, compressed=True)
