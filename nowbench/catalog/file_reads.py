"""Record which files a user's code reads, so that a later change to one of them is noticed."""

import hashlib
import os
import sys
from collections.abc import Iterator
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
    token = _records.set(())
    try:
        if not Path(path).is_file():
            return ""
        with Path(path).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, ValueError):
        return ""
    finally:
        _records.reset(token)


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
    """Ask Python, once, to tell of every file that it opens."""
    ours = (sys.modules.get(name) or find_module(name) for name in OUR_PACKAGES)
    places = (getattr(each, "__file__", None) or getattr(each, "origin", None) for each in ours)
    folders = [f"{Path(place).parent}{os.sep}" for place in places if place]
    ignored = ("/dev/", "/proc/", "/sys/", *folders)

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or not _records.get():
            return
        opened, _, flags = arguments
        if isinstance(opened, int):
            return
        path = os.fsdecode(opened)
        if path.startswith(ignored) or is_installed(path):
            return
        if Path(path).parent.name == "__pycache__" and ".pyc" in Path(path).suffixes:
            # Python's compiled copy misses an edit within the same second. It does without then.
            raise FileNotFoundError(path)
        is_reading = not flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)
        for files in _records.get():
            if is_reading and path not in files:
                files[path] = file_hash(path)

    sys.addaudithook(on_event)
