"""A progress bar on standard error, or a line now and then where that is a log file."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LOG_EVERY_SECONDS = 20


@contextmanager
def progress_bar(title: str, total: int, *, show: bool) -> Iterator[Callable[..., None]]:
    """Yield the function to call after each of `total` steps, or with a number of them."""
    if not show or not total:
        yield lambda steps=1: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(*columns, console=Console(stderr=True)) as bar:
            task = bar.add_task(title, total=total)
            yield lambda steps=1: bar.advance(task, steps)
    else:
        done = 0
        last_logged = time.monotonic()

        def advance(steps: int = 1) -> None:
            nonlocal done, last_logged
            done += steps
            if done == total or time.monotonic() > last_logged + LOG_EVERY_SECONDS:
                print(f"{title}: {done}/{total}", file=sys.stderr, flush=True)
                last_logged = time.monotonic()

        yield advance
