"""Turn `kit:max_delay=80`, `my_model.py:MyModel` or a grid of parameters into models."""

import contextlib
import copy
import dataclasses
import inspect
import itertools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nowbench._support.errors import InputError, unknown
from nowbench._support.values import (
    check_parameters,
    convert,
    parameter_types,
    spell,
    takes_several,
)
from nowbench.catalog.functions import Function, FunctionModel
from nowbench.catalog.functions import model as as_model
from nowbench.catalog.plugins import load_object, registered
from nowbench.catalog.user_code import describe_error
from nowbench.core.model import Ensemble, Model

MAX_VARIANTS = 1000
SPEC = re.compile(
    r"""
    (?P<name>
        [^=]+?\.py:\w+          # file.py:Class
      | \w+(?:\.\w+)+:\w+       # package.module:Class
      | [^=]+\.py               # a file without a class, which gets its own message
      | [^:]*                   # a registered name
    )
    (?:[:,](?P<parameters>.*))?
    """,
    re.VERBOSE | re.DOTALL,
)


@dataclass(frozen=True, eq=False)
class Spec:
    """A model or ensemble with its id in the results.

    name: what the user called for, without parameters
    given: the parameters that the user set
    file: the user's Python file that defines it, if any
    grid, varied: the grid that it is a variant of, and its values there
    """

    id: str
    name: str
    model: Any
    given: frozenset[str] = frozenset()
    file: Path | None = None
    grid: str | None = None
    varied: Mapping[str, Any] = field(default_factory=dict)

    @property
    def is_ensemble(self) -> bool:
        return isinstance(self.model, Ensemble)

    @property
    def parameters(self) -> dict[str, Any]:
        fields = {f.name: getattr(self.model, f.name) for f in dataclasses.fields(self.model)}
        return fields | _own_attributes(self.model)

    def with_defaults(self, defaults: Mapping[str, Any]) -> "Spec":
        """Return the spec with these values for the parameters that the user has not set."""
        unset = {name: value for name, value in defaults.items() if name not in self.given}
        if not unset:
            return self
        return dataclasses.replace(self, model=dataclasses.replace(self.model, **unset))

    def with_members(self, members: tuple[str, ...], available: Collection[str]) -> "Spec":
        """Return the ensemble with these members, unless it names its own."""
        members = self.model.members or members
        if not members:
            raise InputError(
                f"The ensemble {self.id} has no members: add models for it to combine."
            )
        for member in members:
            if member not in available:
                raise unknown("member", member, available, f"the ensemble {self.id}")
        ensemble = copy.copy(self.model)  # it may have an `__init__` of its own
        object.__setattr__(ensemble, "members", members)
        return dataclasses.replace(self, model=ensemble)


def one(model: "str | Model | Ensemble | Function", model_id: str | None = None) -> Spec:
    """Return the spec of one model, given as text, as an object or as a function.

    An object's id is its class name, with the parameters that differ from their defaults.
    """
    if isinstance(model, str):
        return parse(model, model_id=model_id)[0]
    if inspect.isfunction(model):
        model = as_model(model)
    if isinstance(model, type):
        raise InputError(f"Expected a model such as {model.__name__}(), got the class itself.")
    name = type(model).__name__
    _model_class(type(model), name)
    check_parameters(model)
    fields = dataclasses.fields(model)  # type: ignore[arg-type]
    changed = {}
    for each in fields:
        value = getattr(model, each.name)
        if repr(value) != repr(default_of(each)):  # `!=` would not do for arrays
            changed[each.name] = value
    changed |= _own_attributes(model)
    return Spec(model_id or _joined(name, changed), name, model, frozenset(f.name for f in fields))


def default_of(field: dataclasses.Field[Any]) -> Any:
    """Return a parameter's default, or `dataclasses.MISSING` if it has none."""
    factory = field.default_factory
    return field.default if factory is dataclasses.MISSING else factory()


