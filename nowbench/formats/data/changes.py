"""What every reader ends with: dated changes, which become an archive of days or weeks."""

from dataclasses import dataclass, replace

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.step import from_day
from nowbench.core.vintage import Stratum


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


ROUNDING_NOISE = 1e-12


class RunningTotals:
    """Takes versions in order of date, and keeps only what each one changed.

    A cell that a version does not list is unchanged.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.values = np.zeros((0, 0))  # by stratum and day; NaN where never listed
        self.origin = 0
        self.days: list[int] = []
        self.changed: list[Cells] = []
        self.listed: list[Cells] = []

    def add(self, day: int, stratum: np.ndarray, reference: np.ndarray, value: np.ndarray) -> None:
        self._make_room(stratum, reference)
        cell = stratum * self.values.shape[1] + (reference - self.origin)
        before = self.values.ravel()[cell]
        at = np.flatnonzero(value != before)
        at = at[~(np.abs(value[at] - before[at]) <= ROUNDING_NOISE * np.abs(value[at]))]
        self.values.ravel()[cell[at]] = value[at]
        change = value[at] - np.nan_to_num(before[at])
        cells = Cells(stratum[at], reference[at], np.full(len(at), day), change)
        self.days.append(day)
        self.changed.append(cells)
        self.listed.append(replace(cells, count=np.ones(len(at))).take(np.isnan(before[at])))

    def completed(
        self, stratum: np.ndarray, reference: np.ndarray, value: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The totals of a version that lists every case: cells without any fall to 0."""
        self._make_room(stratum, reference)
        values = np.zeros(self.values.shape)
        np.add.at(values, (stratum, reference - self.origin), value)
        stratum, day = np.nonzero((values != 0) | ~np.isnan(self.values))
        return stratum, day + self.origin, values[stratum, day]

    def changes(self, columns: tuple[str, ...], strata: list[Stratum]) -> Changes:
        cells, listed = Cells.joined(self.changed), Cells.joined(self.listed)
        return Changes(columns, strata, cells, np.array(self.days), listed)

    def _make_room(self, stratum: np.ndarray, reference: np.ndarray) -> None:
        if not len(stratum):
            return
        strata, days = self.values.shape
        origin = self.origin if days else int(reference.min())
        more = max(int(stratum.max()) + 1 - strata, 0)
        earlier = max(origin - int(reference.min()), 0)
        later = max(int(reference.max()) + 1 - origin - days, 0)
        if more or earlier or later:
            limits.check_cells(self.name, strata + more, earlier + days + later)
            room = (0, more), (earlier, later and later + 30)
            self.values = np.pad(self.values, room, constant_values=np.nan)
            self.origin = origin - earlier
