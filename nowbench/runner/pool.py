"""Run jobs in worker processes, and survive their death."""

import functools
import os
import pickle
import signal
import threading
import uuid
import warnings
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError

from nowbench._support.notes import warn
from nowbench.catalog.file_reads import changed_file, file_hash
from nowbench.core.archive import Archive
from nowbench.runner import worker
from nowbench.runner.worker import DIED, Job, Order, Outcome


@dataclass(frozen=True)
class Pool(ABC):
    """Workers, wherever they are. A job names its data by their number in `archives`."""

    archives: Mapping[int, Archive]

    @abstractmethod
    def _send(self, orders: dict[int, Order]) -> Generator[tuple[int, Outcome]]:
        """Have workers carry out the orders, and yield each one's number and outcome."""

    def run(self, jobs: Sequence[Job]) -> Generator[tuple[int, Outcome]]:
        """Yield each job's position and outcome, as they finish.

        A fit that no worker can be trusted with is made in this process, after the others.
        """
        orders: dict[int, Order] = {}
        kept_here: dict[int, str] = {}  # with the reason
        for position, job in enumerate(jobs):
            if job.model.parcel:
                orders[position] = Order.of(job, job.model.parcel)
            else:
                kept_here[position] = job.model.obstacle

        # A fit may load a Python file by its path. All fits of the run must have read the same.
        first_hash = functools.cache(file_hash)
        with closing(self._send(orders)) as outcomes:
            for position, outcome in outcomes:
                differing = changed_file(outcome.code_read, first_hash)
                if differing and file_hash(differing) != first_hash(differing):
                    yield position, worker.edited_meanwhile(differing)
                elif differing:
                    kept_here[position] = f"a worker has another version of {differing}"
                elif outcome.is_handed_back:
                    kept_here[position] = outcome.error
                else:
                    yield position, outcome

        warned_of = set()
        for position, reason in sorted(kept_here.items()):
            job = jobs[position]
            if job.model.spec.id not in warned_of:
                warned_of.add(job.model.spec.id)
                warn(
                    f"{job.model.spec.id} runs in this process, one date at a time, and may have "
                    f"to run again next time, because {reason}."
                )
            yield position, worker.work_instead(self.archives[job.archive_number], job)


@dataclass(frozen=True)
class LocalPool(Pool):
    """Worker processes on this machine. `files` hold the archives, for each worker to read."""

    files: Mapping[int, Path]
    workers: int

    def _send(self, orders: dict[int, Order]) -> Generator[tuple[int, Outcome]]:
        pending = dict(orders)
        while pending:
            try:
                with closing(self._in_parallel(dict(pending))) as results:
                    for number, outcome in results:
                        del pending[number]
                        yield number, outcome
            except TerminatedWorkerError:
                # One of the fits that were under way has ended its worker. Repeat those one by
                # one to find it. The others then go on in parallel.
                for number in list(pending)[: 2 * self.workers]:
                    try:
                        yield from list(self._in_parallel({number: pending.pop(number)}))
                    except TerminatedWorkerError:
                        yield number, DIED

    def _in_parallel(self, orders: dict[int, Order]) -> Generator[tuple[int, Outcome]]:
        """Yield each order's number and outcome. If one worker dies, this raises for all."""
        work = delayed(worker.work_from_file)
        with warnings.catch_warnings():
            # joblib warns of results that an error left unread.
            warnings.filterwarnings("ignore", module="joblib")
            yield from in_workers(
                (work(n, self.files[order.archive_number], order) for n, order in orders.items()),
                # With n_jobs=1 joblib would work in this process, where a crash ends the run.
                n_jobs=max(self.workers, 2),
                pre_dispatch=2 * self.workers if self.workers > 1 else 1,
                return_as="generator_unordered",
            )


def in_workers(calls: Iterable[Any], **options: Any) -> Generator[Any]:
    """Start the calls, with `options` for `Parallel`. Equal settings share their processes."""
    settings = {"initializer": worker.start, "initargs": (os.getpid(),), "max_nbytes": None}
    # One BLAS thread each: workers do not crowd the cores, and sums come out the same.
    with parallel_config(backend="loky", inner_max_num_threads=1), _ctrl_c_ignored():
        return Parallel(batch_size=1, **settings, **options)(calls)


@contextmanager
def _ctrl_c_ignored() -> Iterator[None]:
    """Ignore Ctrl-C in this block. Workers that start in it inherit that, and so stay quiet."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def local_pool(archives: Mapping[int, Archive], workers: int, scratch: Path) -> Iterator[Pool]:
    """Give a pool of so many processes on this machine. Its files lie in the folder `scratch`."""
    paths = {number: scratch / f"archive-{uuid.uuid4().hex}.pickle" for number in archives}
    for number, archive in archives.items():
        with paths[number].open("wb") as file:
            pickle.dump(archive, file, pickle.HIGHEST_PROTOCOL)
    yield LocalPool(archives, paths, workers)
    for path in paths.values():
        path.unlink()
