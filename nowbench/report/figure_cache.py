"""The last drawing of each figure, to be used again while its data and code stay the same."""

import hashlib
from contextlib import suppress
from pathlib import Path
from zipfile import ZipFile

import cloudpickle

from nowbench.folders import cache_folder, replacing
from nowbench.runner.code_hash import drawing_code

CACHE_FORMAT = 1
SUFFIXES = ("csv", "pdf", "png")


class FigureCache:
    """A name has one entry, which a changed figure replaces, so the cache stays small."""

    def __init__(self, hook: object | None) -> None:
        self.code = drawing_code(hook)

    def key(self, *ingredients: object) -> bytes:
        """Empty if the figure cannot be cached. Different things never share a key."""
        if self.code is None:
            return b""
        pickled = cloudpickle.dumps((CACHE_FORMAT, self.code, ingredients))
        return hashlib.sha256(pickled).hexdigest().encode()

    def restore(self, name: str, key: bytes, folder: Path) -> bool:
        files = {}
        # A damaged file raises any of a dozen errors in zipfile.
        with suppress(Exception), ZipFile(_entry(name)) as entry:
            if key and entry.comment == key:
                files = {suffix: entry.read(suffix) for suffix in SUFFIXES}
        for suffix, content in files.items():
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{name}.{suffix}").write_bytes(content)
        return bool(files)

    def keep(self, name: str, key: bytes, folder: Path) -> None:
        with suppress(OSError), replacing(_entry(name)) as partial, ZipFile(partial, "w") as entry:
            entry.comment = key
            for suffix in SUFFIXES:
                entry.writestr(suffix, (folder / f"{name}.{suffix}").read_bytes())


def _entry(name: str) -> Path:
    return cache_folder() / "figures" / f"{name}.zip"
