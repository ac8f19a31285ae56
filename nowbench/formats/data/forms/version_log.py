"""What the user should know about a series of versions, gathered while they are read."""

import re
from collections import Counter, defaultdict

import numpy as np

from nowbench._support.notes import Note, note, warn
from nowbench.core.step import from_day
from nowbench.core.vintage import Stratum
from nowbench.formats.tables import Table

MOST_NOTES = 3  # of each kind, since hundreds of files often share a fault
ADVICE_LENGTH = 50


class VersionLog:
    """Takes the versions in order of date, and tells what was odd about them at the end."""

    def __init__(self, name: str, first: Table, *, is_line_list: bool) -> None:
        self.name = name
        self.is_line_list = is_line_list
        self.first_columns = set(first.columns)
        self.notes: list[Note] = []
        # These two are dicts for their keys alone, which are distinct and keep their order.
        self.detected: dict[str, None] = {}
        self.added_columns: dict[str, None] = {}
        self.strata_before: set[int] = set()
        self.values_before = 0
        self.is_first = True  # no earlier version can show that its date is wrong

    def add(
        self,
        day: int,
        tables: list[Table],
        stratum: np.ndarray,
        reference: np.ndarray,
        value: np.ndarray,
        strata: list[Stratum],
    ) -> None:
        """Add a version: its tables, and each row's position in `strata`, date and value."""
        if self.is_line_list:
            self.notes = []  # each version repeats the faults of the one before
        for table in tables:
            added = [column for column in table.columns if column not in self.first_columns]
            self.added_columns |= dict.fromkeys(added)
            self.detected |= dict.fromkeys(table.detected)
            self.notes += table.notes
        version = tables[0].name if len(tables) == 1 else f"{self.name} of {from_day(day)}"
        # One later date may be the end of the running week or month. Zeros are only placeholders.
        later_days = np.unique(reference[(reference > day) & (np.nan_to_num(value) != 0)])
        if self.is_first and len(later_days) > 1 and not self.is_line_list:
            text = (
                f"{version} is the first version, of {from_day(day)}, but it has values up to "
                f"{from_day(later_days[-1])}. If its date is wrong, models see those values too "
                "early. Correct its date, or replay only from the second version on."
            )
            self.notes.append(Note(kind="warning", text=text))
        self.is_first = False
        if early := np.count_nonzero(reference > day):
            text = f"{early:,} values are dated after this version, and count from their date on."
            self.notes.append(Note(kind="repaired", text=f"{version}: {text}"))
        if not self.is_line_list:
            self._note_losses(version, stratum, strata)

    def _note_losses(self, version: str, stratum: np.ndarray, strata: list[Stratum]) -> None:
        """Note if the version has fewer strata, or fewer values, than the one before it."""
        present = set(np.flatnonzero(np.bincount(stratum)).tolist())
        gone = sorted(strata[index] for index in self.strata_before - present)
        if gone:
            text = (
                f"{version} lacks {len(gone):,} of the strata before it, like "
                f"({', '.join(gone[0])}). They are taken as unchanged."
            )
            self.notes.append(Note(kind="missing", text=text))
        elif len(stratum) < self.values_before:
            text = (
                f"{version} lists {len(stratum):,} values, and the version before it "
                f"{self.values_before:,}."
            )
            self.notes.append(Note(kind="missing", text=text))
        self.strata_before = present
        self.values_before = len(stratum)

    def tell(self) -> None:
        """Give the user the first few notes of each kind, and count the rest."""
        if self.added_columns:
            added = ", ".join(self.added_columns)
            note(f"{self.name}: columns that the first version lacks are not read: {added}.")
        self._tell_warnings()
        notes = [entry for entry in self.notes if entry["kind"] != "warning"]
        kinds = [entry["kind"] for entry in notes]
        told: Counter[str] = Counter()
        for entry in notes:
            told[entry["kind"]] += 1
            if told[entry["kind"]] <= MOST_NOTES:
                note(**entry)
        for kind, count in Counter(kinds).items():
            if count > MOST_NOTES:
                more = f"{count - MOST_NOTES:,} more notes like these ({kind})"
                note(f"{self.name}: later files gave {more}.", kind)

    def _tell_warnings(self) -> None:
        """Give each warning once, for the newest file that has the fault."""
        alike = defaultdict(list)
        for text in (entry["text"] for entry in self.notes if entry["kind"] == "warning"):
            # The last words, with the advice, do not depend on the file and its lines.
            alike[re.sub(r"\d", "", text)[-ADVICE_LENGTH:]].append(text)
        for texts in alike.values():
            earlier = len(set(texts)) - 1
            if earlier:
                warn(f"{texts[-1]} Earlier files with this fault: {earlier:,}.")
            else:
                warn(texts[-1])
