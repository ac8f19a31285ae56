"""One table of an experiment file, with checked keys and typed values."""

from collections.abc import Iterable
from typing import Any

from nowbench.errors import InputError, unknown
from nowbench.values import convert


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
