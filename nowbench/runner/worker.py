"""Make one fit within a time limit: in a worker process, or else in the caller's."""

import datetime as dt
import faulthandler
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Literal

from nowbench._support.errors import InputError
from nowbench.catalog import user_code, user_files
from nowbench.catalog.file_reads import FileHashes, changed_file
from nowbench.catalog.specs import Spec
from nowbench.core.archive import Archive
from nowbench.core.model import Model, Nowcast
from nowbench.core.predict import predict
from nowbench.core.task import Task
from nowbench.runner import cache
from nowbench.runner.packing import HandedBack, PackedModel, Parcel

GRACE_SECONDS = 5


@dataclass(frozen=True)
class Job:
    """A fit that the cache lacks.

    cache_file: where the cache will keep the nowcast, if anywhere
    archive_number: which of the pool's archives it uses, since studies may share a pool
    """

    model: PackedModel
    date: dt.date
    task: Task
    seed: int
    timeout: float
    cache_file: Path | None
    archive_number: int = 0


@dataclass(frozen=True)
class Order:
    """A job as a worker gets it, with the model's parcel in place of the model itself.

    file: the file that defines the model, so that an error can name its line there
    """

    archive_number: int
    parcel: Parcel
    file: Path | None
    date: dt.date
    task: Task
    seed: int
    timeout: float

    @classmethod
    def of(cls, job: Job, parcel: Parcel) -> "Order":
        """Return the order for a job whose model has this parcel."""
        file = _file_of(job.model.spec)
        return cls(job.archive_number, parcel, file, job.date, job.task, job.seed, job.timeout)


@dataclass(frozen=True)
class Outcome:
    """A worker's answer to an order.

    entry: the nowcast, as the cache stores it
    frames: the file, line and function of each step in the error's traceback
    code_read: the Python files that the fit has opened
    is_reusable: whether the cache may keep the nowcast for later runs
    is_handed_back: whether the worker leaves the fit to the caller, with the reason as its error
    """

    status: Literal["done", "failed", "skipped"]
    entry: bytes = b""
    error: str = ""
    frames: tuple[tuple[str, int, str], ...] = ()
    code_read: FileHashes = field(default_factory=dict)
    is_handed_back: bool = False
    is_reusable: bool = True


DIED = Outcome(
    "failed", error="its worker process died: a crash, too little memory, or a hang past --timeout"
)


def edited_meanwhile(path: str) -> Outcome:
    """Return the outcome of a fit that is void, because this file changed under it."""
    return Outcome("failed", error=f"{path} was edited during the run")


class _TimeIsUp(BaseException):
    """The time limit has passed. It is no Exception, so `except Exception` does not catch it."""


def start(parent: int) -> None:
    """Set a new worker up. It leaves Ctrl-C and standard output to its parent, and ends with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # what a model prints goes to standard error

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()


def work_from_file(position: int, archive: Path, order: Order) -> tuple[int, Outcome]:
    """Do `work` on a pickled archive, and return the outcome with the given position."""
    return position, work(_unpickled(archive), order)


@lru_cache(maxsize=1)
def _unpickled(path: Path) -> Archive:
    """Return the archive in a file. A worker keeps the last one, and so reads it only once."""
    with path.open("rb") as file:
        return pickle.load(file)


def work(archive: Archive, order: Order) -> Outcome:
    """Make a fit in a worker process, which is ended if the model cannot be interrupted."""
    files_read: FileHashes = {}
    try:
        with (
            _ended_after(order.timeout),
            _interrupted_after(order.timeout),
            order.parcel.opened(files_read) as model,
        ):
            nowcast, seconds = _timed_fit(model, archive, order)
            inputs = _without_temporary_files(files_read)
            entry = cache.encode(nowcast, seconds, inputs)
    except HandedBack as reason:
        return Outcome("failed", error=str(reason), is_handed_back=True)
    except (Exception, SystemExit, _TimeIsUp) as error:
        missing = [path for path, content in _python_files(files_read).items() if not content]
        if missing:
            return Outcome("failed", error=f"a worker lacks {missing[0]}", is_handed_back=True)
        return _without_nowcast(error, order.file, order.timeout)
    return Outcome("done", entry, code_read=_python_files(inputs))


def _without_temporary_files(files: FileHashes) -> FileHashes:
    """Return the files less those that the fit has read and deleted.

    A file that it sought in vain has an empty hash. That one stays, since it may appear later.
    """
    return {path: content for path, content in files.items() if not content or Path(path).exists()}


def _python_files(files: FileHashes) -> FileHashes:
    return {path: content for path, content in files.items() if path.endswith(".py")}


def work_instead(archive: Archive, job: Job) -> Outcome:
    """Make a fit in this process in place of a worker. The model's errors are recorded."""
    try:
        with _interrupted_after(job.timeout):
            return work_here(archive, job)
    except (Exception, SystemExit, _TimeIsUp) as error:
        return _without_nowcast(error, _file_of(job.model.spec), job.timeout)


