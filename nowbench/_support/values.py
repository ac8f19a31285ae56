"""Check a value from the command line, an experiment file or Python against a type annotation."""

import dataclasses
import datetime as dt
import math
import types
from numbers import Real
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from nowbench._support.errors import InputError, unknown

NAMES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    dict: "a table",
    dt.date: "a date like 2022-01-31",
}


def convert(value: Any, annotation: Any, what: str) -> Any:
    """`value` as the annotated type; text is parsed. Unfamiliar annotations take anything."""
    origin, options = get_origin(annotation), get_args(annotation)
    if origin in (Union, types.UnionType):
        if type(None) in options and (value is None or value in ("none", "None", "auto")):
            return None
        errors = []
        for option in options:
            try:
                if option is not type(None):
                    return convert(value, option, what)
            except InputError as error:
                errors.append(error)
        raise errors[0]
    if origin is Literal:
        spelled = {str(option): option for option in options}
        if str(value) not in spelled:
            raise unknown("value", value, spelled, what)
        return spelled[str(value)]
    if origin in (tuple, list):
        if isinstance(value, str):
            value = value.split("|") if value else []
        items = value if isinstance(value, list | tuple) else [value]
        kinds = options if origin is tuple and ... not in options else options[:1]
        kinds = kinds if len(kinds) == len(items) else (kinds or (Any,))[:1] * len(items)
        return origin(convert(item, kind, what) for item, kind in zip(items, kinds, strict=True))
    if annotation not in NAMES:
        return value
    try:
        return _plain(value, annotation)
    except (KeyError, OverflowError, TypeError, ValueError):
        raise InputError(f"Expected {NAMES[annotation]} for {what}, got '{value}'.") from None


def _plain(value: Any, kind: type) -> Any:
    if kind is bool:
        return {"true": True, "false": False}[str(value).lower()]
    if kind is dt.date:
        return dt.date.fromisoformat(str(value)[:10] if isinstance(value, dt.date) else value)
    if kind is str and isinstance(value, dt.date):
        return value.isoformat()
    if kind in (int, float) and not isinstance(value, bool):
        number = kind(value)
        if number == float(value) and not math.isnan(number):
            return number
    elif kind in (str, dict) and isinstance(value, kind):
        return value
    raise ValueError(value)


def takes_several(annotation: Any) -> bool:
    origin = get_origin(annotation)
    if origin in (Union, types.UnionType):
        return any(map(takes_several, get_args(annotation)))
    return origin in (tuple, list)


def spell(value: Any) -> str:
    """A parameter's value as it is typed on the command line."""
    if isinstance(value, list | tuple):
        return "|".join(map(spell, value))
    if value is None:
        return "auto"
    return str(value).lower() if isinstance(value, bool) else str(value)


def parameter_types(cls: type) -> dict[str, Any]:
    fields = [f for f in dataclasses.fields(cls) if f.init]
    try:
        hints = get_type_hints(cls)
    except NameError:  # an annotation that is imported only for type checkers
        hints = {
            f.name: {"int": int, "float": float, "bool": bool}.get(str(f.type)) for f in fields
        }
    return {f.name: hints[f.name] for f in fields}


def check_parameters(model: Any) -> None:
    """Hold the parameters of an instance to the rules of the same parameters given as text."""
    cls = type(model)
    annotations = parameter_types(cls)
    for field in dataclasses.fields(cls):
        value = getattr(model, field.name, field.default)
        if field.init and value is not field.default and _is_plain(value):
            what = f"the parameter {field.name} of {cls.__name__}"
            annotation = annotations[field.name]
            checked = convert(value, annotation, what)
            if isinstance(value, str | float) and str not in (annotation, *get_args(annotation)):
                object.__setattr__(model, field.name, checked)  # "20" and 20.0 mean 20


def _is_plain(value: Any) -> bool:
    """Whether it could have been typed. Paths, arrays and other objects are the model's affair."""
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    return isinstance(value, str | Real | dt.date) or value is None
