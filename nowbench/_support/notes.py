"""Notes: what was detected, missing, repaired or left out.

They go to the `nowbench` logger, and a run keeps its own for run.json and the report.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Kind = Literal["info", "missing", "repaired", "left out", "warning"]
Note = dict[str, str]

logger = logging.getLogger("nowbench")
_collectors: ContextVar[tuple[list[Note], ...]] = ContextVar("collectors", default=())


def note(text: str, kind: Kind = "info") -> None:
    """Tell the user one fact about the run, in a sentence."""
    entry = {"kind": kind, "text": text}
    collectors = _collectors.get()
    if not collectors or entry not in collectors[0]:
        logger.log(logging.INFO if kind == "info" else logging.WARNING, text)
    for notes in collectors:
        if entry not in notes:
            notes.append(entry)


@contextmanager
def collect() -> Iterator[list[Note]]:
    """Gather the notes made inside the block."""
    notes: list[Note] = []
    token = _collectors.set((*_collectors.get(), notes))
    try:
        yield notes
    finally:
        _collectors.reset(token)
