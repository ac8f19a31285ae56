"""The time and memory of a process with all its workers."""

import json
import os
import shlex
import shutil
import statistics
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

REPEATS = 3


class Cost(NamedTuple):
    """Peak resident memory is in GB: of the largest process, and of all together."""

    seconds: float
    largest: float = 0
    total: float = 0


def once(command):
    """If the last line printed is {"seconds": ...}, the process has timed its own work."""
    peaks, finished = [0, 0], threading.Event()

    def watch():
        while not finished.wait(0.1):
            with suppress(psutil.Error):
                sizes = [p.memory_info().rss for p in (process, *process.children(recursive=True))]
                peaks[:] = max(peaks[0], *sizes), max(peaks[1], sum(sizes))

    with tempfile.TemporaryFile("w+") as printed, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = psutil.Popen(list(map(str, command)), stdout=printed, stderr=errors)
        threading.Thread(target=watch, daemon=True).start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        finished.set()
        printed.seek(0)
        errors.seek(0)
        if status:
            sys.exit(f"{command} failed:\n{errors.read()}")
        last = ["", *printed][-1]
    if last.startswith('{"seconds"'):
        seconds = json.loads(last)["seconds"]
    largest = max(peaks[0], usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
    return Cost(seconds, largest / 1e9, max(peaks[1], largest) / 1e9)


def measure(*command, repeats=REPEATS, without=None):
    """The median time, and the highest memory. The folder `without` is deleted before each run."""
    costs = []
    for _ in range(repeats):
        if without:
            shutil.rmtree(without, ignore_errors=True)
        costs.append(once(command))
    seconds, largest, total = zip(*costs, strict=True)
    return Cost(statistics.median(seconds), max(largest), max(total))


def command(text, **options):
    return measure(Path(sys.executable).with_name("nowbench"), *shlex.split(text), **options)


def job(name, *arguments, **options):
    return measure(sys.executable, Path(__file__).with_name("jobs.py"), name, *arguments, **options)
