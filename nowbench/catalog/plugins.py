"""Find models, ensembles, data sets and experiments: by entry point, or as `file.py:Name`."""

import hashlib
import sys
import traceback
import types
from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from nowbench._support.errors import InputError, unknown


@cache
def registered(kind: str) -> dict[str, EntryPoint]:
    """The entry points in the group `nowbench.<kind>`, by name."""
    found: dict[str, EntryPoint] = {}
    for entry in entry_points(group=f"nowbench.{kind}"):
        if found.setdefault(entry.name, entry).value != entry.value:
            raise InputError(
                f"Two packages register '{entry.name}' in nowbench.{kind}: "
                f"{found[entry.name].value} and {entry.value}. Uninstall one of them."
            )
    return found


def datasets() -> dict[str, EntryPoint]:
    return registered("datasets")


def load_object(reference: str, folder: Path = Path()) -> Any:
    """The object that `file.py:Name` (relative to `folder`) or `package.module:Name` names."""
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
        own = [
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise unknown("name", name, own, source)
    return getattr(module, name)


def load_file(path: Path) -> types.ModuleType:
    """Run a user's file as a module. Its name holds a hash, so it clashes with no other module."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    file = path.resolve()
    name = f"nowbench_file_{hashlib.sha256(bytes(file) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        if str(file.parent) not in sys.path:
            sys.path.append(str(file.parent))  # last, so that its neighbours shadow nothing
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(file)
        try:
            exec(compile(source, file, "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            raise InputError(f"Cannot load {path}: {describe_error(error, file)}") from None
    return sys.modules[name]


def describe_error(error: BaseException, file: Path | None) -> str:
    """The error's type and text, with the last line of `file` that it passed through."""
    lines = [
        line
        for frame, line in traceback.walk_tb(error.__traceback__)
        if file and frame.f_code.co_filename == str(file)
    ]
    where = f" ({file.name}, line {lines[-1]})" if file and lines else ""
    return f"{type(error).__name__}: {error}{where}"