class Grid(tuple[Spec, ...]):
    """The variants of a model, from `nowbench.grid`."""

    def __repr__(self) -> str:
        return f"A grid of {len(self)} variants: {', '.join(spec.id for spec in self)}"

    def named(self, base_id: str | None) -> list[Spec]:
        """Return the variants, with ids that start with `base_id` if that is given."""
        if not base_id:
            return list(self)
        return [
            dataclasses.replace(
                spec, id=_joined(base_id, spec.varied), grid=_grid_name(base_id, spec.varied)
            )
            for spec in self
        ]


def grid(model: "str | Model | Ensemble | Function", /, **parameters: Any) -> Grid:
    """Make one variant of a model for each combination of parameter values.

    Parameters
    ----------
    model : str or Model
        A model's name, or a model of your own.
    **parameters
        For each parameter, a list of values to try. A single value holds for all variants.

    Returns
    -------
    Grid
        Give it to `replay` like a model, alone or in a list with others.

    Examples
    --------
    >>> nb.grid("kit", max_delay=[7, 14])
    A grid of 2 variants: kit:max_delay=7, kit:max_delay=14
    """
    listed = {name: _plain_list(values) for name, values in parameters.items()}
    if isinstance(model, str):
        return Grid(parse(model, listed))
    base = one(model)
    annotations = parameter_types(type(base.model))
    for name in listed:
        if name not in annotations:
            raise unknown("parameter", name, annotations, f"model {base.name}")
    axes = {name: own for name, own in listed.items() if _is_axis(own, annotations[name])}
    fixed = {name: value for name, value in listed.items() if name not in axes}
    base = one(dataclasses.replace(base.model, **fixed))
    return Grid(
        dataclasses.replace(
            base,
            id=_joined(base.id, varied, has_parameters="=" in base.id),
            model=dataclasses.replace(base.model, **varied),
            grid=_grid_name(base.id, axes),
            varied=varied,
        )
        for varied in _variants(axes, base.name)
    )


def _plain_list(values: Any) -> Any:
    """Return a range, a tuple or an array as a list, and anything else as it is."""
    values = values.tolist() if hasattr(values, "tolist") else values
    return list(values) if isinstance(values, range | tuple) else values


def _variants(axes: Mapping[str, list[Any]], name: str) -> list[dict[str, Any]]:
    """Return every combination of the values, each as a dict of parameters."""
    variants = list(itertools.islice(itertools.product(*axes.values()), MAX_VARIANTS + 1))
    if not 1 <= len(variants) <= MAX_VARIANTS:
        raise InputError(f"Expected 1 to {MAX_VARIANTS} variants in the grid of {name}.")
    return [dict(zip(axes, variant, strict=True)) for variant in variants]


def _grid_name(base_id: str, axes: Collection[str]) -> str | None:
    return f"{base_id} by {' and '.join(axes)}" if axes else None


def parse(
    text: str,
    parameters: Mapping[str, Any] | None = None,
    *,
    model_id: str | None = None,
    folder: Path = Path(),
) -> list[Spec]:
    """Return one spec, or one for each combination of the `parameters` whose value is a list."""
    name, in_text = _split(text)
    cls, file = find(name, folder)
    annotations = parameter_types(cls)
    extra = dict(parameters or {})
    for parameter in [*in_text, *extra]:
        if parameter not in annotations:
            raise unknown("parameter", parameter, annotations, f"model {name}")
        if parameter in in_text and parameter in extra:
            raise InputError(f"The parameter {parameter} of {text} is given twice.")
    axes = {key: value for key, value in extra.items() if _is_axis(value, annotations[key])}
    fixed = {key: value for key, value in extra.items() if key not in axes}
    base_id = model_id or _joined(text, fixed, has_parameters=bool(in_text))
    specs = []
    for varied in _variants(axes, text):
        values = {
            key: convert(value, annotations[key], f"the parameter {key} of {name}")
            for key, value in {**in_text, **fixed, **varied}.items()
        }
        specs.append(
            Spec(
                id=_joined(base_id, varied, has_parameters="=" in base_id),
                name=name,
                model=_build(cls, values, name, file, folder),
                given=frozenset(values),
                file=file,
                grid=_grid_name(base_id, axes),
                varied=varied,
            )
        )
    return specs


