"""Read the files of a folder of versions. Each gives the values as they stood on its date."""

from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nowbench.errors import InputError
from nowbench.formats.data.changes import Changes
from nowbench.formats.data.layout import Layout, detect, prepared
from nowbench.formats.data.row_values import snapshot
from nowbench.formats.data.running_totals import RunningTotals
from nowbench.formats.data.selection import conditions
from nowbench.formats.data.strata import filtered, strata_of, stratum_columns
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table, read_table
from nowbench.notes import Kind, note
from nowbench.vintage import Stratum

_THREADS = 2
_SMALL_FILE_BYTES = 2 * 10**7


@dataclass(frozen=True, eq=False)
class _Snapshot:
    """One file, before --where, and its cells after it. `stratum` holds positions in `strata`."""

    table: Table
    strata: list[Stratum]
    stratum: np.ndarray
    reference: np.ndarray
    value: np.ndarray


def read_versions(
    files: dict[int, Path], name: str, options: DataOptions
) -> tuple[Changes, Layout, list[str]]:
    """The changes, the layout of the first file, and what was detected in any file."""
    if options.form not in (None, "totals", "line-list"):
        raise InputError(
            f"{name}: expected a folder to hold totals or line lists, got --form {options.form}."
        )
    paths = list(files.values())
    first = prepared(read_table(paths[0], options), options)
    layout = detect(first, options, versioned=True)
    columns = stratum_columns(first, layout, options)
    wanted = conditions(options.where, "--where")

    totals = RunningTotals(name)
    position: dict[Stratum, int] = {}
    detected: dict[str, None] = {}
    labels: dict[str, set[str]] = {condition.column: set() for condition in wanted}
    notes: list[tuple[str, Kind]] = []
    before = None
    snapshots = _in_order(lambda path: _read(path, layout, columns, options), paths)
    for day, own in zip(files, snapshots, strict=True):
        if new := [column for column in own.table.columns if column not in first]:
            note(f"{name}: columns that the first version lacks are not read: {', '.join(new)}.")
        for column, seen in labels.items():
            seen.update(own.table.text(column).values)
        codes = np.array([position.setdefault(label, len(position)) for label in own.strata], int)
        cells = codes[own.stratum], own.reference, own.value
        totals.add(day, *(totals.completed(*cells) if layout.form == "line-list" else cells))
        detected.update(dict.fromkeys(own.table.detected))
        notes += [*own.table.notes, *_oddities(own, before, day, layout)]
        before = own
    for condition in wanted:
        condition.check(labels[condition.column], "--where")
    _summarise(notes, name)
    return totals.changes(columns, list(position)), layout, list(detected)


def _read(path: Path, layout: Layout, columns: tuple[str, ...], options: DataOptions) -> _Snapshot:
    whole = prepared(read_table(path, options), options)
    table = filtered(whole, conditions(options.where, "--where"))
    if not len(table):
        return _Snapshot(whole, [], np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    report = layout.report if layout.form == "totals" else None
    if report and report in table and len(table.text(report).values) > 1:
        raise InputError(
            f"{table.name}: expected one version in each file of a folder, got several dates in "
            f"{report}. Give a table with all versions as a file of its own, or --form line-list "
            "if the rows of a file add up."
        )
    strata = strata_of(table, columns)
    return _Snapshot(whole, strata.labels, *snapshot(table, layout, strata, options))


def _in_order(read: Callable[[Path], _Snapshot], paths: list[Path]) -> Iterator[_Snapshot]:
    """Small files are read a few ahead, in threads. pyarrow spreads a large one by itself."""
    with ThreadPoolExecutor(_THREADS) as pool:
        ahead: deque[Future[_Snapshot]] = deque()
        for path in paths:
            ahead.append(pool.submit(read, path))
            small = path.is_file() and path.stat().st_size < _SMALL_FILE_BYTES
            while len(ahead) > 2 * _THREADS * small:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()


def _oddities(
    own: _Snapshot, before: _Snapshot | None, day: int, layout: Layout
) -> Iterator[tuple[str, Kind]]:
    name = own.table.name
    if early := np.count_nonzero(own.reference > day):
        text = f"{early:,} values are dated after this version, and count from their date on."
        yield f"{name}: {text}", "repaired"
    if before is None or layout.form == "line-list":
        return
    if gone := sorted(set(before.strata) - set(own.strata)):
        text = f"lacks {len(gone):,} of the strata before it, like ({', '.join(gone[0])})"
        yield f"{name} {text}. They are taken as unchanged.", "missing"
    elif len(own.value) < len(before.value):
        text = f"lists {len(own.value):,} values, and the version before it {len(before.value):,}"
        yield f"{name} {text}. The others are taken as unchanged.", "missing"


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
