"""Files that each give the values as they stood on their version's date."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

import numpy as np

from nowbench._support.errors import InputError
from nowbench.core.step import WEEKDAYS, Step, from_day, weekday
from nowbench.core.vintage import Stratum
from nowbench.formats.data.changes import Changes
from nowbench.formats.data.detection.columns import INCREMENT, is_among
from nowbench.formats.data.detection.layout import Layout, detect
from nowbench.formats.data.detection.strata import (
    StratumColumns,
    filtered,
    strata_of,
    stratum_columns,
)
from nowbench.formats.data.forms.changed_columns import (
    prepared_version,
    refuse_lacking_columns,
    with_lasting_reference,
)
from nowbench.formats.data.forms.misdated import without_far_dates
from nowbench.formats.data.forms.row_values import snapshot
from nowbench.formats.data.forms.running_totals import RunningTotals
from nowbench.formats.data.forms.successors import Successors
from nowbench.formats.data.forms.version_log import VersionLog
from nowbench.formats.data.forms.weekdays import on_one_weekday, onto_weekday
from nowbench.formats.data.sources.version_files import Part, Versions
from nowbench.formats.data.transforms.renaming import LabelsSeen, with_new_labels
from nowbench.formats.data.transforms.sums import summed_over
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Labels, Table, read_table
from nowbench.formats.threads import read_in_order

_LARGE_FILE_BYTES = 2 * 10**7


@dataclass(frozen=True, eq=False)
class _Snapshot:
    """One file, before --where, and its cells after it. `stratum` holds positions in `strata`.

    A label is None where the file lacks its column.
    """

    table: Table
    strata: list[tuple[str | None, ...]]
    stratum: np.ndarray
    reference: np.ndarray
    value: np.ndarray


def labelled(part: Part, options: DataOptions) -> Table:
    """Return the file's table, with a column for each label in its name."""
    table = read_table(part.file, options)
    for column, label in part.labels.items():
        if column in table and table.text(column).values != [label]:
            raise InputError.at(
                table.name,
                f"the pattern gives {column} as {label}, but the file has another column {column}. "
                "Choose a new name in the pattern.",
            )
        table = table.with_text(column, Labels.constant(label, len(table)))
    return table


def read_versions(
    versions: Versions, name: str, options: DataOptions
) -> tuple[Changes, Layout, list[str]]:
    """Return the changes, the layout of the first file, and what was detected in any file."""
    if options.form not in (None, "totals", "line-list"):
        raise InputError.at(
            name,
            f"expected versions to hold totals or line lists, got --form {options.form}.",
            option="--form",
        )
    first, layout, columns = _layout(versions, name, options)
    successors = Successors(columns.read, columns.kept, options)
    totals = RunningTotals(name, successors, dropped_is_zero=options.dropped_is_zero)
    strata = _StratumNumbers(columns)
    weeks = _Weekday(options, options.chosen_step)
    labels = LabelsSeen(options)
    log = VersionLog(name, first, is_line_list=layout.form == "line-list")

    snapshots = _read_all(versions, first, layout, columns, options)
    for day, parts in versions.items():
        files = list(islice(snapshots, len(parts)))
        stratum = np.concatenate([strata.positions(own.strata)[own.stratum] for own in files])
        reference = np.concatenate([weeks.aligned(own) for own in files])
        value = np.concatenate([own.value for own in files])
        successors.meet(list(strata.position))
        if layout.form == "line-list":
            totals.add(day, *totals.completed(stratum, reference, value))
        else:
            totals.add(day, stratum, reference, value)
        for own in files:
            labels.add(own.table, layout.others)
        tables = [own.table for own in files]
        log.add(day, tables, successors.joined[stratum], reference, value, successors.joined_strata)

    labels.check_where()
    labels.check_rename()
    log.tell()
    changes = totals.changes(columns.read, list(strata.position))
    changes = with_new_labels(on_one_weekday(changes, name, options), name, options)
    return summed_over(changes, columns.kept, name, options), layout, list(log.detected)


