"""Notes say what was detected, missing, repaired or left out. Warnings cast doubt on a result.

Both go to the `nowbench` logger, and a run keeps its own for run.json and the report.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, TypedDict

NoteKind = Literal["info", "missing", "repaired", "left out", "warning"]


class Note(TypedDict):
    kind: NoteKind
    text: str


logger = logging.getLogger("nowbench")
_collectors: ContextVar[tuple[list[Note], ...]] = ContextVar("collectors", default=())
_is_quiet = ContextVar("is_quiet", default=False)


def note(text: str, kind: NoteKind = "info") -> None:
    """Tell the user one fact about the run, in a sentence."""
    entry: Note = {"kind": kind, "text": text}
    collectors = _collectors.get()
    if not _is_quiet.get() and (not collectors or entry not in collectors[0]):
        shown = f"Warning: {text}" if kind == "warning" else text
        logger.log(logging.INFO if kind == "info" else logging.WARNING, shown)
    record(text, kind)


def record(text: str, kind: NoteKind = "info") -> None:
    """Keep a note for run.json and the report, without showing it on the screen."""
    entry: Note = {"kind": kind, "text": text}
    for notes in _collectors.get():
        if entry not in notes:
            notes.append(entry)


def warn(text: str) -> None:
    """Say what was seen, what it does to the result, and what to do. Clean data give no warning."""
    note(text, "warning")


def show(text: str) -> None:
    """Details for the screen, which no record keeps."""
    if not _is_quiet.get():
        logger.warning(text)


@contextmanager
def collect() -> Iterator[list[Note]]:
    """Gather the notes made inside the block."""
    notes: list[Note] = []
    token = _collectors.set((*_collectors.get(), notes))
    try:
        yield notes
    finally:
        _collectors.reset(token)


@contextmanager
def set_aside(notes: list[Note]) -> Iterator[list[Note]]:
    """The notes made inside the block go to this list alone, and are not shown."""
    tokens = _collectors.set((notes,)), _is_quiet.set(True)
    try:
        yield notes
    finally:
        _collectors.reset(tokens[0])
        _is_quiet.reset(tokens[1])
