"""Copy a model into bytes, together with all of the user's own code and values that it uses.

Python's pickle writes down only the name of a function, a class or a module, and a worker would
look that name up in whatever file it finds. Here that is done for libraries alone. The user's own
code is copied as it stands in memory:

- a function, with its defaults, the variables around it, and the global names that it uses;
- a class, with its attributes and methods;
- a module, with all that it holds, if a function uses or imports the module itself.

cloudpickle knows how to take most things apart. What is added here is what it leaves by name.

Pickle writes a thing as a recipe, which is a tuple of up to six items: a function that makes the
thing, that function's arguments, the thing's contents, two items that only lists and dictionaries
use, and a function that fills the contents in.
"""

import builtins
import dataclasses
import functools
import hashlib
import importlib.util
import io
import marshal
import os
import pickle
import sys
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import cloudpickle
from cloudpickle.cloudpickle import _dynamic_class_reduce

from nowbench.catalog.user_code import is_users_module
from nowbench.catalog.user_files import imports_of, is_importable
from nowbench.runner import function_needs
from nowbench.runner.function_needs import TemporaryImports

# Python keeps these for itself, in a module or a class.
BOOKKEEPING = {"__builtins__", "__cached__", "__loader__", "__spec__", "__warningregistry__"}
BOOKKEEPING |= {"__slotnames__", "__firstlineno__"}
FUNCTION_ATTRIBUTES = ["__name__", "__qualname__", "__module__", "__doc__", "__annotations__"]
FUNCTION_ATTRIBUTES += ["__defaults__", "__kwdefaults__", "__dict__"]
MADE_AT_RUN_TIME = 1 << 9  # the flag of a class that is not built into Python or a C library

Recipe = tuple[Any, ...]
_LruCache = type(functools.lru_cache(print))  # the class of a function that remembers its answers


@dataclass(frozen=True)
class Copy:
    """An object as bytes.

    fingerprint: a hash that is the same in every process for the same code and values
    has_users_code: whether any of the user's own functions, classes or modules went into it
    libraries: the modules of libraries that it names
    submodules: parts of libraries that its code expects to be imported, such as "scipy.stats"
    environment: the environment variables that its code names, with None for one that is not set
    """

    pickled: bytes
    fingerprint: str
    has_users_code: bool
    libraries: frozenset[str]
    submodules: frozenset[str]
    environment: Mapping[str, str | None]


def copy_of(thing: object) -> Copy:
    """Return the copy. This raises an error for what has none, such as a lock or a connection."""
    with TemporaryImports() as imports:
        copier = _Copier(thing, imports)
        if imports.has_imported:  # which may have changed a module that was copied before
            copier = _Copier(thing, imports)
        digest = hashlib.sha256(_Fingerprinter(thing, imports).written.getbuffer())
    digest.update(ascii(sorted(copier.environment.items())).encode())
    return Copy(
        copier.written.getvalue(),
        digest.hexdigest(),
        copier.has_users_code,
        frozenset(copier.libraries),
        frozenset(copier.submodules),
        copier.environment,
    )


def restore(copy: Copy) -> tuple[Any, dict[str, ModuleType]]:
    """Return the object, and by name the user's modules that came with it."""
    for name in sorted(copy.submodules):
        importlib.import_module(name)
    unpickler = pickle.Unpickler(io.BytesIO(copy.pickled))
    thing = unpickler.load()
    modules = unpickler.load()
    return thing, modules


class _Namespace:
    """A stand-in for the global names of one module, so that its functions still share them."""

    def __init__(self, attributes: dict[str, Any]) -> None:
        self.attributes = attributes

    def __reduce__(self) -> Recipe:
        names = {"__name__", "__package__"}
        if self.attributes.get("__name__") != "__main__":
            names.add("__file__")
        folders = self.attributes.get("__path__")
        if folders is not None:  # only a package has any
            folders = list(folders)
        return _new_module, (_attributes_named(self.attributes, names), folders)


