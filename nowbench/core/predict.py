"""Run one model on one date, and check what it returns."""

import datetime as dt
from dataclasses import replace
from typing import Any

import numpy as np

from nowbench._support.errors import InputError
from nowbench.core.archive import Archive
from nowbench.core.model import Model, Nowcast
from nowbench.core.step import steps_text, to_day
from nowbench.core.task import Task
from nowbench.core.vintage import Vintage

CROSSING_TOLERANCE = 1e-9


def check_needs(model: Model, vintage: Vintage) -> None:
    for need in model.needs:
        if need == "daily":
            if vintage.step != 1:
                raise InputError("it needs daily data, and these data are weekly.")
        elif need == "counts":
            if not vintage.is_counts and not _counted(vintage).any():
                raise InputError("it needs counts, and these data hold fractions, such as rates.")
        elif need not in vintage.covariates:
            option = " Give them with --cases FILE." if need == "cases" else ""
            raise InputError(f"it needs {need}, and none were known on {vintage.date}.{option}")


def _counted(vintage: Vintage) -> np.ndarray:
    """The strata that hold whole numbers, and not only zeros. Shape (strata,)."""
    changed, fractions = np.zeros((2, len(vintage.strata)), dtype=bool)
    for version in vintage.versions:
        changed[version.stratum[version.count != 0]] = True
        fractions[version.stratum[version.count % 1 != 0]] = True
    return changed & ~fractions


def _fit_counts(
    model: Model, archive: Archive, counted: np.ndarray, date: dt.date, task: Task, seed: int
) -> Nowcast:
    """Where counts and rates share a file, fit the counts alone."""
    chosen = archive.select([archive.strata[i] for i in np.flatnonzero(counted)])
    nowcast = fit(model, chosen, date, task, seed)
    widened: dict[str, Any] = {}
    for name in ("quantiles", "mean", "samples"):
        if (values := getattr(nowcast, name)) is not None:
            widened[name] = np.full((len(counted), *values.shape[1:]), np.nan)
            widened[name][counted] = values
    left_out = "It needs counts, so strata of fractions, such as rates, get no nowcast."
    return replace(nowcast, **widened, notes=(*nowcast.notes, left_out))


def fit(model: Model, archive: Archive, date: dt.date, task: Task, seed: int) -> Nowcast:
    """The model's nowcast on `date`, NaN for strata that it does not cover.

    The model sees the last version up to `date`. Target dates on which nothing can have been
    reported yet repeat the nowcast of the newest date on which something can.
    """
    vintage = archive.as_of(archive.version_on(date))
    check_needs(model, vintage)
    if "counts" in model.needs and not vintage.is_counts:
        known = replace(archive, strata=vintage.strata, versions=vintage.versions, listed=None)
        return _fit_counts(model, known, _counted(vintage), date, task, seed)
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
