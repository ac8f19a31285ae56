"""Run a user's Python file, with the modules that lie beside it.

Python keeps one module of each name, but two model files may each have a helper.py. So the
modules beside a user's file are kept with its folder, where only that folder's code finds them.
Whatever `load_file` returns works by itself, also if it imports a helper much later.

Three of Python's own lists take part. `sys.modules` has the imported modules by name, `sys.path`
has the folders in which modules are sought, and `sys.meta_path` has the finders that seek them.
"""

import builtins
import dataclasses
import hashlib
import importlib
import inspect
import pkgutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from nowbench._support.errors import InputError
from nowbench.catalog.file_reads import FileHashes, changed_file, recording_reads
from nowbench.catalog.user_code import (
    OUR_PACKAGES,
    Finder,
    describe_error,
    find_module,
    is_installed,
    users_modules,
)

FILE_MODULE = "nowbench_file_"  # how the name of each module starts that `load_file` makes


class _Folder(Finder):
    """The folder of one or more of the user's files, and the modules that they import from it.

    search_path: the folder, and those that its code has added to Python's search path
    modules: what its code has imported from there
    loaded: the modules that `load_file` has made of its files
    files_read: the files that its code has read
    builtins: Python's built-in names for its code, by which `import` there calls `_import`
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.search_path = [str(path)]
        self.modules: dict[str, ModuleType] = {}
        self.loaded: dict[Path, ModuleType] = {}
        self.builtins = vars(builtins) | {"__import__": self._import, "__folder__": self}
        self._listing = _module_names(path)
        self._own_names = {name for name in self._listing if not _is_library_name(name)}
        self.files_read: FileHashes = {}
        self._imported_elsewhere: dict[str, ModuleSpec | None] = {}
        self._outer_path: list[str] = []

    def is_outdated(self) -> bool:
        """Return whether anything has changed that the folder's code has read or imported."""
        if _module_names(self.path) != self._listing:
            return True
        if changed_file(self.files_read) is not None:
            return True
        return any(  # a reload gives a module a new `__spec__`
            getattr(sys.modules.get(name), "__spec__", None) is not spec
            for name, spec in self._imported_elsewhere.items()
        )

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Let `import helper` give this folder's helper inside the block."""
        if self in sys.meta_path:  # it has been entered already
            yield
            return
        hidden = self._remove_own_modules()  # such as the helper of another folder
        wrote_no_bytecode = sys.dont_write_bytecode
        self._outer_path = list(sys.path)
        sys.modules.update(self.modules)
        sys.meta_path.insert(0, self)
        sys.dont_write_bytecode = True
        try:
            with recording_reads(self.files_read):
                yield
        finally:
            self._note_added_paths()
            sys.path[:] = [e for e in sys.path if e in self._outer_path or is_installed(str(e))]
            sys.dont_write_bytecode = wrote_no_bytecode
            sys.meta_path.remove(self)
            self.modules = self._remove_own_modules()
            for name, module in users_modules().items():
                if not name.startswith(FILE_MODULE):
                    self._imported_elsewhere.setdefault(name, module.__spec__)
            sys.modules.update(hidden)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        """Answer Python's search for a module, if it lies in this folder."""
        package = name.partition(".")[0]
        is_top_level = name == package
        if not is_top_level and package not in self._own_names:
            return None
        self._note_added_paths()
        spec = PathFinder.find_spec(name, path or self.search_path)
        if spec is None or (is_top_level and _is_library_name(name)):
            return None
        if spec.origin is None:  # a folder without __init__.py, which any real module goes before
            if is_top_level and getattr(find_module(name), "origin", None):
                return None
            spec.submodule_search_locations = list(spec.submodule_search_locations or [])
        elif spec.origin.endswith(".py"):
            spec.loader = _HelperLoader(name, spec.origin, self)
        self._own_names.add(package)
        return spec

    def _import(
        self,
        name: str,
        globals: Mapping[str, object] | None = None,
        locals: Mapping[str, object] | None = None,
        fromlist: Sequence[str] = (),
        level: int = 0,
    ) -> ModuleType:
        """Carry out an import statement in the folder's code."""
        package = name.partition(".")[0]
        is_at_hand = level == 0 and package in sys.modules and package not in self._own_names
        with nullcontext() if is_at_hand else self.entered():
            module = builtins.__import__(name, globals, locals, fromlist, level)
        if module is importlib:
            return _IMPORTLIB
        return module

    def _remove_own_modules(self) -> dict[str, ModuleType]:
        """Remove the modules that have a name from this folder from `sys.modules`. Return them."""
        names = [name for name in list(sys.modules) if name.partition(".")[0] in self._own_names]
        return {name: sys.modules.pop(name) for name in names}

    def _note_added_paths(self) -> None:
        """Remember the folders that the user's code has added to `sys.path`, but for libraries."""
        added = [str(Path(entry).resolve()) for entry in sys.path if entry not in self._outer_path]
        self.search_path += [e for e in added if e not in self.search_path and not is_installed(e)]