class _Copier(cloudpickle.Pickler):
    """A pickler that writes a thing, and then the user's modules that it met, into `written`."""

    def __init__(self, thing: object, imports: TemporaryImports) -> None:
        self.written = io.BytesIO()
        super().__init__(self.written)
        self.has_users_code = False
        self.libraries: set[str] = set()
        self.submodules: set[str] = set()
        self.environment: dict[str, str | None] = {}
        self._modules: dict[str, ModuleType] = {}
        self._namespaces: dict[int, _Namespace] = {}
        self._imports = imports
        self.dump(thing)
        self.dump(self._modules)

    def reducer_override(self, thing: Any) -> Any:
        """Return the recipe for a thing, or NotImplemented to have it pickled as usual."""
        kind = type(thing)
        if issubclass(kind, ModuleType):
            return self._module_recipe(thing)
        if issubclass(kind, type):
            if self._goes_by_name(thing):
                return super().reducer_override(thing)
            return self._class_recipe(thing)
        if kind is FunctionType:
            return NotImplemented if self._goes_by_name(thing) else self._function_recipe(thing)
        if kind is _LruCache and not self._goes_by_name(thing):
            arguments = thing.__wrapped__, thing.cache_parameters()
            return _new_lru_cache, arguments  # without the answers that it remembers
        if kind is BuiltinFunctionType and thing.__module__:
            self.libraries.add(thing.__module__)
        if kind is CellType:  # a variable that a function has from the function around it
            return _new_cell, (), _cell_contents(thing), None, None, _fill_cell
        if kind is TypeVar and is_users_module(sys.modules.get(thing.__module__)):
            return TypeVar, (thing.__name__,)
        if kind is functools.cached_property:  # it holds a lock
            return kind, (thing.func,), {"attrname": thing.attrname}
        if kind is weakref.WeakKeyDictionary:  # as in functools.singledispatch
            return kind, (dict(thing),)
        if kind is CodeType:  # with its file's name, for tracebacks
            return marshal.loads, (marshal.dumps(thing),)
        if thing is dataclasses.MISSING:
            return getattr, (dataclasses, "MISSING")
        return NotImplemented

    def _goes_by_name(self, thing: Any) -> bool:
        """Return whether a function or class is a library's, and can be found there."""
        home = getattr(thing, "__module__", None) or ""
        module = sys.modules.get(home)
        if isinstance(thing, type) and not thing.__flags__ & MADE_AT_RUN_TIME:
            return True
        if module is None or is_users_module(module):
            return False
        self.libraries.add(home)
        with suppress(AttributeError):
            return functools.reduce(getattr, thing.__qualname__.split("."), module) is thing
        return False

    def _class_recipe(self, cls: type) -> Recipe:
        """Return cloudpickle's recipe for a class, less what would differ from run to run."""
        self.has_users_code = True
        make, arguments, (attributes, slots), *rest = _dynamic_class_reduce(cls)
        # With its tracking number, a worker would reuse the class that it made for an earlier run.
        arguments = (*arguments[:-2], None, arguments[-1])
        names = set(attributes)
        if not attributes.get("__annotations__"):  # Python adds an empty one when it is asked
            names.discard("__annotations__")
        return make, arguments, (_attributes_named(attributes, names), slots), *rest

    def _module_recipe(self, module: ModuleType) -> Recipe:
        """Return the recipe that imports a library's module, or that rebuilds one of the user's."""
        name = module.__name__
        is_made_by_hand = name not in sys.modules and not hasattr(module, "__file__")
        if not (is_users_module(module) or is_made_by_hand):
            self.libraries.add(name)
            return importlib.import_module, (name,)
        if not str(getattr(module, "__file__", None) or ".py").endswith(".py"):
            raise pickle.PicklingError(f"the module {name} is compiled")
        self.has_users_code = True
        if is_importable(module):
            first_of_that_name = self._modules.setdefault(name, module)
            if first_of_that_name is not module:
                raise pickle.PicklingError(f"there are two modules named {name}")
        attributes = _attributes_named(vars(module), set(vars(module)) - {"__path__"})
        return _itself, (self._namespace(vars(module)),), attributes, None, None, _fill_module

    def _function_recipe(self, function: FunctionType) -> Recipe:
        """Return the recipe for a function, with the global values and the modules that it uses."""
        self.has_users_code = True
        home = sys.modules.get(function.__globals__.get("__name__", ""))
        attributes = {name: getattr(function, name) for name in FUNCTION_ATTRIBUTES}
        state: dict[str, Any] = {"attributes": attributes}
        namespace: object
        if home and vars(home) is function.__globals__ and not is_users_module(home):
            namespace = home  # a library has made it, as a decorator does
        else:
            namespace = self._namespace(function.__globals__)
            state["globals"] = _attributes_named(
                function.__globals__, function_needs.global_names(function)
            )
            state["imports"] = self._imported_by(function)
            self._note_surroundings(function, state["globals"])
        arguments = function.__code__, namespace, function.__closure__
        return _new_function, arguments, state, None, None, _fill_function

    def _namespace(self, attributes: dict[str, Any]) -> _Namespace:
        """Return the one stand-in for these global names."""
        return self._namespaces.setdefault(id(attributes), _Namespace(attributes))

    def _imported_by(self, function: FunctionType) -> list[ModuleType]:
        """Return the user's modules that the function imports when it runs."""
        modules = []
        for name in function_needs.imports(function):
            with imports_of(function.__globals__):
                found = self._imports.users_modules_for(name)
            if found:
                modules += found
            else:
                self.libraries.add(name)
        return modules

    def _note_surroundings(self, function: FunctionType, used: Mapping[str, Any]) -> None:
        """Note the environment variables and the parts of libraries that a function relies on."""
        for name in function_needs.environment_variables(function):
            self.environment[name] = os.environ.get(name)
        enclosed: list[Any] = [
            value for cell in function.__closure__ or () for value in _cell_contents(cell)
        ]
        for value in [*used.values(), *enclosed]:
            if issubclass(type(value), ModuleType) and not is_users_module(value):
                self.submodules |= function_needs.submodules(function, value.__name__)


