"""Files that each give the values as they stood on their version's date."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import Kind, note
from nowbench.core.step import WEEKDAYS, Step, from_day, weekday
from nowbench.core.vintage import Stratum
from nowbench.formats.data.changes import Changes
from nowbench.formats.data.detection.columns import INCREMENT, is_among
from nowbench.formats.data.detection.layout import Layout, detect
from nowbench.formats.data.detection.preparing import prepared
from nowbench.formats.data.detection.strata import (
    StratumColumns,
    filtered,
    strata_of,
    stratum_columns,
)
from nowbench.formats.data.forms.row_values import snapshot
from nowbench.formats.data.forms.running_totals import RunningTotals
from nowbench.formats.data.forms.weekdays import onto_weekday
from nowbench.formats.data.sources.version_files import Part, Versions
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
    """The file's table, with a column for each label in its name."""
    table = read_table(part.file, options)
    for column, label in part.labels.items():
        if column in table and table.text(column).values != [label]:
            raise InputError.at(
                table.name,
                f"the pattern gives {column} as {label}, but the file has another column {column}. "
                "Choose a new name in the pattern.",
            )
        table = table.with_text(column, Labels(np.zeros(len(table), int), [label]))
    return table


def read_versions(
    versions: Versions, name: str, options: DataOptions
) -> tuple[Changes, Layout, list[str]]:
    """The changes, the layout of the first file, and what was detected in any file."""
    if options.form not in (None, "totals", "line-list"):
        raise InputError.at(
            name,
            f"expected versions to hold totals or line lists, got --form {options.form}.",
            option="--form",
        )
    first, layout, columns = _layout(versions, name, options)
    totals = RunningTotals(name, dropped_is_zero=options.dropped_is_zero)
    strata, weeks = _StratumNumbers(columns), _Weekday(options, options.chosen_step)
    detected: dict[str, None] = {}
    labels: dict[str, set[str]] = {condition.column: set() for condition in options.where}
    notes: list[tuple[str, Kind]] = []
    added: dict[str, None] = {}
    before: tuple[set[int], int] = set(), 0

    snapshots = _read_all(versions, layout, columns, options)
    for day, parts in versions.items():
        files = list(islice(snapshots, len(parts)))
        stratum = np.concatenate([strata.positions(own.strata)[own.stratum] for own in files])
        reference = np.concatenate([weeks.aligned(own) for own in files])
        value = np.concatenate([own.value for own in files])
        cells = stratum, reference, value
        totals.add(day, *(totals.completed(*cells) if layout.form == "line-list" else cells))
        if layout.form == "line-list":  # each version repeats the faults of the one before
            notes = []
        for own in files:
            added |= dict.fromkeys(column for column in own.table.columns if column not in first)
            for column, seen in labels.items():
                seen.update(own.table.text(column).values)
            detected.update(dict.fromkeys(own.table.detected))
            notes += own.table.notes
        where = files[0].table.name if len(files) == 1 else f"{name} of {from_day(day)}"
        if early := np.count_nonzero(reference > day):
            text = f"{early:,} values are dated after this version, and count from their date on."
            notes.append((f"{where}: {text}", "repaired"))
        now = set(np.flatnonzero(np.bincount(stratum)).tolist()), len(value)
        if layout.form != "line-list":
            notes += _losses(where, before, now, list(strata.position))
        before = now
    for condition in options.where:
        condition.check(labels[condition.column], "--where")
    if added:
        note(f"{name}: columns that the first version lacks are not read: {', '.join(added)}.")
    _summarise(notes, name)
    changes = totals.changes(columns.read, list(strata.position))
    return summed_over(changes, columns.kept, name, options), layout, list(detected)


