"""Read a table or a folder of versions into an archive, and say what was found."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nowbench.archive import Archive
from nowbench.dates import steps_text
from nowbench.errors import InputError
from nowbench.formats.data import rows
from nowbench.formats.data.changes import Changes
from nowbench.formats.data.increments import read_increments, read_line_list
from nowbench.formats.data.layout import Layout, detect, renamed
from nowbench.formats.data.selection import conditions
from nowbench.formats.data.snapshots import read_versions
from nowbench.formats.data.totals import read_final, read_totals
from nowbench.formats.data.triangles import read_triangle
from nowbench.formats.data.weeks import last_weekday
from nowbench.formats.options import WEEKDAYS, DataOptions
from nowbench.formats.tables import Table
from nowbench.notes import note

_FORMS = {
    "increments": (read_increments, "increments"),
    "line-list": (read_line_list, "a line list"),
    "totals": (read_totals, "running totals"),
    "triangle": (read_triangle, "a wide triangle"),
    "final": (read_final, "final values"),
}
_SEVEN_DAYS = re.compile(r"(^|_)(7|seven)[-_]?(t|d|tage?|days?)(_|$)")


def table_archive(table: Table, options: DataOptions) -> Archive:
    table = renamed(table, options)
    wanted = conditions(options.where, "--where")
    for condition in wanted:
        condition.check(table.text(condition.column).values, "--where")
    table = _oracle_values(rows.filtered(table, wanted))
    if not len(table):
        raise InputError(f"{table.name}: expected rows that meet all of --where, got none.")
    layout = detect(table, options)
    strata = rows.strata_of(table, rows.stratum_columns(table, layout, options))
    read, form = _FORMS[layout.form]
    changes = read(table, layout, strata, options)
    for text, kind in table.notes:
        note(text, kind)
    return _finished(changes, layout, table.name, [form, *table.detected], options)


def folder_archive(files: dict[int, Path], name: str, options: DataOptions) -> Archive:
    changes, layout, detected = read_versions(files, name, options)
    return _finished(changes, layout, name, ["a folder of versions", *detected], options)


def _oracle_values(table: Table) -> Table:
    """A hub's oracle output repeats a value for each output type, and adds probabilities."""
    if not {"oracle_value", "output_type"} <= set(table.columns):
        return table
    codes, kinds = table.text("output_type")
    probabilities = np.isin(kinds, ["pmf", "cdf"])[codes]
    if probabilities.all():
        raise InputError(f"{table.name}: expected observed values, got only pmf and cdf rows.")
    rows.report(table, probabilities, "held probabilities (pmf, cdf): left out.", "left out")
    table = table.take(~probabilities)
    table = table.drop([c for c in ("output_type", "output_type_id", "horizon") if c in table])
    again, _ = rows.repeats(rows.combined([table.codes(column) for column in table.columns]))
    return table.take(np.delete(np.arange(len(table)), again))


def _finished(
    changes: Changes, layout: Layout, name: str, facts: list[str], options: DataOptions
) -> Archive:
    if options.absent_is_zero or layout.form == "line-list":
        changes = replace(changes, listed=None)
    archive = changes.archive(name, 1 if options.step == "day" else None)
    named_sum = archive.step == 1 and _SEVEN_DAYS.search(layout.value or "")
    archive = replace(archive, window=options.rolling_sum or (7 if named_sum else 1))

    roles = {
        "reference_date": layout.reference,
        "report_date": layout.report,
        "values": layout.value,
    }
    facts += [f"{role} in {column}" for role, column in roles.items() if column not in (None, role)]
    weekday = WEEKDAYS[last_weekday(archive)].title()
    facts.append("daily" if archive.step == 1 else f"weeks ending on {weekday}")
    if archive.window > 1:
        facts.append(f"sums over {steps_text(archive.window, archive.step)}")
    if len(archive.versions) > 1:
        span = f"from {archive.first_version} to {archive.last_version}"
        facts.append(f"{len(archive.versions):,} versions {span}")
    count = f"{len(archive.strata):,} {'stratum' if len(archive.strata) == 1 else 'strata'}"
    facts.append(f"{count} by {', '.join(archive.stratum_columns)}".removesuffix(" by "))
    if unused := [column for column in layout.others if column not in archive.stratum_columns]:
        facts.append(f"not used: {', '.join(unused)}")
    note(f"{name}: {'; '.join(facts)}.")
    if archive.step == 7 and weekday == "Monday" and not options.week_end:
        note(f"{name}: if these Mondays start their weeks, give --week-end sunday.", "warning")
    _report_holes(changes, archive.step, name)
    return archive


def _report_holes(changes: Changes, step: int, name: str) -> None:
    if changes.listed is None:
        return
    stratum, reference = changes.listed.stratum, changes.listed.reference
    order = np.lexsort((reference, stratum))
    gaps = np.diff(reference[order])[np.diff(stratum[order]) == 0]
    if holes := int((gaps // step - 1).sum()):
        note(
            f"{name}: {holes:,} value{'s are' if holes > 1 else ' is'} never given between a "
            "stratum's first and last reference date. These give no truth, and models see 0. "
            "If they are 0, give --absent-is-zero.",
            "missing",
        )
