"""Where named data and derived caches live, and how files are written safely."""

import os
import platform
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from platformdirs import user_cache_path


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
                shutil.rmtree(old, ignore_errors=True)
    folder = Path(tempfile.mkdtemp(prefix=f"{prefix}{os.getpid()}-", dir=parent))
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
