"""What was read from many versions, as an entry of the disk cache."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nowbench.core.archive import Archive
from nowbench.core.version import Version
from nowbench.formats.data.forms.reading import Reading
from nowbench.formats.read_cache import ReadCache

_PARTS = ("stratum", "reference", "count")


def _packed(reading: Reading, arrays: dict[str, Any]) -> dict[str, Any]:
    def packed(versions: Sequence[Version], prefix: str) -> list[tuple[int, int]]:
        for part in _PARTS:
            arrays[prefix + part] = np.concatenate([getattr(v, part) for v in versions])
        return [(version.day, len(version.count)) for version in versions]

    archive = reading.archive
    plain = ("stratum_columns", "strata", "step", "window", "declared_kind")
    about = {name: getattr(archive, name) for name in plain} | {
        "versions": packed(archive.versions, ""),
        "listed": archive.listed and packed(archive.listed, "listed_"),
    }
    return reading._asdict() | {"archive": about}


def _unpacked(reading: dict[str, Any], arrays: dict[str, Any]) -> Reading:
    def unpacked(days_and_sizes: list[list[int]], prefix: str) -> tuple[Version, ...]:
        days, sizes = zip(*days_and_sizes, strict=True)
        parts = [np.split(arrays[prefix + part], np.cumsum(sizes)[:-1]) for part in _PARTS]
        return tuple(map(Version, days, *parts))

    about = reading["archive"]
    rebuilt: dict[str, Any] = {
        "stratum_columns": tuple(about["stratum_columns"]),
        "strata": tuple(map(tuple, about["strata"])),
        "versions": unpacked(about["versions"], ""),
        "listed": about["listed"] and unpacked(about["listed"], "listed_"),
    }
    return Reading(**reading)._replace(archive=Archive(**(about | rebuilt)))


ARCHIVES = ReadCache("archives", _packed, _unpacked, compressed=True)
