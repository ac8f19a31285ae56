"""Where named data and derived caches live, and how files are written safely."""

import os
import platform
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from platformdirs import user_cache_path

_inputs: ContextVar[set[Path] | None] = ContextVar("inputs", default=None)


def data_folder() -> Path:
    """Return where named data sets are kept: $NOWBENCH_DATA, or the user's cache folder."""
    return Path(os.environ.get("NOWBENCH_DATA") or user_cache_path("nowbench")).expanduser()


def cache_folder() -> Path:
    """Return where what can be made again is kept: $NOWBENCH_CACHE, or the user's cache folder."""
    return Path(os.environ.get("NOWBENCH_CACHE") or user_cache_path("nowbench")).expanduser()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that becomes `path` at the end, so no reader sees half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial{path.suffix}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def work_folder(parent: Path) -> Iterator[Path]:
    """Yield a hidden temporary folder in `parent`. Its name holds this machine and process."""
    prefix = f".nowbench-partial-{platform.node()}-"
    if os.name == "posix":
        _remove_abandoned(parent, prefix)
    folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=parent))
    try:
        yield folder
    finally:
        remove_tree(folder)


def _remove_abandoned(parent: Path, prefix: str) -> None:
    """Remove the work folders that killed processes left behind."""
    for folder in parent.glob(f"{prefix}*"):
        process_id = folder.name.removeprefix(prefix).partition("-")[0]
        with suppress(ValueError, PermissionError):  # no such name of ours, or another user's
            try:
                os.kill(int(process_id), 0)  # the signal 0 only asks whether the process exists
            except ProcessLookupError:
                remove_tree(folder)


def remove_tree(folder: Path) -> None:
    """Delete what can be deleted. Windows guards read-only files, such as git's packs."""
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        for path in folder.rglob("*"):
            if path.is_file() and not path.is_symlink():
                with suppress(OSError):
                    path.chmod(stat.S_IRUSR | stat.S_IWUSR)
        shutil.rmtree(folder, ignore_errors=True)


def files_in(folder: Path) -> list[str]:
    """Return all files in and below the folder, as sorted names such as "tables/fits.csv"."""
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if not p.is_dir())


@contextmanager
def collect_inputs() -> Iterator[set[Path]]:
    """Gather the files that are read inside the block, so that no output replaces them."""
    found: set[Path] = set()
    token = _inputs.set(found)
    try:
        yield found
    finally:
        _inputs.reset(token)


def mark_input(path: Path) -> None:
    """Record that a file was read, if `collect_inputs` is gathering them."""
    found = _inputs.get()
    if found is not None:
        found.add(path.resolve())
