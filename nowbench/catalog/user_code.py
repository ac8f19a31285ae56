"""Run a user's Python file, with the modules that lie beside it and no other file's."""

import hashlib
import importlib
import inspect
import pkgutil
import sys
import sysconfig
import traceback
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from nowbench._support.errors import InputError

FRAMEWORK = Path(__file__).parents[1]
FILE_MODULE = "nowbench_file_"
_OUR_PACKAGES = ("nowbench", "nowbench_models", "nowbench_scoring", "nowbench_experiments")


@dataclass
class _Folder:
    """What the files of one folder have imported from it, and added to Python's search path.

    `names` are its modules and packages, but for those that would shadow a library. `loaded`
    are the modules that `load_file` has made of its files.
    """

    search_path: list[str]
    names: set[str] = field(default_factory=set)
    loaded: list[str] = field(default_factory=list)
    modules: dict[str, ModuleType] = field(default_factory=dict)
    stamps: dict[str, object] = field(default_factory=dict)

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, self.search_path) if name in self.names else None

    def holds(self, name: str) -> bool:
        top = name.partition(".")[0]
        module = sys.modules.get(top)
        places = getattr(module, "__path__", None) or [getattr(module, "__file__", None) or ""]
        is_here = any(
            place and str(Path(place).resolve().parent) in self.search_path for place in places
        )
        return is_here and top not in _OUR_PACKAGES and not top.startswith(FILE_MODULE)


_folders: dict[Path, _Folder] = {}


def _folder_of(file: Path) -> _Folder:
    return _folders.setdefault(file.parent, _Folder([str(file.parent)]))


@contextmanager
def beside(file: Path | None) -> Iterator[None]:
    """Inside the block, `import helper` gives the one beside `file`. Afterwards it is put away.

    Python keeps one module of each name, and two models may each have a helper.py.
    """
    own = file and _folder_of(file)
    if not own or own in sys.meta_path:
        yield
        return
    names = own.names | {name.partition(".")[0] for name in own.modules}
    others = [n for n in sys.modules if n.partition(".")[0] in names and not own.holds(n)]
    hidden = {name: sys.modules.pop(name) for name in others}
    before, path, no_bytecode = set(sys.modules), list(sys.path), sys.dont_write_bytecode
    sys.modules.update(own.modules)
    sys.path += own.search_path
    sys.meta_path.insert(0, own)
    sys.dont_write_bytecode = True  # Python would miss an edit within the same second
    try:
        yield
    finally:
        added = (str(Path(entry).resolve()) for entry in sys.path if entry not in path)
        own.search_path += {e for e in added if not is_installed(Path(e))} - {*own.search_path}
        held = [name for name in sys.modules.keys() - before if own.holds(name)]
        own.modules = {name: sys.modules.pop(name) for name in held}
        own.stamps |= {n: _stamp(m) for n, m in own.modules.items() if n not in own.stamps}
        sys.modules.update(hidden)
        sys.meta_path.remove(own)
        sys.path[:] = [e for e in sys.path if e in path or is_installed(Path(e))]
        sys.dont_write_bytecode = no_bytecode


def load_file(path: Path) -> ModuleType:
    """Run a user's file as a module. Its name holds a hash, so it clashes with no other module."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    file = path.resolve()
    name = f"{FILE_MODULE}{hashlib.sha256(bytes(file) + source).hexdigest()[:16]}"
    own = _folder_of(file)
    if any(_stamp(module) != own.stamps[n] for n, module in own.modules.items()):
        start_afresh(file)
    if name not in sys.modules:
        own = _folder_of(file)
        own.loaded.append(name)
        own.names = _names(file.parent)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(file)
        try:
            with beside(file):
                exec(compile(source, file, "exec"), vars(module))
        except Exception as error:
            del sys.modules[name]
            raise InputError(f"Cannot load {path}: {describe_error(error, file)}") from None
    return sys.modules[name]


def start_afresh(file: Path) -> None:
    """Forget what was loaded from this file's folder, since some of it has been edited."""
    for name in _folder_of(file).loaded:
        sys.modules.pop(name, None)
    del _folders[file.parent]


def forget_modules(files: Collection[str]) -> None:
    """The next import of the modules in these files runs them again."""
    for name, module in list(sys.modules.items()):
        if name != "__main__" and getattr(module, "__dict__", {}).get("__file__") in files:
            del sys.modules[name]


def file_of(thing: object) -> Path | None:
    """The file of a function or class that `load_file` has run."""
    name = getattr(thing, "__module__", None) or ""
    file = getattr(sys.modules.get(name), "__file__", None)
    return Path(file) if file and name.startswith(FILE_MODULE) else None


def is_installed(path: Path) -> bool:
    """Whether it lies in Python's own library or among installed packages."""
    in_library = path.is_relative_to(sysconfig.get_path("stdlib"))
    return in_library or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def _names(folder: Path) -> set[str]:
    importlib.invalidate_caches()
    libraries = [entry for entry in sys.path if is_installed(Path(entry))]
    taken = {*sys.stdlib_module_names, *_OUR_PACKAGES, "__main__"}
    names = {module.name for module in pkgutil.iter_modules([str(folder)])} - taken
    return {name for name in names if not PathFinder.find_spec(name, libraries)}


def _stamp(module: ModuleType) -> object:
    file = Path(getattr(module, "__file__", None) or "")
    return file.is_file() and hashlib.sha256(file.read_bytes()).digest()


def describe_error(error: BaseException, file: Path | None) -> str:
    """The error's type and text, with the last line of `file` that it passed through."""
    lines = [
        line
        for frame, line in traceback.walk_tb(error.__traceback__)
        if file and frame.f_code.co_filename == str(file)
    ]
    where = f" ({file.name}, line {lines[-1]})" if file and lines else ""
    return f"{type(error).__name__}: {error}{where}"


def traceback_text(frames: Iterable[tuple[str, int, str]], model: object, error: str) -> str:
    """From a worker's frames: their file, line and function.

    Code from a notebook reaches a worker without its file's name, and only this process has its
    lines. So it is found again among the model's functions and those that they can call.
    """
    own = [getattr(x, "__func__", x) for cls in type(model).__mro__ for x in vars(cls).values()]
    own = list(filter(inspect.isfunction, own))
    own += [x for f in own for x in f.__globals__.values() if inspect.isfunction(x)]
    files = {f.__code__.co_name: f.__code__.co_filename for f in reversed(own)}
    summaries = [
        traceback.FrameSummary(files.get(name, file) if file[0] == "<" else file, line, name)
        for file, line, name in frames
    ]
    lines = traceback.StackSummary.from_list(summaries).format()
    return "".join(["Traceback (most recent call last):\n", *lines, error])
