"""Tell which library code a model's nowcasts, or a figure, depend on.

A library goes to a worker by name. Most are known by their version. nowbench's own files, and
those of the package that a model comes from, may change without one, so their content counts.
"""

import importlib.util
import inspect
import re
import sys
import time
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.machinery import SourceFileLoader
from importlib.metadata import PackageNotFoundError, packages_distributions, version
from pathlib import Path

from nowbench import _STARTED
from nowbench._support.disk_cache import digest
from nowbench.catalog.file_reads import file_hash
from nowbench.catalog.user_code import FRAMEWORK, OUR_PACKAGES, is_users_module
from nowbench.catalog.user_files import file_of
from nowbench.runner.by_value import copy_of

BASE_PACKAGES = ("nowbench", "numpy", "scipy")
DRAWING_PACKAGES = (*BASE_PACKAGES, "matplotlib", "pandas")
BUILT_IN_MODELS = "nowbench_models"
INSTALLED_WITH_NOWBENCH = set(OUR_PACKAGES) - {"nowbench"}  # they have no version of their own
# An import statement, whose names may stand in brackets over several lines.
IMPORT = re.compile(r"^ *(?:from [\w.]+ )?import [^\n(]*(?:\([^)]*\))?", re.MULTILINE)

installed_version = cache(version)


class EditedCode(Exception):
    """A file may not be what this process has imported. The text says which, and what to do."""


def _edited(path: Path) -> EditedCode:
    return EditedCode(f"{path} has changed while Python was running. Restart Python")


@dataclass(frozen=True)
class LibraryCode:
    """The library code of a model, in a form that is the same on every machine.

    files: the hash of each Python file that counts, by a name such as "nowbench/core/task.py"
    versions: those of the packages that it uses
    """

    files: dict[str, str]
    versions: list[str]


@dataclass(frozen=True)
class _SourceFile:
    """A library's file: its hash, all words in its imports, and the packages that they name."""

    hash: str
    words: frozenset[str]
    packages: frozenset[str]


def library_code(model: object, libraries: Collection[str]) -> LibraryCode:
    """Return the library code of a model whose copy names these modules of libraries.

    This raises EditedCode if some of it has changed while Python was running.
    """
    # The libraries whose files count: those of the model's class and its parents, and our own.
    homes = [cls.__module__ for cls in type(model).__mro__]
    homes = [name for name in homes if name in sys.modules and name != "__main__"]
    homes = [name for name in homes if not is_users_module(sys.modules[name])]
    homes += [name for name in libraries if name.partition(".")[0] in OUR_PACKAGES]
    names = set(_framework_files())
    for home in set(homes):
        names.update(_files_of(home))
    for name in names:
        _require_unchanged(_path(name))
    sources = {name: _source_file(name) for name in sorted(names)}
    used = {*BASE_PACKAGES, *(name.partition(".")[0] for name in libraries)}
    used = used.union(*(source.packages for source in sources.values()))
    return LibraryCode({name: source.hash for name, source in sources.items()}, _versions(used))


def differing_library(code: LibraryCode) -> str | None:
    """Return the name of a package or file of which this process has another version, or None."""
    for wanted in code.versions:
        package = wanted.partition(" ")[0]
        if _version(package) != [wanted]:
            return package
    for name, wanted in code.files.items():
        try:
            if _source_file(name).hash != wanted:
                return name
        except (EditedCode, ImportError, OSError):
            return name
    return None


@cache
def _source_file(name: str) -> _SourceFile:
    """Return what a library's file held when this process first asked, and so what it runs."""
    path = _path(name)
    text = path.read_text("utf-8", errors="replace")
    _require_unchanged(path)
    _require_fresh_bytecode(path)
    imports = [re.findall(r"\w+", statement) for statement in IMPORT.findall(text)]
    packages = frozenset(words[1] for words in imports if len(words) > 1)
    return _SourceFile(digest(text), frozenset().union(*imports), packages)


def _require_unchanged(path: Path) -> None:
    """Raise EditedCode if the file is gone, or has changed since nowbench was imported."""
    try:
        status = path.stat()
    except OSError:
        raise _edited(path) from None
    now = time.time()
    if _STARTED < status.st_mtime <= now or _STARTED < status.st_ctime <= now:
        raise _edited(path)


