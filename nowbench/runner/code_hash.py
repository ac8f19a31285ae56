"""Hashes of the code that a model's results, or a figure, depend on."""

import ast
import hashlib
import inspect
import sys
import sysconfig
from dataclasses import dataclass
from functools import cache
from importlib.machinery import PathFinder
from importlib.metadata import packages_distributions, version
from pathlib import Path

from nowbench.core.model import Model

FRAMEWORK = Path(__file__).parents[1]
BASE_PACKAGES = ("nowbench", "numpy", "scipy")
DRAWING_PACKAGES = (*BASE_PACKAGES, "matplotlib", "pandas")


@dataclass(frozen=True)
class Code:
    """`modules` holds a hash of the model's module, and of the user's or its package's modules that
    this imports. `hash` also covers its `files()` and the versions of other packages."""

    hash: str
    modules: dict[str, str]


def code_of(model: Model) -> Code | None:
    """None if the class has no source file."""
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
    return _code(modules, sorted(FRAMEWORK.rglob("*.py")), DRAWING_PACKAGES).hash


def _code(roots: dict[str, Path], files: list[Path], always: tuple[str, ...]) -> Code:
    sources: dict[str, Path] = {}
    packages = set(always)
    for name, file in roots.items():
        _follow(name, file, name.partition(".")[0], sources, packages)
    modules = {name: _file_hash(path) for name, path in sources.items()}
    hashes = [*modules.values(), *map(_file_hash, files)]
    described = repr([hashes, [_version(name) for name in sorted(packages)]])
    return Code(hashlib.sha256(described.encode()).hexdigest(), modules)


def _file_hash(path: Path) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def _follow(name: str, file: Path, own: str, sources: dict[str, Path], packages: set[str]) -> None:
    sources[name] = file
    for imported in _imports(name, file) if file.suffix == ".py" else []:
        top = imported.partition(".")[0]
        if imported in sources or top in BASE_PACKAGES or top in sys.stdlib_module_names:
            continue
        if source := _locate(imported):
            installed = source.is_relative_to(sysconfig.get_path("purelib"))
            if top in (own, "nowbench_models") or not installed:
                _follow(imported, source, own, sources, packages)
            else:
                packages.add(top)


def _imports(name: str, file: Path) -> list[str]:
    """Every dotted name that an import statement in the file may load."""
    package = (name if file.stem == "__init__" else name.rpartition(".")[0]).split(".")
    names = []
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parents = package[: len(package) - node.level + 1] if node.level else []
            base = ".".join([*parents, *filter(None, [node.module])])
            names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return names


def _locate(name: str) -> Path | None:
    """A module's file, found without running it."""
    if file := getattr(sys.modules.get(name), "__file__", None):
        return Path(file)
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
    return [f"{name} {version(name)}" for name in names]
