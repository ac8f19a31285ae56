"""Run jobs in worker processes on this machine, and survive their death."""

import os
import pickle
import signal
import threading
import uuid
import warnings
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed, parallel_config
from joblib.externals.loky.process_executor import TerminatedWorkerError

from nowbench.core.archive import Archive
from nowbench.runner import worker
from nowbench.runner.worker import DIED, Job, Outcome


@dataclass(frozen=True)
class Pool:
    """`archives` are the files from which each worker unpickles the data."""

    archives: Mapping[int, Path]
    workers: int

    def run(self, jobs: Sequence[Job]) -> Generator[tuple[int, Outcome]]:
        """Each job's position and outcome, as they finish."""
        pending = dict(enumerate(jobs))
        while pending:
            try:
                with closing(self._together(dict(pending))) as results:
                    for index, outcome in results:
                        del pending[index]
                        yield index, outcome
            except TerminatedWorkerError:
                # The culprit is among the jobs that were under way. Alone, it shows itself.
                for index in list(pending)[: 2 * self.workers]:
                    try:
                        yield from list(self._together({index: pending.pop(index)}))
                    except TerminatedWorkerError:
                        yield index, DIED

    def _together(self, jobs: dict[int, Job]) -> Generator[tuple[int, Outcome]]:
        # With n_jobs=1 joblib would work in this process, where a crash ends the run.
        with warnings.catch_warnings():
            # joblib warns of results that an error left unread.
            warnings.filterwarnings("ignore", module="joblib")
            work = delayed(worker.work_from_file)
            yield from in_workers(
                (work(i, self.archives[job.archive], job) for i, job in jobs.items()),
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
    """Workers that start now inherit this. Ctrl-C would else end them with a traceback each."""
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
    paths = {number: scratch / f"archive-{uuid.uuid4().hex}.pickle" for number in archives}
    for number, archive in archives.items():
        with paths[number].open("wb") as file:
            pickle.dump(archive, file, pickle.HIGHEST_PROTOCOL)
    yield Pool(paths, workers)
    for path in paths.values():
        path.unlink()
