"""Turn values as they stood in each version into changes."""

from dataclasses import replace

import numpy as np

from nowbench import limits
from nowbench.formats.data.changes import Cells, Changes
from nowbench.vintage import Stratum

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
