"""Tables with one value in a row: increments, line lists, running totals and final values."""

import re
from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.step import Step
from nowbench.core.version import Cells
from nowbench.formats.data.changes import Changes, RunningTotals
from nowbench.formats.data.layout import Layout, is_identifier
from nowbench.formats.data.repeats import once, repeated
from nowbench.formats.data.row_values import dated_cells, distinct_days, snapshot
from nowbench.formats.data.strata import Strata
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table
from nowbench.formats.tables.cells import is_missing

_ADVICE = "To add such rows up, give --form line-list. To keep them apart, give --strata."


def read_increments(table: Table, layout: Layout, strata: Strata, options: DataOptions) -> Changes:
    """Each report date is a version. Rows that differ in a column left out of --strata add up."""
    cells, usable = dated_cells(table, layout, strata, options)
    keys = [cells.stratum, cells.reference, cells.report]
    again, first = repeated(keys)
    again, first = (rows[usable[again] & usable[first]] for rows in (again, first))
    if len(again):
        unused = [c for c in (*layout.others, *layout.spare) if c not in strata.columns]
        others = {column: table.codes(column) for column in unused}
        differing = [c for c, codes in others.items() if (codes[again] != codes[first]).any()]
        if options.strata and differing:
            if (options.kind or ("rate" if (cells.count[usable] % 1).any() else "count")) == "rate":
                raise InputError.at(
                    table.name,
                    f"--strata would sum rates over {', '.join(differing)}. Choose rows with "
                    "--where, or give --kind count if the values can be added up.",
                )
            keys += [others[column] for column in differing]
            note(f"{table.name}: counts are summed over {', '.join(differing)}.")
        elif not options.form and (differing or (len(again) > 1 and (cells.count == 1).all())):
            raise InputError.at(
                table.where(first[0], again[0]),
                "expected one row for a stratum and its dates, "
                "got several that may be different cases. To add them up, give --form line-list; "
                "to count repeats once, --form increments.",
            )
    days = distinct_days(cells.report)
    kept = once(table, usable, keys, cells.count, _ADVICE)
    listed = None
    if "nowbench_listed" in table:  # as `to_frame` writes it
        first_given = kept[table.numbers("nowbench_listed")[kept] == 1]
        listed = replace(cells, count=np.ones(len(table))).take(first_given)
    return Changes(strata.columns, strata.labels, cells.take(kept), days, listed)


def read_line_list(table: Table, layout: Layout, strata: Strata, options: DataOptions) -> Changes:
    """Every day from the first report to the last is a version, or every step of such reports."""
    cells, usable = dated_cells(table, layout, strata, options)
    usable[_repeated_cases(table, layout)] = False
    days = distinct_days(cells.report)
    steps = [Step.detect(d) for d in (days, distinct_days(cells.reference))]
    alike = steps[0] is steps[1] or all(step.months for step in steps)
    step = min(steps) if alike and options.step != "day" else Step.DAY
    days = step.shift(days[0], np.arange(step.between(days[0], days[-1]) + 1))
    cells = cells if usable.all() else cells.take(usable)
    return Changes(strata.columns, strata.labels, cells, days)


def _repeated_cases(table: Table, layout: Layout) -> np.ndarray:
    """Equal rows are different cases, unless they share an identifier too."""
    named = (c for c in layout.others if re.fullmatch("(.*_|case|patient|fall)?id", c))
    identifier = next((column for column in named if is_identifier(table, column)), None)
    if identifier is None:
        return np.zeros(0, int)
    shared = np.union1d(*repeated([table.codes(identifier)]))
    if len(shared):
        codes, labels = table.take(shared).text(identifier)
        shared = shared[~np.array([is_missing(label) for label in labels])[codes]]
    if not len(shared):
        return shared
    rows = table.take(shared)
    again = shared[repeated([rows.codes(column) for column in rows.columns])[0]]
    text = f"repeated an earlier row with its {identifier}, and counted once."
    table.note_rows(again, text, "repaired")
    differing = np.setdiff1d(shared[repeated([rows.codes(identifier)])[0]], again)
    text = f"had the {identifier} of an earlier row but differed from it, and counted as well."
    table.note_rows(differing, text, "warning")
    return again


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
