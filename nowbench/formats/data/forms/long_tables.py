"""Tables with one value in a row: increments, line lists, running totals and final values."""

import re
from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.names import normalise
from nowbench.core.step import Step
from nowbench.core.version import Cells
from nowbench.formats.data.changes import Changes, distinct_days
from nowbench.formats.data.detection.columns import (
    INCREMENT,
    is_among,
    is_identifier,
    is_measure,
    names_a_count,
)
from nowbench.formats.data.detection.evidence import look_of
from nowbench.formats.data.detection.layout import Layout
from nowbench.formats.data.detection.strata import RowStrata
from nowbench.formats.data.forms.repeats import once, repeated
from nowbench.formats.data.forms.row_values import dated_cells, given_once, snapshot
from nowbench.formats.data.forms.running_totals import RunningTotals
from nowbench.formats.data.forms.successors import Successors
from nowbench.formats.data.forms.undated import with_undated
from nowbench.formats.data.transforms.sums import refuse_to_sum_rates, warn_of_a_total
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table
from nowbench.formats.tables.cells import is_missing


def read_increments(
    table: Table, layout: Layout, strata: RowStrata, options: DataOptions
) -> Changes:
    """Return the changes in a table whose rows count new reports.

    Each report date is a version. Rows that differ in a column left out of --strata add up.
    """
    cells, usable = dated_cells(table, layout, strata, options)
    keys = [cells.stratum, cells.reference, cells.report]
    again, first = repeated(keys)
    again, first = (rows[usable[again] & usable[first]] for rows in (again, first))
    _doubt_increments(table, layout, cells.take(usable), options)
    if len(again):
        unused = [c for c in (*layout.others, *layout.spare) if c not in strata.columns]
        others = {column: table.codes(column) for column in unused}
        differing = [c for c, codes in others.items() if (codes[again] != codes[first]).any()]
        if options.strata and differing:
            refuse_to_sum_rates(cells.count[usable], differing, table.name, options)
            for column in (c for c in differing if not is_measure(table, c)):
                warn_of_a_total(table.text(column), cells.count, column, table.name)
            keys += [others[column] for column in differing]
            table.note(f"{table.name}: counts are summed over {', '.join(differing)}.", "info")
        elif not options.form and (differing or (len(again) > 1 and (cells.count == 1).all())):
            raise InputError.at(
                table.where(first[0], again[0]),
                "expected one row for a stratum and its dates, got several that may be different "
                f"cases. To add them up, give {_adding_up(table, layout)}"
                + ("." if differing else "; to count repeats once, --form increments."),
                option="--form",
            )
    days = distinct_days(cells.report)
    advice = f"If such rows add up, give {_adding_up(table, layout)}."
    kept = once(table, usable, keys, cells.count, advice, "--form")
    listed = None
    if "nowbench_listed" in table:  # as `to_frame` writes it
        listed = replace(cells, count=np.nan_to_num(table.numbers("nowbench_listed"))).take(kept)
        listed = listed.take(listed.count != 0)
    cells = with_undated(table, cells.take(kept), cells.take(_is_undated(cells)), options)
    return Changes(strata.columns, strata.labels, cells, days, listed)


def _is_undated(cells: Cells) -> np.ndarray:
    return (cells.reference == NO_DATE) & ~np.isnan(cells.count)


def _adding_up(table: Table, layout: Layout) -> str:
    """Return the flags that would make rows with the same dates add up.

    A line list counts its rows, unless a column is named count.
    """
    assert layout.value
    header = table.header(layout.value)
    if is_among(header, INCREMENT):
        return "--form line-list"
    return f"--form line-list --columns count={normalise(header)}"


def _doubt_increments(table: Table, layout: Layout, cells: Cells, options: DataOptions) -> None:
    look = look_of(cells) if "nowbench_listed" not in table else None
    seen = (
        f"the values in {layout.value} do not die away with the delay, as new reports would. "
        "Adding them up would make every count many times too high"
    )
    if look == "totals" and not options.form:
        raise InputError.at(
            table.name,
            f"{seen}. They look like running totals: give --form totals. Naming any form "
            "overrules this check.",
            option="--form",
        )
    if look == "totals" or (look == "perhaps totals" and not options.form):
        text = f"{table.name}: {seen} if they are running totals. Then give --form totals."
        table.note(text, "warning")


