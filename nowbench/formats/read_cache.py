"""Keep what was read from many files, until a file, an option or the reader changes."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from nowbench import __version__
from nowbench._support import disk_cache
from nowbench._support.disk_cache import Entry, digest
from nowbench._support.files import cache_folder, mark_input
from nowbench._support.notes import collect, note

T = TypeVar("T")


@dataclass(frozen=True)
class ReadCache(Generic[T]):
    """A cache for one kind of result, in the subfolder `name` of the cache folder.

    `pack` turns a result into an entry of JSON values and arrays, and `unpack` turns it back.
    """

    name: str
    pack: Callable[[T], Entry]
    unpack: Callable[[Entry], T]
    compressed: bool

    def get(
        self,
        folder: Path,
        files: Collection[Path],
        options: object,
        read: Callable[[], T],
        details: object = None,
    ) -> T:
        """Return `read()`, or its earlier result together with its notes.

        A folder and options have one entry, which is replaced if `files` or `details` change.
        """
        path = cache_folder() / self.name / f"{digest(str(folder.resolve()), options)[:32]}.entry"
        for file in files:
            mark_input(file)
        readers = sorted(Path(__file__).parent.rglob("*.py"))
        key = digest(__version__, details, [_stamp(file) for file in (*files, *readers)])
        if stored := disk_cache.load(path, key):
            # The same folder may have been named by another path then.
            for entry in stored.about["notes"]:
                note(entry["text"].replace(stored.about["name"], str(folder), 1), entry["kind"])
            return self.unpack(Entry(stored.about["result"], stored.arrays))
        with collect() as notes:
            result = read()
        packed = self.pack(result)
        about = {"name": str(folder), "notes": notes, "result": packed.about}
        encoded = disk_cache.encode(about, packed.arrays, key, compress=self.compressed)
        with suppress(OSError):  # a full or read-only cache must not stop the reading
            disk_cache.store(path, encoded)
        return result


def _stamp(path: Path) -> object:
    """Return something that changes whenever the file does."""
    try:
        stat = path.stat()
    except OSError:
        return None
    return path.name, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
