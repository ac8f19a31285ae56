"""What every reader ends with: dated changes, which become an archive of days or weeks."""

from dataclasses import dataclass, replace

import numpy as np

from nowbench import limits
from nowbench.archive import Archive
from nowbench.dates import from_day
from nowbench.errors import InputError
from nowbench.notes import note
from nowbench.vintage import Stratum


@dataclass(frozen=True, eq=False)
class Cells:
    """On the day `report[i]`, `count[i]` was added to `stratum[i]` at the day `reference[i]`."""

    stratum: np.ndarray
    reference: np.ndarray
    report: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, archive: Archive) -> "Cells":
        return cls.joined(
            [
                cls(v.stratum, v.reference, np.full(len(v.count), v.day), v.count)
                for v in archive.versions
            ]
        )

    @classmethod
    def joined(cls, parts: "list[Cells]") -> "Cells":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def take(self, rows: np.ndarray) -> "Cells":
        return Cells(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Changes:
    """`listed` holds a 1 for each value when it was first given; None if absent cells mean 0."""

    stratum_columns: tuple[str, ...]
    strata: list[Stratum]
    cells: Cells
    version_days: np.ndarray
    listed: Cells | None = None

    def archive(self, name: str, step: int | None = None) -> Archive:
        """Without a `step`, reference dates that all share a weekday are weeks."""
        reference = self.cells.reference
        if not len(reference):
            raise InputError(f"{name}: expected rows with dates and a value, got none.")
        first, last = reference.min(), reference.max()
        step = step or (7 if first < last and not ((reference - first) % 7).any() else 1)
        limits.check_cells(name, len(self.strata), int(last - first) // step + 1)
        newest = self.version_days[-1]
        if first > newest:
            raise InputError(
                f"{name}: expected reference dates up to the newest version ({from_day(newest)}), "
                f"got none before {from_day(first)}."
            )
        if last > newest:
            note(
                f"{name}: a total of {self.cells.count[reference > newest].sum():,.10g} is left "
                f"out, because its {'day' if step == 1 else 'week'} (up to {from_day(last)}) had "
                f"not ended at the newest version, {from_day(newest)}.",
                "left out",
            )
        listed = None if self.listed is None else self._built(self.listed, step)
        return replace(self._built(self.cells, step), listed=listed)

    def _built(self, cells: Cells, step: int) -> Archive:
        """A report that precedes its reference date waits for the first version from then on."""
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
