"""What every reader ends with: dated changes, which become an archive."""

from dataclasses import dataclass, replace

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.step import Step, from_day
from nowbench.core.version import Cells
from nowbench.core.vintage import Stratum
from nowbench.formats.tables import NO_DATE

YEAR_END = -1  # 1969-12-31, on which a calendar month, quarter and year all ended


@dataclass(frozen=True, eq=False)
class Changes:
    """`listed` holds a 1 for each value when it was first given, and a -1 when it was withdrawn.

    It is None if absent cells mean 0.
    """

    stratum_columns: tuple[str, ...]
    strata: list[Stratum]
    cells: Cells
    version_days: np.ndarray
    listed: Cells | None = None

    @classmethod
    def of(cls, archive: Archive) -> "Changes":
        listed = None if archive.listed is None else Cells.of(archive.listed)
        cells, days = Cells.of(archive.versions), np.array(archive.version_days)
        return cls(archive.stratum_columns, list(archive.strata), cells, days, listed)

    def replacing(self, archive: Archive, name: str, step: Step | None = None) -> Archive:
        """Return `archive` with these changes in place of its own."""
        new = self.archive(name, step or archive.step)
        own = {"strata": new.strata, "step": new.step, "versions": new.versions}
        return replace(archive, **own, listed=new.listed)  # type: ignore[arg-type]

    def archive(self, name: str, step: Step | None = None) -> Archive:
        """Return the changes as an archive.

        Without a `step`, it is found from the reference dates.
        """
        if not len(self.cells.reference) or not len(self.version_days):
            raise InputError.at(name, "expected rows with dates and a value, got none.")
        dates = distinct_days(self.cells.reference)
        step = step or Step.detect(dates)
        first, last = dates[[0, -1]]
        if step.months and from_day(first + 1).day > 1:
            # A date on a month's first day starts its period. Any other lies in a calendar period.
            anchor = first - 1 if from_day(first).day == 1 else YEAR_END
            return self.dated_at_ends(step, anchor).archive(name, step)
        limits.check_cells(name, len(self.strata), int(step.between(first, last)) + 1)
        newest = self.version_days[-1]
        if first > newest:
            raise InputError.at(
                name,
                f"expected reference dates up to the newest version ({from_day(newest)}), "
                f"got none before {from_day(first)}.",
            )
        if last > newest:
            total = self.cells.count[self.cells.reference > newest].sum()
            note(
                f"{name}: a total of {total:,.10g} is left out, because its {step.noun} (up to "
                f"{from_day(last)}) had not ended at the newest version, {from_day(newest)}.",
                "left out",
            )
        archive = self._built(self.cells, step)
        if self.listed is None:
            return archive
        listed = self._built(self.listed, step)
        place = {stratum: index for index, stratum in enumerate(archive.strata)}
        position = np.array([place[stratum] for stratum in listed.strata])
        listings = (
            replace(v, stratum=position[v.stratum]) for v in listed.versions if v.count.size
        )
        return replace(archive, listed=tuple(listings))

    def dated_at_ends(self, step: Step, anchor: int) -> "Changes":
        """Return the changes with each reference date moved to the end of its step.

        `anchor` is any day on which a step ends. Reports can be named by their step too, as when a
        week's first reports bear the date of its Monday. Then they move along.
        """
        named = np.union1d(distinct_days(self.cells.reference), self.version_days)
        move = Step.detect(named) >= step and (self.cells.report == self.cells.reference).any()

        def moved(cells: Cells) -> Cells:
            report = step.ceil(cells.report, anchor) if move else cells.report
            return replace(cells, reference=step.ceil(cells.reference, anchor), report=report)

        days = np.unique(step.ceil(self.version_days, anchor)) if move else self.version_days
        listed = self.listed and moved(self.listed)
        return replace(self, cells=moved(self.cells), version_days=days, listed=listed)

    def _built(self, cells: Cells, step: Step) -> Archive:
        """Return an archive of these cells.

        A report that precedes its reference date waits for the first version from then on.
        """
        days = self.version_days
        if (cells.report < cells.reference).any():
            cells = cells.take(cells.reference <= days[-1])
            due = np.maximum(cells.report, cells.reference)
            cells = replace(cells, report=days[np.searchsorted(days, due)])
        return Archive.from_arrays(
            stratum_columns=self.stratum_columns,
            strata=self.strata,
            step=step,
            version_days=days.tolist(),
            **vars(cells),
        )


def distinct_days(days: np.ndarray) -> np.ndarray:
    if days.min(initial=0) == NO_DATE:
        days = days[days != NO_DATE]
    first = days.min() if len(days) else 0
    return np.flatnonzero(np.bincount(days - first)) + first
