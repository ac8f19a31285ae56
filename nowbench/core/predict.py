"""Run one model on one date, and check what it returns."""

import datetime as dt
from bisect import bisect_right
from dataclasses import replace
from typing import Any

import numpy as np

from nowbench._support.errors import InputError
from nowbench.core.archive import Archive
from nowbench.core.model import Model, Nowcast
from nowbench.core.step import Step, from_day, to_day
from nowbench.core.task import MAX_STEPS, Task
from nowbench.core.version import Cells
from nowbench.core.vintage import Vintage, window_sums

ARRAYS = ("quantiles", "mean", "samples")
CROSSING_TOLERANCE = 1e-9
# A median or an upper limit this many times beyond the largest value so far is implausible.
FAR_MEDIAN, FAR_LIMIT = 10, 100


def predict(model: Model, archive: Archive, date: dt.date, task: Task, seed: int) -> Nowcast:
    """The model's nowcast on `date`, NaN where it gives none. InputError says why it cannot run.

    The model sees the last version up to `date`. Unless it forecasts, target dates that have not
    been published yet repeat the nowcast of the newest one that has.
    """
    vintage = archive.as_of(archive.version_on(date))
    if not model.forecasts and vintage.releases.is_outage[-1]:
        vintage = archive.as_of(from_day(vintage.releases.days[~vintage.releases.is_outage][-1]))
    if vintage.date < date:
        vintage = replace(vintage, quiet_until=date)
    _check_needs(model, vintage, task)
    if "counts" in model.needs and vintage.is_rate.any():
        return _predict_counts(model, archive, vintage, date, task, seed)

    wanted = np.array(task.horizons) + vintage.step.between(vintage.last_day, to_day(date))
    possible = np.tile(wanted, (len(vintage.strata), 1))
    given = np.ones(possible.shape, bool)
    if not model.forecasts:
        newest = np.minimum(vintage.newest_listed(), -vintage.shortest_delay)
        possible = np.minimum(possible, newest[:, None])
        given &= np.array(task.horizons) <= 0
    asked = replace(task, horizons=tuple(dict.fromkeys(possible[given].tolist())))
    nowcast = model.nowcast(vintage, asked, np.random.default_rng([seed, date.toordinal()]))
    covered = np.asarray(model.covers(vintage), dtype=bool) & ~(vintage.is_rate & (task.window > 1))
    # Where a rate was never published, a model need not have an answer.
    optional = np.isnan(vintage.known(asked)) if vintage.is_rate.any() else np.False_
    nowcast = checked(nowcast, asked, covered, optional)
    if (np.diff(nowcast.quantiles) < -CROSSING_TOLERANCE).any():
        raise ValueError("expected quantiles that rise with their level, got some that cross")

    column = (possible[..., None] == np.array(asked.horizons)).argmax(axis=-1)
    arrays: dict[str, Any] = {}
    for name in ARRAYS:
        if (values := getattr(nowcast, name)) is not None:
            arrays[name] = values[np.arange(len(column))[:, None], column]
            arrays[name][~given] = np.nan
    notes = nowcast.notes
    if (possible < wanted)[given].any():
        notes += ("Target dates with nothing published yet repeat the newest one's nowcast.",)
    if not given.all():
        notes += ("It does not forecast, so it gives nothing for the horizons above 0.",)
    return replace(nowcast, **arrays, notes=notes)


def _check_needs(model: Model, vintage: Vintage, task: Task) -> None:
    if not model.forecasts and min(task.horizons) > 0:
        raise InputError("it does not forecast, and all horizons are above 0.")
    for need in model.needs:
        if need == "daily":
            if vintage.step is not Step.DAY:
                raise InputError(f"it needs daily data, and these are {vintage.step.adjective}.")
        elif need == "counts":
            if vintage.is_rate.any() and not _counted(vintage).any():
                why = "" if vintage.declared_kind else ", since they hold fractions (see --kind)"
                raise InputError(
                    f"it needs counts, and these data are rates{why}. `nowbench models` shows "
                    "which models do not need counts."
                )
        elif need not in vintage.covariates:
            option = " Give them with --cases FILE." if need == "cases" else ""
            raise InputError(f"it needs {need}, and none were known on that date.{option}")


def _counted(vintage: Vintage) -> np.ndarray:
    """The strata that hold counts, and not only zeros. Shape (strata,)."""
    cells = Cells.of(vintage.versions)
    return ~vintage.is_rate & (np.bincount(cells.stratum, cells.count != 0) > 0)