class _HelperLoader(SourceFileLoader):
    """The loader of a module beside a user's file. That module's imports go through the folder."""

    def __init__(self, name: str, path: str, folder: _Folder) -> None:
        super().__init__(name, path)
        self.folder = folder

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self.folder.builtins
        super().exec_module(module)
        # A parameter's type may be written as text, as in `delay: "int"`. Look it up now, since
        # that is no longer possible once the module has left `sys.modules`.
        for cls in list(vars(module).values()):
            is_dataclass = isinstance(cls, type) and dataclasses.is_dataclass(cls)
            if is_dataclass and cls.__module__ == self.name:
                with suppress(Exception):
                    cls.__annotations__ = inspect.get_annotations(cls, eval_str=True)


def import_module(name: str, package: str | None = None) -> ModuleType:
    """Do what `importlib.import_module` does, but find the modules beside the calling code too."""
    with imports_of(sys._getframe(1).f_globals):
        return importlib.import_module(name, package)


# What `import importlib` gives to a user's file: the same, but for `import_module`.
_IMPORTLIB = ModuleType("importlib")
vars(_IMPORTLIB).update(import_module=import_module, __getattr__=importlib.__getattribute__)

_folders: dict[Path, _Folder] = {}
# For each loaded file, its own hash and those of all that its folder had read when it ran.
files_behind: dict[Path, FileHashes] = {}


def _folder_in(namespace: Mapping[str, Any]) -> _Folder | None:
    """Return the folder of the code with these global names, or None if it was not loaded here."""
    own_builtins = namespace.get("__builtins__")
    return own_builtins.get("__folder__") if isinstance(own_builtins, dict) else None


def imports_of(namespace: Mapping[str, Any]) -> AbstractContextManager[None]:
    """Return a block in which imports work as they do for the code with these global names."""
    folder = _folder_in(namespace)
    return folder.entered() if folder else nullcontext()


def is_importable(module: ModuleType) -> bool:
    """Return whether an import statement gives this module, here or beside a loaded file."""
    folder = _folder_in(vars(module))
    beside_file = folder.modules.get(module.__name__) if folder else None
    return module is sys.modules.get(module.__name__) or module is beside_file


def search_path(file: Path | None) -> list[str]:
    """Return the folders in which modules are found, with those of a loaded file."""
    folder = _folders.get(file.parent) if file else None
    return [*map(str, sys.path), *(folder.search_path if folder else ())]


def beside(file: Path | None) -> AbstractContextManager[None]:
    """Return a block in which any code's `import helper` gives the helper beside a loaded file."""
    folder = _folders.get(file.parent) if file else None
    return folder.entered() if folder else nullcontext()


def load_file(path: Path) -> ModuleType:
    """Run a user's file as a module. It runs again once it or anything that it read has changed."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    file = path.resolve()
    folder = _folders.get(file.parent)
    if folder is None or (folder not in sys.meta_path and folder.is_outdated()):
        folder = _folders[file.parent] = _Folder(file.parent)
    # With a hash in its name, it clashes with no other module.
    name = f"{FILE_MODULE}{hashlib.sha256(bytes(file) + source).hexdigest()[:16]}"
    if file not in folder.loaded or folder.loaded[file].__name__ != name:
        module = ModuleType(name)
        sys.modules[name] = module
        folder.loaded[file] = module
        vars(module).update(__file__=str(file), __builtins__=folder.builtins)
        try:
            with folder.entered():
                exec(compile(source, file, "exec"), vars(module))
        except BaseException as error:
            del sys.modules[name], folder.loaded[file]
            if not isinstance(error, Exception):  # such as Ctrl-C
                raise
            raise InputError(f"Cannot load {path}: {describe_error(error, file)}") from None
        files_behind[file] = folder.files_read | {str(file): hashlib.sha256(source).hexdigest()}
    return folder.loaded[file]


def file_of(thing: object) -> Path | None:
    """Return the file of a function or class that `load_file` has run, or else None."""
    name = getattr(thing, "__module__", None) or ""
    file = getattr(sys.modules.get(name), "__file__", None)
    return Path(file) if file and name.startswith(FILE_MODULE) else None


def _module_names(folder: Path) -> set[str]:
    """Return the names of the modules that lie in a folder now."""
    importlib.invalidate_caches()
    return {module.name for module in pkgutil.iter_modules([str(folder)])}


def _is_library_name(name: str) -> bool:
    """Return whether a module of this name beside a user's file would hide a library."""
    if name in sys.stdlib_module_names or name in (*OUR_PACKAGES, "__main__"):
        return True
    libraries = [entry for entry in sys.path if is_installed(str(entry))]
    return PathFinder.find_spec(name, libraries) is not None
