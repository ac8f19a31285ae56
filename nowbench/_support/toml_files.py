"""Read a TOML file key by key, with errors that say where the fault is."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

from nowbench._support.errors import InputError, unknown
from nowbench._support.options import Options, key_of
from nowbench._support.values import convert

OptionSet = TypeVar("OptionSet", bound=Options)


class Section:
    """A table of a TOML file, or its top level.

    `where` names it in messages, as in "[task] of study.toml". A key that is not among `keys` is
    an error. If `keys` is None, any key is allowed.
    """

    def __init__(self, content: Any, where: str, keys: Iterable[str] | None) -> None:
        self.content: dict[str, Any] = convert(content, dict, where)
        self.where = where
        if keys is not None:
            allowed = list(keys)
            for key in self.content:
                if key not in allowed:
                    raise unknown("key", key, allowed, where)

    def get(self, key: str, annotation: Any, default: Any = None) -> Any:
        """Return the value of a key as the annotated type, or `default` if the key is absent."""
        if key not in self.content:
            return default
        return convert(self.content[key], annotation, f"{key} in {self.where}")

    def require(self, key: str, annotation: Any) -> Any:
        """Return the value of a key that must be there, as the annotated type."""
        if key not in self.content:
            raise InputError(f"Expected the key '{key}' in {self.where}.")
        return self.get(key, annotation)

    def options(self, option_set: type[OptionSet]) -> OptionSet:
        """Return these options as the table gives them. A key is spelled like its flag."""
        keys = {name: key_of(option_set.flag(name)) for name in option_set.names()}
        try:
            return option_set(**{name: self.content.get(key) for name, key in keys.items()})
        except InputError as error:
            reason = error.reason
            for flag in error.options:  # the user wrote keys, so the message names keys
                reason = reason.replace(flag, key_of(flag))
            raise InputError(f"In {self.where}: {reason}") from None

    def child(self, key: str, keys: Iterable[str] | None) -> "Section":
        """Return the table `[key]`, which is empty if it is absent."""
        return Section(self.content.get(key, {}), f"[{key}] of {self.where}", keys)

    def children(self, key: str, keys: Iterable[str] | None, short: str = "") -> list["Section"]:
        """Return the tables `[[key]]`.

        If `short` names a key, plain text may stand for a table that has only this key.
        """
        entries = self.content.get(key, [])
        if not isinstance(entries, list):
            entries = [entries]
        sections = []
        for number, entry in enumerate(entries, start=1):
            if short and isinstance(entry, str):
                entry = {short: entry}
            sections.append(Section(entry, f"[[{key}]] number {number} of {self.where}", keys))
        return sections


def open_toml(path: Path, keys: Iterable[str], newest: int) -> Section:
    """Return the top level of a TOML file whose format version is at most `newest`."""
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"Expected TOML in UTF-8 in {path}: {error}.") from None
    # The version comes first, since a newer format may have keys that are unknown here.
    version = Section(content, str(path), None).get("format_version", int, 1)
    if not 1 <= version <= newest:
        raise InputError(
            f"{path} has format version {version}, but only 1 to {newest} can be read."
        )
    return Section(content, str(path), keys)
