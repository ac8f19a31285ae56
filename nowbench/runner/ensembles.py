"""Combine the nowcasts of a study's models, date by date."""

import datetime as dt
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench.catalog.specs import Spec
from nowbench.catalog.user_code import beside, describe_error
from nowbench.core import paths
from nowbench.core.answers import checked
from nowbench.core.archive import Archive
from nowbench.core.model import Members, Nowcast
from nowbench.core.task import Task
from nowbench.core.vintage import Vintage
from nowbench.runner.fits import Fits
from nowbench.runner.nowcast_table import stratum_positions, to_table
from nowbench_scoring.table import Nowcasts


@dataclass
class Combiner:
    """One ensemble. It takes the dates in rising order, and keeps the members' recent nowcasts."""

    spec: Spec
    fits: Fits
    past: list[Members] = field(default_factory=list)

    def added_to(self, table: Nowcasts, vintages: Sequence[Vintage]) -> Nowcasts:
        archive, task = self.fits.archive, self.fits.task
        source = MemberSource(table, archive, task, self.spec.model.members)
        combined = [
            (self.spec.id, vintage, nowcast)
            for vintage in vintages
            if (nowcast := self._combined(source, vintage))
        ]
        return Nowcasts.concat([table, to_table(combined, archive, task)]) if combined else table

    def _combined(self, source: "MemberSource", vintage: Vintage) -> Nowcast | None:
        spec, fits, strata, today = self.spec, self.fits, len(vintage.strata), source.on(vintage)
        since = today.date - dt.timedelta(spec.model.lookback_days)
        past = [_widened(members, strata) for members in self.past if members.date >= since]
        self.past = [*past, today]
        started = time.perf_counter()
        try:
            with beside(spec.file):
                nowcast = spec.model.combine(today, past, vintage, fits.task)
            nowcast = checked(nowcast, fits.task, np.ones(strata, bool), optional=True)
            if fits.task.samples:
                nowcast = self._with_paths(nowcast, source, vintage)
        except InputError as error:
            fits.skipped[spec.id, today.date] = str(error)
        except Exception as error:
            fits.failures[spec.id, today.date] = describe_error(error, spec.file)
        else:
            seconds = time.perf_counter() - started
            fits.record(spec.id, vintage, vintage.known(fits.task), nowcast, seconds)
            return nowcast
        return None

    def _with_paths(self, nowcast: Nowcast, source: "MemberSource", vintage: Vintage) -> Nowcast:
        """The ensemble's own quantiles, with the dependence between horizons of its members."""
        task = self.fits.task
        rng = np.random.default_rng([self.fits.seed, vintage.date.toordinal(), 4])
        if nowcast.samples is not None:
            chosen = np.resize(rng.permutation(nowcast.samples.shape[-1]), task.samples)
            return replace(nowcast, samples=nowcast.samples[..., chosen])
        # Past revisions settle the order where members have no paths, or have ties.
        fallback = paths.like_errors(paths.past_revisions(vintage, task), task, task.samples, rng)
        pattern = source.paths_on(vintage) + 1e-3 * fallback
        drawn = paths.coupled(nowcast.quantiles, task.levels, pattern, rng)
        return replace(nowcast, samples=drawn, joint="horizons")


class MemberSource:
    """A table of nowcasts, from which ensembles take their members date by date."""

    def __init__(self, table: Nowcasts, archive: Archive, task: Task, ids: tuple[str, ...]) -> None:
        model = table.keys["model_id"].cat
        self.ids, self.task = ids, task
        self.member = pd.Index(ids).get_indexer(model.categories)[model.codes]
        self.stratum = stratum_positions(table.keys, archive)
        self.column = pd.Index(task.horizons).get_indexer(pd.Index(table.keys["horizon"]))
        self.dates = table.keys["nowcast_date"].to_numpy("datetime64[D]")
        self.quantiles, self.mean = table.at_levels(task.levels), table.mean
        self.samples = table.samples
        self.usable = (self.member >= 0) & (self.stratum >= 0) & (self.column >= 0)

    def on(self, vintage: Vintage) -> Members:
        date, strata = vintage.date, len(vintage.strata)
        rows = self._rows(vintage)
        shape = (len(self.ids), strata, len(self.task.horizons))
        quantiles, mean = np.full((*shape, len(self.task.levels)), np.nan), np.full(shape, np.nan)
        cell = self.member[rows], self.stratum[rows], self.column[rows]
        quantiles[cell], mean[cell] = self.quantiles[rows], self.mean[rows]
        return Members(self.ids, date, vintage.last_day, quantiles, mean)

    def paths_on(self, vintage: Vintage) -> np.ndarray:
        """The sum of the members' standardised paths. Shape (strata, horizons, task.samples)."""
        total = np.zeros((len(vintage.strata), len(self.task.horizons), self.task.samples))
        if self.samples is not None:
            rows = self._rows(vintage)
            drawn = self.samples[rows, : self.task.samples]
            drawn = (drawn - drawn.mean(axis=1)[:, None]) / (drawn.std(axis=1)[:, None] + 1e-12)
            cell = self.stratum[rows], self.column[rows]
            np.add.at(total[..., : drawn.shape[1]], cell, np.nan_to_num(drawn))
        return total

    def _rows(self, vintage: Vintage) -> np.ndarray:
        on_date = self.usable & (self.dates == np.datetime64(vintage.date))
        return np.flatnonzero(on_date & (self.stratum < len(vintage.strata)))


def _widened(members: Members, strata: int) -> Members:
    """With NaN for the strata that have appeared since."""
    if not (new := strata - members.mean.shape[1]):
        return members
    width = [(0, 0), (0, new), (0, 0), (0, 0)]
    return replace(
        members,
        quantiles=np.pad(members.quantiles, width, constant_values=np.nan),
        mean=np.pad(members.mean, width[:3], constant_values=np.nan),
    )
