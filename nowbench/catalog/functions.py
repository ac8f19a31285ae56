"""Turn a plain function into a model."""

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
    """The base of the class that `model` makes for a function.

    `given` says how many of the vintage, the task and the random generator the function takes.
    Its other parameters, which `_own` names, are the class's fields. So is `repairs`, if it is set.
    """

    function: ClassVar[Any]
    given: ClassVar[int]
    _own: ClassVar[tuple[str, ...]]

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        arguments = (vintage, task, rng)[: self.given]
        answer = self.function(*arguments, **self._parameters())
        if isinstance(answer, np.ndarray | list):
            return Nowcast(np.asarray(answer))
        return answer

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._own}

    def __call__(self, *arguments: Any, **parameters: Any) -> Self | Any:
        """Return a variant of the model if given keywords alone, and else call the function."""
        if arguments:
            return self.function(*arguments, **self._parameters() | parameters)
        for name in parameters:
            if name not in vars(self):
                raise unknown("parameter", name, vars(self), f"model {type(self).__name__}")
        return type(self)(**vars(self) | parameters)


@overload
def model(function: Function, /) -> FunctionModel: ...
@overload
def model(
    *, needs: Sequence[str] = (), forecasts: bool = False, repairs: bool | None = None
) -> Callable[[Function], FunctionModel]: ...


def model(
    function: Function | None = None,
    /,
    *,
    needs: Sequence[str] = (),
    forecasts: bool = False,
    repairs: bool | None = None,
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
    repairs : bool, optional
        True gives it the repairs of the built-in models: `vintage.triangle` has its gaps filled
        in, and wild values in its nowcast are capped.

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
    if function is None:  # as in @nb.model(needs=["counts"])
        return partial(model, needs=needs, forecasts=forecasts, repairs=repairs)
    name = getattr(function, "__name__", "")
    if not inspect.isfunction(function) or not name.isidentifier():
        raise InputError(f"Expected a function made with def as a model, got {function!r}.")
    parameters = list(inspect.signature(function).parameters.values())
    given = sum(p.default is p.empty or p.name in GIVEN for p in parameters[: len(GIVEN)])
    own = [p for p in parameters[given:] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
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
        "given": given,
        "_own": tuple(parameter.name for parameter in own),
        "needs": (needs,) if isinstance(needs, str) else tuple(needs),
        "forecasts": forecasts,
        "__doc__": function.__doc__ or name,
    }
    fields = [(p.name, _type(p), _field(p.default)) for p in own]
    if repairs is not None:
        if not isinstance(repairs, bool):
            raise InputError(f"Expected repairs=True or repairs=False for {name}, got {repairs!r}.")
        if any(parameter.name == "repairs" for parameter in own):
            raise InputError(f"{name} has a parameter repairs, so @nb.model cannot set it too.")
        fields.append(("repairs", bool, _field(repairs)))
    cls = dataclasses.make_dataclass(
        name, fields, bases=(FunctionModel,), namespace=attributes, frozen=True
    )
    # The class then counts as the user's own code, like the function.
    cls.__module__ = function.__module__
    cls.__qualname__ = function.__qualname__
    return cls()


def _type(parameter: inspect.Parameter) -> Any:
    """Return the annotated type, or else the default's, so that a value can be read from text."""
    if parameter.annotation is not parameter.empty:
        return parameter.annotation
    like: dict[type, Any] = {bool: bool, int: int | float, float: float, str: str}
    return like.get(type(parameter.default), Any)


def _field(default: Any) -> Any:
    """Return a dataclass field with this default."""
    if type(default).__hash__ is None:  # dataclasses refuse a list or an array as a plain default
        return dataclasses.field(default_factory=lambda: default)
    return dataclasses.field(default=default)
