"""Run one model on one date: ask it what it can answer, and complete the rest."""

import datetime as dt
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nowbench._support.errors import InputError
from nowbench.core import cohorts, extension, paths, repairs
from nowbench.core.answers import checked, is_paths_only
from nowbench.core.archive import Archive
from nowbench.core.delays import falls_often
from nowbench.core.model import Model, Nowcast
from nowbench.core.step import Step, to_day
from nowbench.core.task import HUB_LEVELS, Task
from nowbench.core.version import Cells
from nowbench.core.vintage import Vintage

CROSSING_TOLERANCE = 1e-9
FORECAST_PATHS = 1000  # the quantiles of a forecast rest on these, however many are stored
MOST_BATCHES = 20  # of paths; if these are too few, they are repeated
# Each of these has a stream of random numbers of its own, so asking for paths changes no quantile.
CHOICE_STREAM = 1  # which of the paths are kept
REFIT_STREAM = 2  # the model's further batches of paths
PATH_STREAM = 3  # coupling and extension
EXTENDED = "Dates with nothing published yet are forecast by extending its paths."
FALLING = (
    "It takes every revision for a late report, but a large part of the revisions in these data "
    "goes down. Its nowcasts will be too high, and may be worse than no correction. Choose a model "
    "that allows for removals, such as adaptive, delphi_rf or odp."
)


def predict(model: Model, archive: Archive, date: dt.date, task: Task, seed: int) -> Nowcast:
    """Return the model's nowcast on `date`, with NaN where it gives none.

    The model sees the last version up to `date`. Unless it forecasts, its paths are extended to
    the target dates that have not been published yet. A stratum that is silent is nowcast from the
    last version to which it sent anything, and one that has ended gets no nowcast. An InputError
    says why the model cannot run.
    """
    vintage = _vintage_for(model, archive, date)
    steps_since_vintage = vintage.step.between(vintage.last_day, to_day(date))
    from_vintage = replace(task, horizons=tuple(np.array(task.horizons) + steps_since_vintage))

    def fit(own: Archive) -> Nowcast:
        return _predict_together(model, own, _vintage_for(model, own, date), date, task, seed)

    if model.uses_repairs is False or cohorts.is_regular(vintage):
        nowcast = _predict_together(model, archive, vintage, date, task, seed)
    else:
        nowcast = cohorts.nowcast_in_cohorts(fit, archive, vintage, vintage.known(from_vintage))
    return cohorts.without_left_out(nowcast, vintage, from_vintage)


def _predict_together(
    model: Model, archive: Archive, vintage: Vintage, date: dt.date, task: Task, seed: int
) -> Nowcast:
    """Return the nowcast on `date` from one fit to all strata of the archive's `vintage`."""
    _check_needs(model, vintage)
    if "counts" in model.needs and vintage.is_rate.any():
        return _predict_counts(model, archive, vintage, date, task, seed)

    steps_since_vintage = vintage.step.between(vintage.last_day, to_day(date))
    wanted = np.array(task.horizons) + steps_since_vintage
    if model.forecasts:
        newest = np.full(len(vintage.strata), wanted.max())
    else:
        newest = np.minimum(vintage.newest_listed(), -vintage.shortest_delay)
    nowcast = _Fit(model, vintage, wanted, newest, (seed, date.toordinal())).nowcast(task)
    if model.only_additions and falls_often(vintage):
        nowcast = replace(nowcast, warnings=(*nowcast.warnings, FALLING))
    return nowcast


def _vintage_for(model: Model, archive: Archive, date: dt.date) -> Vintage:
    """Return the last version up to `date`, or for most models the last before an outage."""
    vintage = repairs.before_outage(model, archive, archive.as_of(archive.version_on(date)))
    if vintage.date < date:
        return replace(vintage, quiet_until=date)
    return vintage


