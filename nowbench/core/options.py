"""The options that set a study's task, its nowcast dates and its scoring."""

import datetime as dt
import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, Literal

from nowbench._support.errors import InputError
from nowbench._support.options import Options, option
from nowbench._support.values import convert
from nowbench.core.step import to_date
from nowbench.core.task import MAX_STEPS, Target, Task

MOST_SAMPLES = 10_000
# The date of every version, a file of dates, or the dates themselves.
NowcastDates = Literal["versions"] | Path | tuple[dt.date, ...]
# One horizon, or a range such as -7..0, -7:0 or -7 to 0. A float such as -1.0 counts as whole.
HORIZONS = re.compile(
    r"(?P<first>[-+]?\d{1,4}) (\s* (\.\.|:|to) \s* (?P<last>[-+]?\d{1,4}))? (\.0)?", re.VERBOSE
)


def _items(value: Any) -> list[Any]:
    """Return a value as a list. Text is split at commas, and a single value is a list of one."""
    if isinstance(value, str):
        return [item.strip() for item in value.split(",")]
    if isinstance(value, Iterable):
        return list(value)
    return [value]


def _read_target(value: Any, flag: str) -> Target:
    return Target.parse(value)


def _read_horizons(value: Any, flag: str) -> tuple[int, ...]:
    """Return each horizon once, in the order given. A range runs from its newest horizon down."""
    horizons: list[int] = []
    for item in _items(value):
        found = HORIZONS.fullmatch(str(item))
        if not found:
            raise InputError(f"Expected {flag} like 0,-1,-7 or a range like -7..0, got '{value}'.")
        first = int(found["first"])
        last = int(found["last"] or first)
        horizons += range(max(first, last), min(first, last) - 1, -1)
    return tuple(dict.fromkeys(horizons))


def _read_levels(value: Any, flag: str) -> tuple[float, ...]:
    try:
        return tuple(float(level) for level in _items(value))
    except (TypeError, ValueError):
        raise InputError(f"Expected {flag} like 0.025,0.5,0.975, got '{value}'.") from None


def _read_date(value: Any, flag: str) -> dt.date:
    return to_date(value)


def _read_nowcast_dates(value: Any, flag: str) -> NowcastDates:
    """Return "versions", a path or sorted dates. Text that does not look like dates is a path."""
    if isinstance(value, str) and value == "versions":
        return "versions"
    if isinstance(value, str | os.PathLike):
        looks_like_dates = re.fullmatch(r"[-\d,\s]+", str(value))
        if not looks_like_dates:
            return Path(value).expanduser()
    return tuple(sorted({to_date(item, f"date for {flag}") for item in _items(value)}))


def _read_column_sets(value: Any, flag: str) -> tuple[tuple[str, ...], ...]:
    """Return the columns of each summary. ["horizon", "age,sex"] asks for two summaries."""
    column_sets = [value] if isinstance(value, str) else value
    return tuple(convert(_items(columns), tuple[str, ...], flag) for columns in column_sets)


def _as_given(value: Any, flag: str) -> Any:
    """Return text or functions unchecked. They are checked later, when their files are loaded."""
    return value


@dataclass(frozen=True)
class TaskOptions(Options):
    """What to predict. What is left at None follows from the data."""

    target: Target | None = option(
        "What counts as final: latest, a version's date, or a delay (40d, 4w, 3m, 2q, 1y).",
        metavar="TARGET",
        parse=_read_target,
    )
    window: int | None = option("Predict sums over this many steps.", metavar="N")
    max_horizon: int | None = option("Horizons 0 to -N.", metavar="N", within=(0, MAX_STEPS))
    horizons: tuple[int, ...] | None = option(
        "A list of horizons or a range, such as 0,-1,-7 or -14..-3.",
        metavar="LIST",
        parse=_read_horizons,
    )
    levels: tuple[float, ...] | None = option(
        "Quantile levels, such as 0.025,0.5,0.975.", metavar="LEVELS", parse=_read_levels
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_horizon is not None and self.horizons is not None:
            raise InputError("Expected --max-horizon or --horizons, got both.")

    @property
    def chosen_horizons(self) -> tuple[int, ...] | None:
        """The horizons that `horizons` or `max_horizon` asks for, if either is given."""
        if self.max_horizon is None:
            return self.horizons
        return tuple(range(0, -self.max_horizon - 1, -1))

    def over(self, default: Task) -> Task:
        """Return the default task, changed wherever these options say something."""
        chosen: dict[str, Any] = vars(self) | {"horizons": self.chosen_horizons}
        names = [field.name for field in fields(Task)]
        changes = {name: chosen[name] for name in names if chosen.get(name) is not None}
        return replace(default, **changes)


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
        """Return the same task with the horizons of the forecast in front, the furthest first."""
        task = super().over(default)
        forecast = range(self.forecast or 0, 0, -1)
        ahead = [horizon for horizon in forecast if horizon not in task.horizons]
        return replace(task, horizons=(*ahead, *task.horizons))


@dataclass(frozen=True)
class DateOptions(Options):
    """On which dates to nowcast."""

    start: dt.date | None = option(
        "First nowcast date.", metavar="DATE", flag="--from", parse=_read_date
    )
    end: dt.date | None = option(
        "Last nowcast date.", metavar="DATE", flag="--to", parse=_read_date
    )
    dates: NowcastDates | None = option(
        "The nowcast dates: 'versions', a list such as 2022-01-05,2022-01-12, or a file of dates.",
        metavar="DATES",
        parse=_read_nowcast_dates,
    )


TASK_KEYS = (*TaskOptions.names(), "from", "to", "dates")  # of a TOML file's [task]


@dataclass(frozen=True)
class TuningOptions(Options):
    """Where the dates that choose a variant end, and those that test it begin."""

    tune_until: dt.date | None = option(
        "Choose the best variant with the data known on this date, and test it on later dates.",
        metavar="DATE",
        parse=_read_date,
    )


@dataclass(frozen=True)
class ScoringOptions(Options):
    """How nowcasts are scored, compared and summarised."""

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
        flag="--score",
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
        parse=_read_column_sets,
        repeats=True,
    )
