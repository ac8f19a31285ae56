"""Combine the nowcasts of a study's models, date by date."""

import datetime as dt
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench.catalog.specs import Spec
from nowbench.catalog.user_code import describe_error
from nowbench.core import paths
from nowbench.core.answers import checked
from nowbench.core.archive import Archive
from nowbench.core.model import Members, Nowcast
from nowbench.core.task import Task
from nowbench.core.vintage import Vintage
from nowbench.runner import cache
from nowbench.runner.fits import Fit
from nowbench.runner.nowcast_table import stratum_positions, to_table
from nowbench.runner.replaying import Replay, cannot_run
from nowbench_scoring.table import Nowcasts

RANDOM_STREAM = 4  # keeps an ensemble's random numbers apart from the models'


@dataclass
class Combiner:
    """One ensemble. It must get the dates in rising order, and keeps its members' recent past."""

    spec: Spec
    replay: Replay
    past: list[Members] = field(default_factory=list)

    def fit(self, table: Nowcasts, vintages: Sequence[Vintage]) -> Nowcasts:
        """Fit the ensemble on these vintages, with its members from `table`.

        Return the table with the ensemble's nowcasts added, since it may be another's member.
        """
        archive, task = self.replay.archive, self.replay.task
        members = MemberTable(table, archive, task, self.spec.model.members)
        combined = []
        for vintage in vintages:
            nowcast = self._fit_and_log(members, vintage)
            if nowcast is not None:
                combined.append((self.spec.id, vintage, nowcast))
        if not combined:
            return table
        return Nowcasts.concat([table, to_table(combined, archive, task)])

    def _fit_and_log(self, members: "MemberTable", vintage: Vintage) -> Nowcast | None:
        """Return the ensemble's nowcast on one date, or None if it failed or was skipped."""
        spec, fits, date = self.spec, self.replay.fits, vintage.date
        started = time.perf_counter()
        try:
            nowcast = self._combine(members, vintage)
        except InputError as error:
            if spec.id in self.replay.raising:
                raise cannot_run(spec.id, date, str(error)) from error
            fits.add_problem(Fit(spec.id, date, "skipped", str(error)))
            return None
        except Exception as error:
            if spec.id in self.replay.raising:
                raise
            fits.add_problem(Fit(spec.id, date, "failed", describe_error(error, spec.file)))
            return None
        entry = cache.encode(nowcast, time.perf_counter() - started)
        fits.add_nowcast(spec.id, vintage, entry, "combined")
        return nowcast

    def _combine(self, members: "MemberTable", vintage: Vintage) -> Nowcast:
        """Return the ensemble's checked nowcast, and remember its members' for later dates."""
        ensemble, task, strata = self.spec.model, self.replay.task, len(vintage.strata)
        today = members.on(vintage)
        since = today.date - dt.timedelta(ensemble.lookback_days)
        past = [_with_new_strata(each, strata) for each in self.past if each.date >= since]
        self.past = [*past, today]
        nowcast = ensemble.combine(today, past, vintage, task)
        nowcast = checked(nowcast, task, np.ones(strata, bool), optional=True)
        if task.samples:
            return self._with_paths(nowcast, members, vintage)
        return nowcast

    def _with_paths(self, nowcast: Nowcast, members: "MemberTable", vintage: Vintage) -> Nowcast:
        """Return the nowcast with as many sample paths as the task asks for.

        If the ensemble drew none itself, they have its quantiles, and its members' dependence
        between horizons.
        """
        task = self.replay.task
        rng = np.random.default_rng([self.replay.seed, vintage.date.toordinal(), RANDOM_STREAM])
        if nowcast.samples is not None:
            chosen = np.resize(rng.permutation(nowcast.samples.shape[-1]), task.samples)
            return replace(nowcast, samples=nowcast.samples[..., chosen])
        # The draws are put in the order of `pattern`. Past revisions get a tiny weight in it, so
        # they settle the order only where members have no paths, or have ties.
        fallback = paths.like_errors(paths.past_revisions(vintage, task), task, task.samples, rng)
        pattern = members.summed_paths(vintage) + 1e-3 * fallback
        drawn = paths.coupled(nowcast.quantiles, task.levels, pattern, rng)
        return replace(nowcast, samples=drawn, joint="horizons")


class MemberTable:
    """A table of nowcasts, from which an ensemble takes the members with these `ids`."""

    def __init__(self, table: Nowcasts, archive: Archive, task: Task, ids: tuple[str, ...]) -> None:
        self.ids, self.task = ids, task
        self.quantiles = table.at_levels(task.levels)
        self.mean, self.samples = table.mean, table.samples
        self.dates = table.keys["nowcast_date"].to_numpy("datetime64[D]")
        # Each row's position among the members, the strata and the horizons, or -1.
        model = table.keys["model_id"].cat
        self.member = pd.Index(ids).get_indexer(model.categories)[model.codes]
        self.stratum = stratum_positions(table.keys, archive)
        self.horizon = pd.Index(task.horizons).get_indexer(pd.Index(table.keys["horizon"]))
        self.is_usable = (self.member >= 0) & (self.stratum >= 0) & (self.horizon >= 0)

    def on(self, vintage: Vintage) -> Members:
        """Return the members' nowcasts of the vintage's date, with NaN where one has none."""
        rows = self._rows(vintage)
        shape = (len(self.ids), len(vintage.strata), len(self.task.horizons))
        quantiles = np.full((*shape, len(self.task.levels)), np.nan)
        mean = np.full(shape, np.nan)
        cells = self.member[rows], self.stratum[rows], self.horizon[rows]
        quantiles[cells] = self.quantiles[rows]
        mean[cells] = self.mean[rows]
        return Members(self.ids, vintage.date, vintage.last_day, quantiles, mean)

    def summed_paths(self, vintage: Vintage) -> np.ndarray:
        """Return the sum of the members' standardised paths, as (strata, horizons, samples)."""
        total = np.zeros((len(vintage.strata), len(self.task.horizons), self.task.samples))
        if self.samples is not None:
            rows = self._rows(vintage)
            drawn = self.samples[rows, : self.task.samples]
            drawn = (drawn - drawn.mean(axis=1)[:, None]) / (drawn.std(axis=1)[:, None] + 1e-12)
            cells = self.stratum[rows], self.horizon[rows]
            np.add.at(total[..., : drawn.shape[1]], cells, np.nan_to_num(drawn))
        return total

    def _rows(self, vintage: Vintage) -> np.ndarray:
        """Return the positions of the members' rows for the vintage's date and strata."""
        is_on_date = self.is_usable & (self.dates == np.datetime64(vintage.date))
        return np.flatnonzero(is_on_date & (self.stratum < len(vintage.strata)))


def _with_new_strata(members: Members, strata: int) -> Members:
    """Return earlier nowcasts with NaN for the strata that have appeared since."""
    new = strata - members.mean.shape[1]
    if not new:
        return members
    padding = [(0, 0), (0, new), (0, 0), (0, 0)]
    return replace(
        members,
        quantiles=np.pad(members.quantiles, padding, constant_values=np.nan),
        mean=np.pad(members.mean, padding[:3], constant_values=np.nan),
    )