@dataclass(frozen=True, eq=False)
class _Fit:
    """One model on one vintage. All horizons here are counted from the vintage's date.

    `wanted` are the horizons of the user's task. `newest` is the furthest horizon that the model
    can be asked for in each stratum. Below, `asked` is the task that the model gets instead.
    """

    model: Model
    vintage: Vintage
    wanted: np.ndarray
    newest: np.ndarray
    seed: tuple[int, int]

    @cached_property
    def given_vintage(self) -> Vintage:
        """The vintage as the model gets it."""
        if self.model.uses_repairs:
            return repairs.RepairedVintage.of(self.vintage)
        return self.vintage

    @property
    def reachable(self) -> np.ndarray:
        """Each wanted horizon, or the newest before it that can be asked. (strata, wanted)"""
        return np.minimum(self.wanted, self.newest[:, None])

    @property
    def is_forecast(self) -> np.ndarray:
        """Which wanted horizons the model cannot be asked for. Shape (strata, wanted)."""
        return self.reachable < self.wanted

    def nowcast(self, task: Task) -> Nowcast:
        """Return the nowcast at all wanted horizons, with as many paths as the task asks for."""
        extends = self.is_forecast.any()
        asked = replace(
            task,
            horizons=tuple(dict.fromkeys(self.reachable.ravel())),
            samples=FORECAST_PATHS if extends else task.samples,
        )
        answer = self._ask(asked)
        nowcast = self._at_reachable(answer, asked)
        if not asked.samples:
            return nowcast

        asked, answer = self._enough_for_paths(asked, answer)
        batches = self._batches_of_paths(asked, answer, task.samples)
        nowcast = replace(nowcast, joint="horizons" if answer.samples is None else answer.joint)
        if extends:
            nowcast = self._with_forecasts(nowcast, batches[0], task)
        return replace(nowcast, samples=self._chosen_paths(batches, task.samples))

    def _rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, *stream])

    def _ask(self, asked: Task, batch: int = 0) -> Nowcast:
        """Run the model, and return its checked answer. Each `batch` has other random numbers."""
        vintage = self.vintage
        rng = self._rng(REFIT_STREAM, batch) if batch else self._rng()
        given = self.model.nowcast(self.given_vintage, asked, rng)
        would_sum_rates = vintage.is_rate & (asked.window > 1)
        covered = np.asarray(self.model.covers(vintage), bool) & ~would_sum_rates
        # Where a rate was never published, a model need not have an answer.
        optional = np.isnan(vintage.known(asked)) if vintage.is_rate.any() else np.False_
        answer = checked(given, asked, covered, optional)
        if (np.diff(answer.quantiles) < -CROSSING_TOLERANCE).any():
            raise ValueError("expected quantiles that rise with their level, got some that cross")
        if self.model.uses_repairs:
            answer = repairs.capped(answer, vintage, asked)
        if is_paths_only(given) and not asked.samples:
            return replace(answer, samples=None)  # they served only to give the quantiles
        return answer

    def _at_reachable(self, answer: Nowcast, asked: Task) -> Nowcast:
        """Return the answer with a column for each wanted horizon, as `reachable` says."""
        arrays: dict[str, Any] = {
            name: paths.at_horizons(values, asked, self.reachable)
            for name, values in cohorts.arrays_of(answer).items()
        }
        return replace(answer, **arrays, errors=None)

    def _enough_for_paths(self, asked: Task, answer: Nowcast) -> tuple[Task, Nowcast]:
        """Return a task and its answer that paths can be made from.

        The model is asked again if it gave no samples and too few levels to show a distribution, or
        if its paths must be extended and have too few horizons to show a trend.
        """
        wider = asked
        if answer.samples is None:
            wider = replace(wider, levels=asked.levels + HUB_LEVELS)
        if self.is_forecast.any():
            lags = extension.order(self.vintage.step)
            oldest = max(self.newest.min() - lags, 1 - self.vintage.span)
            recent = range(self.newest.max(), oldest - 1, -1)
            wider = replace(wider, horizons=tuple(dict.fromkeys([*asked.horizons, *recent])))
        if wider == asked:
            return asked, answer
        try:
            second = self._ask(wider)
        except Exception:  # a model may have been written for one task only
            return asked, answer

        # The first answer's quantiles stand. The second's are moved, in place, so that none at a
        # lower level lies above them, and none at a higher level below.
        quantiles = second.quantiles[:, : len(asked.horizons)]
        for index, level in enumerate(asked.levels):
            first = answer.quantiles[..., index, None]
            column = wider.levels.index(level)
            quantiles[..., : column + 1] = np.minimum(quantiles[..., : column + 1], first)
            quantiles[..., column:] = np.maximum(quantiles[..., column:], first)
        return wider, second

    def _batches_of_paths(self, asked: Task, answer: Nowcast, draws: int) -> list[np.ndarray]:
        """Return enough batches for so many draws. A model with its own samples is run for each."""
        batches = [self._paths(asked, answer, 0)]
        needed = min(math.ceil(draws / batches[0].shape[-1]), MOST_BATCHES)
        for batch in range(1, needed):
            again = answer if answer.samples is None else self._ask(asked, batch)
            batches.append(self._paths(asked, again, batch))
        return batches

    def _paths(self, asked: Task, answer: Nowcast, batch: int) -> np.ndarray:
        """Return one batch of paths. Shape (strata, wanted horizons, draws)."""
        rng = self._rng(PATH_STREAM, batch)
        drawn = answer.samples
        if drawn is None:
            errors = answer.errors
            if errors is None:
                errors = paths.past_revisions(self.vintage, asked)
            pattern = paths.like_errors(errors, asked, asked.samples, rng)
            drawn = paths.coupled(answer.quantiles, asked.levels, pattern, rng)
        if not self.is_forecast.any():
            return paths.at_horizons(drawn, asked, self.reachable)
        drawn = np.tile(drawn, math.ceil(FORECAST_PATHS / drawn.shape[-1]))
        return extension.extended(drawn, self.vintage, asked, self.newest, self.wanted, rng)

    def _with_forecasts(self, nowcast: Nowcast, extended: np.ndarray, task: Task) -> Nowcast:
        """Fill in the quantiles and means of the forecast horizons, from the `extended` paths."""
        is_forecast = self.is_forecast
        nowcast.quantiles[is_forecast] = paths.quantiles_of(extended[is_forecast], task.levels)
        if nowcast.mean is not None:
            nowcast.mean[is_forecast] = extended[is_forecast].mean(axis=-1)
        if nowcast.joint == "strata":
            nowcast = replace(nowcast, joint="horizons")  # each stratum was extended by itself
        return replace(nowcast, notes=(*nowcast.notes, EXTENDED))

    def _chosen_paths(self, batches: list[np.ndarray], draws: int) -> np.ndarray | None:
        """Return so many of the paths, in random order. They repeat only if there are too few."""
        if not draws:
            return None
        drawn = np.concatenate(batches, axis=-1)
        shuffled = self._rng(CHOICE_STREAM, 0).permutation(drawn.shape[-1])
        return drawn[..., np.resize(shuffled, draws)]


