"""Which notes on reading reach the screen: one line on what was read, and the warnings.

The others stay with the data set, for `describe` and run.json.
"""

import re
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import replace
from functools import wraps

from nowbench._support.notes import Note, note, record, show, warn
from nowbench.catalog.manifests import Manifest, manifest_files
from nowbench.core.dataset import Dataset

_ADVICE = re.compile(r"^(If|Mend|Mistyped|Give|Fill|Check)\b| --[a-z]")
_is_built_in = ContextVar("is_built_in", default=False)


def with_notes(dataset: Dataset, notes: Sequence[Note]) -> Dataset:
    """Return the data set with these notes and warnings in place of its own."""
    warnings = tuple(own["text"] for own in notes if own["kind"] == "warning")
    others = tuple(own for own in notes if own["kind"] != "warning")
    if (warnings, others) == (dataset.warnings, dataset.notes):
        return dataset
    return replace(dataset, warnings=warnings, notes=others)


def tell_again(dataset: Dataset) -> None:
    """Pass on what was noted when the data set was read, for the run that uses it now."""
    for entry in dataset.notes:
        record(**entry)
    for text in dataset.warnings:
        warn(text)


def tell(summary: str | None, notes: Sequence[Note]) -> None:
    """Show the line on what was read, and the warnings. Record the other notes.

    The line counts the notes on what is missing, repaired or left out, so none goes unnoticed.
    """
    problems = sum(entry["kind"] not in ("info", "warning") for entry in notes)
    if summary and problems and not _is_built_in.get():
        counted = "1 note" if problems == 1 else f"{problems} notes"
        show(f"{summary} `describe` lists {counted} on what is missing, repaired or left out.")
        record(summary)
    elif summary:
        note(summary)
    for entry in notes:
        is_warning = entry["kind"] == "warning"
        if _is_built_in.get():
            record(_without_advice(entry["text"]), "info" if is_warning else entry["kind"])
        elif is_warning or (summary is None and entry["kind"] != "info"):
            note(**entry)
        else:
            record(**entry)


def _without_advice(text: str) -> str:
    first, *others = re.split(r"(?<=[.?]) (?=[A-Z-])", text)
    return " ".join([first, *(sentence for sentence in others if not _ADVICE.search(sentence))])


def quiet_if_built_in(read: Callable[[Manifest], Dataset]) -> Callable[[Manifest], Dataset]:
    """Return `read` such that a named data set gives notes in place of warnings, and no advice.

    Its manifest has chosen the options, and its user cannot mend its files.
    """

    @wraps(read)
    def quietly(manifest: Manifest) -> Dataset:
        token = _is_built_in.set(manifest.path in manifest_files().values())
        try:
            return read(manifest)
        finally:
            _is_built_in.reset(token)

    return quietly
