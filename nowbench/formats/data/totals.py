"""Tables of values as they stood: running totals by version, and final values."""

from dataclasses import replace

import numpy as np

from nowbench import limits
from nowbench.formats.data import rows
from nowbench.formats.data.changes import Cells, Changes
from nowbench.formats.data.increments import dated_cells, values_of
from nowbench.formats.data.layout import Layout
from nowbench.formats.data.rows import Strata
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table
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


def read_totals(table: Table, layout: Layout, strata: Strata, options: DataOptions) -> Changes:
    cells, usable = dated_cells(table, layout, strata, options)
    days = rows.distinct_days(cells.report)
    kept = rows.once(table, usable, [cells.stratum, cells.reference, cells.report], cells.count)
    cells = cells.take(kept[np.argsort(cells.report[kept], kind="stable")])
    totals = RunningTotals(table.name)
    starts, ends = np.searchsorted(cells.report, [days, days + 1])
    for day, own in zip(days, map(slice, starts, ends), strict=True):
        totals.add(day, cells.stratum[own], cells.reference[own], cells.count[own])
    return totals.changes(strata.columns, strata.labels)


def read_final(table: Table, layout: Layout, strata: Strata, options: DataOptions) -> Changes:
    """One version, dated at the last reference date."""
    stratum, reference, value = snapshot(table, layout, strata, options)
    day = reference.max()
    cells = Cells(stratum, reference, np.full(len(value), day), value)
    listed = replace(cells, count=np.ones(len(value)))
    return Changes(strata.columns, strata.labels, cells, np.array([day]), listed)


def snapshot(
    table: Table, layout: Layout, strata: Strata, options: DataOptions
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The stratum, reference date and value of each cell of a table that is one version."""
    reference, value = rows.reference_dates(table, layout, options), values_of(table, layout)
    usable = (reference != NO_DATE) & ~np.isnan(value)
    kept = rows.once(table, usable, [strata.codes, reference], value)
    if len(kept) == len(table):
        return strata.codes, reference, value
    return strata.codes[kept], reference[kept], value[kept]