class _Fingerprinter(_Copier):
    """A pickler whose bytes are only hashed, and never read back.

    It writes the same as `_Copier`, less what differs between processes and changes no result: the
    order in a set, whether equal texts are one object, and the file and lines of code.
    """

    def __init__(self, thing: object, imports: TemporaryImports) -> None:
        self._texts: dict[str, str] = {}
        super().__init__(thing, imports)

    def persistent_id(self, thing: Any) -> Any:
        """Return what is written in place of a thing, or None to write the thing itself."""
        kind = type(thing)
        if kind is str:
            return self._texts.setdefault(thing, thing)
        if kind is set or kind is frozenset:
            return [kind.__name__, *sorted(thing, key=repr)]
        if kind is CodeType:
            counts = thing.co_argcount, thing.co_posonlyargcount, thing.co_kwonlyargcount
            names = thing.co_names, thing.co_varnames, thing.co_freevars, thing.co_cellvars
            steps = thing.co_code.hex(), thing.co_exceptiontable.hex(), thing.co_flags
            return [ascii([counts, names, steps]), *map(_unshared, thing.co_consts)]
        return None

    def _class_recipe(self, cls: type) -> Recipe:
        recipe = super()._class_recipe(cls)
        if (cls.__doc__ or "").startswith(f"{cls.__name__}("):
            attributes, _slots = recipe[2]
            attributes.pop("__doc__", None)  # dataclasses write one, with memory addresses
        return recipe


def _unshared(constant: object) -> object:
    """Return a tuple as a new list. Python may or may not keep equal tuples as one object."""
    return list(map(_unshared, constant)) if isinstance(constant, tuple) else constant


def _attributes_named(attributes: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    """Return the attributes with these names in sorted order, but for Python's bookkeeping."""
    return {name: attributes[name] for name in sorted(names - BOOKKEEPING) if name in attributes}


def _cell_contents(cell: CellType) -> list[object]:
    """Return the value of an enclosed variable as a list, which is empty if it has none."""
    try:
        return [cell.cell_contents]
    except ValueError:  # the variable has no value yet
        return []


# The recipes' steps, which `restore` carries out. A thing is first made empty and filled later, so
# that two things can refer to each other.


def _new_module(attributes: dict[str, Any], folders: list[str] | None) -> ModuleType:
    module = ModuleType(attributes.get("__name__", ""))
    vars(module).update(attributes, __builtins__=vars(builtins))
    if file := attributes.get("__file__"):
        module.__spec__ = importlib.util.spec_from_file_location(module.__name__, file)
    if folders is not None:
        module.__path__ = folders
    return module


def _itself(module: ModuleType) -> ModuleType:
    return module


def _fill_module(module: ModuleType, attributes: dict[str, Any]) -> None:
    vars(module).update(attributes)


def _new_function(code: CodeType, home: ModuleType, closure: Any) -> FunctionType:
    return FunctionType(code, vars(home), closure=closure)


def _fill_function(function: FunctionType, state: dict[str, Any]) -> None:
    function.__globals__.update(state.get("globals", {}))
    for name, value in state["attributes"].items():
        setattr(function, name, value)


def _new_cell() -> CellType:
    return CellType()


def _fill_cell(cell: CellType, contents: list[object]) -> None:
    if contents:
        cell.cell_contents = contents[0]


def _new_lru_cache(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