def _check_needs(model: Model, vintage: Vintage) -> None:
    """Raise an InputError if the data lack one of the model's `needs`."""
    for need in model.needs:
        if need == "daily":
            if vintage.step is not Step.DAY:
                raise InputError(f"it needs daily data, and these are {vintage.step.adjective}.")
        elif need == "counts":
            if vintage.is_rate.any() and not _has_counts(vintage).any():
                why = "" if vintage.declared_kind else ", since they hold fractions (see --kind)"
                raise InputError(
                    f"it needs counts, and these data are rates{why}. `nowbench models` shows "
                    "which models do not need counts."
                )
        elif need not in vintage.covariates:
            option = " Give them with --cases FILE." if need == "cases" else ""
            raise InputError(f"it needs {need}, and none were known on that date.{option}")


def _has_counts(vintage: Vintage) -> np.ndarray:
    """Return which strata hold counts, and not only zeros. Shape (strata,)."""
    cells = Cells.of(vintage.versions)
    has_changes = np.bincount(cells.stratum, cells.count != 0) > 0
    return has_changes & ~vintage.is_rate


def _predict_counts(
    model: Model, archive: Archive, vintage: Vintage, date: dt.date, task: Task, seed: int
) -> Nowcast:
    """Return the nowcast for data that mix counts and rates. The model gets the counts alone."""
    with_counts = np.flatnonzero(_has_counts(vintage))
    counts = archive.until(date).select([vintage.strata[index] for index in with_counts])
    own = _predict_together(model, counts, _vintage_for(model, counts, date), date, task, seed)
    nowcast = cohorts.joined([(with_counts, own)], len(vintage.strata))
    left_out = "It needs counts, so strata of fractions, such as rates, get no nowcast."
    return replace(nowcast, warnings=(*nowcast.warnings, left_out))
