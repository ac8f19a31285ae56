"""Tables of values as they stood: running totals by version, and final values."""

from dataclasses import replace

import numpy as np

from nowbench.formats.data.changes import Cells, Changes
from nowbench.formats.data.layout import Layout
from nowbench.formats.data.repeats import once
from nowbench.formats.data.row_values import dated_cells, distinct_days, snapshot
from nowbench.formats.data.running_totals import RunningTotals
from nowbench.formats.data.strata import Strata
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table


def read_totals(table: Table, layout: Layout, strata: Strata, options: DataOptions) -> Changes:
    cells, usable = dated_cells(table, layout, strata, options)
    days = distinct_days(cells.report)
    kept = once(table, usable, [cells.stratum, cells.reference, cells.report], cells.count)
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
