"""Flags from the fields of options. Each set reaches a command as one dictionary.

Typer makes a flag of each parameter of a command, so the options are added to its signature.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from inspect import Parameter
from typing import Annotated, Any, Literal, get_origin

from typer import Option

from nowbench._support.errors import InputError
from nowbench._support.options import Options

Command = Callable[..., None]
# Where the command line differs from Python.
DEFAULTS = {"out": "out", "report": True, "progress": True}


def with_flags(**option_sets: Sequence[type[Options]]) -> Callable[[Command], Command]:
    """Return a decorator that replaces each named parameter of a command with flags.

    With `reading=[DataOptions]`, the command has a flag for each data option, and its parameter
    `reading` gets a dictionary of those that have a value.
    """
    flags = {name: _flags(sets) for name, sets in option_sets.items()}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**values: Any) -> None:
            for name, own_flags in flags.items():
                given = {flag.name: values.pop(flag.name) for flag in own_flags}
                values[name] = {
                    key: value for key, value in given.items() if value not in (None, [])
                }
            command(**values)

        declared = inspect.signature(command).parameters.values()
        parameters = [parameter for parameter in declared if parameter.name not in flags]
        for own_flags in flags.values():
            parameters += own_flags
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def _flags(option_sets: Sequence[type[Options]]) -> list[Parameter]:
    return [_flag(own, field) for own in option_sets for field in dataclasses.fields(own)]


def _flag(option_set: type[Options], field: dataclasses.Field[Any]) -> Parameter:
    """Return the parameter from which Typer makes an option's flag."""
    declared = option_set.declaration(field.name)
    value_type = option_set.value_type(field.name)
    metavar = declared.metavar
    # Typer reads switches, numbers and choices. All else reaches the options as text.
    if value_type not in (bool, int, float) and get_origin(value_type) is not Literal:
        value_type = list[str] if declared.repeats else str
        metavar = metavar or "TEXT"
    if field.name in DEFAULTS:
        default = DEFAULTS[field.name]
    elif value_type in (bool, float):
        default = field.default
    else:
        default = None
    if default is None:
        value_type = value_type | None
    flag = Option(option_set.flag(field.name), help=declared.help, metavar=metavar)
    annotation = Annotated[value_type, flag]  # type: ignore[valid-type]
    return Parameter(field.name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def pairs(items: list[str] | None) -> dict[str, str] | None:
    """Return texts such as value=predicted as a dictionary, or None if there are none."""
    if not items:
        return None
    for item in items:
        if "=" not in item:
            raise InputError(f"Expected OURS=THEIRS, such as value=predicted, got '{item}'.")
    return dict(item.split("=", 1) for item in items)
