"""Nowcasts on disk, one file per model and date.

A model's folder is named by its code, parameters, task and seed, and a file by the date and the
data as known then. So an entry is either right or never looked up.
"""

import datetime as dt
import json
import pickle
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nowbench._support import disk_cache
from nowbench._support.files import cache_folder, replacing
from nowbench._support.notes import note, warn
from nowbench.catalog.specs import Spec
from nowbench.core.answers import ARRAYS
from nowbench.core.model import Nowcast
from nowbench.core.task import Task
from nowbench.runner.code_hash import Code


def nowcast_folder() -> Path:
    return cache_folder() / "nowcasts"


@dataclass(frozen=True)
class EntryFolder:
    """The entries of one model with one task and seed."""

    folder: Path

    @classmethod
    def shared(cls, spec: Spec, code: Code | None, task: Task, seed: int) -> "EntryFolder | None":
        """The model's place in the user's cache, or None if it cannot have one."""
        parameters = _parameter_bytes(spec.parameters | getattr(spec.model, "__dict__", {}))
        if code is None or parameters is None:
            note(
                f"{spec.id} is not cached: that needs a class in a file, with plain parameters "
                "and plain imports."
            )
            return None
        key = disk_cache.digest(type(spec.model).__qualname__, code.hash, task, seed, parameters)
        entries = cls(nowcast_folder() / key[:32])
        about = {
            "format_version": disk_cache.CACHE_FORMAT,
            "model_id": spec.id,
            "target": str(task.target),
        }
        try:
            with replacing(entries.folder / "about.json") as partial:
                partial.write_text(json.dumps(about), "utf-8")
        except OSError as error:
            warn(f"Nowcasts are not cached: {nowcast_folder()}: {error.strerror}.")
            return None
        return entries

    def path(self, date: dt.date, fingerprint: str) -> Path:
        return self.folder / f"{date}-{fingerprint[:32]}.nowcast"


def _parameter_bytes(parameters: dict[str, Any]) -> bytes | None:
    """JSON where possible, since equal values can pickle differently."""
    try:
        return json.dumps(parameters).encode()
    except (TypeError, ValueError):
        if any(map(callable, parameters.values())):  # pickled by name, so an edit would not show
            return None
    try:
        return pickle.dumps(parameters)
    except Exception:
        return None


def encode(nowcast: Nowcast, seconds: float) -> bytes:
    arrays = {name: a for name in ARRAYS if (a := getattr(nowcast, name)) is not None}
    details = {name: value for name, value in vars(nowcast).items() if name not in ARRAYS}
    return disk_cache.encode({"seconds": seconds, "details": details}, arrays)


def read(path: Path) -> tuple[Nowcast, float] | None:
    """The nowcast and the seconds it took; None if the entry is absent or damaged."""
    if entry := disk_cache.load(path):
        return Nowcast(**entry.arrays, **entry.about["details"]), entry.about["seconds"]
    return None


def contents() -> list[tuple[Path, dict[str, Any]]]:
    """Each model's folder, and its model, target, number of entries, size and last use."""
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
    for folder, described in contents():
        if model_id in (None, described["model_id"]):
            shutil.rmtree(folder, ignore_errors=True)