def refuse_unsettled(
    table: Table, layout: Layout, strata: RowStrata, options: DataOptions
) -> Changes:
    """Refuse a table whose names do not tell its form, and advise the forms that could fit."""
    assert layout.value
    cells, usable = dated_cells(table, layout, strata, options)
    cells = cells.take(usable)
    again, first = repeated([cells.stratum, cells.reference, cells.report])
    said = f"the column {layout.value} may hold new reports or running totals by {layout.report}."
    forms = {"increments": "new reports", "totals": "running totals"}
    if (cells.count[again] != cells.count[first]).sum() > len(table) / 100:
        advice = f"Rows share their dates. If {layout.value} counts new reports, give "
        advice += f"{_adding_up(table, layout)}."
        if not names_a_count(layout.value):
            said, advice = f"{said[:-1]}, or describe single cases.", "Rows share their dates. "
            advice += "If each row is one case, give --form line-list."
    elif (look := look_of(cells)) in forms:
        advice = f"Its values look like {forms[look]}: give --form {look}."
    else:
        advice = "Give --form increments or --form totals"
        advice += (
            "." if names_a_count(layout.value) else " (or --form line-list if each row is a case)."
        )
    raise InputError.at(table.name, f"{said} {advice}", option="--form")


def read_line_list(
    table: Table, layout: Layout, strata: RowStrata, options: DataOptions
) -> Changes:
    """Return the changes in a table whose rows are cases.

    Every day from the first report to the last is a version, or every step of such reports.
    """
    cells, usable = dated_cells(table, layout, strata, options)
    undated, repeats = _is_undated(cells), _repeated_cases(table, layout)
    usable[repeats] = undated[repeats] = False
    for column in filter(names_a_count, () if layout.value else (*layout.others, *layout.spare)):
        if is_measure(table, column) and table.sample(column) != ["1"]:
            text = (
                f"{table.name}: each row counts as one case. If {column} is the number of cases in "
                f"a row, the counts are too low: give --columns count={column}."
            )
            table.note(text, "warning")
    days = distinct_days(cells.report)
    steps = [Step.detect(d) for d in (days, distinct_days(cells.reference))]
    alike = steps[0] is steps[1] or all(step.months for step in steps)
    step = min(steps) if alike and options.step != "day" else Step.DAY
    days = step.shift(days[0], np.arange(step.between(days[0], days[-1]) + 1))
    dated = cells if usable.all() else cells.take(usable)
    cells = with_undated(table, dated, cells.take(undated), options)
    return Changes(strata.columns, strata.labels, cells, days)


def _repeated_cases(table: Table, layout: Layout) -> np.ndarray:
    """Return the positions of the rows that repeat an earlier case.

    Equal rows are different cases, unless they share an identifier too.
    """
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


def read_totals(
    table: Table,
    layout: Layout,
    strata: RowStrata,
    options: DataOptions,
    kept_columns: tuple[str, ...],
) -> Changes:
    """Return the changes in a table of running totals, to be summed by the `kept_columns`."""
    cells, usable = dated_cells(table, layout, strata, options)
    days = distinct_days(cells.report)
    if look_of(cells.take(usable)) == "increments":
        text = (
            f"{table.name}: the values in {layout.value} die away with the delay, but are read as "
            "running totals. If they are new reports, all counts are far too low: give "
            "--form increments."
        )
        table.note(text, "warning")
    dated = (cells.reference != NO_DATE) & (cells.report != NO_DATE)
    kept = given_once(table, dated, [cells.stratum, cells.reference, cells.report], cells.count)
    cells = cells.take(kept[np.argsort(cells.report[kept], kind="stable")])
    successors = Successors(strata.columns, kept_columns, options)
    successors.meet(strata.labels)
    totals = RunningTotals(table.name, successors, dropped_is_zero=options.dropped_is_zero)
    starts, ends = np.searchsorted(cells.report, [days, days + 1])
    for day, own in zip(days, map(slice, starts, ends), strict=True):
        totals.add(day, cells.stratum[own], cells.reference[own], cells.count[own])
    return totals.changes(strata.columns, strata.labels)


def read_final(table: Table, layout: Layout, strata: RowStrata, options: DataOptions) -> Changes:
    """Return final values as one version, which is dated at the last reference date."""
    try:
        columns = snapshot(table, layout, strata, options)
    except InputError as error:
        if error.option != "--strata" or options.form:
            raise
        advice = "If a column holds the delays of reports, name it with --columns delay=COLUMN."
        raise InputError.at(error.place, f"{error.reason} {advice}", option="--strata") from None
    stratum, reference, value = (column[~np.isnan(columns[2])] for column in columns)
    day = reference.max()
    cells = Cells(stratum, reference, np.full(len(value), day), value)
    listed = replace(cells, count=np.ones(len(value)))
    return Changes(strata.columns, strata.labels, cells, np.array([day]), listed)
