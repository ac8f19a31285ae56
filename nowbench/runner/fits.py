"""Every model on every date: take what the cache has, and compute the rest."""

import datetime as dt
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import cloudpickle
from joblib import cpu_count

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench._support.progress import progress_bar
from nowbench.catalog.specs import Spec
from nowbench.core.archive import Archive
from nowbench.core.model import Nowcast
from nowbench.core.predict import check_needs
from nowbench.core.task import Task
from nowbench.runner import cache
from nowbench.runner.code_hash import code_of
from nowbench.runner.options import RunOptions
from nowbench.runner.pool import dask_pool, local_pool
from nowbench.runner.worker import Job, PackedModel

Key = tuple[str, dt.date]  # model id and nowcast date


@dataclass
class Fits:
    """Nowcasts stay on disk until they are asked for, so memory does not grow with a study."""

    archive: Archive
    task: Task
    seed: int
    options: RunOptions
    scratch: Path
    failures: dict[Key, str] = field(default_factory=dict)
    computed: set[Key] = field(default_factory=set)
    _entries: dict[Key, tuple[Path, Job]] = field(default_factory=dict)

    def prepare(self, specs: Sequence[Spec], dates: Sequence[dt.date]) -> None:
        if not specs:
            return
        first = self.archive.as_of(dates[0])
        for spec in specs:
            try:
                check_needs(spec.model, first)
            except InputError as error:
                raise _refusal((spec.id, dates[0]), str(error)) from None
        packed = {spec.id: self._packed(spec, index) for index, spec in enumerate(specs)}
        for date in dates:
            known = self.archive.as_of(self.archive.version_on(date)).fingerprint
            for model_id, (entries, model) in packed.items():
                job = Job(model, date, self.task, self.seed, self.options.timeout)
                self._entries[model_id, date] = entries.path(date, known), job

        missing = [key for key, (path, _) in self._entries.items() if cache.read(path) is None]
        if cached := len(self._entries) - len(missing):
            note(f"{cached:,} of {len(self._entries):,} nowcasts come from the cache.")
        if missing:
            self._compute(missing)

    def _packed(self, spec: Spec, index: int) -> tuple[cache.EntryFolder, PackedModel]:
        code = code_of(spec.model)
        entries = (
            cache.EntryFolder.shared(spec, code, self.task, self.seed)
            if self.options.cache
            else None
        )
        model = PackedModel(cloudpickle.dumps(spec.model), spec.file, code.modules if code else {})
        return entries or cache.EntryFolder(self.scratch / f"model-{index}"), model

    def get(self, key: Key) -> tuple[Nowcast, float] | None:
        """The nowcast and the seconds it took, or None if the fit failed."""
        path = self._entries[key][0]
        if key in self.failures:
            return None
        if entry := cache.read(path):
            return entry
        self._compute([key])  # someone cleared the cache meanwhile
        return cache.read(path)

    def _compute(self, keys: list[Key]) -> None:
        options = self.options
        workers = min(options.jobs or cpu_count(), len(keys))
        with (
            dask_pool(self.archive, options.scheduler)
            if options.scheduler
            else local_pool(self.archive, workers, self.scratch) as pool,
            progress_bar("Nowcasting", len(keys), show=options.progress) as advance,
            closing(pool.run([self._entries[key][1] for key in keys])) as outcomes,
        ):
            for index, outcome in outcomes:
                key = keys[index]
                if outcome.status == "bad input":
                    raise _refusal(key, outcome.error)
                if outcome.status == "done":
                    cache.store(self._entries[key][0], outcome.entry)
                    self.computed.add(key)
                else:
                    self.failures[key] = outcome.error
                advance()


def _refusal(key: Key, reason: str) -> InputError:
    return InputError(f"The model {key[0]} cannot run on {key[1]}: {reason}")
