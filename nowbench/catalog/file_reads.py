"""Record which files a user's code reads, so that a later change to one of them is noticed."""

import hashlib
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from nowbench.catalog.user_code import OUR_PACKAGES, find_module, is_installed

FileHashes = dict[str, str]  # by path, as `file_hash` gives them

# One record for each `recording_reads` block that is open in this thread.
_records: ContextVar[tuple[FileHashes, ...]] = ContextVar("records", default=())


def file_hash(path: str | Path) -> str:
    """Return a hash of the file's content, or "" if there is no such file.

    A path that ends in a separator is a folder, whose content is the names in it, but hidden ones.
    """
    token = _records.set(())  # this reading is not the user's, so it is not recorded
    try:
        if str(path).endswith(os.sep):
            names = sorted(each.name for each in Path(path).iterdir())
            shown = [name for name in names if not name.startswith((".", "__pycache__"))]
            return hashlib.sha256(ascii(shown).encode()).hexdigest()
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
    """Add to `files` each of the user's files and folders that Python reads inside the block."""
    _watch_reads()
    token = _records.set((*_records.get(), files))
    try:
        yield
    finally:
        _records.reset(token)


@cache
def _watch_reads() -> None:
    """Ask Python to tell of all that it opens or lists. `@cache` sees that this is done once."""
    ignored = ("/dev/", "/proc/", "/sys/", *_our_folders())

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "os.listdir", "os.scandir") or not _records.get():
            return
        if isinstance(arguments[0], int):  # the number of a file that is open already
            return
        path = os.fsdecode(arguments[0] or os.curdir)
        if path.startswith(ignored) or is_installed(path):
            return
        if event == "open":
            _on_open(path, flags=arguments[2])
        elif not _is_search_for_modules(sys._getframe(1)):
            _record(path.rstrip(os.sep) + os.sep)

    sys.addaudithook(on_event)


def _on_open(path: str, flags: int) -> None:
    if Path(path).parent.name == "__pycache__" and ".pyc" in Path(path).suffixes:
        # A compiled copy may have missed an edit within the same second. This error makes Python
        # read the source file instead.
        raise FileNotFoundError(path)
    is_writing = flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL)
    if not is_writing:
        _record(path)


def _is_search_for_modules(caller: FrameType) -> bool:
    """Return whether a folder is listed by Python's import system, and not for the model."""
    module = caller.f_globals.get("__name__", "")
    return module.startswith(("importlib", "_frozen_importlib", "pkgutil"))


def _record(path: str) -> None:
    for files in _records.get():
        if path not in files:
            files[path] = file_hash(path)


def _our_folders() -> list[str]:
    """Return the folders of nowbench's own packages, each with a separator at its end."""
    folders = []
    for name in OUR_PACKAGES:
        package = sys.modules.get(name) or find_module(name)
        file = getattr(package, "__file__", None) or getattr(package, "origin", None)
        if file:
            folders.append(f"{Path(file).parent}{os.sep}")
    return folders
