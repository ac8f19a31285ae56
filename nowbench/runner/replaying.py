"""Fit every model on every date: take what the cache has, and have workers compute the rest."""

import datetime as dt
from collections.abc import Collection, Generator, Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from joblib import cpu_count

from nowbench._support import disk_cache
from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench._support.progress import progress_bar
from nowbench.catalog.specs import Spec
from nowbench.catalog.user_code import traceback_text
from nowbench.core.archive import Archive
from nowbench.core.task import Task
from nowbench.runner.cluster import dask_pool
from nowbench.runner.fits import Fit, Fits
from nowbench.runner.options import RunOptions
from nowbench.runner.packing import cache_folder_of, pack
from nowbench.runner.pool import local_pool
from nowbench.runner.worker import Job, Outcome, work_here


@dataclass(eq=False)
class Replay:
    """The fitting of one study. Each fit goes to `fits` when it ends or is found in the cache.

    raising: the ids of the models whose problems are raised, and not just logged
    pending: the fits that are still to be made, by model id and date
    """

    archive: Archive
    task: Task
    seed: int
    fits: Fits
    raising: Collection[str]
    pending: dict[tuple[str, dt.date], Job] = field(default_factory=dict)

    def look_up(self, specs: Sequence[Spec], dates: Sequence[dt.date], options: RunOptions) -> None:
        """Take the nowcasts that the cache has, and make the others pending."""
        if not specs:
            return
        models = [pack(spec) for spec in specs]
        folders = [
            cache_folder_of(model, self.task, self.seed) if options.cache else None
            for model in models
        ]
        for date in dates:
            vintage = self.archive.as_of(date)
            # Dates between two versions see the same data, so they share the data's fingerprint.
            newest_version = self.archive.as_of(self.archive.version_on(date))
            for model, folder in zip(models, folders, strict=True):
                file = folder.checked_path(date, newest_version.fingerprint) if folder else None
                entry = _read_if_there(file) if file else None
                is_cached = False
                if entry:
                    is_cached = self.fits.add_nowcast(model.spec.id, vintage, entry, "cache")
                if not is_cached:
                    job = Job(model, date, self.task, self.seed, options.timeout, file)
                    self.pending[model.spec.id, date] = job
        wanted = len(specs) * len(dates)
        if len(self.pending) < wanted:
            note(f"{wanted - len(self.pending):,} of {wanted:,} nowcasts come from the cache.")

    def finish(self, job: Job, outcome: Outcome) -> None:
        """Log how a pending job has ended, and store its nowcast if it has one."""
        spec, date = job.model.spec, job.date
        del self.pending[spec.id, date]
        if outcome.status == "done":
            if job.cache_file and outcome.is_reusable:
                disk_cache.store(job.cache_file, outcome.entry)
            self.fits.add_nowcast(spec.id, self.archive.as_of(date), outcome.entry, "computed")
            return
        if spec.id in self.raising:  # an error would have been raised already, so it was skipped
            raise cannot_run(spec.id, date, outcome.error)
        traceback = ""
        if outcome.frames:
            traceback = traceback_text(outcome.frames, outcome.error)
        self.fits.add_problem(Fit(spec.id, date, outcome.status, outcome.error, traceback))


def cannot_run(model_id: str, date: dt.date, reason: str) -> InputError:
    """Return the error for a model that was skipped."""
    return InputError(f"The model {model_id} cannot run on {date}: {reason}")


def _read_if_there(file: Path) -> bytes | None:
    try:
        return file.read_bytes()
    except OSError:
        return None


def compute(replay: Replay, options: RunOptions, scratch: Path) -> None:
    """Make the pending fits of one study."""
    for _ in compute_in_turn([replay], options, scratch):
        pass


def compute_in_turn(
    replays: Sequence[Replay], options: RunOptions, scratch: Path
) -> Generator[int]:
    """Make the pending fits of several studies, and yield each one's position once it is complete.

    The studies share the workers, which go on with the next while the caller scores one.
    """
    with closing(_outcomes(replays, options, scratch)) as outcomes:
        for position, awaited in enumerate(replays):
            while awaited.pending:
                replay, job, outcome = next(outcomes)  # it may belong to a later study
                replay.finish(job, outcome)
            if not any(replay.pending for replay in replays):
                next(outcomes, None)  # ends the progress bar, and lets go of the workers
            yield position


def _outcomes(
    replays: Sequence[Replay], options: RunOptions, scratch: Path
) -> Generator[tuple[Replay, Job, Outcome]]:
    """Yield each pending job with its replay and its outcome, in the order in which they end."""
    work = [(replay, job) for replay in replays for job in replay.pending.values()]
    if not work:
        return
    if options.errors == "raise":
        if options.scheduler:
            raise InputError("--errors raise runs models here, so it cannot go with --scheduler.")
        for replay, job in work:
            yield replay, job, work_here(replay.archive, job)
        return

    archives = {number: each.archive for number, each in enumerate(replays) if each.pending}
    jobs = [replace(job, archive_number=replays.index(replay)) for replay, job in work]
    workers: AbstractContextManager[Any]
    if options.scheduler:
        workers = dask_pool(archives, options.scheduler)
    else:
        workers = local_pool(archives, min(options.jobs or cpu_count(), len(jobs)), scratch)
    with (
        workers as pool,
        progress_bar("Nowcasting", len(jobs), show=options.progress) as advance,
        closing(pool.run(jobs)) as outcomes,
    ):
        for index, outcome in outcomes:
            advance()
            replay, job = work[index]
            yield replay, job, outcome
