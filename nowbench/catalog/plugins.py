"""Find models, ensembles, data sets and experiments: by entry point, or as `file.py:Name`."""

from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from nowbench._support.errors import InputError, unknown
from nowbench.catalog.user_files import load_file


@cache
def registered(kind: str) -> dict[str, EntryPoint]:
    """Return the entry points in the group `nowbench.<kind>`, by name."""
    found: dict[str, EntryPoint] = {}
    for entry in entry_points(group=f"nowbench.{kind}"):
        first = found.setdefault(entry.name, entry)
        if first.value != entry.value:
            raise InputError(
                f"Two packages register '{entry.name}' in nowbench.{kind}: "
                f"{first.value} and {entry.value}. Uninstall one of them."
            )
    return found


def load_object(reference: str, folder: Path = Path()) -> Any:
    """Return the object that `file.py:Name` or `package.module:Name` names.

    A file's path starts at `folder`. What a file gives finds the modules beside it by itself.
    """
    source, _, name = reference.rpartition(":")
    if not source:
        raise InputError(f"Expected file.py:Name or package.module:Name, got '{reference}'.")
    if source.endswith(".py"):
        module = load_file(folder / Path(source).expanduser())
    else:
        try:
            module = import_module(source)
        except ImportError as error:
            raise InputError(f"Cannot load {reference}: {error}.") from None
    if not hasattr(module, name):
        defined_there = [
            other
            for other, value in vars(module).items()
            if getattr(value, "__module__", "") == module.__name__
        ]
        raise unknown("name", name, defined_there, source)
    return getattr(module, name)
