"""Run jobs on a Dask cluster, whose workers may come and go."""

import pickle
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nowbench._support.disk_cache import digest
from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.runner import worker
from nowbench.runner.worker import DIED, Job, Outcome

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 60  # for a cluster that has lost its last worker
DESERTED = Outcome("failed", error="the cluster lost all its workers, perhaps through this model")


@dataclass(frozen=True)
class ClusterPool:
    """`name` is that of the plugin that brings the archives to every worker, also to later ones."""

    client: Any
    name: str

    def run(self, jobs: Sequence[Job]) -> Generator[tuple[int, Outcome]]:
        """Each job's position and outcome, as they finish."""
        from distributed import KilledWorker, as_completed

        futures = self.client.map(_fit, jobs, name=self.name, key=self.name, pure=False)
        pending = {future: index for index, future in enumerate(futures)}
        finished, last_seen = as_completed(futures), time.monotonic()
        try:
            while pending and time.monotonic() - last_seen < PATIENCE_SECONDS:
                for future in finished.next_batch(block=False):
                    try:
                        outcome = future.result()
                    except KilledWorker:
                        outcome = DIED
                    yield pending.pop(future), outcome
                    future.release()
                time.sleep(0.05)
                if self.client.nthreads():
                    last_seen = time.monotonic()
            yield from ((index, DESERTED) for index in pending.values())
        finally:
            self.client.cancel(list(pending))


@contextmanager
def dask_pool(archives: Mapping[int, Archive], address: str) -> Iterator[ClusterPool]:
    try:
        from distributed import Client, WorkerPlugin
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install nowbench with its extra 'dask'."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            note("The cluster has no worker yet, so the run waits for one.")
            client.wait_for_workers(1)
        plugin, name = WorkerPlugin(), f"nowbench-{uuid.uuid4().hex}"
        plugin.archives = archives
        client.register_plugin(plugin, name)
        try:
            yield ClusterPool(client, name)
        finally:
            with suppress(OSError):
                client.unregister_worker_plugin(name)


def _fit(job: Job, name: str) -> Outcome:
    """Dask repeats a fit whose worker died. That fit may be the cause, and would then go on to end
    the other workers. So from then on its model runs in processes of its own."""
    from distributed import Event, get_worker

    dask_worker = get_worker()
    archive, model = dask_worker.plugins[name].archives[job.archive], digest(job.model.pickled)
    begun, suspect = Event(f"{name} {model} {job.archive} {job.date}"), Event(f"{name} {model}")
    if begun.is_set():
        suspect.set()
    # Threads of one process would share their imported modules, and their time limit.
    if suspect.is_set() or (job.model.file and dask_worker.state.nthreads > 1):
        return _in_own_process(archive, job)
    begun.set()
    try:
        return worker.work(archive, job)
    finally:
        begun.clear()


def _in_own_process(archive: Archive, job: Job) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "outcome")
        command = [sys.executable, "-m", __name__, str(answer)]
        done = subprocess.run(command, input=pickle.dumps((archive, job)), check=False)
        return (
            pickle.loads(answer.read_bytes()) if answer.exists() and not done.returncode else DIED
        )


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(worker.work(*pickle.load(sys.stdin.buffer))))
