"""Repeat in a worker what a model's file does to libraries when it is run.

A line such as `jax.config.update(...)` or `robjects.r.source(...)` at the top of a file changes a
library, and no copy of the model holds that. So a worker runs such a file once, and throws away
what it defines. The model itself is still the caller's copy.
"""

import ast
import importlib.util
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from nowbench import _STARTED
from nowbench.catalog import user_code, user_files
from nowbench.catalog.file_reads import changed_file, file_hash, recording_reads
from nowbench.catalog.specs import Spec
from nowbench.runner.code_hash import EditedCode


@dataclass(frozen=True)
class Startup:
    """A file or a module's name to run, and the path and hash of each file that belongs to it."""

    source: Path | str
    files: tuple[tuple[str, str], ...]


_first_seen: dict[str, tuple[object, str]] = {}  # by module: its `__spec__`, and its file's hash
_last_run: dict[Path | str, Startup] = {}  # by source


def startup_of(spec: Spec) -> Startup | None:
    """Return what a worker must run first, or None if the model's files only define things.

    This raises EditedCode if the worker would then run something else than this process did.
    """
    name = type(spec.model).__module__
    if spec.file:
        modules = {}
        files = user_files.files_behind[spec.file]
    else:
        modules = _with_packages(name)
        files = {path: file_hash(path) for path in modules}
    if not any(path.endswith(".py") and _has_effects(Path(path)) for path in files):
        return None
    for path, module in modules.items():
        if _was_edited(module, Path(path), files[path]):
            raise EditedCode(f"{path} was edited after it was imported. Reload it")
    return Startup(spec.file or name, tuple(files.items()))


def _with_packages(name: str) -> dict[str, ModuleType]:
    """Return a user's module and its packages, by file. A script cannot be run again."""
    if name == "__main__" or name.startswith(user_files.FILE_MODULE):
        return {}
    module = sys.modules.get(name)
    if module is None or not user_code.is_users_module(module):
        return {}
    modules = _with_packages(name.rpartition(".")[0])
    if file := getattr(module, "__file__", None):
        modules[file] = module
    return modules


def _was_edited(module: ModuleType, file: Path, content: str) -> bool:
    """Return whether the file has changed since it was imported, as far as that can be told."""
    spec, first_content = _first_seen.get(module.__name__, (None, ""))
    if spec is not None and spec is module.__spec__:  # so it has not been reloaded since
        return content != first_content
    compiled = Path(importlib.util.cache_from_source(str(file)))  # an import renews this copy
    if file.is_file() and compiled.is_file():
        last_import = max(compiled.stat().st_mtime, _STARTED)
        if file.stat().st_mtime > last_import:
            return True
    _first_seen[module.__name__] = module.__spec__, content
    return False


def _has_effects(file: Path) -> bool:
    """Return whether running a file may do more than define things."""
    try:
        return _node_has_effects(ast.parse(file.read_bytes()))
    except (OSError, SyntaxError, ValueError):
        return False


def _node_has_effects(node: ast.AST) -> bool:
    """Return whether code calls a function just for its effect, or sets a part of an object."""
    match node:
        case ast.FunctionDef() | ast.ClassDef():  # a mere definition
            return False
        case ast.If(test=ast.Compare(left=ast.Name(id="__name__"))):  # if __name__ == "__main__"
            return False
        case ast.Expr(value=ast.Call()) | ast.Assign(targets=[ast.Attribute() | ast.Subscript()]):
            return True  # as in `setup()`, `config.precision = 64` or `config["precision"] = 64`
        case ast.AugAssign(target=ast.Attribute() | ast.Subscript()):
            return True
        case ast.Assign(targets=[ast.Name(id="_")]):  # as in `_ = setup()`
            return True
    return any(map(_node_has_effects, ast.iter_child_nodes(node)))


def run_once(startup: Startup) -> None:
    """Run the file. This raises an error if it fails, or if it is not the same as the caller's."""
    if _last_run.get(startup.source) == startup:
        return
    if path := changed_file(dict(startup.files)):
        raise ImportError(f"it has another version of {path}")
    if isinstance(startup.source, Path):
        user_files.load_file(startup.source)
    else:
        with recording_reads({}):  # so that no outdated compiled copy runs
            importlib.import_module(startup.source)
    _last_run[startup.source] = startup
