"""Record which files a user's code reads, so that a later change to one of them is noticed."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from nowbench.catalog.user_code import OUR_PACKAGES, find_module, is_installed

FileHashes = dict[str, str]  # by path, as `file_hash` gives them

# One record for each `recording_reads` block that is open in this thread.
_records: ContextVar[tuple[FileHashes, ...]] = ContextVar("records", default=())


def file_hash(path: str | Path) -> str:
    """Return a hash of the file's content, or "" if there is no such file."""
    token = _records.set(())  # this reading is not the user's, so it is not recorded
    try:
        if not Path(path).is_file():
            return ""
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return ""
    finally:
        _records.reset(token)


def changed_file(files: FileHashes, current_hash: Callable[[str], str] = file_hash) -> str | None:
    """Return the first of the files whose content is no longer as given, or else None."""
    for path, content in files.items():
        if current_hash(path) != content:
            return path
    return None


@contextmanager
def recording_reads(files: FileHashes) -> Iterator[None]:
    """Add to `files` each of the user's files that Python opens for reading inside the block."""
    _watch_opened_files()
    token = _records.set((*_records.get(), files))
    try:
        yield
    finally:
        _records.reset(token)


@cache
def _watch_opened_files() -> None:
    """Ask Python to tell of every file that it opens. `@cache` sees that this is done only once."""
    ignored = ("/dev/", "/proc/", "/sys/", *_our_folders())

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or not _records.get():
            return
        opened, _, flags = arguments
        if isinstance(opened, int):  # the number of a file that is open already
            return
        path = os.fsdecode(opened)
        if path.startswith(ignored) or is_installed(path):
            return
        if Path(path).parent.name == "__pycache__" and ".pyc" in Path(path).suffixes:
            # A compiled copy may have missed an edit within the same second. This error makes
            # Python read the source file instead.
            raise FileNotFoundError(path)
        is_reading = not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)
        for files in _records.get():
            if is_reading and path not in files:
                files[path] = file_hash(path)

    sys.addaudithook(on_event)


def _our_folders() -> list[str]:
    """Return the folders of nowbench's own packages, each with a separator at its end."""
    folders = []
    for name in OUR_PACKAGES:
        package = sys.modules.get(name) or find_module(name)
        file = getattr(package, "__file__", None) or getattr(package, "origin", None)
        if file:
            folders.append(f"{Path(file).parent}{os.sep}")
    return folders
