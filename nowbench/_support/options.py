"""Options are declared once, as fields. Keywords, keys of an experiment file and flags follow."""

import functools
import inspect
import os
import re
import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, ParamSpec, Protocol, Self, TypeVar, get_args, get_origin

from nowbench._support.errors import InputError, unknown
from nowbench._support.values import convert

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def option(
    help: str,
    default: Any = None,
    *,
    metavar: str | None = None,
    spelled: str = "",
    parse: Callable[[Any, str], Any] | None = None,
    within: tuple[float, float] | None = None,
    repeats: bool = False,
    path: bool = False,
) -> Any:
    """A field that is an option.

    spelled: its flag, where that does not follow from its name
    parse: reads a value and the flag, where the field's type cannot; it must take its own result
    within: the lowest and the highest number allowed
    repeats: the flag may be given several times
    path: in an experiment file, the value is relative to that file
    """
    details = {"help": help, "metavar": metavar, "spelled": spelled, "parse": parse}
    return field(
        default=default, metadata=details | {"within": within, "repeats": repeats, "path": path}
    )


@dataclass(frozen=True)
class Options:
    """Each value is checked and brought into its field's type, wherever it came from."""

    def __post_init__(self) -> None:
        for each in fields(self):
            value, flag = getattr(self, each.name), self.flag(each.name)
            if value is None or value is each.default:
                value = each.default
            elif parse := each.metadata["parse"]:
                value = parse(value, flag)
            elif each.metadata["path"] and isinstance(value, os.PathLike):
                value = os.fspath(value)
            elif not (each.metadata["path"] and hasattr(value, "columns")):  # or a data frame
                value = _checked(value, plain_type(each.type), flag, each.metadata["within"])
            object.__setattr__(self, each.name, value)

    @classmethod
    def of(cls, given: Mapping[str, Any], kind: str = "option") -> Self:
        for name in given.keys() - set(cls.names()):
            raise unknown(kind, name, cls.names())
        return cls(**given)

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> Self:
        """From those of the values that are its options."""
        return cls(**{name: given[name] for name in cls.names() if name in given})

    @classmethod
    def names(cls) -> list[str]:
        return [each.name for each in fields(cls)]

    @classmethod
    def flag(cls, name: str) -> str:
        spelled = cls.__dataclass_fields__[name].metadata["spelled"]
        return spelled or f"--{name.replace('_', '-')}"

    def gives(self, name: str) -> bool:
        value = getattr(self, name)
        return bool(value) if isinstance(value, bool | tuple) else value is not None


def plain_type(annotation: Any) -> Any:
    """X for `X | None`. Any other type stays as it is."""
    choices = get_args(annotation)
    return choices[0] if choices[1:] == (type(None),) else annotation


def _checked(value: Any, kind: Any, flag: str, within: tuple[float, float] | None) -> Any:
    value = convert(str(value).lower() if get_origin(kind) is Literal else value, kind, flag)
    if value == "":
        raise InputError(f"Expected text for {flag}, got ''.")
    if within and not within[0] <= value <= within[1]:
        span = f"from {within[0]:g} to {within[1]:g}"
        span = f"of {within[0]:g} or more" if within[1] == float("inf") else span
        raise InputError(f"Expected {flag} {span}, got {value}.")
    return value


class Public(Protocol):
    def __call__(
        self, function: Callable[Arguments, Returned]
    ) -> Callable[Arguments, Returned]: ...


def public(*kinds: type[Options]) -> Public:
    """For a function that users call. Its docstring gains the help of these options, a mistyped
    keyword gets a suggestion, and an error that names flags also says how Python spells them."""

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        parameters = inspect.signature(function).parameters
        function.__doc__ = _with_help(inspect.getdoc(function) or "", parameters, kinds)

        @functools.wraps(function)
        def wrapper(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            for name in keywords.keys() - parameters.keys():
                raise _unknown_keyword(name, parameters)
            try:
                return function(*arguments, **keywords)
            except InputError as error:
                if spelled := _keywords(error.options, parameters):
                    error.__notes__ = [f"In Python, {spelled}."]
                raise

        return wrapper

    return decorate


def _unknown_keyword(name: str, parameters: Collection[str]) -> InputError:
    error = unknown("option", name, parameters)
    if "data_options" in parameters:
        error.__notes__ = ["Options that say how data are read go to nowbench.load."]
    return error


def _with_help(doc: str, parameters: Collection[str], kinds: Sequence[type[Options]]) -> str:
    """Options that the docstring does not describe itself are added to its parameters."""
    texts = {each.name: each.metadata["help"] for kind in kinds for each in fields(kind)}
    added = [
        f"{name}\n{textwrap.indent(textwrap.fill(texts[name], 92), '    ')}\n"
        for name in parameters
        if name in texts and not re.search(rf"^(\w+, )*{name}\b.* : ", doc, re.MULTILINE)
    ]
    help = re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), "".join(added))
    return re.sub(r"\n(?=Returns\n|Examples\n)", lambda _: f"{help}\n", doc, count=1)


def _keywords(flags: Sequence[str], parameters: Collection[str]) -> str:
    names = {
        kind.flag(name).partition("/")[0]: name for kind in _kinds(Options) for name in kind.names()
    }
    spelled = []
    for flag in flags:
        name = names.get(flag, flag[2:].replace("-", "_"))
        if name in parameters or (flag in names and "data_options" not in parameters):
            spelled.append(f"{flag} is the keyword {name}")
        elif flag in names:
            spelled.append(f"{flag} is the key '{name}' of data_options")
    return ", and ".join(spelled)


def _kinds(base: type[Options]) -> list[type[Options]]:
    return [kind for child in base.__subclasses__() for kind in (child, *_kinds(child))]