def _require_fresh_bytecode(path: Path) -> None:
    """Raise EditedCode if Python's compiled copy of the file is not of its present text.

    Python does not renew that copy after an edit of the same size within the same second.
    """
    compiled = Path(importlib.util.cache_from_source(str(path)))
    with suppress(OSError, SyntaxError):
        if 0 <= path.stat().st_mtime - compiled.stat().st_mtime < 1:
            loader = SourceFileLoader(path.stem, str(path))
            if loader.get_code(path.stem) != loader.source_to_code(path.read_bytes(), path):
                with suppress(OSError):
                    compiled.unlink()  # so that the next process is right
                raise _edited(path)


@cache
def _framework_files() -> list[str]:
    """Return the files of nowbench that take part in a fit."""
    return _relative_names(
        [*FRAMEWORK.glob("core/*.py"), FRAMEWORK / "catalog/functions.py"], "nowbench"
    )


@cache
def _files_of(module: str) -> list[str]:
    """Return the files that count for a library's module, which are all those of its package.

    Among the built-in models they are only the parts that it imports, and those that these
    import. So the edit of one model does not recompute all.
    """
    package, _, inner = module.partition(".")
    if package == "nowbench" or package in sys.stdlib_module_names:
        return []
    location = _location(package)
    names = _relative_names(location.rglob("*.py") if location.is_dir() else [location], package)
    if package != BUILT_IN_MODELS or not inner:
        return names
    # A part is a module or folder at the top of the package. Add parts until no import names more.
    parts = {name: name.split("/")[1].removesuffix(".py") for name in names}
    words = {"__init__", inner.partition(".")[0]}
    chosen: list[str] = []
    while new := [name for name in names if parts[name] in words and name not in chosen]:
        chosen += new
        words = words.union(*(_source_file(name).words for name in new))
    return chosen


@cache
def _location(package: str) -> Path:
    """Return a package's folder, or the file of a library that has only one."""
    spec = importlib.util.find_spec(package)
    if spec is None:
        raise ImportError(package)
    return Path(next(iter(spec.submodule_search_locations or ()), spec.origin or ""))


def _relative_names(files: Iterable[Path], package: str) -> list[str]:
    """Return the names of a package's Python files, such as "nowbench/core/task.py"."""
    start = _location(package).parent
    return sorted(file.relative_to(start).as_posix() for file in files if file.suffix == ".py")


@cache
def _path(name: str) -> Path:
    """Return where the file with a name such as "nowbench/core/task.py" lies on this machine."""
    return _location(name.partition("/")[0].removesuffix(".py")).parent / name


def _versions(packages: Iterable[str]) -> list[str]:
    """Return a text such as "numpy 2.1.0" for each installed package among these."""
    others = set(packages) - INSTALLED_WITH_NOWBENCH - sys.stdlib_module_names
    return [text for package in sorted(others) for text in _version(package)]


@cache
def _version(package: str) -> list[str]:
    try:
        return [f"{package} {installed_version(package)}"]
    except (PackageNotFoundError, ValueError):  # it is installed under another name, or not at all
        return [f"{name} {installed_version(name)}" for name in _distributions().get(package, [])]


_distributions = cache(packages_distributions)


def drawing_code(hook: object | None) -> str | None:
    """Return a hash of the code that draws the general figures and those of an experiment's `hook`.

    It is None if that code cannot be told. The figures of a `file.py:Name` are never cached.
    """
    files, parts = sorted(FRAMEWORK.rglob("*.py")), _versions(DRAWING_PACKAGES)
    if hook is not None and file_of(hook) is None:
        module = inspect.getmodule(hook)
        if module is None or not getattr(module, "__file__", None):
            return None
        files.append(Path(inspect.getfile(module)))
        try:
            copy = copy_of(hook)
        except Exception:
            return None
        parts += [copy.fingerprint, *_versions(name.partition(".")[0] for name in copy.libraries)]
        if not is_users_module(module):
            files += map(_path, _files_of(module.__name__))
    return digest(*parts, *map(file_hash, files))
