"""Read a TOML file key by key, with errors that say where the fault is."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from nowbench._support.errors import InputError, unknown
from nowbench._support.options import Options
from nowbench._support.values import convert

Chosen = TypeVar("Chosen", bound=Options)


class Section:
    def __init__(self, content: Any, where: str, keys: Iterable[str] | None) -> None:
        """`keys` are those allowed; None allows any."""
        self.content: dict[str, Any] = convert(content, dict, where)
        self.where = where
        if keys is not None:
            allowed = list(keys)
            for key in self.content:
                if key not in allowed:
                    raise unknown("key", key, allowed, where)

    def get(self, key: str, annotation: Any, default: Any = None) -> Any:
        if key not in self.content:
            return default
        return convert(self.content[key], annotation, f"{key} in {self.where}")

    def require(self, key: str, annotation: Any) -> Any:
        if key not in self.content:
            raise InputError(f"Expected the key '{key}' in {self.where}.")
        return self.get(key, annotation)

    def options(self, kind: type[Chosen]) -> Chosen:
        """Those of its keys that are these options. A key is spelled like its flag."""
        keys = {name: kind.flag(name)[2:].replace("-", "_") for name in kind.names()}
        try:
            return kind(**{name: self.content.get(key) for name, key in keys.items()})
        except InputError as error:
            reason = error.reason
            for flag in error.options:
                reason = reason.replace(flag, flag[2:].replace("-", "_"))
            raise InputError(f"In {self.where}: {reason}") from None

    def child(self, key: str, keys: Iterable[str] | None) -> "Section":
        return Section(self.content.get(key, {}), f"[{key}] of {self.where}", keys)

    def children(self, key: str, keys: Iterable[str] | None, short: str = "") -> list["Section"]:
        """An array of tables. Plain text in it stands for a table with just the key `short`."""
        items = self.content.get(key, [])
        return [
            Section(
                {short: item} if short and isinstance(item, str) else item,
                f"[[{key}]] number {number} of {self.where}",
                keys,
            )
            for number, item in enumerate(items if isinstance(items, list) else [items], 1)
        ]


def open_toml(path: Path, keys: Iterable[str], newest: int) -> Section:
    """`newest` is the highest format version that can be read."""
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"Expected TOML in UTF-8 in {path}: {error}.") from None
    version = Section(content, str(path), None).get("format_version", int, 1)
    if not 1 <= version <= newest:
        raise InputError(
            f"{path} has format version {version}, but only 1 to {newest} can be read."
        )
    return Section(content, str(path), keys)
