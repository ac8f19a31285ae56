"""What every reader ends with: dated changes, which become an archive."""

from dataclasses import dataclass, replace

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.step import Step, from_day
from nowbench.core.version import Cells, Version
from nowbench.core.vintage import Stratum
from nowbench.formats.tables import NO_DATE

ROUNDING_NOISE = 1e-12
YEAR_END = -1  # 1969-12-31, on which a calendar month, quarter and year all ended


@dataclass(frozen=True, eq=False)
class Changes:
    """`listed` holds a 1 for each value when it was first given; None if absent cells mean 0."""

    stratum_columns: tuple[str, ...]
    strata: list[Stratum]
    cells: Cells
    version_days: np.ndarray
    listed: Cells | None = None

    def archive(self, name: str, step: Step | None = None) -> Archive:
        """Without a `step`, it is the longest that lies between all reference dates."""
        if not len(self.cells.reference):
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
            Version(v.day, position[v.stratum], v.reference, np.ones(len(v.count)))
            for v in listed.versions
            if v.count.size
        )
        return replace(archive, listed=tuple(listings))

    def dated_at_ends(self, step: Step, anchor: int) -> "Changes":
        """Each reference date moves to the end of its step, in the series that ends on `anchor`.

        Reports can be named by their step too, as when a week's first reports bear the date of its
        Monday. Then they move along.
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


def distinct_days(days: np.ndarray) -> np.ndarray:
    if days.min(initial=0) == NO_DATE:
        days = days[days != NO_DATE]
    first = days.min() if len(days) else 0
    return np.flatnonzero(np.bincount(days - first)) + first