def _layout(
    versions: Versions, name: str, options: DataOptions
) -> tuple[Table, Layout, StratumColumns]:
    """Return the first table with rows, its layout, and the stratum columns.

    The middle version and the last three show which columns of labels last.
    """
    days = list(versions)
    labels = LabelsSeen(options)
    first = _first_with_rows(versions, options, labels)
    if first is None:
        labels.check_where()
        raise InputError.at(
            name, "expected rows that meet all of --where, got none.", option="--where"
        )
    layout = detect(first, options, versioned=True)
    later = []
    for day in sorted({days[len(days) // 2], *days[-3:]} - {days[0]}):
        table = _first_with_rows({day: versions[day]}, options, labels, first)
        if table is not None:
            later.append(table)
    layout = with_lasting_reference(layout, first, later)
    tables = [first, *(table for table in later if layout.reference in table)]
    named = tuple(versions[days[0]][0].labels)
    return first, layout, stratum_columns(tables, layout, options, named)


def _first_with_rows(
    versions: Versions, options: DataOptions, labels: LabelsSeen, first: Table | None = None
) -> Table | None:
    """Return the first table in which --where leaves rows. Those before it go into `labels`.

    `first` is the table that this gave for all versions, if these are later ones.
    """
    for day, parts in versions.items():
        for part in parts:
            with _advising_to_skip(day, options, is_first=first is None):
                whole = prepared_version(labelled(part, options), options, first)
                table = filtered(whole, options)
            if len(table):
                return table
            labels.add(whole)
    return None


@contextmanager
def _advising_to_skip(day: int, options: DataOptions, *, is_first: bool = False) -> Iterator[None]:
    """Add to an error that its version can be skipped, unless an option would settle it.

    The first file gets no such advice, since its fault is likely to be in all the others too.
    """
    try:
        yield
    except InputError as error:
        if error.option or is_first:
            raise
        date = from_day(day + (options.publication_lag or 0))
        advice = f"If only this version is faulty, --skip-version {date} leaves it out."
        if error.place:
            raise InputError.at(
                error.place, f"{error.reason} {advice}", option="--skip-version"
            ) from None
        raise InputError(f"{error} {advice}", option="--skip-version") from None


def _read_all(
    versions: Versions, first: Table, layout: Layout, columns: StratumColumns, options: DataOptions
) -> Iterator[_Snapshot]:
    """Yield the snapshot of each file, in the order of the versions."""

    def read(dated: tuple[int, Part]) -> _Snapshot:
        day, part = dated
        with _advising_to_skip(day, options):
            return _read(part, first, layout, columns, options)

    def is_large(dated: tuple[int, Part]) -> bool:
        _, part = dated
        return part.file.size >= _LARGE_FILE_BYTES

    files = [(day, part) for day, parts in versions.items() for part in parts]
    return read_in_order(read, files, is_large)


def _read(
    part: Part, first: Table, layout: Layout, columns: StratumColumns, options: DataOptions
) -> _Snapshot:
    whole = prepared_version(labelled(part, options), options, first)
    table = filtered(whole, options)
    if not len(table):
        return _Snapshot(whole, [], np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    refuse_lacking_columns(table, first, layout, columns.needed)
    table = without_far_dates(table, layout, options)
    report = layout.report if layout.form == "totals" else None
    if report and report in table and len(table.text(report).values) > 1:
        adds_up = is_among(layout.value or "", INCREMENT)
        raise InputError.at(
            table.name,
            f"expected one version in each file, got several dates in {report}. Give a table "
            "with all versions as a file of its own"
            + (", or --form line-list if each row counts new reports." if adds_up else "."),
            option="--form",
        )
    present = tuple(c for c in columns.read if c in table or c in columns.needed)
    strata = strata_of(table, present)
    labels = (dict(zip(present, own, strict=True)) for own in strata.labels)
    every = [tuple(map(own.get, columns.read)) for own in labels]
    return _Snapshot(whole, every, *snapshot(table, layout, strata, options))


class _StratumNumbers:
    """Numbers the strata. A file may lack a column that only describes them, such as a name."""

    def __init__(self, columns: StratumColumns) -> None:
        self.needed = [columns.read.index(column) for column in columns.needed]
        self.position: dict[Stratum, int] = {}
        self._by_needed: dict[object, Stratum] = {}

    def positions(self, strata: list[tuple[str | None, ...]]) -> np.ndarray:
        found = []
        for labels in strata:
            stratum = tuple(label or "" for label in labels)
            known = self._by_needed.setdefault(tuple(labels[i] for i in self.needed), stratum)
            stratum = known if None in labels else stratum
            found.append(self.position.setdefault(stratum, len(self.position)))
        return np.array(found, int)


@dataclass
class _Weekday:
    """Weekly files keep the weekday of the first, or one week would become two."""

    options: DataOptions
    chosen_step: Step | None
    usual: int | None = None
    is_first: bool = True

    def aligned(self, own: _Snapshot) -> np.ndarray:
        """Return the file's reference dates, on the usual weekday if the data are weekly."""
        days = own.reference
        if len(days) == 0 or days.min() == days.max():
            return days  # a single date does not show whether the data are weekly
        if self.is_first:
            self.is_first = False
            self.usual = self._only_weekday(days)
            return days
        if self.usual is None:
            return days
        its = self._only_weekday(days)
        if its is None or its == self.usual:
            return days
        was, now = WEEKDAYS[self.usual].title(), WEEKDAYS[its].title()
        if not self.chosen_step:
            raise InputError.at(
                own.table.name,
                f"expected weeks dated on {was}s as in the first version, got {now}s. "
                f"--step week takes each for the nearest {was}.",
                option="--step",
            )
        own.table.note(f"{own.table.name}: its {now}s are read as {was}s.", "repaired")
        return onto_weekday(days, self.usual, self.options)

    def _only_weekday(self, days: np.ndarray) -> int | None:
        """Return the weekday of weekly dates, and None for any others."""
        if self.options.step == "day" or np.ptp(days % 7) > 0:
            return None
        return int(weekday(days[0]))
