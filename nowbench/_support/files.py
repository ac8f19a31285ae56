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
    return Path(os.environ.get("NOWBENCH_DATA") or user_cache_path("nowbench")).expanduser()


def cache_folder() -> Path:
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
    """A hidden temporary folder. Those that killed processes left in `parent` are removed."""
    prefix = f".nowbench-partial-{platform.node()}-"
    for old in parent.glob(f"{prefix}*") if os.name == "posix" else []:
        with suppress(ValueError, PermissionError):
            try:
                os.kill(int(old.name.removeprefix(prefix).partition("-")[0]), 0)
            except ProcessLookupError:
                remove_tree(old)
    folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=parent))
    try:
        yield folder
    finally:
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
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if not p.is_dir())


@contextmanager
def collect_inputs() -> Iterator[set[Path]]:
    """Gather the files that are read inside the block, so that no output replaces them."""
    token = _inputs.set(found := set[Path]())
    try:
        yield found
    finally:
        _inputs.reset(token)


def mark_input(path: Path) -> None:
    if (found := _inputs.get()) is not None:
        found.add(path.resolve())
