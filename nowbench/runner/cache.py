"""Nowcasts on disk, one file per model and date.

A model's folder is named by its key (see packing.py), the task and the seed. A file is named by the
date and the data as known then. So an entry is either right or never looked up.

The exception is the user's own code, since only the fit shows which files it opens. Its entries
list those files, and an entry is deleted when it is looked up after one of them has changed.
"""

import datetime as dt
import json
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from nowbench._support import disk_cache
from nowbench._support.files import cache_folder, replacing
from nowbench._support.notes import warn
from nowbench.catalog.file_reads import FileHashes, changed_file, file_hash
from nowbench.core.answers import ARRAYS
from nowbench.core.model import Nowcast
from nowbench.core.task import Task


def nowcast_folder() -> Path:
    """Return the part of the user's cache that holds nowcasts."""
    return cache_folder() / "nowcasts"


@dataclass(frozen=True)
class EntryFolder:
    """The entries of one model with one task and seed.

    `current_hash` gives a file's hash. It is None for a model whose entries list no files.
    """

    folder: Path
    current_hash: Callable[[str], str] | None = None

    @classmethod
    def for_model(
        cls, model_id: str, model_key: str, task: Task, seed: int, *, has_users_code: bool
    ) -> "EntryFolder | None":
        """Return the model's place in the user's cache, or None if that cannot be written."""
        folder = nowcast_folder() / disk_cache.digest(model_key, task, seed)[:32]
        about = {
            "format_version": disk_cache.CACHE_FORMAT,
            "model_id": model_id,
            "target": str(task.target),
        }
        try:
            with replacing(folder / "about.json") as partial:
                partial.write_text(json.dumps(about), "utf-8")
        except OSError as error:
            warn(f"Nowcasts are not cached: {nowcast_folder()}: {error.strerror}.")
            return None
        return cls(folder, cache(file_hash) if has_users_code else None)

    def checked_path(self, date: dt.date, fingerprint: str) -> Path:
        """Return the file for one nowcast, after deleting it if its fit read other inputs."""
        path = self.folder / f"{date}-{fingerprint[:32]}.nowcast"
        if self.current_hash and (entry := disk_cache.load(path)):
            files = entry.about["files_read"]
            if changed_file(files, self.current_hash) is not None:
                with suppress(FileNotFoundError):
                    path.unlink()
        return path


def encode(nowcast: Nowcast, seconds: float, files_read: FileHashes | None = None) -> bytes:
    """Return an entry's bytes. `files_read` are the user's files that the fit has read."""
    arrays = {name: getattr(nowcast, name) for name in ARRAYS if getattr(nowcast, name) is not None}
    details = {name: value for name, value in vars(nowcast).items() if name not in ARRAYS}
    about = {"seconds": seconds, "details": details, "files_read": files_read or {}}
    return disk_cache.encode(about, arrays)


def read(path: Path) -> tuple[Nowcast, float] | None:
    """Return the nowcast and the seconds it took, or None if the entry is absent or damaged."""
    if entry := disk_cache.load(path):
        return Nowcast(**entry.arrays, **entry.about["details"]), entry.about["seconds"]
    return None


def contents() -> list[tuple[Path, dict[str, Any]]]:
    """Return each model's folder, with its id, target, number of entries, size and last use."""
    listed = []
    for folder in sorted(nowcast_folder().glob("*/")):
        try:
            about = json.loads((folder / "about.json").read_text("utf-8"))
        except (OSError, ValueError):
            about = {}
        sizes = [path.stat().st_size for path in folder.glob("[0-9]*.nowcast")]
        described = {
            "model_id": about.get("model_id", "(damaged)"),
            "target": about.get("target", ""),
            "nowcasts": len(sizes),
            "megabytes": sum(sizes) / 1e6,
            "last_used": dt.date.fromtimestamp(folder.stat().st_mtime),
        }
        listed.append((folder, described))
    return listed


def clear(model_id: str | None) -> None:
    """Delete the entries of one model, or of all."""
    for folder, described in contents():
        if model_id in (None, described["model_id"]):
            shutil.rmtree(folder, ignore_errors=True)
