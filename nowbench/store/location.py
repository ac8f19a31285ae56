"""Where a result lies: in a folder that the user named, or in a temporary one that it owns."""

import tempfile
import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from nowbench._support.files import files_in, remove_tree


class TemporaryFolder:
    """A folder that is deleted once nothing refers to this object any more.

    Copies share the folder. A pickle holds its files, since it may be opened much later.
    """

    def __init__(self, files: Mapping[str, bytes] | None = None) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="nowbench-")).resolve()
        weakref.finalize(self, remove_tree, self.path)
        for name, content in (files or {}).items():
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.path / name).write_bytes(content)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Tell pickle to make a new folder with the same files."""
        files = {name: (self.path / name).read_bytes() for name in files_in(self.path)}
        return type(self), (files,)


@dataclass(frozen=True)
class Location:
    """The place of a result's folder. Whoever holds it keeps a temporary folder alive.

    name: the folder's whole path, or else its path within the temporary folder `owner`
    """

    name: Path
    owner: TemporaryFolder | None = None

    @classmethod
    def of(cls, folder: "str | Path | Location | None") -> "Location":
        """Return the location of a folder, or a new temporary one for None."""
        if isinstance(folder, Location):
            return folder
        if folder is None:
            return cls(Path("out"), TemporaryFolder())
        return cls(Path(folder).expanduser().resolve())

    @property
    def path(self) -> Path:
        """The folder's whole path."""
        return self.name if self.owner is None else self.owner.path / self.name

    def __truediv__(self, inner: str | Path) -> "Location":
        """Return the location of a folder inside this one, for `location / "name"`."""
        return Location(self.name / inner, self.owner)