def _layout(
    versions: Versions, name: str, options: DataOptions
) -> tuple[Table, Layout, StratumColumns]:
    """The first file with rows gives the layout. A few later ones show which labels last."""

    def first_with_rows(days: Iterable[int]) -> Iterator[Table]:
        labels: dict[str, set[str]] = {condition.column: set() for condition in options.where}
        for day, part in ((own, part) for own in days for part in versions[own]):
            with _advising_to_skip(day, options, is_first=not tables):
                whole = prepared(labelled(part, options), options)
                if len(table := filtered(whole, options.where)):
                    yield table
                    return
            for column, seen in labels.items():
                seen.update(whole.text(column).values)
        for condition in () if tables else options.where:
            condition.check(labels[condition.column], "--where")

    days, tables = list(versions), list[Table]()
    tables += first_with_rows(days)
    if not tables:
        raise InputError.at(
            name, "expected rows that meet all of --where, got none.", option="--where"
        )
    layout = detect(tables[0], options, versioned=True)
    for day in sorted({days[len(days) // 2], *days[-3:]} - {days[0]}):
        tables += [table for table in first_with_rows([day]) if layout.reference in table]
    named = tuple(versions[days[0]][0].labels)
    return tables[0], layout, stratum_columns(tables, layout, options, named)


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
    versions: Versions, layout: Layout, columns: StratumColumns, options: DataOptions
) -> Iterator[_Snapshot]:
    """Yield the snapshot of each file, in the order of the versions."""

    def read(dated: tuple[int, Part]) -> _Snapshot:
        day, part = dated
        with _advising_to_skip(day, options):
            return _read(part, layout, columns, options)

    def is_large(dated: tuple[int, Part]) -> bool:
        _, part = dated
        return part.file.size >= _LARGE_FILE_BYTES

    files = [(day, part) for day, parts in versions.items() for part in parts]
    return read_in_order(read, files, is_large)


def _read(part: Part, layout: Layout, columns: StratumColumns, options: DataOptions) -> _Snapshot:
    whole = prepared(labelled(part, options), options)
    table = filtered(whole, options.where)
    if not len(table):
        return _Snapshot(whole, [], np.zeros(0, int), np.zeros(0, int), np.zeros(0))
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
        days, is_first = own.reference, self.is_first
        if not len(days) or not np.ptp(days) or not (is_first or self.usual is not None):
            return days
        self.is_first = False
        if np.ptp(days % 7) or self.options.step == "day":
            return days
        its = int(weekday(days[0]))
        if is_first or its == self.usual:
            self.usual = its
            return days
        assert self.usual is not None
        was, now = WEEKDAYS[self.usual].title(), WEEKDAYS[its].title()
        if not self.chosen_step:
            raise InputError.at(
                own.table.name,
                f"expected weeks dated on {was}s as in the first version, got {now}s. "
                f"--step week takes each for the nearest {was}.",
                option="--step",
            )
        own.table.notes.append((f"{own.table.name}: its {now}s are read as {was}s.", "repaired"))
        return onto_weekday(days, self.usual, self.options)


def _losses(
    name: str, before: tuple[set[int], int], now: tuple[set[int], int], strata: list[Stratum]
) -> Iterator[tuple[str, Kind]]:
    """`before` and `now` are the strata of two versions, and their number of values."""
    if gone := sorted(strata[index] for index in before[0] - now[0]):
        text = f"lacks {len(gone):,} of the strata before it, like ({', '.join(gone[0])})"
        yield f"{name} {text}. They are taken as unchanged.", "missing"
    elif now[1] < before[1]:
        yield f"{name} lists {now[1]:,} values, and the version before it {before[1]:,}.", "missing"


def _summarise(notes: list[tuple[str, Kind]], name: str, most: int = 3) -> None:
    """Hundreds of files often share a fault. Name the first few, and count the rest."""
    seen: Counter[Kind] = Counter()
    for text, kind in notes:
        seen[kind] += 1
        if seen[kind] <= most:
            note(text, kind)
    for kind, count in seen.items():
        if count > most:
            note(f"{name}: later files gave {count - most:,} more notes like these ({kind}).", kind)