def _predict_counts(
    model: Model, archive: Archive, vintage: Vintage, date: dt.date, task: Task, seed: int
) -> Nowcast:
    """Where counts and rates share a file, the model gets the counts alone."""
    counted = np.flatnonzero(_counted(vintage))
    chosen = archive.until(date).select([vintage.strata[i] for i in counted])
    nowcast = predict(model, chosen, date, task, seed)
    widened: dict[str, Any] = {}
    for name in ARRAYS:
        if (values := getattr(nowcast, name)) is not None:
            widened[name] = np.full((len(vintage.strata), *values.shape[1:]), np.nan)
            widened[name][counted] = values
    left_out = "It needs counts, so strata of fractions, such as rates, get no nowcast."
    return replace(nowcast, **widened, warnings=(*nowcast.warnings, left_out))


def checked(nowcast: Nowcast, task: Task, covered: np.ndarray, optional: Any) -> Nowcast:
    """An answer in plain arrays, NaN for the strata that are not `covered`.

    Values must be finite, but those at the `optional` strata and horizons may be NaN.
    """
    if not isinstance(nowcast, Nowcast):
        raise TypeError(f"expected a nowbench.Nowcast, got {type(nowcast).__name__}")
    cells = (len(covered), len(task.horizons))
    outputs = {
        "quantiles": (len(task.levels),),
        "mean": (),
        "samples": np.asarray(nowcast.samples).shape[-1:],
    }
    arrays: dict[str, Any] = {}
    for name, last_axis in outputs.items():
        if (given := getattr(nowcast, name)) is None and name != "quantiles":
            continue
        values = arrays[name] = np.array(given, dtype=float)
        what = "means" if name == "mean" else name
        if values.shape != cells + last_axis:
            raise ValueError(f"expected {what} of shape {cells + last_axis}, got {values.shape}")
        by_cell = values.reshape(*cells, -1)
        faulty = np.isinf(by_cell) | (np.isnan(by_cell) & ~np.asarray(optional)[..., None])
        if bad := int(faulty[covered].sum()):
            raise ValueError(f"expected finite {what}, got {bad} that are NaN or infinite")
        values[~covered] = np.nan
    details = {
        "converged": bool(nowcast.converged),
        "diagnostics": {str(name): _plain(value) for name, value in nowcast.diagnostics.items()},
        "notes": _sentences(nowcast.notes),
        "warnings": _sentences(nowcast.warnings),
    }
    return replace(nowcast, **arrays, **details)  # type: ignore[arg-type]


def _plain(value: Any) -> Any:
    """A diagnostic as one cell of a table: an array or another object becomes text."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return value if isinstance(value, int | float | str | None) else str(value)


def _sentences(texts: Any) -> tuple[str, ...]:
    return (texts,) if isinstance(texts, str) else tuple(map(str, texts))


def implausibility(nowcast: Nowcast, vintage: Vintage, task: Task, known: np.ndarray) -> str | None:
    """What is hard to believe about a nowcast, given the values that the series has shown."""
    median = nowcast.quantiles[..., np.abs(np.array(task.levels) - 0.5).argmin()]
    upper = nowcast.quantiles[..., max(bisect_right(task.levels, 0.99) - 1, 0)]
    slack = np.where(vintage.is_rate, 0, 1)[:, None]  # one more case is never a surprise

    def too_high(shown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        largest = np.fmax.reduce(np.abs(shown), axis=1, keepdims=True) + slack
        return (median > FAR_MEDIAN * largest) | (upper > FAR_LIMIT * largest), largest - slack

    wrong, largest = too_high(known)
    if wrong.any():  # only now is the whole series worth reading
        every_date = replace(task, horizons=tuple(range(-min(vintage.span, MAX_STEPS) + 1, 1)))
        wrong, largest = too_high(window_sums(vintage.counts(every_date.rows), every_date))
    too_low = (known >= 0) & (median < known / FAR_MEDIAN - slack)
    if not (wrong | too_low).any():
        return None
    at = tuple(np.argwhere(wrong | too_low)[0])
    series = ", ".join(vintage.strata[at[0]]) or "the series"
    evidence = f"has never shown more than {largest[at[0], 0]:,.6g}"
    if too_low[at]:
        evidence = f"already shows {known[at]:,.6g}"
    return (
        f"its median at horizon {task.horizons[at[1]]} is {median[at]:,.6g} and its upper limit "
        f"{upper[at]:,.6g}, while {series} {evidence}"
    )
