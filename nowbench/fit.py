"""Run one model on one date, and check what it returns."""

import datetime as dt
from dataclasses import replace

import numpy as np

from nowbench.archive import Archive
from nowbench.dates import steps_text, to_day
from nowbench.errors import InputError
from nowbench.model import Model, Nowcast
from nowbench.task import Task
from nowbench.vintage import Vintage

CROSSING_TOLERANCE = 1e-9


def check_needs(model: Model, vintage: Vintage) -> None:
    for need in model.needs:
        if need == "daily":
            if vintage.step != 1:
                raise InputError("it needs daily data, and these data are weekly.")
        elif need == "counts":
            if not vintage.is_counts:
                raise InputError("it needs counts, and these data hold fractions, such as rates.")
        elif need not in vintage.covariates:
            option = " Give them with --cases FILE." if need == "cases" else ""
            raise InputError(f"it needs {need}, and none were known on {vintage.date}.{option}")


def fit(model: Model, archive: Archive, date: dt.date, task: Task, seed: int) -> Nowcast:
    """The model's nowcast on `date`, NaN for strata that it does not cover.

    The model sees the last version up to `date`. Target dates on which nothing can have been
    reported yet repeat the nowcast of the newest date on which something can.
    """
    vintage = archive.as_of(archive.version_on(date))
    check_needs(model, vintage)
    gap = (to_day(date) - vintage.last_day) // vintage.step
    wanted = np.array(task.horizons) + gap
    possible = wanted if model.forecasts else np.minimum(wanted, -vintage.shortest_delay)
    asked = replace(task, horizons=tuple(dict.fromkeys(possible.tolist())))
    rng = np.random.default_rng([seed, date.toordinal()])
    nowcast = model.nowcast(vintage, asked, rng)
    nowcast = _checked(nowcast, np.asarray(model.covers(vintage), dtype=bool), asked)

    notes = list(nowcast.notes)
    if vintage.shortest_delay and not model.forecasts:
        notes.append(
            f"Nothing was ever reported in under {steps_text(vintage.shortest_delay, vintage.step)}"
            f", so later target dates repeat the nowcast of horizon {-vintage.shortest_delay}."
        )
    column = [asked.horizons.index(horizon) for horizon in possible]
    return replace(
        nowcast,
        quantiles=nowcast.quantiles[:, column],
        mean=None if nowcast.mean is None else nowcast.mean[:, column],
        samples=None if nowcast.samples is None else nowcast.samples[:, column],
        notes=tuple(notes),
    )


def _checked(nowcast: Nowcast, covered: np.ndarray, task: Task) -> Nowcast:
    if not isinstance(nowcast, Nowcast):
        raise TypeError(f"expected a nowbench.Nowcast, got {type(nowcast).__name__}")
    cells = (len(covered), len(task.horizons))

    def masked(name: str, given: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        values = np.array(given, dtype=float)
        if values.shape != shape:
            raise ValueError(f"expected {name} of shape {shape}, got {values.shape}")
        if bad := int((~np.isfinite(values[covered])).sum()):
            raise ValueError(f"expected finite {name}, got {bad} that are NaN or infinite")
        values[~covered] = np.nan
        return values

    quantiles = masked("quantiles", nowcast.quantiles, (*cells, len(task.levels)))
    if (np.diff(quantiles) < -CROSSING_TOLERANCE).any():
        raise ValueError("expected quantiles that rise with their level, got some that cross")
    mean, samples = nowcast.mean, nowcast.samples
    return replace(
        nowcast,
        quantiles=quantiles,
        mean=None if mean is None else masked("means", mean, cells),
        samples=None
        if samples is None
        else masked("samples", samples, cells + np.shape(samples)[-1:]),
    )
