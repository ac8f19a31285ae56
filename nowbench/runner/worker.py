"""What happens in a worker process: one fit, within a time limit."""

import datetime as dt
import faulthandler
import inspect
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Literal

from nowbench._support.errors import InputError
from nowbench.catalog.plugins import describe_error, load_file
from nowbench.core.archive import Archive
from nowbench.core.model import Model
from nowbench.core.predict import predict
from nowbench.core.task import Task
from nowbench.runner import cache

GRACE_SECONDS = 5
_imported: dict[str, str] = {}  # the hashes of the modules that this worker has run


@dataclass(frozen=True)
class PackedModel:
    """It stays pickled on its way, because its class exists only once `file` has been loaded."""

    pickled: bytes
    file: Path | None
    modules: dict[str, str]
    search_path: tuple[str, ...]

    def open(self) -> Model:
        # Workers outlive a run. They must find modules where the caller finds them by now, and must
        # not answer for edited code with what they imported before.
        sys.path += [folder for folder in self.search_path if folder not in sys.path]
        if any(_imported.get(name, digest) != digest for name, digest in self.modules.items()):
            for name in self.modules.keys() - {"__main__"}:
                sys.modules.pop(name, None)
        _imported.update(self.modules)
        if self.file:
            load_file(self.file)
        return pickle.loads(self.pickled)


@dataclass(frozen=True)
class Job:
    model: PackedModel
    date: dt.date
    task: Task
    seed: int
    timeout: float


@dataclass(frozen=True)
class Outcome:
    status: Literal["done", "failed", "skipped"]
    entry: bytes = b""
    error: str = ""


class Shipment:
    """The archive on its way to workers: as a file on one machine, or whole to a cluster."""

    def __init__(self, source: Path | Archive) -> None:
        self.source = source

    def open(self) -> Archive:
        return _unpickled(self.source) if isinstance(self.source, Path) else self.source


@lru_cache(maxsize=1)
def _unpickled(path: Path) -> Archive:
    with path.open("rb") as file:
        return pickle.load(file)


class _TimeIsUp(BaseException):
    """Not an Exception, so that a model's own `except Exception` lets it pass."""


def start(parent: int) -> None:
    """Leave Ctrl-C and standard output to the main process, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def work(index: int, shipment: Shipment, job: Job) -> tuple[int, Outcome]:
    archive, file = shipment.open(), job.model.file
    try:
        with _time_limit(job.timeout):
            model = job.model.open()
            source = getattr(inspect.getmodule(type(model)), "__file__", None)
            file = Path(source) if source else None
            started = time.perf_counter()
            nowcast = predict(model, archive, job.date, job.task, job.seed)
        return index, Outcome("done", cache.encode(nowcast, time.perf_counter() - started))
    except InputError as error:
        return index, Outcome("skipped", error=str(error))
    except _TimeIsUp:
        return index, Outcome("failed", error=f"no result within {job.timeout:g} s (--timeout)")
    except (Exception, SystemExit) as error:
        return index, Outcome("failed", error=describe_error(error, file))


@contextmanager
def _time_limit(seconds: float) -> Iterator[None]:
    """Interrupt Python code where signals allow it, and end the process if that is not enough."""

    def interrupt(*_: object) -> None:
        raise _TimeIsUp

    if threading.current_thread() is threading.main_thread() and sys.platform != "win32":
        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, seconds)
        faulthandler.dump_traceback_later(seconds + GRACE_SECONDS, exit=True, file=2)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            faulthandler.cancel_dump_traceback_later()
    else:
        timer = threading.Timer(seconds, os._exit, [1])
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
