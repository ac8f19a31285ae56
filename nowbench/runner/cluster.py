"""Run jobs on a Dask cluster, whose workers may come and go."""

import logging
import pickle
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.runner import worker
from nowbench.runner.pool import Pool
from nowbench.runner.worker import DIED, Order, Outcome

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 60  # for a silent scheduler, or a cluster that has lost its last worker
DESERTED = Outcome("failed", error="the cluster lost all its workers, perhaps through this model")


@dataclass(frozen=True)
class ClusterPool(Pool):
    """The workers of a Dask cluster.

    name: that of the plugin that brings the archives to every worker, also to later ones
    """

    client: Any
    name: str
    address: str

    def _send(self, orders: dict[int, Order]) -> Generator[tuple[int, Outcome]]:
        from distributed import KilledWorker, as_completed

        with _scheduler_needed(self.client, self.address):
            futures = self.client.map(
                _fit, list(orders.values()), name=self.name, key=self.name, pure=False
            )
        pending = dict(zip(futures, orders, strict=True))
        finished = as_completed(futures)
        last_seen = time.monotonic()  # when the cluster last had a worker
        try:
            while pending and time.monotonic() - last_seen < PATIENCE_SECONDS:
                for future in finished.next_batch(block=False):
                    with _scheduler_needed(self.client, self.address):
                        try:
                            outcome = _fetched(self.client, future)
                        except KilledWorker:
                            outcome = DIED
                    yield pending.pop(future), outcome
                    future.release()
                time.sleep(0.05)
                with _scheduler_needed(self.client, self.address):
                    if pending and _has_workers(self.client):
                        last_seen = time.monotonic()
            for number in pending.values():
                yield number, DESERTED
        finally:
            for future in pending:
                future.release()


def _fetched(client: Any, future: Any) -> Outcome:
    """Return a finished future's result. Its own method would wait forever for a hung scheduler."""

    async def fetch() -> Outcome:
        return await client.gather(future, asynchronous=True)

    return client.sync(fetch, callback_timeout=PATIENCE_SECONDS)


def _has_workers(client: Any) -> bool:
    return bool(client.nthreads(callback_timeout=PATIENCE_SECONDS))


@contextmanager
def _scheduler_needed(client: Any, address: str) -> Iterator[None]:
    """Turn the many errors that Dask raises without its scheduler into one message."""
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        with suppress(OSError):
            client.close(timeout=1)
        raise InputError(
            f"The Dask scheduler at {address} no longer answers. Start it again and repeat the "
            "run: the cache keeps the nowcasts that are finished, unless it was turned off."
        ) from None


@contextmanager
def _without_dasks_tracebacks(client: Any) -> Iterator[None]:
    """Keep Dask from logging its attempts to reach a scheduler that is gone."""

    def is_connected(_: logging.LogRecord) -> bool:
        return client.status == "running"

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_connected)
    try:
        yield
    finally:
        logger.removeFilter(is_connected)


@contextmanager
def dask_pool(archives: Mapping[int, Archive], address: str) -> Iterator[Pool]:
    """Give a pool of the workers that the Dask scheduler at this address has."""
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
    name = f"nowbench-{uuid.uuid4().hex}"
    with _without_dasks_tracebacks(client), client:
        with _scheduler_needed(client, address):
            if not _has_workers(client):
                note("The cluster has no worker yet, so the run waits for one.")
            while not _has_workers(client):
                time.sleep(0.2)
            plugin = WorkerPlugin()
            plugin.archives = archives
            client.register_plugin(plugin, name)
        try:
            yield ClusterPool(archives, client, name, address)
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.unregister_worker_plugin(name)


def _fit(order: Order, name: str) -> Outcome:
    """Make one fit on a Dask worker.

    Dask repeats a fit whose worker died. That fit may be the cause, and would then go on to end
    the other workers. So from then on its model runs in processes of its own.
    """
    from distributed import Event, get_worker

    dask_worker = get_worker()
    archive = dask_worker.plugins[name].archives[order.archive_number]
    # An Event is a flag on the scheduler, which all workers see and which outlives them.
    model = f"{name} {order.parcel.copy.fingerprint}"
    begun = Event(f"{model} {order.archive_number} {order.date}")
    suspect = Event(model)
    if begun.is_set():  # an earlier attempt at this fit never ended
        suspect.set()
    # The threads of one process would share the user's modules, and their time limit.
    would_share = order.parcel.copy.has_users_code and dask_worker.state.nthreads > 1
    if suspect.is_set() or would_share:
        return _in_own_process(archive, order)
    begun.set()
    try:
        return worker.work(archive, order)
    finally:
        begun.clear()


def _in_own_process(archive: Archive, order: Order) -> Outcome:
    """Make a fit in a new Python process, which runs the last lines of this file."""
    with tempfile.TemporaryDirectory() as folder:
        answer = Path(folder, "outcome")
        command = [sys.executable, "-m", __name__, str(answer)]
        done = subprocess.run(command, input=pickle.dumps((archive, order)), check=False)
        if done.returncode or not answer.exists():
            return DIED
        return pickle.loads(answer.read_bytes())


if __name__ == "__main__":  # the process that `_in_own_process` starts
    given_archive, given_order = pickle.load(sys.stdin.buffer)
    Path(sys.argv[1]).write_bytes(pickle.dumps(worker.work(given_archive, given_order)))
