"""Run one model on one date: ask it what it can answer, and complete the rest."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nowbench._support.errors import InputError
from nowbench.core import extension, paths
from nowbench.core.answers import ARRAYS, checked, is_paths_only
from nowbench.core.archive import Archive
from nowbench.core.delays import falls_often
from nowbench.core.model import Joint, Model, Nowcast
from nowbench.core.step import Step, from_day, to_day
from nowbench.core.task import HUB_LEVELS, Task
from nowbench.core.version import Cells
from nowbench.core.vintage import Vintage

CROSSING_TOLERANCE = 1e-9
FORECAST_PATHS = 1000  # the quantiles of a forecast rest on these, however many are stored
MOST_BATCHES = 20
EXTENDED = "Dates with nothing published yet are forecast by extending its paths."
FALLING = (
    "It takes every revision for a late report, but a large part of the revisions in these data "
    "goes down. Its nowcasts will be too high, and may be worse than no correction. Choose a model "
    "that allows for removals, such as adaptive, delphi_rf or odp."
)


def predict(model: Model, archive: Archive, date: dt.date, task: Task, seed: int) -> Nowcast:
    """The model's nowcast on `date`, NaN where it gives none. InputError says why it cannot run.

    The model sees the last version up to `date`. Unless it forecasts, its paths are extended to
    the target dates that have not been published yet.
    """
    vintage = archive.as_of(archive.version_on(date))
    if (model.skips_outages or not model.forecasts) and vintage.releases.is_outage[-1]:
        vintage = archive.as_of(from_day(vintage.releases.days[~vintage.releases.is_outage][-1]))
    if vintage.date < date:
        vintage = replace(vintage, quiet_until=date)
    _check_needs(model, vintage)
    if "counts" in model.needs and vintage.is_rate.any():
        return _predict_counts(model, archive, vintage, date, task, seed)

    wanted = np.array(task.horizons) + vintage.step.between(vintage.last_day, to_day(date))
    newest = np.full(len(vintage.strata), wanted.max())
    if not model.forecasts:
        newest = np.minimum(vintage.newest_listed(), -vintage.shortest_delay)
    nowcast = _Fit(model, vintage, wanted, newest, (seed, date.toordinal())).completed(task)
    if model.only_additions and falls_often(vintage):
        nowcast = replace(nowcast, warnings=(*nowcast.warnings, FALLING))
    return nowcast


@dataclass(frozen=True, eq=False)
class _Fit:
    """`wanted` are the horizons, counted from the vintage's date, and `newest` is the furthest that
    the model can be asked for in each stratum."""

    model: Model
    vintage: Vintage
    wanted: np.ndarray
    newest: np.ndarray
    seed: tuple[int, int]

    def completed(self, task: Task) -> Nowcast:
        """Paths have random numbers of their own, so asking for them changes no quantile."""
        possible = np.minimum(self.wanted, self.newest[:, None])
        beyond = possible < self.wanted
        count = FORECAST_PATHS if beyond.any() else task.samples
        asked = replace(task, horizons=tuple(dict.fromkeys(possible.ravel())), samples=count)
        answer = self._ask(asked)
        nowcast = replace(
            answer,
            errors=None,
            **{name: self._spread(getattr(answer, name), asked) for name in ARRAYS},
        )
        if not count:
            return nowcast

        asked, answer = self._enough_for_paths(asked, answer, extends=beyond.any())
        batches = [self._paths(asked, answer, 0)]
        while len(batches) < min(task.samples / batches[0].shape[-1], MOST_BATCHES):
            again = answer if answer.samples is None else self._ask(asked, len(batches))
            batches.append(self._paths(asked, again, len(batches)))
        joint: Joint | None = "horizons" if answer.samples is None else answer.joint
        if beyond.any():
            nowcast.quantiles[beyond] = paths.quantiles_of(batches[0][beyond], task.levels)
            if nowcast.mean is not None:
                nowcast.mean[beyond] = batches[0][beyond].mean(axis=-1)
            nowcast = replace(nowcast, notes=(*nowcast.notes, EXTENDED))
            joint = "horizons" if joint == "strata" else joint  # each stratum goes on by itself
        drawn = np.concatenate(batches, axis=-1)
        chosen = np.resize(self._rng(1, 0).permutation(drawn.shape[-1]), task.samples)
        return replace(nowcast, samples=drawn[..., chosen] if task.samples else None, joint=joint)

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, *stream])

    def _ask(self, task: Task, batch: int = 0) -> Nowcast:
        model, vintage = self.model, self.vintage
        given = model.nowcast(vintage, task, self._rng(2, batch) if batch else self._rng())
        covered = np.asarray(model.covers(vintage), bool) & ~(vintage.is_rate & (task.window > 1))
        # Where a rate was never published, a model need not have an answer.
        optional = np.isnan(vintage.known(task)) if vintage.is_rate.any() else np.False_
        nowcast = checked(given, task, covered, optional)
        if (np.diff(nowcast.quantiles) < -CROSSING_TOLERANCE).any():
            raise ValueError("expected quantiles that rise with their level, got some that cross")
        is_unwanted = is_paths_only(given) and not task.samples
        return replace(nowcast, samples=None) if is_unwanted else nowcast

    def _spread(self, values: np.ndarray | None, asked: Task) -> Any:
        """From the horizons that were asked to those wanted, or to the newest before them."""
        possible = np.minimum(self.wanted, self.newest[:, None])
        column = (possible[..., None] == asked.horizons).argmax(axis=-1)
        return None if values is None else values[np.arange(len(column))[:, None], column]

    def _enough_for_paths(
        self, asked: Task, answer: Nowcast, *, extends: bool
    ) -> tuple[Task, Nowcast]:
        """Ask again if too few levels show a distribution, or too few horizons a trend."""
        oldest = max(self.newest.min() - extension.order(self.vintage.step), 1 - self.vintage.span)
        recent = range(self.newest.max(), oldest - 1, -1) if extends else ()
        wider = replace(
            asked,
            horizons=tuple(dict.fromkeys([*asked.horizons, *recent])),
            levels=asked.levels + HUB_LEVELS * (answer.samples is None),
        )
        if wider == asked:
            return asked, answer
        try:
            second = self._ask(wider)
        except Exception:  # a model may have been written for one task only
            return asked, answer
        # The first answer stands, and the second fills in around it.
        own = second.quantiles[:, : len(asked.horizons)]
        for level, first in zip(asked.levels, np.moveaxis(answer.quantiles, -1, 0), strict=True):
            at = wider.levels.index(level)
            own[..., : at + 1] = np.minimum(own[..., : at + 1], first[..., None])
            own[..., at:] = np.maximum(own[..., at:], first[..., None])
        return wider, second

    def _paths(self, asked: Task, answer: Nowcast, batch: int) -> np.ndarray:
        """Shape (strata, wanted horizons, draws)."""
        rng, drawn = self._rng(3, batch), answer.samples
        if drawn is None:
            errors = answer.errors
            errors = paths.past_revisions(self.vintage, asked) if errors is None else errors
            pattern = paths.like_errors(errors, asked, asked.samples, rng)
            drawn = paths.coupled(answer.quantiles, asked.levels, pattern, rng)
        if self.newest.min() >= self.wanted.max():
            return self._spread(drawn, asked)
        drawn = np.tile(drawn, -(-FORECAST_PATHS // drawn.shape[-1]))
        return extension.extended(drawn, self.vintage, asked, self.newest, self.wanted, rng)


def _check_needs(model: Model, vintage: Vintage) -> None:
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
