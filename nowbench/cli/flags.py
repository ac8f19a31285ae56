"""Flags that several commands share. Each set reaches a command as one dictionary."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_origin, get_type_hints

from typer import Option

from nowbench._support.errors import InputError
from nowbench.formats.options import DataOptions

Flag = inspect.Parameter


def flag(
    name: str,
    kind: Any,
    help: str,
    *,
    spelled: str = "",
    metavar: str | None = None,
    default: Any = None,
) -> Flag:
    option = Option(spelled or f"--{name.replace('_', '-')}", help=help, metavar=metavar)
    return Flag(name, Flag.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option])


def _data_flags() -> list[Flag]:
    flags, kinds = [], get_type_hints(DataOptions)
    for field in dataclasses.fields(DataOptions):
        kind = list[str] | None if get_origin(kinds[field.name]) is tuple else kinds[field.name]
        default = False if kind is bool else None
        metavar = "TEXT" if kind in (str | None, list[str] | None) else None
        help = field.metadata["help"]
        flags.append(flag(field.name, kind, help, metavar=metavar, default=default))
    return flags


DATA = _data_flags()
TASK = [
    flag(
        "target",
        str | None,
        "What counts as final: latest, a version's date, or a delay (40d, 4w).",
        metavar="TARGET",
    ),
    flag("window", int | None, "Predict sums over this many steps.", metavar="N"),
    flag("max_horizon", int | None, "Horizons 0 to -N.", metavar="N"),
    flag("levels", str | None, "Quantile levels, such as 0.025,0.5,0.975.", metavar="LEVELS"),
]
SCORING = [
    flag("start", str | None, "First nowcast date.", spelled="--from", metavar="DATE"),
    flag("end", str | None, "Last nowcast date.", spelled="--to", metavar="DATE"),
    flag("baseline", str | None, "The model id that relative WIS refers to.", metavar="ID"),
    flag("scale", str | None, "natural (default), log or per_100k.", metavar="SCALE"),
    flag("by", list[str] | None, "Also summarise by these columns.", metavar="COLUMN[,COLUMN]"),
]
RUN = [
    flag("out", Path, "The output folder.", metavar="DIR", default=Path("out")),
    flag("jobs", int | None, "Worker processes (default: one per core).", metavar="N"),
    flag("seed", int | None, "The seed of all randomness (default 0).", metavar="N"),
    flag(
        "report",
        bool,
        "Write report.html and figures.",
        spelled="--report/--no-report",
        default=True,
    ),
    flag(
        "cache",
        bool,
        "Reuse and keep nowcasts and figures.",
        spelled="--cache/--no-cache",
        default=True,
    ),
    flag(
        "timeout", float, "Time limit of one model on one date.", metavar="SECONDS", default=3600.0
    ),
    flag("scheduler", str | None, "Run on this Dask scheduler.", metavar="ADDRESS"),
]


def with_flags(**sets: list[Flag]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace each named parameter of a command with a set of flags; it gets those given."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def wrapper(**values: Any) -> None:
            for name, flags in sets.items():
                given = {f.name: values.pop(f.name) for f in flags}
                values[name] = {
                    key: _levels(value) if key == "levels" else value
                    for key, value in given.items()
                    if value not in (None, []) and (value is not False or flags is not DATA)
                }
            command(**values)

        own = [p for p in inspect.signature(command).parameters.values() if p.name not in sets]
        parameters = [*own, *(f for flags in sets.values() for f in flags)]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def _levels(text: str) -> list[float]:
    try:
        return [float(level) for level in text.split(",")]
    except ValueError:
        raise InputError(f"Expected --levels like 0.025,0.5,0.975, got '{text}'.") from None


def pairs(items: list[str] | None) -> dict[str, str] | None:
    for item in items or []:
        if "=" not in item:
            raise InputError(f"Expected OURS=THEIRS, such as value=predicted, got '{item}'.")
    return dict(item.split("=", 1) for item in items) if items else None
