"""The options that set a study's task, its nowcast dates and its scoring."""

import datetime as dt
import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from nowbench._support.errors import InputError
from nowbench._support.options import Options, option
from nowbench._support.values import convert
from nowbench.core.step import to_date
from nowbench.core.task import MAX_STEPS, Target, Task

MOST_SAMPLES = 10_000
Dates = Literal["versions"] | Path | tuple[dt.date, ...]


def _items(value: Any) -> list[Any]:
    """Text is split at commas, and a single value is a list of one."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    return list(value) if isinstance(value, Iterable) else [value]


def _horizons(value: Any, flag: str) -> tuple[int, ...]:
    horizons: list[int] = []
    for item in _items(value):
        ends = re.fullmatch(
            r"([-+]?\d{1,4})(?:\s*(?:\.\.|:|to)\s*([-+]?\d{1,4}))?(?:\.0)?", str(item)
        )
        if not ends:
            raise InputError(f"Expected {flag} like 0,-1,-7 or a range like -7..0, got '{value}'.")
        low, high = sorted((int(ends[1]), int(ends[2] or ends[1])))
        horizons += range(high, low - 1, -1)
    return tuple(dict.fromkeys(horizons))


def _levels(value: Any, flag: str) -> tuple[float, ...]:
    try:
        return tuple(float(level) for level in _items(value))
    except (TypeError, ValueError):
        raise InputError(f"Expected {flag} like 0.025,0.5,0.975, got '{value}'.") from None


def _dates(value: Any, flag: str) -> Dates:
    if isinstance(value, str) and value == "versions":
        return "versions"
    if isinstance(value, str | os.PathLike) and not re.fullmatch(r"[-\d,\s]+", str(value)):
        return Path(value).expanduser()
    return tuple(sorted({to_date(item, f"date for {flag}") for item in _items(value)}))


def _date(value: Any, flag: str) -> dt.date:
    return to_date(value)


def _column_sets(value: Any, flag: str) -> tuple[tuple[str, ...], ...]:
    sets = [value] if isinstance(value, str) else value
    return tuple(convert(_items(names), tuple[str, ...], flag) for names in sets)


@dataclass(frozen=True)
class TaskOptions(Options):
    """What is left at None follows from the data."""

    target: Target | None = option(
        "What counts as final: latest, a version's date, or a delay (40d, 4w, 3m, 2q, 1y).",
        metavar="TARGET",
        parse=lambda value, _: Target.parse(value),
    )
    window: int | None = option("Predict sums over this many steps.", metavar="N")
    max_horizon: int | None = option("Horizons 0 to -N.", metavar="N", within=(0, MAX_STEPS))
    horizons: tuple[int, ...] | None = option(
        "A list of horizons or a range, such as 0,-1,-7 or -14..-3.",
        metavar="LIST",
        parse=_horizons,
    )
    levels: tuple[float, ...] | None = option(
        "Quantile levels, such as 0.025,0.5,0.975.", metavar="LEVELS", parse=_levels
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_horizon is not None and self.horizons is not None:
            raise InputError("Expected --max-horizon or --horizons, got both.")

    @property
    def chosen_horizons(self) -> tuple[int, ...] | None:
        furthest = self.max_horizon
        return self.horizons if furthest is None else tuple(range(0, -furthest - 1, -1))

    def over(self, default: Task) -> Task:
        """The default task, with whatever these options set."""
        given: dict[str, Any] = vars(self) | {"horizons": self.chosen_horizons}
        return replace(default, **{k: given[k] for k in vars(default) if given.get(k) is not None})


@dataclass(frozen=True)
class ModelTaskOptions(TaskOptions):
    """What can be asked only of models that nowbench runs."""

    samples: int | None = option(
        "Also store N sample paths from each model.", metavar="N", within=(0, MOST_SAMPLES)
    )
    forecast: int | None = option(
        "Add the horizons 1 to N, and score dates that were not published yet.",
        metavar="N",
        within=(0, MAX_STEPS),
    )

    def over(self, default: Task) -> Task:
        task = super().over(default)
        ahead = (h for h in range(self.forecast or 0, 0, -1) if h not in task.horizons)
        return replace(task, horizons=(*ahead, *task.horizons))


@dataclass(frozen=True)
class DateOptions(Options):
    start: dt.date | None = option(
        "First nowcast date.", metavar="DATE", spelled="--from", parse=_date
    )
    end: dt.date | None = option("Last nowcast date.", metavar="DATE", spelled="--to", parse=_date)
    dates: Dates | None = option(
        "The nowcast dates: 'versions', a list such as 2022-01-05,2022-01-12, or a file of dates.",
        metavar="DATES",
        parse=_dates,
    )


TASK_KEYS = (*TaskOptions.names(), "from", "to", "dates")  # of a TOML file's [task]


def _as_given(value: Any, flag: str) -> Any:
    """Text or functions. They are checked once files can be loaded."""
    return value


@dataclass(frozen=True)
class TuningOptions(Options):
    tune_until: dt.date | None = option(
        "Choose the best variant with the data known on this date, and test it on later dates.",
        metavar="DATE",
        parse=_date,
    )


@dataclass(frozen=True)
class ScoringOptions(Options):
    baseline: str | None = option("The model id that relative WIS refers to.", metavar="ID")
    scale: Any = option(
        "natural (default), log, sqrt, per_100k, or your own function as FILE.py:NAME.",
        "natural",
        metavar="SCALE",
        parse=_as_given,
    )
    log_offset: float | None = option(
        "The log scale is log(x + this). Default: 1 for counts.", within=(1e-300, math.inf)
    )
    scores: Any = option(
        "One more score: a coverage such as coverage_90, or your own function as FILE.py:NAME.",
        (),
        metavar="SCORE",
        spelled="--score",
        parse=_as_given,
        repeats=True,
    )
    basis: str | None = option(
        "The score that ranks and compares the models (default wis).", metavar="SCORE"
    )
    missing: Literal["pairwise", "shared", "baseline"] = option(
        "Where models left out tasks: compare each pair on those that both did (default), use "
        "only those that all did, or give them the baseline's scores.",
        "pairwise",
    )
    min_share: float | None = option(
        "Leave out the models that did less than this share of the tasks.", within=(0, 1)
    )
    contributions: Literal["mean", "median"] | None = option(
        "Measure what each model adds to this ensemble of them all, by leaving it out."
    )
    by: tuple[tuple[str, ...], ...] = option(
        "Also summarise by these columns.",
        (),
        metavar="COLUMN[,COLUMN]",
        parse=_column_sets,
        repeats=True,
    )
