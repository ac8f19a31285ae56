"""What was read from many versions, as an entry of the disk cache."""

from collections.abc import Sequence

import numpy as np

from nowbench._support.disk_cache import Entry
from nowbench.core.archive import Archive
from nowbench.core.version import Version
from nowbench.formats.data.forms.reading import Reading
from nowbench.formats.read_cache import ReadCache

_PARTS = ("stratum", "reference", "count")


def _packed(reading: Reading) -> Entry:
    archive = reading.archive
    plain = ("stratum_columns", "strata", "step", "window", "declared_kind")
    about = {name: getattr(archive, name) for name in plain}
    about["versions"], arrays = _joined(archive.versions, "")
    about["listed"] = archive.listed
    if archive.listed:
        about["listed"], listed_arrays = _joined(archive.listed, "listed_")
        arrays |= listed_arrays
    return Entry(reading._asdict() | {"archive": about}, arrays)


def _unpacked(entry: Entry) -> Reading:
    about = dict(entry.about["archive"])
    about["stratum_columns"] = tuple(about["stratum_columns"])
    about["strata"] = tuple(tuple(stratum) for stratum in about["strata"])
    about["versions"] = _split(about["versions"], entry.arrays, "")
    if about["listed"]:
        about["listed"] = _split(about["listed"], entry.arrays, "listed_")
    return Reading(**entry.about)._replace(archive=Archive(**about))


def _joined(
    versions: Sequence[Version], prefix: str
) -> tuple[list[tuple[int, int]], dict[str, np.ndarray]]:
    """Return the day and size of each version, and the arrays of all versions end to end."""
    arrays = {
        prefix + part: np.concatenate([getattr(version, part) for version in versions])
        for part in _PARTS
    }
    return [(version.day, len(version.count)) for version in versions], arrays


def _split(
    days_and_sizes: list[list[int]], arrays: dict[str, np.ndarray], prefix: str
) -> tuple[Version, ...]:
    """Return the versions that `_joined` was given."""
    days, sizes = zip(*days_and_sizes, strict=True)
    parts = [np.split(arrays[prefix + part], np.cumsum(sizes)[:-1]) for part in _PARTS]
    return tuple(map(Version, days, *parts))


ARCHIVES = ReadCache("archives", _packed, _unpacked, compressed=True)
