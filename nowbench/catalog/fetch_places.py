"""Which folder holds a source's files, and whether they are all there.

Sources share the folder that bears their repository's name, as long as their paths stay apart.
A source whose paths are filled there from another commit gets a folder of its own.
"""

import glob
import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from nowbench.catalog.fetch_records import (
    Fetched,
    add_to_record,
    covers,
    files_present,
    fits,
    may_overlap,
    read_record,
    stamped_key,
    stamps_around,
)

Blobs = dict[str, str]  # git's id of the content, for each file of a fetched folder


@dataclass(frozen=True)
class Place:
    """The place of one source's files on disk. `key` stands for its commit and span of dates."""

    shared: Path
    key: str
    paths: tuple[str, ...]
    is_history: bool

    @property
    def own(self) -> Path:
        """The folder that holds nothing but files of this commit and span."""
        return self.shared.with_name(f"{self.shared.name}-{self.key}")

    @property
    def folder(self) -> Path:
        """The folder in which the files are, or are expected."""
        if self.is_recorded_in(self.own) or self._is_shared_taken():
            return self.own
        return self.shared

    def is_whole(self) -> bool:
        """Return whether no file is known to be missing. Files put there by hand count."""
        folder = self.folder
        record = read_record(folder)
        return all(self._is_whole(self._pattern(path), folder, record) for path in self.paths)

    def entries(self) -> list[Fetched]:
        """Return what the folder's record says of these very paths."""
        patterns = [self._pattern(path) for path in self.paths]
        return [entry for entry in read_record(self.folder) if entry.pattern in patterns]

    def is_recorded_in(self, folder: Path) -> bool:
        return not self._unrecorded(folder)

    def is_from_earlier_release(self) -> bool:
        """Return whether the files were fetched, but by a release that kept no list of them."""
        return any(stamped_key(self.shared, path) for path in self._unrecorded(self.folder))

    def folder_for(self, blobs: Blobs) -> Path:
        """Return the folder to fetch these files into. They never mix with others' files."""
        folder = self.folder
        if self.unlike_commit(folder, blobs):
            return self.own
        known = blobs.keys() | {file for entry in read_record(folder) for file in entry.files}
        for path in self._unrecorded(folder):
            if stamped_key(folder, path) is None:
                added = [f for f in self._fitting(blobs, path) if not (folder / f).exists()]
                if _has_strangers_beside(folder, added, known):
                    return self.own
        return folder

    def unlike_commit(self, folder: Path, blobs: Blobs) -> set[str]:
        """Return the unrecorded files that the commit lacks, or has with another content."""
        recorded = {file for entry in read_record(folder) for file in entry.files}
        present: set[str] = set()
        for path in self._unrecorded(folder):
            present.update(files_present(folder, self._pattern(path)))
        return {file for file in present - recorded if _blob_id(folder / file) != blobs.get(file)}

    def record(self, folder: Path, commit: str, blobs: Blobs, warnings: Sequence[str]) -> None:
        """Record that these files of the folder are from this commit."""
        entries = [
            Fetched(self._pattern(path), self.key, commit, self._fitting(blobs, path), warnings)
            for path in self._unrecorded(folder)
        ]
        add_to_record(folder, entries)

    def _pattern(self, path: str) -> str:
        """Return a path as it lies in the folder, where a history has a subfolder for each date."""
        return f"*/{glob.escape(path)}" if self.is_history else path

    def _fitting(self, files: Collection[str], path: str) -> list[str]:
        pattern = self._pattern(path)
        return [file for file in files if fits(file, pattern)]

    def _entry_for(self, pattern: str, record: list[Fetched]) -> Fetched | None:
        """Return the entry of this commit and span that includes the whole pattern, if any."""
        for entry in record:
            if entry.key == self.key and covers(entry.pattern, pattern):
                return entry
        return None

    def _unrecorded(self, folder: Path) -> list[str]:
        record = read_record(folder)
        return [path for path in self.paths if not self._entry_for(self._pattern(path), record)]

    def _is_shared_taken(self) -> bool:
        """Return whether another commit or span has filled any of the paths."""
        record = read_record(self.shared)
        keys: set[str] = set()
        for path in self._unrecorded(self.shared):
            pattern = self._pattern(path)
            keys.update(entry.key for entry in record if may_overlap(entry.pattern, pattern))
            stamp = stamped_key(self.shared, path)
            if stamp:
                keys.add(stamp)
            elif not self.is_history:
                keys.update(stamps_around(self.shared, pattern).values())
        return bool(keys - {self.key})

    def _is_whole(self, pattern: str, folder: Path, record: list[Fetched]) -> bool:
        entry = self._entry_for(pattern, record)
        if entry:
            files = [file for file in entry.files if fits(file, pattern)]
            return bool(files) and all((folder / file).exists() for file in files)
        # What was fetched for a narrower path is only a part of this one.
        if any(fits(file, pattern) for other in record for file in other.files):
            return False
        if not self.is_history and stamped_key(folder, pattern) is None:
            stamped = stamps_around(folder, pattern)
            if stamped and not any(covers(path, pattern) for path in stamped):
                return False
        return any(files_present(folder, pattern))


def _has_strangers_beside(folder: Path, files: list[str], known: Collection[str]) -> bool:
    """Return whether a subfolder that would get one of these files holds any of unknown origin.

    Somebody may read that subfolder as a whole, and must not find a file of another commit in it.
    """
    for parent in {(folder / file).parent for file in files}:
        for path in parent.glob("[!.]*"):
            if path.is_file() and path.relative_to(folder).as_posix() not in known:
                return True
    return False


def _blob_id(path: Path) -> str:
    """Return the id that git gives to a file's content."""
    content = path.read_bytes()
    return hashlib.sha1(b"blob %d\0" % len(content) + content, usedforsecurity=False).hexdigest()
