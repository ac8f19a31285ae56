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
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Literal

from nowbench._support.errors import InputError
from nowbench.catalog import user_code
from nowbench.catalog.specs import Spec
from nowbench.core.archive import Archive
from nowbench.core.model import Model
from nowbench.core.predict import predict
from nowbench.core.task import Task
from nowbench.runner import cache

GRACE_SECONDS = 5
_imported: dict[str, str] = {}  # the hashes of the source files that this worker has run


@dataclass(frozen=True)
class PackedModel:
    """It stays pickled on its way, because its class exists only once `file` has been loaded."""

    pickled: bytes
    file: Path | None
    sources: dict[str, str]
    search_path: tuple[str, ...]

    @contextmanager
    def opened(self) -> Iterator[Model]:
        # Workers outlive a run. They must find modules where the caller finds them by now, and must
        # not answer for edited code with what they imported before.
        sys.path += [folder for folder in self.search_path if folder not in sys.path]
        if any(_imported.get(path, digest) != digest for path, digest in self.sources.items()):
            user_code.forget_modules(self.sources)
            if self.file:
                user_code.start_afresh(self.file)
        _imported.update(self.sources)
        if self.file:
            user_code.load_file(self.file)
        with user_code.beside(self.file):
            yield pickle.loads(self.pickled)


@dataclass(frozen=True)
class Job:
    """`archive` is the number of one of the pool's archives."""

    archive: int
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
    frames: tuple[tuple[str, int, str], ...] = ()  # of the traceback: file, line and function


DIED = Outcome(
    "failed", error="its worker process died: a crash, too little memory, or a hang past --timeout"
)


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


def work_from_file(index: int, archive: Path, job: Job) -> tuple[int, Outcome]:
    return index, work(_unpickled(archive), job)


def work(archive: Archive, job: Job) -> Outcome:
    file = job.model.file
    try:
        with _time_limit(job.timeout), job.model.opened() as model:
            source = getattr(inspect.getmodule(type(model)), "__file__", None)
            file = Path(source) if source else None
            return _fit(model, archive, job)
    except InputError as error:
        return Outcome("skipped", error=str(error))
    except _TimeIsUp:
        return Outcome("failed", error=f"no result within {job.timeout:g} s (--timeout)")
    except (Exception, SystemExit) as error:
        frames = (
            (frame.f_code.co_filename, line, frame.f_code.co_name)
            for frame, line in traceback.walk_tb(error.__traceback__)
        )
        own = tuple(f for f in frames if not Path(f[0]).is_relative_to(user_code.FRAMEWORK))
        return Outcome("failed", error=user_code.describe_error(error, file), frames=own)


def work_here(archive: Archive, spec: Spec, job: Job) -> Outcome:
    """The model's own errors are raised."""
    try:
        with user_code.beside(spec.file):
            return _fit(spec.model, archive, job)
    except InputError as error:
        return Outcome("skipped", error=str(error))


def _fit(model: Model, archive: Archive, job: Job) -> Outcome:
    started = _cpu_seconds()
    nowcast = predict(model, archive, job.date, job.task, job.seed)
    return Outcome("done", cache.encode(nowcast, _cpu_seconds() - started))


def _cpu_seconds() -> float:
    """With those of the programs that a model has run. Windows does not tell these, so the time
    that has passed stands in there."""
    if sys.platform == "win32":
        return time.perf_counter()
    is_alone = threading.current_thread() is threading.main_thread()  # Dask runs fits in threads
    times = os.times()
    own = time.process_time() if is_alone else time.thread_time()
    return own + times.children_user + times.children_system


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
