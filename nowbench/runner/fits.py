"""Every model on every date: take what the cache has, and compute the rest."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any, get_args

import numpy as np
from joblib import cpu_count

from nowbench._support import disk_cache
from nowbench._support.errors import InputError
from nowbench._support.notes import Kind, note, show, warn
from nowbench._support.progress import progress_bar
from nowbench.catalog.specs import Spec
from nowbench.catalog.user_code import traceback_text
from nowbench.core.answers import implausibility
from nowbench.core.archive import Archive
from nowbench.core.delays import share_beyond
from nowbench.core.model import Joint, Nowcast
from nowbench.core.task import Target, Task
from nowbench.core.vintage import Vintage
from nowbench.runner import cache
from nowbench.runner.cluster import dask_pool
from nowbench.runner.options import RunOptions
from nowbench.runner.packing import pack
from nowbench.runner.pool import local_pool
from nowbench.runner.worker import Job, Outcome, work_here

Key = tuple[str, dt.date]  # model id and nowcast date
MUCH_LEFT_OUT = 0.05


@dataclass
class Fits:
    """Nowcasts stay on disk until they are asked for, so memory does not grow with a study.

    `records` describes each nowcast that was handed out. `skipped` holds the reasons of models
    that could not run, and `failures` the errors of those that went wrong, with each model's first
    in `tracebacks`. `joint` is the least that each model's samples hold together.
    """

    archive: Archive
    task: Task
    seed: int
    options: RunOptions
    scratch: Path
    records: list[dict[str, Any]] = field(default_factory=list)
    skipped: dict[Key, str] = field(default_factory=dict)
    failures: dict[Key, str] = field(default_factory=dict)
    tracebacks: dict[str, tuple[dt.date, str]] = field(default_factory=dict)
    computed: set[Key] = field(default_factory=set)
    joint: dict[str, Joint] = field(default_factory=dict)
    _entries: dict[Key, tuple[Path, Job]] = field(default_factory=dict)
    _pending: set[Key] = field(default_factory=set)
    _specs: dict[str, Spec] = field(default_factory=dict)
    _said: Counter[tuple[str, str, Kind]] = field(default_factory=Counter)
    _implausible: dict[Key, str] = field(default_factory=dict)

    def prepare(self, specs: Sequence[Spec], dates: Sequence[dt.date]) -> None:
        """Look the nowcasts up in the cache. `compute` makes the others."""
        packed = {
            spec.id: pack(
                spec, self.task, self.seed, self.options.cache, self.scratch / f"model-{i}"
            )
            for i, spec in enumerate(specs)
        }
        self._specs = {spec.id: spec for spec in specs}
        for date in dates if specs else ():
            known = self.archive.as_of(self.archive.version_on(date)).fingerprint
            for model_id, (entries, model) in packed.items():
                job = Job(0, model, date, self.task, self.seed, self.options.timeout)
                self._entries[model_id, date] = entries.path(date, known), job

        self._pending = {key for key, (path, _) in self._entries.items() if not cache.read(path)}
        if cached := len(self._entries) - len(self._pending):
            note(f"{cached:,} of {len(self._entries):,} nowcasts come from the cache.")

    @property
    def is_complete(self) -> bool:
        return not self._pending

    def on(self, vintage: Vintage) -> Iterator[tuple[str, Nowcast]]:
        """The id and the nowcast of each model that has one on the vintage's date."""
        known = vintage.known(self.task)
        for model_id in self._specs:
            key = model_id, vintage.date
            if key in self.failures or key in self.skipped:
                continue
            if not (entry := cache.read(self._entries[key][0])):
                self._pending.add(key)  # someone cleared the cache meanwhile
                compute([self])
            if entry := entry or cache.read(self._entries[key][0]):
                self.record(model_id, vintage, known, *entry)
                yield model_id, entry[0]

    def record(
        self, model_id: str, vintage: Vintage, known: np.ndarray, nowcast: Nowcast, seconds: float
    ) -> None:
        self._said.update((model_id, text, "info") for text in nowcast.notes)
        self._said.update((model_id, text, "warning") for text in nowcast.warnings)
        if odd := implausibility(nowcast, vintage, self.task, known):
            self._implausible[model_id, vintage.date] = odd
        if nowcast.samples is not None:
            found: list[Joint] = [nowcast.joint or "none", self.joint.get(model_id, "strata")]
            self.joint[model_id] = min(found, key=get_args(Joint).index)
        record = {"model_id": model_id, "nowcast_date": vintage.date, "seconds": seconds}
        record["converged"] = nowcast.converged
        self.records.append(
            record | {k: v for k, v in nowcast.diagnostics.items() if k not in record}
        )

    def of_models(self, ids: Collection[str]) -> "Fits":
        """What `tell` needs to speak of these models alone."""
        return replace(
            self,
            records=[record for record in self.records if record["model_id"] in ids],
            failures={key: text for key, text in self.failures.items() if key[0] in ids},
            skipped={key: text for key, text in self.skipped.items() if key[0] in ids},
            _said=Counter({key: count for key, count in self._said.items() if key[0] in ids}),
            _implausible={key: text for key, text in self._implausible.items() if key[0] in ids},
        )

    def tell(self, dates: int) -> None:
        """Say once what befell the models on some of the run's dates."""

        def on(count: int) -> str:
            return f" on {count} of {dates} dates" * (dates > 1)

        for model_id, count, date, error in _by_model(self.failures):
            first = f", first on {date}" * (dates > 1)
            warn(f"{model_id} failed{on(count)}{first}, and has no nowcast there: {error}")
            if model_id in self.tracebacks:
                show(self.tracebacks[model_id][1])
        alike = defaultdict(list)
        for model_id, count, date, reason in _by_model(self.skipped):
            alike[count, date, reason].append(model_id)
        for (count, date, reason), ids in alike.items():
            who = f"{ids[0]} was" if len(ids) == 1 else f"Each of {', '.join(ids)} was"
            first = f", first on {date}" * (dates > 1)
            warn(f"{who} skipped{on(count)}{first}, and has no nowcast there: {reason}")
        for model_id, count, date, odd in _by_model(self._implausible):
            warn(
                f"{model_id} gives an implausible nowcast{on(count)}. On {date}, {odd}. It is kept "
                "as given, so check the data around that date before you rely on this model."
            )
        unconverged = Counter(fit["model_id"] for fit in self.records if not fit["converged"])
        for model_id, count in unconverged.items():
            warn(
                f"{model_id} did not converge{on(count)}, so those nowcasts may be off. They are "
                "kept and scored, and run.json lists them."
            )
        self._warn_of_short_delays()
        models: dict[tuple[str, Kind, int], list[str]] = defaultdict(list)
        for (model_id, text, kind), count in self._said.items():
            models[text, kind, count].append(model_id)
        for (text, kind, count), ids in models.items():
            note(f"{', '.join(ids)}{',' * (dates > 1)}{on(count)}: {text}", kind)

    def _warn_of_short_delays(self) -> None:
        """Judged on each model's last date, where it names a `max_delay` without a tail."""
        models = defaultdict(list)
        for model_id, fit in {fit["model_id"]: fit for fit in self.records}.items():
            if (
                isinstance(fit.get("max_delay"), int)
                and fit["max_delay"] >= 0
                and not fit.get("has_tail")
            ):
                models[fit["nowcast_date"], fit["max_delay"]].append(model_id)
        for (date, max_delay), ids in models.items():
            if (share := share_beyond(self.archive, date, self.task, max_delay)) >= MUCH_LEFT_OUT:
                delay = Target(delay=max_delay, unit=self.archive.step)
                warn(
                    f"{', '.join(ids)}: max_delay={max_delay} leaves out the {share:.0%} of "
                    f"reports that come later, as known on {date}, so the newest nowcasts are "
                    f"about that much too low. Give a longer max_delay, or --target {delay}."
                )

    def refuse_if_all_skipped(self) -> None:
        if self.skipped and len(self.skipped) == len(self._entries):
            raise InputError(
                " ".join(
                    f"The model {model_id} cannot run on {date}: {reason}"
                    for model_id, _, date, reason in _by_model(self.skipped)
                )
            )

    def _take(self, key: Key, outcome: Outcome) -> None:
        self._pending.remove(key)
        if outcome.status == "skipped":
            self.skipped[key] = outcome.error
        elif outcome.status == "done":
            disk_cache.store(self._entries[key][0], outcome.entry)
            self.computed.add(key)
        else:
            self.failures[key] = outcome.error
            model_id, date = key
            if outcome.frames and date < self.tracebacks.get(model_id, (dt.date.max,))[0]:
                text = traceback_text(outcome.frames, self._specs[model_id].model, outcome.error)
                self.tracebacks[model_id] = date, text