def find(name: str, folder: Path = Path()) -> tuple[type, Path | None]:
    """Return the class of this name, and the user's file that holds it, if any."""
    if ".py:" in name:
        file = folder / Path(name.rpartition(":")[0]).expanduser()
        return _model_class(load_object(name, folder), name), file.resolve()
    if ":" in name:
        return _model_class(load_object(name), name), None
    known = registered("models") | registered("ensembles")
    if name.endswith(".py"):
        raise InputError(f"Expected a file and a class, like {name}:MyModel, got '{name}'.")
    if name not in known:
        raise unknown("model", name, known)
    try:
        cls = known[name].load()
    except Exception as error:
        raise InputError(f"Cannot load the model {name}: {describe_error(error, None)}") from None
    return _model_class(cls, name), None


def _own_attributes(model: Any) -> dict[str, Any]:
    """Return the plain values that a subclass's own `__init__` has set beside the fields."""
    if type(model).__init__.__code__.co_filename == "<string>":  # `dataclass` has written it
        return {}
    fields = {f.name for f in dataclasses.fields(model)}
    return {
        name: value
        for name, value in getattr(model, "__dict__", {}).items()
        if name not in fields and name[0] != "_" and isinstance(value, str | int | float)
    }


def _model_class(cls: Any, name: str) -> type:
    """Return the class of a model or ensemble, which may be given as a function, or raise."""
    if inspect.isfunction(cls):
        cls = as_model(cls)
    if isinstance(cls, FunctionModel):
        cls = type(cls)
    if not (isinstance(cls, type) and issubclass(cls, Model | Ensemble)):
        raise InputError(f"Expected {name} to be a function or a subclass of nowbench.Model.")
    if inspect.isabstract(cls):
        raise InputError(f"Expected {name} to define {' and '.join(cls.__abstractmethods__)}().")
    if not dataclasses.is_dataclass(cls):
        raise InputError(f"Expected {name} to be a dataclass: add @dataclass(frozen=True).")
    return cls


def _build(cls: type, values: dict[str, Any], name: str, file: Path | None, folder: Path) -> Any:
    """Return the model with these parameters."""
    for f in dataclasses.fields(cls):
        is_required = f.default is dataclasses.MISSING and f.default_factory is dataclasses.MISSING
        if f.init and is_required and f.name not in values:
            raise InputError(f"The model {name} needs its parameter {f.name}: {name}:{f.name}=...")
    try:
        with contextlib.chdir(folder):  # paths among the parameters start there
            return cls(**values)
    except InputError as error:
        raise InputError(f"Model {name}: {error}") from None
    except Exception as error:
        raise InputError(f"Model {name}: {describe_error(error, file)}") from None


def _split(text: str) -> tuple[str, dict[str, str]]:
    """Return the name and the parameters in a text such as `kit:max_delay=80,tail=hub`."""
    match = SPEC.fullmatch(text.strip())
    assert match
    if not match["parameters"]:
        return match["name"], {}
    parameters: dict[str, str] = {}
    # A value may hold commas, so only a comma before `name=` starts another parameter.
    for item in re.split(r",(?=\s*\w+\s*=)", match["parameters"]):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"Expected parameters like name=value in '{text}', got '{item}'.")
        if key in parameters:
            raise InputError(f"The parameter {key} of {text} is given twice.")
        parameters[key] = value
    return match["name"], parameters


def _is_axis(value: Any, annotation: Any) -> bool:
    """Return whether a value lists the variants of a grid, and is not itself a parameter's list."""
    if not isinstance(value, list):
        return False
    return not takes_several(annotation) or any(isinstance(item, list) for item in value)


def _joined(name: str, parameters: Mapping[str, Any], *, has_parameters: bool = False) -> str:
    """Return an id such as `kit:max_delay=80`. `has_parameters` says that `name` has some."""
    spelled = ",".join(f"{key}={spell(value)}" for key, value in parameters.items())
    if not spelled:
        return name
    separator = "," if has_parameters else ":"
    return f"{name}{separator}{spelled}"
