"""Tables of new reports: increments by reference and report date, and line lists."""

import re

import numpy as np

from nowbench.errors import InputError
from nowbench.formats.data import rows
from nowbench.formats.data.changes import Cells, Changes
from nowbench.formats.data.layout import Layout
from nowbench.formats.data.rows import Strata
from nowbench.formats.number_cells import is_missing
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table
from nowbench.notes import note


def read_increments(table: Table, layout: Layout, strata: Strata, options: DataOptions) -> Changes:
    """Each report date is a version. Rows that differ in a column that is no stratum are summed."""
    cells, usable = dated_cells(table, layout, strata, options)
    keys = [cells.stratum, cells.reference, cells.report]
    again, first = rows.repeats(rows.combined(keys))
    if len(again) and options.strata:
        others = {c: table.codes(c) for c in layout.others if c not in strata.columns}
        summed = [c for c, codes in others.items() if (codes[again] != codes[first]).any()]
        keys += [others[column] for column in summed]
        if summed:
            note(f"{table.name}: counts are summed over {', '.join(summed)}.")
    hint = " To add such rows up, give --form line-list."
    days = rows.distinct_days(cells.report)
    cells = cells.take(rows.once(table, usable, keys, cells.count, hint))
    return Changes(strata.columns, strata.labels, cells, days)


def read_line_list(table: Table, layout: Layout, strata: Strata, options: DataOptions) -> Changes:
    """Every day from the first report to the last is a version; every week, if dates are weeks."""
    cells, usable = dated_cells(table, layout, strata, options)
    usable[_repeated_cases(table, layout)] = False
    days = rows.distinct_days(cells.report)
    weekly = not any((np.diff(d) % 7).any() for d in (days, rows.distinct_days(cells.reference)))
    days = np.arange(days[0], days[-1] + 1, 7 if weekly and options.step != "day" else 1)
    return Changes(
        strata.columns, strata.labels, cells if usable.all() else cells.take(usable), days
    )


def dated_cells(
    table: Table, layout: Layout, strata: Strata, options: DataOptions
) -> tuple[Cells, np.ndarray]:
    """The rows of a table with reference and report dates, and which of them are complete."""
    assert layout.report is not None
    reference = rows.reference_dates(table, layout, options)
    report = rows.checked_dates(table, layout.report)
    values = values_of(table, layout)
    usable = (reference != NO_DATE) & (report != NO_DATE) & ~np.isnan(values)
    early = usable & (report < reference)
    # Weekly data are often reported before their week ends, but then later too.
    if np.count_nonzero(early) > len(table) / 2 and not (usable & (report > reference)).any():
        raise InputError(
            f"{table.where(int(early.argmax()))}: expected {layout.report} on or after "
            f"{layout.reference}, got it before in most rows. If the two are swapped, give "
            f"--columns reference_date={layout.report} --columns report_date={layout.reference}."
        )
    rows.report_early(table, early)
    return Cells(strata.codes, reference, report, values), usable


def values_of(table: Table, layout: Layout) -> np.ndarray:
    """The value of each row: 1 for a case, NaN where it is missing."""
    if layout.value is None:
        return np.ones(len(table))
    values = table.numbers(layout.value)
    rows.report(table, np.isnan(values), f"had no {layout.value}: left out.", "left out")
    return values


def _repeated_cases(table: Table, layout: Layout) -> np.ndarray:
    """Equal rows are different cases, unless they share an identifier too."""
    named = [c for c in layout.others if re.fullmatch("(.*_|case|patient)?id", c)]
    identifiers = [column for column in named if rows.is_identifier(table, column)]
    if not identifiers or not len(rows.repeats(codes := table.codes(identifiers[0]))[0]):
        return np.zeros(0, int)
    others = [table.codes(column) for column in table.columns if column != identifiers[0]]
    again, _ = rows.repeats(rows.combined([codes, *others]))
    if len(again):
        own, labels = table.take(again).text(identifiers[0])
        again = again[~np.array([is_missing(label) for label in labels])[own]]
    text = f"repeated an earlier row with its {identifiers[0]}, and counted once."
    rows.report(table, again, text, "repaired")
    return again
