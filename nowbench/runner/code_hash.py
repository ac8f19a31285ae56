"""Hashes of the code that a model's results, or a figure, depend on."""

import ast
import hashlib
import inspect
import os
import sys
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.machinery import PathFinder
from importlib.metadata import packages_distributions, version
from pathlib import Path

from nowbench.catalog.user_code import FRAMEWORK, is_installed
from nowbench.core.model import Model

BASE_PACKAGES = ("nowbench", "numpy", "scipy")
DRAWING_PACKAGES = (*BASE_PACKAGES, "matplotlib", "pandas")
LOADERS = (
    "import_module",
    "__import__",
    "spec_from_file_location",
    "SourceFileLoader",
    "run_path",
    "run_module",
    "exec",
)
MOST_FILES = 1000


installed_version = cache(version)


class _TooMuchCode(Exception):
    pass


@dataclass(frozen=True)
class Code:
    """`sources` holds a hash of the model's file, and of the user's or its package's files that
    this loads. `hash` also covers its `files()` and the versions of other packages."""

    hash: str
    sources: dict[str, str]


def code_of(model: Model) -> Code | None:
    """None if the class has no source file, or if what that loads cannot be told."""
    module = inspect.getmodule(type(model))
    file = getattr(module, "__file__", None)
    if module is None or not file or not Path(file).is_file() or "<" in type(model).__qualname__:
        return None
    core = sorted(FRAMEWORK.glob("core/*.py"))
    return _code({module.__name__: Path(file)}, [*core, *model.files()], BASE_PACKAGES)


def drawing_code(hook: object | None) -> str | None:
    """For the general figures and those of an experiment's `hook`. None if that has no file."""
    modules = {}
    if hook is not None:
        module = inspect.getmodule(hook)
        if module is None or not Path(file := getattr(module, "__file__", None) or "").is_file():
            return None
        modules[module.__name__] = Path(file)
    code = _code(modules, sorted(FRAMEWORK.rglob("*.py")), DRAWING_PACKAGES)
    return code.hash if code else None


def _code(roots: dict[str, Path], files: list[Path], always: tuple[str, ...]) -> Code | None:
    found: set[Path] = set()
    packages = set(always)
    try:
        for name, file in roots.items():
            _follow(name, file, name.partition(".")[0], found, packages)
    except _TooMuchCode:
        return None
    sources = {str(path): _file_hash(path) for path in sorted(found)}
    hashes = [*sources.values(), *map(_file_hash, files)]
    described = repr([hashes, [_version(name) for name in sorted(packages)]])
    return Code(hashlib.sha256(described.encode()).hexdigest(), sources)


def _file_hash(path: Path) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _follow(name: str, file: Path, own: str, found: set[Path], packages: set[str]) -> None:
    if file in found:
        return
    found.add(file)
    if (parsed := _parsed(file.read_bytes() if file.suffix == ".py" else b"")) is None:
        return  # it cannot be imported either
    statements, texts = parsed
    names = _imports(name if file.stem == "__init__" else name.rpartition(".")[0], statements)
    if texts is not None:
        # Which code it loads only shows when it runs. So all that it may mean counts.
        names += [text for text in texts if all(map(str.isidentifier, text.split(".")))]
        for other in _files_in_reach(file.parent, texts):
            _follow(other.stem, other, own, found, packages)
    # Importing a.b.c also runs a and a.b.
    parts = (whole.split(".") for whole in (name, *names))
    for imported in {".".join(p[:end]) for p in parts for end in range(1, len(p) + 1)}:
        top = imported.partition(".")[0]
        if top in BASE_PACKAGES or top in sys.stdlib_module_names:
            continue
        if source := _locate(imported):
            if top in (own, "nowbench_models") or not is_installed(source):
                _follow(imported, source, own, found, packages)
            else:
                packages.add(top)


@lru_cache(maxsize=MOST_FILES)
def _parsed(source: bytes) -> tuple[list[ast.AST], list[str] | None] | None:
    """The import statements, and all the texts of code that also loads code in other ways."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return None
    loads = any(getattr(node, "id", getattr(node, "attr", "")) in LOADERS for node in nodes)
    texts = [n.value for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    statements: list[ast.AST] = [n for n in nodes if isinstance(n, ast.Import | ast.ImportFrom)]
    return statements, texts if loads else None


def _imports(package: str, nodes: list[ast.AST]) -> list[str]:
    """Every dotted name that an import statement in a module of this package may load."""
    names, parts = [], package.split(".")
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parents = parts[: len(parts) - node.level + 1] if node.level else []
            base = ".".join([*parents, *filter(None, [node.module])])
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


def _files_in_reach(folder: Path, texts: list[str]) -> list[Path]:
    """The Python files in and below a folder, and those whose path is among the texts."""
    named = (
        start / t for t in texts if t.endswith(".py") for start in (folder, folder.parent, Path())
    )
    files = [path.resolve() for path in named if os.path.isfile(path)]  # noqa: PTH113 (any text)
    for seen, (parent, folders, names) in enumerate(os.walk(folder)):
        is_environment = "pyvenv.cfg" in names or "conda-meta" in folders
        folders[:] = [name for name in folders if name[0] != "." and not is_environment]
        files += [Path(parent, name) for name in names if name.endswith(".py")]
        if max(seen, len(files)) > MOST_FILES:
            raise _TooMuchCode
    return [file for file in files if file.is_file()]


def _locate(name: str) -> Path | None:
    """A module's file, found without running it."""
    if file := getattr(sys.modules.get(name), "__file__", None):
        return Path(file)
    parent = sys.modules.get(name.rpartition(".")[0])
    if parent is not None and not hasattr(parent, "__path__"):
        return None  # a function or a class
    search, origin = sys.path, None
    for part in name.split("."):
        spec = PathFinder.find_spec(part, search) if search and part else None
        if spec is None:
            return None
        search, origin = list(spec.submodule_search_locations or []), spec.origin
    return Path(origin) if origin else None


@cache
def _version(package: str) -> list[str]:
    names = [package] if package in DRAWING_PACKAGES else packages_distributions().get(package, [])
    return [f"{name} {installed_version(name)}" for name in names]
