"""Options are declared once, as fields. Keywords, keys of an experiment file and flags follow.

    @dataclass(frozen=True)
    class RunOptions(Options):
        jobs: int | None = option("Worker processes.", within=(1, math.inf))

This gives the flag `--jobs` with its help, and the text of `jobs` in the docstrings of `public`
functions. `RunOptions(jobs="2").jobs` is 2, and `RunOptions(jobs=0)` raises an `InputError`.
"""

import functools
import inspect
import math
import os
import re
import textwrap
import types
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import (
    Any,
    Literal,
    NamedTuple,
    ParamSpec,
    Protocol,
    Self,
    TypeVar,
    get_args,
    get_origin,
)

from nowbench._support.errors import InputError, unknown
from nowbench._support.values import convert

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class Declaration(NamedTuple):
    """What `option` was told about an option, apart from its default."""

    help: str
    metavar: str | None
    flag: str | None
    parse: Callable[[Any, str], Any] | None
    within: tuple[float, float] | None
    repeats: bool
    path: bool


def option(
    help: str,
    default: Any = None,
    *,
    metavar: str | None = None,
    flag: str | None = None,
    parse: Callable[[Any, str], Any] | None = None,
    within: tuple[float, float] | None = None,
    repeats: bool = False,
    path: bool = False,
) -> Any:
    """Return a field that is an option.

    Parameters
    ----------
    help, metavar : str
        What `--help` says about the option, and the word that stands for its value there.
    flag : str, optional
        Its flag, where that does not follow from its name.
    parse : function, optional
        It reads a value where the field's type cannot, and gets the flag for its messages. It
        must accept its own result, since a copy of the options is checked again.
    within : pair of numbers, optional
        The lowest and the highest number allowed.
    repeats : bool
        Whether the flag may be given several times.
    path : bool
        Whether the value may name a file. In a TOML file, it is then relative to that file.
    """
    declaration = Declaration(help, metavar, flag, parse, within, repeats, path)
    return field(default=default, metadata={"declaration": declaration})


@dataclass(frozen=True)
class Options:
    """A set of options. Each value is checked and converted, wherever it came from."""

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if value is None or value is each.default:
                value = each.default
            else:
                value = self._checked(each.name, value)
            object.__setattr__(self, each.name, value)  # the instance is frozen

    @classmethod
    def of(cls, given: Mapping[str, Any], kind: str = "option") -> Self:
        """Return the given options. Any other name is an error, which calls it a `kind`."""
        names = cls.names()
        for name in given:
            if name not in names:
                raise unknown(kind, name, names)
        return cls(**given)

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> Self:
        """Return the options among the given values, and pass over the other names."""
        return cls(**{name: given[name] for name in cls.names() if name in given})

    @classmethod
    def names(cls) -> list[str]:
        """Return the names of the options, which are their keywords in Python."""
        return [each.name for each in fields(cls)]

    @classmethod
    def declaration(cls, name: str) -> Declaration:
        """Return how an option was declared."""
        return cls.__dataclass_fields__[name].metadata["declaration"]

    @classmethod
    def value_type(cls, name: str) -> Any:
        """Return the type that an option has when it is given: `int` for `int | None`."""
        annotation = cls.__dataclass_fields__[name].type
        parts = get_args(annotation)
        if len(parts) == 2 and parts[1] is types.NoneType:
            return parts[0]
        return annotation

    @classmethod
    def flag(cls, name: str) -> str:
        """Return an option's flag, such as --max-horizon for max_horizon."""
        return cls.declaration(name).flag or "--" + name.replace("_", "-")

    def gives(self, name: str) -> bool:
        """Return whether an option is in use, that is, neither None, false nor empty."""
        value = getattr(self, name)
        if isinstance(value, bool | tuple):
            return bool(value)
        return value is not None

    @classmethod
    def _checked(cls, name: str, value: Any) -> Any:
        declared = cls.declaration(name)
        flag = cls.flag(name)
        if declared.parse:
            return declared.parse(value, flag)
        if declared.path and isinstance(value, os.PathLike):
            return os.fspath(value)
        if declared.path and hasattr(value, "columns"):  # a data frame in place of a file
            return value
        if get_origin(cls.value_type(name)) is Literal:
            value = str(value).lower()
        value = convert(value, cls.value_type(name), flag)
        if value == "":
            raise InputError(f"Expected text for {flag}, got ''.")
        if declared.within:
            _check_range(value, *declared.within, flag)
        return value


