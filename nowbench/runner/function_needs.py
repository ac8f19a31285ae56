"""Read from a function's compiled code what it needs from outside itself.

A name or an import that is overlooked here cannot give an old result. A worker then lacks the name
and says so, or it hands the fit back, as packing.py describes. An environment variable can.
"""

import dis
import importlib.util
import re
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Self

from nowbench.catalog.file_reads import recording_reads
from nowbench.catalog.user_code import is_users_module, is_users_spec, users_modules


@dataclass(frozen=True)
class _Mentions:
    """What stands in a function, and in the functions and classes inside it.

    words: all names, also those after a dot
    texts: all that stands in quotes
    imports: modules such as "a.b", or ".b" for a relative import
    """

    global_names: set[str] = field(default_factory=set)
    words: set[str] = field(default_factory=set)
    texts: set[str] = field(default_factory=set)
    imports: set[str] = field(default_factory=set)


@lru_cache(maxsize=4096)
def _mentions(code: CodeType) -> _Mentions:
    """Return what compiled code mentions, by going through its steps one at a time."""
    found = _Mentions(words=set(code.co_names))
    steps = [s for s in dis.get_instructions(code) if s.opname not in ("EXTENDED_ARG", "PUSH_NULL")]
    for position, step in enumerate(steps):
        if step.opname.endswith("_GLOBAL") or step.opname == "LOAD_NAME":
            found.global_names.add(step.argval)
        elif step.opname == "IMPORT_NAME":
            # The two steps before it give the number of leading dots, and the names to take.
            module = "." * steps[position - 2].argval + step.argval
            prefix = module if module.endswith(".") else f"{module}."
            found.imports.add(module)
            found.imports.update(prefix + name for name in steps[position - 1].argval or ())
        elif step.opname == "LOAD_CONST" and isinstance(step.argval, str):
            follows_importer = steps[position - 1].argval in ("import_module", "__import__")
            if follows_importer and re.fullmatch(r"\.*\w+(\.\w+)*", step.argval):
                found.imports.add(step.argval)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            for kind, names in vars(_mentions(constant)).items():
                getattr(found, kind).update(names)
        else:
            items = constant if isinstance(constant, tuple) else [constant]
            found.texts.update(item for item in items if isinstance(item, str))
    return found


def global_names(function: FunctionType) -> set[str]:
    """Return the global names that the function may read."""
    found = _mentions(function.__code__)
    if found.global_names & {"globals", "eval", "exec"}:
        return set(function.__globals__)
    names = set(found.global_names)
    for text in found.texts - {function.__doc__}:
        if "@" in text or "~" in text:  # as in query("age > @LIMIT") or "cases ~ smooth(day)"
            names.update(re.findall(r"\w+", text))
    return names


def imports(function: FunctionType) -> list[str]:
    """Return the full names of the modules that the function may import, each after its package."""
    found = _mentions(function.__code__)
    names = set()
    for name in found.imports:
        with suppress(ImportError):  # a relative import outside a package
            names.add(importlib.util.resolve_name(name, function.__globals__.get("__package__")))
    if {"sys", "modules"} <= found.words:
        names |= found.texts & users_modules().keys()
        if "__name__" in found.global_names:
            names.add(function.__globals__["__name__"])
    return sorted(names)


def environment_variables(function: FunctionType) -> set[str]:
    """Return the texts in the function that may be names of environment variables that it reads."""
    found = _mentions(function.__code__)
    if found.words & {"environ", "getenv"}:
        return set(filter(str.isidentifier, found.texts))
    return set()


def submodules(function: FunctionType, library: str) -> set[str]:
    """Return the parts of a library that the function reaches by dots, as in scipy.stats.norm."""
    parts = {f"{library}.{word}" for word in _mentions(function.__code__).words}
    parts = {name for name in parts if name in sys.modules}
    return parts.union(*(submodules(function, part) for part in parts))


class TemporaryImports:
    """A block in which the user's modules can be imported ahead of a fit, to copy them.

    Those that the caller had not imported are dropped at its end, so the next run reads them anew.
    """

    def __init__(self) -> None:
        self._before = set(sys.modules)
        self.has_imported = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not self.has_imported:
            return
        for name in sorted(users_modules().keys() - self._before, reverse=True):
            module = sys.modules.pop(name)
            package, _dot, last = name.rpartition(".")
            if _attributes_of(package).get(last) is module:
                del _attributes_of(package)[last]

    def users_modules_for(self, name: str) -> list[ModuleType]:
        """Return a and a.b for `import a.b`, as far as they exist and are the user's own."""
        parts = name.split(".")
        if parts[0] in sys.modules:
            is_users = is_users_module(sys.modules[parts[0]])
        else:
            spec = importlib.util.find_spec(parts[0])
            is_users = spec is not None and is_users_spec(spec)
        if not is_users:
            return []
        is_attribute = parts[-1] in _attributes_of(".".join(parts[:-1]))  # from a import b
        if not (name in sys.modules or is_attribute):
            self._import(name)
        names = [".".join(parts[:end]) for end in range(1, len(parts) + 1)]
        return [sys.modules[each] for each in names if each in sys.modules]

    def _import(self, name: str) -> None:
        """Import one of the user's modules, and ignore any error in it."""
        self.has_imported = True
        # After an error, the fit will meet the same one if it gets that far. While reads are
        # recorded, Python runs the file itself, and not a compiled copy that may be older.
        with suppress(Exception, SystemExit), recording_reads({}):
            importlib.import_module(name)


def _attributes_of(module_name: str) -> dict[str, object]:
    """Return the global names of an imported module. There are none if it is not imported."""
    return getattr(sys.modules.get(module_name), "__dict__", {})