def work_here(archive: Archive, job: Job) -> Outcome:
    """Make a fit with the caller's own model, without a time limit. Its errors are raised."""
    spec = job.model.spec
    try:
        with user_files.beside(spec.file):
            nowcast, seconds = _timed_fit(spec.model, archive, job)
    except InputError as error:
        return Outcome("skipped", error=str(error))
    if job.model.parcel and (path := changed_file(job.model.parcel.named_files)):
        return edited_meanwhile(path)
    # Here a model can reach more than its key covers, such as a library that was changed.
    return Outcome("done", cache.encode(nowcast, seconds), is_reusable=False)


def _timed_fit(model: Model, archive: Archive, job: Job | Order) -> tuple[Nowcast, float]:
    """Return the nowcast, and the CPU seconds that it took."""
    started = _cpu_seconds()
    nowcast = predict(model, archive, job.date, job.task, job.seed)
    return nowcast, _cpu_seconds() - started


def _without_nowcast(error: BaseException, file: Path | None, timeout: float) -> Outcome:
    """Return the outcome of a fit that raised this error. An InputError means it was skipped."""
    if isinstance(error, InputError):
        return Outcome("skipped", error=str(error))
    if isinstance(error, _TimeIsUp):
        return Outcome("failed", error=f"no result within {timeout:g} s (--timeout)")
    frames = tuple(
        (frame.f_code.co_filename, line, frame.f_code.co_name)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not Path(frame.f_code.co_filename).is_relative_to(user_code.FRAMEWORK)
    )
    return Outcome("failed", error=user_code.describe_error(error, file), frames=frames)


def _file_of(spec: Spec) -> Path | None:
    """Return the file that defines the model, or None for a notebook."""
    file = getattr(sys.modules.get(type(spec.model).__module__), "__file__", None)
    return Path(file) if file else spec.file


def _cpu_seconds() -> float:
    """Return the CPU time used so far, with that of the programs that a model has run.

    Windows does not tell the latter, so the time that has passed stands in there.
    """
    if sys.platform == "win32":
        return time.perf_counter()
    # Dask runs several fits in the threads of one process, so each counts only its own thread.
    is_main_thread = threading.current_thread() is threading.main_thread()
    times = os.times()
    own = time.process_time() if is_main_thread else time.thread_time()
    return own + times.children_user + times.children_system


def _can_be_interrupted() -> bool:
    """Return whether a timer's signal can reach this thread."""
    return threading.current_thread() is threading.main_thread() and sys.platform != "win32"


@contextmanager
def _interrupted_after(seconds: float) -> Iterator[None]:
    """Raise _TimeIsUp in Python code that is still running then, where signals allow that."""

    def interrupt(*_: object) -> None:
        raise _TimeIsUp

    if sys.platform == "win32" or not _can_be_interrupted():
        yield
        return
    handler = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler or signal.SIG_DFL)


@contextmanager
def _ended_after(seconds: float) -> Iterator[None]:
    """End the process if the block is still running then, and an interruption has not helped."""
    if _can_be_interrupted():
        faulthandler.dump_traceback_later(seconds + GRACE_SECONDS, exit=True, file=2)
        cancel = faulthandler.cancel_dump_traceback_later
    else:
        timer = threading.Timer(seconds, os._exit, [1])
        timer.start()
        cancel = timer.cancel
    try:
        yield
    finally:
        cancel()
