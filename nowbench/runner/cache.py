"""Nowcasts on disk, one file per model and date.

A model's folder is named by its code, parameters, task and seed, and a file by the date and the
data as known then. So an entry is either right or never looked up.
"""

import datetime as dt
import hashlib
import json
import math
import pickle
import shutil
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nowbench._support.files import cache_folder, replacing
from nowbench._support.notes import note
from nowbench.catalog.specs import Spec
from nowbench.core.model import Nowcast
from nowbench.core.task import Task
from nowbench.runner.code_hash import Code

CACHE_FORMAT = 1
ARRAYS = ("quantiles", "mean", "samples")


def nowcast_folder() -> Path:
    return cache_folder() / "nowcasts"


@dataclass(frozen=True)
class EntryFolder:
    """The entries of one model with one task and seed."""

    folder: Path

    @classmethod
    def shared(cls, spec: Spec, code: Code | None, task: Task, seed: int) -> "EntryFolder | None":
        """The model's place in the user's cache, or None if it cannot have one."""
        parameters = _parameter_bytes(spec.parameters)
        if code is None or parameters is None:
            note(f"{spec.id} is not cached: that needs a class in a file, with plain parameters.")
            return None
        described = repr((CACHE_FORMAT, type(spec.model).__qualname__, code.hash, task, seed))
        key = hashlib.sha256(described.encode() + parameters).hexdigest()
        entries = cls(nowcast_folder() / key[:32])
        about = {"format_version": CACHE_FORMAT, "model_id": spec.id, "target": str(task.target)}
        try:
            with replacing(entries.folder / "about.json") as partial:
                partial.write_text(json.dumps(about), "utf-8")
        except OSError as error:
            note(f"Nowcasts are not cached: {nowcast_folder()}: {error.strerror}.", "warning")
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
    """A line of JSON and then the arrays' bytes, all under zlib's checksum."""
    arrays = {name: a for name in ARRAYS if (a := getattr(nowcast, name)) is not None}
    info = {
        "shapes": {name: array.shape for name, array in arrays.items()},
        "seconds": seconds,
        "converged": bool(nowcast.converged),
        "diagnostics": dict(nowcast.diagnostics),
        "notes": list(nowcast.notes),
    }
    line = json.dumps(info, default=lambda value: np.asarray(value).tolist()) + "\n"
    values = b"".join(np.asarray(array, "<f8").tobytes() for array in arrays.values())
    return zlib.compress(line.encode() + values, level=1)


def store(path: Path, entry: bytes) -> None:
    with replacing(path) as partial:
        partial.write_bytes(entry)


def read(path: Path) -> tuple[Nowcast, float] | None:
    """The nowcast and the seconds it took; None if the entry is absent or damaged."""
    try:
        line, _, content = zlib.decompress(path.read_bytes()).partition(b"\n")
        info = json.loads(line)
    except (OSError, ValueError, zlib.error):
        return None
    values = np.frombuffer(content, "<f8")
    arrays: dict[str, Any] = {}
    for name, shape in info["shapes"].items():
        own, values = np.split(values, [math.prod(shape)])
        arrays[name] = own.reshape(shape)
    details = {"converged": info["converged"], "diagnostics": info["diagnostics"]}
    return Nowcast(**arrays, **details, notes=tuple(info["notes"])), info["seconds"]


def contents() -> list[tuple[Path, dict[str, Any]]]:
    """Each entries's folder, and its model, target, number of entries, size and last use."""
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
