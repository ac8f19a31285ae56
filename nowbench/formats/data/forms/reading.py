"""Hand a table or a set of versions to the reader of its form, and build the archive."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.step import Step
from nowbench.core.version import Cells
from nowbench.formats.data.changes import Changes, distinct_days
from nowbench.formats.data.detection.layout import Layout, detect
from nowbench.formats.data.detection.preparing import prepared
from nowbench.formats.data.detection.strata import filtered, strata_of, stratum_columns
from nowbench.formats.data.forms.long_tables import (
    read_final,
    read_increments,
    read_line_list,
    read_totals,
    refuse_unsettled,
)
from nowbench.formats.data.forms.misdated import warn_of_weeks_in_the_wrong_year, without_far_dates
from nowbench.formats.data.forms.repeats import repeated
from nowbench.formats.data.forms.snapshots import read_versions
from nowbench.formats.data.forms.triangles import read_triangle
from nowbench.formats.data.forms.weekdays import on_one_weekday
from nowbench.formats.data.sources.version_files import Versions
from nowbench.formats.data.transforms.renaming import LabelsSeen, with_new_labels
from nowbench.formats.data.transforms.sums import summed_over
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table


class Reading(NamedTuple):
    """An archive, with what the user should know of how it was read.

    `reference` is the column of reference dates, and `skipped` the versions that were not opened.
    """

    archive: Archive
    name: str
    facts: list[str]
    unused: list[str]
    reference: str
    skipped: tuple[int, ...] = ()


_FORMS: dict[str, tuple[Callable[..., Changes], str]] = {
    "increments": (read_increments, "increments"),
    "line-list": (read_line_list, "a line list"),
    "totals": (read_totals, "running totals"),
    "triangle": (read_triangle, "a wide triangle"),
    "final": (read_final, "final values"),
    "unsettled": (refuse_unsettled, ""),
}
_SEVEN_DAYS = re.compile(r"(^|_)(7|seven)[-_]?(t|d|tage?|days?)(_|$)")


def read_one_table(table: Table, options: DataOptions) -> Reading:
    return read_tables([table], table.name, options)


def read_tables(
    tables: list[Table], name: str, options: DataOptions, named: Sequence[str] = ()
) -> Reading:
    """Return the data in tables of one form, whose files differ in the `named` labels."""
    _, options = _own_columns(tables[0], options)
    tables = [prepared(_own_columns(table, options)[0], options) for table in tables]
    whole_tables = tables
    labels = LabelsSeen(options)
    for table in tables:
        labels.add(table)
    labels.check_where()
    chosen = (filtered(table, options) for table in tables)
    if not (tables := [_oracle_values(table) for table in chosen if len(table)]):
        raise InputError.at(
            name, "expected rows that meet all of --where, got none.", option="--where"
        )
    layout = detect(tables[0], options)
    _refuse_idle_options(layout.form, layout, options)
    tables = [without_far_dates(table, layout, options) for table in tables]
    columns = stratum_columns(tables, layout, options, named)
    for table in whole_tables if options.rename else ():
        labels.add(table, layout.others)
    labels.check_rename()
    read, form = _FORMS[layout.form]
    if layout.form == "totals":
        read = partial(read_totals, kept_columns=columns.kept)
    parts = [read(table, layout, strata_of(table, columns.read), options) for table in tables]
    for table in tables:
        for entry in table.notes:
            note(**entry)
    changes = with_new_labels(on_one_weekday(_joined(parts), name, options), name, options)
    changes = summed_over(changes, columns.kept, name, options)
    detected = dict.fromkeys(fact for table in tables for fact in table.detected)
    return _finished(changes, layout, name, [form, *detected], options)


def read_version_files(versions: Versions, form: str, name: str, options: DataOptions) -> Reading:
    changes, layout, detected = read_versions(versions, name, options)
    _refuse_idle_options("versions" if layout.form == "line-list" else "totals", layout, options)
    return _finished(changes, layout, name, [form, *detected], options)


def _refuse_idle_options(form: str, layout: Layout, options: DataOptions) -> None:
    has_cases = form in ("line-list", "increments", "versions") and layout.report != "delay"
    suits = {
        "dropped_is_zero": (form == "totals", "versions of running totals"),
        "impute_reference_dates": (has_cases, "line lists and increments with report dates"),
        "drop_early_reports": (form in ("line-list", "increments"), "line lists and increments"),
        "delay_unit": (form == "triangle" or layout.report == "delay", "data with delays"),
    }
    for name, (is_used, what) in suits.items():
        if options.gives(name) and not is_used and form != "unsettled":
            flag = options.flag(name)
            raise InputError(f"{flag} is for {what}, and these data are not that.", option=flag)


def _joined(parts: list[Changes]) -> Changes:
    if len(parts) == 1:
        return parts[0]
    strata = list(dict.fromkeys(stratum for part in parts for stratum in part.strata))
    position = {stratum: index for index, stratum in enumerate(strata)}

    def moved(part: Changes, cells: Cells) -> Cells:
        return replace(cells, stratum=np.array([position[s] for s in part.strata])[cells.stratum])

    listed = [moved(part, part.listed) for part in parts if part.listed]
    return Changes(
        parts[0].stratum_columns,
        strata,
        Cells.joined([moved(part, part.cells) for part in parts]),
        np.unique(np.concatenate([part.version_days for part in parts])),
        Cells.joined(listed) if listed else None,
    )


def _own_columns(table: Table, options: DataOptions) -> tuple[Table, DataOptions]:
    """Return the table without the columns that `to_frame` adds, and the options they state.

    An option that the user gave stays as it is.
    """
    names = {"nowbench_window": "rolling_sum", "nowbench_step": "step", "nowbench_kind": "kind"}
    for column, name in names.items():
        if column in table and not options.gives(name):
            try:
                options = DataOptions.of(vars(options) | {name: table.text(column).values[0]})
            except InputError as error:
                raise InputError(str(error), option=options.flag(name)) from None
    return table.drop([column for column in names if column in table]), options


def _oracle_values(table: Table) -> Table:
    """Return a hub's oracle output with each observed value once. Other tables stay as they are.

    A hub's oracle output repeats a value for each output type, and adds probabilities.
    """
    if not {"oracle_value", "output_type"} <= set(table.columns):
        return table
    codes, kinds = table.text("output_type")
    probabilities = np.isin(kinds, ["pmf", "cdf"])[codes]
    if probabilities.all():
        raise InputError.at(table.name, "expected observed values, got only pmf and cdf rows.")
    table.note_rows(probabilities, "held probabilities (pmf, cdf): left out.", "left out")
    table = table.take(~probabilities)
    table = table.drop([c for c in ("output_type", "output_type_id", "horizon") if c in table])
    again, _ = repeated([table.codes(column) for column in table.columns])
    return table.take(np.delete(np.arange(len(table)), again))


def _finished(
    changes: Changes, layout: Layout, name: str, facts: list[str], options: DataOptions
) -> Reading:
    if options.absent_is_zero or layout.form == "line-list":
        changes = replace(changes, listed=None)
    step, chosen = Step.detect(distinct_days(changes.cells.reference)), options.chosen_step
    if step is Step.WEEK:
        warn_of_weeks_in_the_wrong_year(changes.cells, name)
    # Sparse dates can look like a longer step than they have. Summing comes later.
    is_sparse = chosen is Step.DAY or (chosen and chosen.months and chosen < step)
    archive = changes.archive(name, chosen if is_sparse else step)
    named_sum = archive.step is Step.DAY and _SEVEN_DAYS.search(layout.value or "")
    archive = replace(
        archive, window=options.rolling_sum or (7 if named_sum else 1), declared_kind=options.kind
    )
    roles = {"reference_date": layout.reference, "values": layout.value}
    if layout.report != "delay":
        roles = {"reference_date": layout.reference, "report_date": layout.report} | roles
    facts += [f"{role} in {column}" for role, column in roles.items() if column not in (None, role)]
    used = (*archive.stratum_columns, "nowbench_listed")
    unused = [column for column in (*layout.others, *layout.spare) if column not in used]
    return Reading(archive, name, facts, unused, layout.reference)
