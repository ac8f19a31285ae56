"""What is wrong or odd in nowcast files. Reading stops or makes notes; `check` lists them all."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from nowbench._support.errors import InputError, Place
from nowbench._support.notes import NoteKind, note

LISTED = 100  # more lines with one and the same fault are counted, not listed


@dataclass(frozen=True, eq=False)
class Issue:
    """A kind of finding: its severity in `check`, and the note that reading makes of it."""

    severity: Literal["error", "warning"]
    kind: NoteKind = "warning"
    summary: str = ""


FAULT = Issue("error")  # the only one that stops reading
MISSING_VALUE = Issue("error", "missing", "Values that are missing")
REPEAT = Issue("warning", "repaired", "Values that repeat an earlier row exactly and count once")
OTHER_TYPE = Issue("warning", "left out", "Rows skipped, as their output type is not scored")
UNKNOWN_TYPE = Issue("error", "left out", "Rows skipped, as their output type is unknown")
NO_TARGET_DATE = Issue("warning", "left out", "Rows skipped, as their target has no date")
OTHER_NAME = Issue("error", "warning", "Rows read by their content, which their file's name belies")
OTHER_COUNTING = Issue("warning", "warning", "Rows whose horizon is recounted from their dates")
EMPTY_LABEL = Issue("warning", "warning", "Rows with an empty stratum label")
LIKE_LABEL = Issue("warning", "warning", "Tasks whose label may be a misspelling")
OPEN_END = Issue("warning", "warning", "Files that may be truncated")
NOT_A_TABLE = Issue("warning", "left out", "Files ignored, as they are not named like tables")
WRONG_FORMAT = Issue("error", "left out", "Files ignored, as the hub does not take their format")
SUPERSEDED = Issue("warning", "left out", "Rows skipped, as their round has a later file")
ERROR, WARNING = Issue("error"), Issue("warning")  # found by `check` alone
ASSUMED = Issue("warning", "warning", "Tables that leave something open")
CONVENTION = Issue("warning", "info", "Tables that are read by a convention")


class Finding(NamedTuple):
    issue: Issue
    place: Place
    message: str

    @classmethod
    def of_error(cls, file: str, error: InputError) -> "Finding":
        if error.place and error.place.file == file:
            return cls(FAULT, error.place.first, error.reason)
        return cls(FAULT, Place(file), str(error))

    def __str__(self) -> str:
        named = not len(self.place.lines) and self.place.file in self.message
        return self.message if named else f"{self.place.first}: {self.message}"


def first_fault(findings: Sequence[Finding]) -> str | None:
    faults = [finding for finding in findings if finding.issue is FAULT]
    if not faults:
        return None
    in_file = [fault for fault in faults if fault.place.file == faults[0].place.file]
    first = min(in_file, key=lambda fault: min(fault.place.lines[:1], default=0))
    count = sum(max(len(fault.place.lines), 1) for fault in faults)
    more = f" There are {count:,} such faults; `nowbench check` lists them." if count > 1 else ""
    return f"{first}{more}"


def make_notes(findings: Sequence[Finding]) -> None:
    """Make one note for each kind of finding, however many files share it."""
    grouped = defaultdict(list)
    for finding in findings:
        apart = finding.issue in (ASSUMED, CONVENTION, OTHER_TYPE)
        grouped[finding.issue, finding.message if apart else ""].append(finding)
    for (issue, _), same in grouped.items():
        count = sum(max(len(finding.place.lines), 1) for finding in same)
        files = len({finding.place.file for finding in same})
        spread = f" in {files:,} files" if 1 < files < count else ""
        if issue in (ASSUMED, CONVENTION) and count == 1:
            note(str(same[0]), issue.kind)
        else:
            note(f"{issue.summary}: {count:,}{spread}. First, {same[0]}", issue.kind)
