"""Flags from the fields of options. Each set reaches a command as one dictionary."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, get_origin

from typer import Option

from nowbench._support.errors import InputError
from nowbench._support.options import Options, plain_type

Flag = inspect.Parameter
# Where the command line differs from Python.
DEFAULTS = {"out": "out", "report": True, "progress": True}


def _flags(options: type[Options]) -> list[Flag]:
    flags = []
    for field in dataclasses.fields(options):
        details, kind = field.metadata, plain_type(field.type)
        if kind not in (bool, int, float) and get_origin(kind) is not Literal:
            kind = list[str] if details["repeats"] else str
        metavar = details["metavar"] or ("TEXT" if kind in (str, list[str]) else None)
        option = Option(options.flag(field.name), help=details["help"], metavar=metavar)
        default = DEFAULTS.get(field.name, field.default if kind in (bool, float) else None)
        annotation = Annotated[kind if default is not None else kind | None, option]  # type: ignore[valid-type]
        flags.append(Flag(field.name, Flag.KEYWORD_ONLY, default=default, annotation=annotation))
    return flags


def with_flags(
    **sets: Sequence[type[Options]],
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace each named parameter of a command with the flags of some options."""
    flags = {name: [f for options in own for f in _flags(options)] for name, own in sets.items()}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def wrapper(**values: Any) -> None:
            for name, own in flags.items():
                given = {flag.name: values.pop(flag.name) for flag in own}
                values[name] = {k: value for k, value in given.items() if value not in (None, [])}
            command(**values)

        own = [p for p in inspect.signature(command).parameters.values() if p.name not in sets]
        parameters = [*own, *(flag for each in flags.values() for flag in each)]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def pairs(items: list[str] | None) -> dict[str, str] | None:
    for item in items or []:
        if "=" not in item:
            raise InputError(f"Expected OURS=THEIRS, such as value=predicted, got '{item}'.")
    return dict(item.split("=", 1) for item in items) if items else None