def compute(studies: Sequence[Fits]) -> None:
    """Make the nowcasts that the cache lacks."""
    for _ in computing(studies):
        pass


def computing(studies: Sequence[Fits]) -> Generator[int]:
    """The same, giving each study's position in turn once its nowcasts are there. The workers go on
    meanwhile. All studies share them, so that none waits for the end of a small study."""
    work = [
        (fits, key, replace(job, archive=index))
        for index, fits in enumerate(studies)
        for key, (_, job) in fits._entries.items()
        if key in fits._pending
    ]
    with closing(_outcomes(studies, work)) as outcomes:
        for position, waited_for in enumerate(studies):
            while not waited_for.is_complete:
                fits, key, outcome = next(outcomes)
                fits._take(key, outcome)
            if all(fits.is_complete for fits in studies):
                next(outcomes, None)  # ends the progress bar, and lets go of the workers
            yield position


def _outcomes(
    studies: Sequence[Fits], work: Sequence[tuple[Fits, Key, Job]]
) -> Generator[tuple[Fits, Key, Outcome]]:
    if not work:
        return
    options = studies[0].options
    if options.errors == "raise":
        if options.scheduler:
            raise InputError("--errors raise runs models here, so it cannot go with --scheduler.")
        for fits, key, job in work:
            yield fits, key, work_here(fits.archive, fits._specs[key[0]], job)
        return
    archives = {job.archive: fits.archive for fits, _, job in work}
    workers = min(options.jobs or cpu_count(), len(work))
    with (
        dask_pool(archives, options.scheduler)
        if options.scheduler
        else local_pool(archives, workers, studies[0].scratch) as pool,
        progress_bar("Nowcasting", len(work), show=options.progress) as advance,
        closing(pool.run([job for _, _, job in work])) as outcomes,
    ):
        for index, outcome in outcomes:
            advance()
            yield *work[index][:2], outcome


def _by_model(events: dict[Key, str]) -> Iterator[tuple[str, int, dt.date, str]]:
    """Each model's id and number of events, and the date and text of its first."""
    for model_id, own in groupby(sorted(events), key=lambda key: key[0]):
        keys = list(own)
        yield model_id, len(keys), keys[0][1], events[keys[0]]
