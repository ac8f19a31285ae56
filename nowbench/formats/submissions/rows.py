"""One table of nowcasts while it is read: its rows, and what has been taken from its columns."""

import numpy as np

from nowbench._support.errors import Place
from nowbench.formats.submissions.findings import FAULT, Finding, Issue
from nowbench.formats.submissions.sources import NowcastSource
from nowbench.formats.tables import Labels, Problem, Table


class Rows:
    """Columns are claimed as they are read; those left over are the stratum columns.

    Bad cells are reported and reading goes on, so that one pass finds them all. Rows that cannot
    be placed become not `usable`.
    """

    def __init__(self, table: Table, source: NowcastSource, findings: list[Finding]) -> None:
        self.source, self.findings = source, findings
        self.unclaimed = list(table.columns)
        self.model_id = source.model_id
        self.quantity: dict[str, Labels] = {}  # what is predicted, such as the pathogen
        self.horizon: tuple[np.ndarray, np.ndarray] | None = None  # stated, with its step
        self.may_lack_nowcast_date = False  # since the target date and the horizon give it
        self._use(table)

    def __len__(self) -> int:
        return len(self.table)

    def _use(self, table: Table) -> None:
        self.table = table
        self.usable = np.ones(len(table), bool)

    def skip(self, rows: np.ndarray, issue: Issue, message: str) -> None:
        """Remove rows, before any array has been taken from the table."""
        if rows.any():
            self.report(issue, rows, message)
            self._use(self.table.take(~rows))

    def claim(self, *names: str) -> str | None:
        """Return the first of these columns that is still unclaimed, and claim it."""
        for name in names:
            if name in self.unclaimed:
                self.unclaimed.remove(name)
                return name
        return None

    def report(self, issue: Issue, rows: np.ndarray | None, message: str) -> None:
        """Add a finding on some rows, given as a mask or positions, or with None on the table."""
        lines = () if rows is None else self.table.lines_of(rows)
        if rows is None or len(lines):
            place = Place(self.table.name, lines, self.table.unit)
            self.findings.append(Finding(issue, place, message))

    def refuse(self, rows: np.ndarray, message: str) -> None:
        self.report(FAULT, rows, message)
        self.usable[rows] = False

    def numbers(
        self, column: str, *, needed: bool = False, among: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the numbers in all rows or those at `among`, and which cells were bad."""
        table = self.table if among is None else self.table.take(among)
        problems: list[Problem] = []
        values = table.numbers(column, missing=not needed, problems=problems)
        bad = np.zeros(len(values), bool)
        for rows, message in problems:
            bad[rows] = True
            self.report(FAULT, rows if among is None else among[rows], message)
        return values, bad

    def dates(self, column: str) -> np.ndarray:
        problems: list[Problem] = []
        days = self.table.dates(column, problems=problems)
        for rows, message in problems:
            self.refuse(rows, message)
        return days

    def constant(self, label: str) -> Labels:
        return Labels.constant(label, len(self))


def header_of(table: Table) -> Place:
    """Return the place of the header, which has a line only in a file of text."""
    return Place(table.name, [int(table.lines[0]) - 1] if table.unit == "line" else [])