def _check_range(value: float, lowest: float, highest: float, flag: str) -> None:
    if lowest <= value <= highest:
        return
    if highest == math.inf:
        raise InputError(f"Expected {flag} of {lowest:g} or more, got {value}.")
    raise InputError(f"Expected {flag} from {lowest:g} to {highest:g}, got {value}.")


def key_of(flag: str) -> str:
    """Return a flag as it is spelled in a TOML file, such as max_horizon for --max-horizon."""
    return flag.removeprefix("--").replace("-", "_")


class Decorator(Protocol):
    """It leaves a function's signature as it is, so that editors can still show it."""

    def __call__(
        self, function: Callable[Arguments, Returned]
    ) -> Callable[Arguments, Returned]: ...


def public(*option_sets: type[Options]) -> Decorator:
    """Return a decorator for a function that users call, and that takes these options.

    Its docstring gains the help of the options, a mistyped keyword gets a suggestion, and an error
    that names flags also says how Python spells them.
    """

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        parameters = inspect.signature(function).parameters
        function.__doc__ = _with_help(inspect.getdoc(function) or "", parameters, option_sets)

        @functools.wraps(function)
        def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            for name in keywords:
                if name not in parameters:
                    raise _unknown_keyword(name, parameters)
            try:
                return function(*arguments, **keywords)
            except InputError as error:
                spellings = _in_python(error.options, parameters)
                if spellings:
                    error.__notes__ = [f"In Python, {', and '.join(spellings)}."]
                raise

        return wrapper

    return decorate


def _unknown_keyword(name: str, parameters: Collection[str]) -> InputError:
    error = unknown("option", name, parameters)
    if "data_options" in parameters:
        error.__notes__ = ["Options that say how data are read go to nowbench.load."]
    return error


def _with_help(doc: str, parameters: Collection[str], option_sets: Sequence[type[Options]]) -> str:
    """Return a docstring whose parameters end with the options that it does not describe."""
    helps = {name: own.declaration(name).help for own in option_sets for name in own.names()}
    entries = ""
    for name in parameters:
        # An entry starts with "name : type", or with "one, name, other : type".
        is_described = re.search(rf"^(\w+, )*{name}\b.* : ", doc, re.MULTILINE)
        if name in helps and not is_described:
            text = textwrap.indent(textwrap.fill(helps[name], 92), "    ")
            entries += f"{name}\n{text}\n"
    entries = re.sub(r"--[a-z-]+", lambda flag: key_of(flag[0]), entries)
    next_section = re.search(r"\n(Returns|Examples)\n", doc)
    if next_section is None:
        return doc
    return doc[: next_section.start()] + entries + doc[next_section.start() :]


def _in_python(flags: Sequence[str], parameters: Collection[str]) -> list[str]:
    """Return a clause for each flag on how to give it to a function with these parameters."""
    names = _names_by_flag(Options)
    clauses = []
    for flag in flags:
        name = names.get(flag, key_of(flag))
        if name in parameters:
            clauses.append(f"{flag} is the keyword {name}")
        elif flag in names and "data_options" in parameters:
            clauses.append(f"{flag} is the key '{name}' of data_options")
        elif flag in names:
            clauses.append(f"{flag} is the keyword {name}")
    return clauses


def _names_by_flag(base: type[Options]) -> dict[str, str]:
    """Return the name of each flag in all the sets of options that derive from `base`."""
    names = {}
    for option_set in base.__subclasses__():
        for name in option_set.names():
            flag = option_set.flag(name).partition("/")[0]  # --cache of --cache/--no-cache
            names[flag] = name
        names |= _names_by_flag(option_set)
    return names
