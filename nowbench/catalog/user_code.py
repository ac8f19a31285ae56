"""Tell a user's code from a library's, and describe an error in it.

A library is taken to stay as it is while Python runs, whereas a user edits code between runs.
"""

import os
import sys
import sysconfig
import traceback
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

FRAMEWORK = Path(__file__).parents[1]  # the folder of the package nowbench
OUR_PACKAGES = ("nowbench", "nowbench_models", "nowbench_scoring", "nowbench_experiments")
_STANDARD_LIBRARY = (
    sysconfig.get_path("stdlib"),
    Path(os.__file__).parent,
    Path(sys.base_prefix, "DLLs"),
)


@lru_cache(maxsize=16384)
def is_installed(path: str) -> bool:
    """Return whether the path lies in Python's own library or among installed packages."""
    if not {"site-packages", "dist-packages"}.isdisjoint(Path(path).parts):
        return True
    return any(Path(path).is_relative_to(folder) for folder in _STANDARD_LIBRARY)


@lru_cache(maxsize=16384)
def _is_users_code(name: str, place: str | None) -> bool:
    """Return whether the module of this name, in this file or folder, is the user's own code.

    All code is, but for Python's, nowbench's and that of installed packages. So a package that is
    installed as editable is the user's.
    """
    package = name.partition(".")[0]
    if package in OUR_PACKAGES or not place or not Path(place).is_absolute():
        return False
    return not is_installed(place)


def is_users_module(module: object) -> bool:
    """Return whether an imported module is the user's own code. A script or notebook is."""
    if not issubclass(type(module), ModuleType):
        return False
    # `vars(module)` would make a module run that is only loaded on first use.
    attributes = object.__getattribute__(module, "__dict__")
    name = attributes.get("__name__", "")
    if name == "__main__":
        return True
    file = attributes.get("__file__")
    if isinstance(file, str):
        return _is_users_code(name, file)
    # A folder without __init__.py is a module too. It has no file, so its `__path__` decides.
    if getattr(attributes.get("__spec__"), "loader", None) and "__path__" in attributes:
        with suppress(KeyError):  # Python raises it if the folder's package is no longer imported
            return _is_users_code(name, next(iter(attributes["__path__"]), None))
    return False


def is_users_spec(spec: ModuleSpec) -> bool:
    """Return whether a module that has been found, but not yet run, is the user's own code."""
    folder_or_file = next(iter(spec.submodule_search_locations or ()), spec.origin)
    return _is_users_code(spec.name, folder_or_file)


def users_modules() -> dict[str, ModuleType]:
    """Return the user's modules that are imported now, but for the script or notebook itself."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if module is not sys.modules["__main__"] and is_users_module(module)
    }


def find_module(name: str, path: Sequence[str] | None = None) -> ModuleSpec | None:
    """Return what Python's own finders give for a module, without running it."""
    for finder in sys.meta_path:
        if not isinstance(finder, Finder) and (spec := finder.find_spec(name, path)):
            return spec
    return None


class Finder:
    """The base of nowbench's own steps in Python's search for a module."""


def describe_error(error: BaseException, file: Path | None) -> str:
    """Return the error's type and text, with the last line of `file` that it passed through."""
    lines = [
        line
        for frame, line in traceback.walk_tb(error.__traceback__)
        if file and frame.f_code.co_filename == str(file)
    ]
    where = f" ({file.name}, line {lines[-1]})" if file and lines else ""
    return f"{type(error).__name__}: {error}{where}"


def traceback_text(frames: Iterable[tuple[str, int, str]], error: str) -> str:
    """Return a traceback for a worker's frames, each of which is a file, a line and a function.

    It is written here, because only this process has the lines of a notebook.
    """
    summaries = [traceback.FrameSummary(*frame) for frame in frames]
    lines = traceback.StackSummary.from_list(summaries).format()
    return "".join(["Traceback (most recent call last):\n", *lines, error])
