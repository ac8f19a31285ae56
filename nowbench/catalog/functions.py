"""A plain function as a model."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Self, overload

import numpy as np

from nowbench._support.errors import InputError, unknown
from nowbench.core.model import Model, Nowcast
from nowbench.core.task import Task
from nowbench.core.vintage import Vintage

GIVEN = ("vintage", "task", "rng")
Function = Callable[..., Any]


class FunctionModel(Model):
    """Its fields are the function's further parameters. `given` counts those before them."""

    function: ClassVar[Any]
    given: ClassVar[int]

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        answer = self.function(*(vintage, task, rng)[: self.given], **vars(self))
        is_array = isinstance(answer, np.ndarray | list)
        return Nowcast(np.asarray(answer)) if is_array else answer

    def __call__(self, *arguments: Any, **parameters: Any) -> Self | Any:
        """With keywords alone, a variant of the model. Otherwise, the function's own answer."""
        if arguments:
            return self.function(*arguments, **vars(self) | parameters)
        for name in parameters.keys() - vars(self).keys():
            raise unknown("parameter", name, vars(self), f"model {type(self).__name__}")
        return type(self)(**vars(self) | parameters)


@overload
def model(function: Function, /) -> FunctionModel: ...
@overload
def model(
    *, needs: Sequence[str] = (), forecasts: bool = False
) -> Callable[[Function], FunctionModel]: ...


def model(
    function: Function | None = None, /, *, needs: Sequence[str] = (), forecasts: bool = False
) -> Any:
    """Turn a function into a model. Write `@nb.model` on the line above it.

    Parameters
    ----------
    function : function
        It takes a `Vintage`, a `Task` and a numpy random generator, and then its own parameters,
        which need defaults. It returns a `Nowcast`, or just the quantiles as an array with the
        shape (strata, horizons, levels).
    needs : list of str
        Any of "counts", "daily" and "cases". The model is skipped on data that lack them.
    forecasts : bool
        Whether it can predict dates for which nothing has been published.

    Returns
    -------
    Model
        Call it with keywords, as in `mine(factor=2)`, to get a variant with other parameters.

    Examples
    --------
    >>> import numpy as np
    >>> @nb.model
    ... def mine(vintage, task, rng, factor=1.5):
    ...     return vintage.known(task)[..., None] * (1 + factor * np.array(task.levels))
    >>> mine(factor=2)
    mine(factor=2)
    >>> now = nb.nowcast("simulated", mine)
    """
    if function is None:
        return partial(model, needs=needs, forecasts=forecasts)
    name = getattr(function, "__name__", "")
    if not inspect.isfunction(function) or not name.isidentifier():
        raise InputError(f"Expected a function made with def as a model, got {function!r}.")
    parameters = list(inspect.signature(function).parameters.values())
    first = [p for p in parameters[:3] if p.default is p.empty or p.name in GIVEN]
    own = [p for p in parameters[len(first) :] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    for parameter in own:
        if parameter.default is parameter.empty:
            raise InputError(
                f"Expected a default for the parameter {parameter.name} of {name}, as in "
                f"def {name}({', '.join(GIVEN)}, {parameter.name}=1)."
            )
        if hasattr(FunctionModel, parameter.name) or parameter.name in ("function", "given"):
            raise InputError(f"A model's parameter cannot be named {parameter.name}. Rename it.")
    attributes = {
        "function": staticmethod(function),
        "given": len(first),
        "needs": (needs,) if isinstance(needs, str) else tuple(needs),
        "forecasts": forecasts,
        "__doc__": function.__doc__ or name,
    }
    fields = [(p.name, _type(p), _field(p.default)) for p in own]
    cls = dataclasses.make_dataclass(
        name, fields, bases=(FunctionModel,), namespace=attributes, frozen=True
    )
    # The cache and the workers find the model's code through these.
    cls.__module__, cls.__qualname__ = function.__module__, function.__qualname__
    return cls()


def _type(parameter: inspect.Parameter) -> Any:
    """As annotated, or else like the default, so that the command line can read it from text."""
    if parameter.annotation is not parameter.empty:
        return parameter.annotation
    like: dict[type, Any] = {bool: bool, int: int | float, float: float, str: str}
    return like.get(type(parameter.default), Any)


def _field(default: Any) -> Any:
    if type(default).__hash__ is None:  # dataclasses refuse a list or an array as a plain default
        return dataclasses.field(default_factory=lambda: default)
    return dataclasses.field(default=default)
