"""Bring a value from the command line, a TOML file or Python into the type that is annotated.

This serves options and the parameters of users' models. pydantic would not shorten it: it takes
true for 1 and a number for a date, and knows neither `auto` nor `a|b`, so each type would still
need a rule of ours.
"""

import dataclasses
import datetime as dt
import math
import types
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from nowbench._support.errors import InputError, unknown

UNIONS = (Union, types.UnionType)  # Optional[int] and int | None have different origins
SPELLINGS_OF_NONE = ("none", "None", "auto")


def convert(value: Any, annotation: Any, what: str) -> Any:
    """Return `value` as the annotated type, or raise an error that names it as `what`.

    Text is parsed: "20" can be a number, "auto" can be None and "a|b" can be a list. With an
    annotation that is not known here, such as an array, the value stays as it is.
    """
    origin = get_origin(annotation)
    if origin in UNIONS:
        return _first_that_fits(value, get_args(annotation), what)
    if origin is Literal:
        return _choice(value, get_args(annotation), what)
    if origin in (tuple, list):
        return origin(_converted_items(value, get_args(annotation), what))
    if annotation not in PLAIN_TYPES:
        return value
    expected, read = PLAIN_TYPES[annotation]
    try:
        return read(value)
    except (OverflowError, TypeError, ValueError):
        raise InputError(f"Expected {expected} for {what}, got '{value}'.") from None


def _first_that_fits(value: Any, annotations: Sequence[Any], what: str) -> Any:
    if types.NoneType in annotations and (value is None or value in SPELLINGS_OF_NONE):
        return None
    errors = []
    for annotation in annotations:
        if annotation is types.NoneType:
            continue
        try:
            return convert(value, annotation, what)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _choice(value: Any, choices: Sequence[Any], what: str) -> Any:
    by_spelling = {str(choice): choice for choice in choices}
    if str(value) not in by_spelling:
        raise unknown("value", value, by_spelling, what)
    return by_spelling[str(value)]


def _converted_items(value: Any, annotations: Sequence[Any], what: str) -> list[Any]:
    """Return the items of a list, of text such as "a|b", or of a single value, each converted."""
    if isinstance(value, str):
        value = value.split("|") if value else []
    items = value if isinstance(value, list | tuple) else [value]
    # tuple[str, int] has a type for each item. list[int] and tuple[int, ...] have one for all.
    if ... in annotations or len(annotations) != len(items):
        annotations = [annotations[0] if annotations else Any] * len(items)
    return [convert(item, own, what) for item, own in zip(items, annotations, strict=True)]


def _number(value: Any) -> float:
    if isinstance(value, bool) or math.isnan(float(value)):
        raise ValueError(value)
    return float(value)


def _whole_number(value: Any) -> int:
    if int(value) != _number(value):
        raise ValueError(value)
    return int(value)


def _true_or_false(value: Any) -> bool:
    word = str(value).lower()
    if word not in ("true", "false"):
        raise ValueError(value)
    return word == "true"


def _text(value: Any) -> str:
    if isinstance(value, dt.date):  # TOML reads a date without quotes as a date
        return value.isoformat()
    if not isinstance(value, str):
        raise TypeError(value)
    return value


def _table(value: Any) -> dict[Any, Any]:
    if not isinstance(value, dict):
        raise TypeError(value)
    return value


def _date(value: Any) -> dt.date:
    if isinstance(value, dt.date):  # it may have a time of day too
        return dt.date(value.year, value.month, value.day)
    return dt.date.fromisoformat(value)


# For each type: its name in a message, and the function that reads it.
PLAIN_TYPES: dict[type, tuple[str, Callable[[Any], Any]]] = {
    int: ("a whole number", _whole_number),
    float: ("a number", _number),
    bool: ("true or false", _true_or_false),
    str: ("text", _text),
    dict: ("a table", _table),
    dt.date: ("a date like 2022-01-31", _date),
}


def takes_several(annotation: Any) -> bool:
    """Return whether the annotation allows a list or a tuple."""
    origin = get_origin(annotation)
    if origin in UNIONS:
        return any(takes_several(part) for part in get_args(annotation))
    return origin in (tuple, list)


def spell(value: Any) -> str:
    """Return a parameter's value as it is typed on the command line."""
    if isinstance(value, list | tuple):
        return "|".join(spell(item) for item in value)
    if value is None:
        return "auto"
    if isinstance(value, bool):
        return "true" if value else "false"
    return str(value)


def parameter_types(cls: type) -> dict[str, Any]:
    """Return the annotation of each parameter of a model's class."""
    parameters = [field for field in dataclasses.fields(cls) if field.init]
    try:
        annotations = get_type_hints(cls)
    except NameError:
        # Some annotation is imported only for type checkers. The simplest are known by name.
        by_name = {"int": int, "float": float, "bool": bool}
        return {field.name: by_name.get(str(field.type)) for field in parameters}
    return {field.name: annotations[field.name] for field in parameters}


def check_parameters(model: Any) -> None:
    """Hold the parameters of an instance to the rules of the same parameters given as text."""
    cls = type(model)
    annotations = parameter_types(cls)
    for field in dataclasses.fields(cls):
        value = getattr(model, field.name, field.default)
        if not field.init or value is field.default or not _could_be_typed(value):
            continue
        annotation = annotations[field.name]
        converted = convert(value, annotation, f"the parameter {field.name} of {cls.__name__}")
        takes_text = annotation is str or str in get_args(annotation)
        if isinstance(value, str | float) and not takes_text:  # "20" and 20.0 mean 20
            object.__setattr__(model, field.name, converted)  # the model is frozen


def _could_be_typed(value: Any) -> bool:
    """Return whether a command line could give it. Paths and arrays are the model's own affair."""
    if isinstance(value, list | tuple):
        return all(_could_be_typed(item) for item in value)
    return value is None or isinstance(value, str | Real | dt.date)
