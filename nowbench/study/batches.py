"""All nowcasts of a study, a few nowcast dates at a time: submitted, replayed and combined."""

import datetime as dt
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.catalog.plugins import describe_error
from nowbench.catalog.specs import Spec
from nowbench.core.archive import Archive
from nowbench.core.model import Members, Nowcast
from nowbench.core.step import from_day, to_days
from nowbench.core.vintage import Vintage
from nowbench.runner.fits import Fits, Key
from nowbench.runner.nowcast_table import MemberSource, to_table
from nowbench.study.experiment import Experiment
from nowbench_scoring.table import Nowcasts

VALUES_PER_BATCH = 2_000_000


class Batches:
    """Iterate once. Afterwards `records` describes each fit and `failures` the failed ones."""

    def __init__(self, experiment: Experiment, fits: Fits | None) -> None:
        self.experiment, self.fits = experiment, fits
        self.records: list[dict[str, Any]] = []
        self.failures: dict[Key, str] = {} if fits is None else fits.failures
        self._model_notes: Counter[tuple[str, str]] = Counter()
        self._past: dict[str, list[Members]] = defaultdict(list)

    def __iter__(self) -> Iterator[Nowcasts]:
        experiment, submitted = self.experiment, self.experiment.submissions
        days = np.zeros(0, int) if submitted is None else to_days(submitted.keys["nowcast_date"])
        submitted_rows = Counter(dict(zip(*np.unique(days, return_counts=True), strict=True)))
        replayed_days = set(to_days(list(experiment.dates)) if experiment.specs else [])
        all_days = sorted({*submitted_rows, *replayed_days})
        first, values = 0, 0
        vintages: list[Vintage] = []
        fits: list[tuple[str, Vintage, Nowcast]] = []
        for index, day in enumerate(all_days):
            if submitted is not None:
                values += submitted_rows[day] * (len(submitted.levels) + 1)
            if day in replayed_days:
                vintages.append(self._archive.as_of(from_day(day)))
                for fit in self._replayed(vintages[-1]):
                    fits.append(fit)
                    values += fit[2].quantiles.size + np.size(fit[2].samples)  # type: ignore[arg-type]
            if values < VALUES_PER_BATCH and day != all_days[-1]:
                continue
            parts = [to_table(fits, self._archive, experiment.task)] if fits else []
            if submitted is not None:
                parts.insert(0, submitted.take((days >= all_days[first]) & (days <= day)))
            if parts:
                yield self._with_ensembles(Nowcasts.concat(parts), vintages)
            first, values, vintages, fits = index + 1, 0, [], []
        for (model_id, text), count in self._model_notes.items():
            note(f"{model_id}, on {count} of {len(experiment.dates)} dates: {text}", "warning")

    @property
    def _archive(self) -> Archive:
        assert self.experiment.dataset is not None
        return self.experiment.dataset.archive

    def _replayed(self, vintage: Vintage) -> Iterator[tuple[str, Vintage, Nowcast]]:
        assert self.fits is not None
        for spec in self.experiment.specs:
            if not spec.is_ensemble and (entry := self.fits.get((spec.id, vintage.date))):
                self._record(spec.id, vintage.date, *entry)
                yield spec.id, vintage, entry[0]

    def _with_ensembles(self, table: Nowcasts, vintages: Sequence[Vintage]) -> Nowcasts:
        task = self.experiment.task
        for spec in self.experiment.specs:
            if spec.is_ensemble and vintages:
                source = MemberSource(table, self._archive, task, spec.model.members)
                combined = [
                    (spec.id, vintage, nowcast)
                    for vintage in vintages
                    if (nowcast := self._combined(spec, source.on(vintage), vintage))
                ]
                if combined:
                    table = Nowcasts.concat([table, to_table(combined, self._archive, task)])
        return table

    def _combined(self, spec: Spec, today: Members, vintage: Vintage) -> Nowcast | None:
        since = today.date - dt.timedelta(spec.model.lookback_days)
        strata = len(vintage.strata)
        past = [
            _widened(members, strata) for members in self._past[spec.id] if members.date >= since
        ]
        self._past[spec.id] = [*past, today]
        started = time.perf_counter()
        try:
            nowcast = spec.model.combine(today, past, vintage, self.experiment.task)
            if nowcast.quantiles.shape != today.quantiles.shape[1:]:
                raise ValueError(f"expected quantiles of shape {today.quantiles.shape[1:]}")
        except InputError as error:
            raise InputError(
                f"The ensemble {spec.id} cannot run on {today.date}: {error}"
            ) from None
        except Exception as error:
            self.failures[spec.id, today.date] = describe_error(error, spec.file)
            return None
        self._record(spec.id, today.date, nowcast, time.perf_counter() - started)
        return nowcast

    def _record(self, model_id: str, date: dt.date, nowcast: Nowcast, seconds: float) -> None:
        self._model_notes.update((model_id, text) for text in nowcast.notes)
        record = {"model_id": model_id, "nowcast_date": date, "seconds": seconds}
        record["converged"] = bool(nowcast.converged)
        self.records.append(
            record | {k: v for k, v in nowcast.diagnostics.items() if k not in record}
        )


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
