"""A folder with one file for each version. Each gives the values as they stood on its date."""

import re
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench._support.notes import Kind, note
from nowbench.core.step import from_day
from nowbench.core.vintage import Stratum
from nowbench.formats.data.changes import Changes, RunningTotals
from nowbench.formats.data.layout import Layout, detect, prepared
from nowbench.formats.data.row_values import snapshot
from nowbench.formats.data.strata import filtered, strata_of, stratum_columns
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table, read_table
from nowbench.formats.tables.cells import parse_date, possible_orders

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx", ".xls")
_DATE = re.compile(
    r"(?<!\d)(\d{4}([-_.])\d\d?\2\d\d?|(?:19|20)\d{6}|\d{4}[-_]?k?w\d\d?|\d\d?([-_.])\d\d?\3\d{4})(?!\d)",
    re.IGNORECASE,
)


def entries(folder: Path) -> list[Path]:
    """What is in a folder, but for hidden files and the lock files of office programs."""
    try:
        return sorted(p for p in folder.iterdir() if not p.name.startswith((".", "~$", "__")))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from None


def version_files(folder: Path, options: DataOptions) -> dict[int, Path]:
    """The files by their version's day, in rising order."""
    inside = entries(folder)
    tables = [path for path in inside if path.suffix.lower() in TABLE_SUFFIXES]
    spelled = {path: found for path in tables if (found := _spelled_date(path))}
    if not spelled:
        folders = [path for path in inside if path.is_dir()]
        if len(folders) == 1:
            return version_files(folders[0], options)
        names = ", ".join(path.name for path in inside[:5]) or "an empty folder"
        raise InputError.at(
            folder, f"expected tables with a date in each name, like 2022-01-31.csv, got {names}."
        )
    if undated := [
        p.name for p in inside if p not in spelled and (p in tables or _DATE.search(p.name))
    ]:
        names = ", ".join(undated[:5]) + ", ..." * (len(undated) > 5)
        note(f"{folder}: left out as no table with a date in its name: {names}.", "left out")

    order = options.date_order or _order(spelled)
    files = defaultdict(list)
    for path, text in spelled.items():
        day = parse_date(text, order, options.last_weekday)
        if day is None or not limits.FIRST_YEAR <= from_day(day).year <= limits.LAST_YEAR:
            raise InputError.at(
                path,
                f"expected a date in the years {limits.FIRST_YEAR} to {limits.LAST_YEAR} "
                f"in the name, got '{text}'.",
            )
        files[day].append(path)
    for day, same in files.items():
        if len(same) > 1:
            raise InputError.at(
                folder,
                f"expected one file for the version {from_day(day)}, got "
                f"{same[0].name} and {same[1].name}.",
            )
    for before, after in pairwise(sorted(files)):
        if after - before > 366 * limits.MAX_GAP_YEARS:
            raise InputError.at(
                folder,
                f"expected versions within {limits.MAX_GAP_YEARS} years of each other, "
                f"got {files[before][0].name} and then {files[after][0].name}.",
            )
    return {day: files[day][0] for day in sorted(files)}


def _spelled_date(path: Path) -> str | None:
    found = {match[1].replace("_", "-") for match in _DATE.finditer(path.name)}
    if len(found) > 1:
        raise InputError.at(
            path, f"expected one date in the name, got {' and '.join(sorted(found))}."
        )
    return found.pop() if found else None


def _order(spelled: dict[Path, str]) -> str | None:
    unclear = {path: set(fit) for path, text in spelled.items() if (fit := possible_orders(text))}
    if not unclear:
        return None
    orders = set.intersection(*unclear.values())
    if len(orders) != 1:
        raise InputError.at(
            next(iter(unclear)),
            "no file name settles the order of day and month. "
            "Give --date-order dmy or --date-order mdy.",
        )
    return orders.pop()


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
        raise InputError.at(
            name, f"expected a folder to hold totals or line lists, got --form {options.form}."
        )
    paths = list(files.values())
    first = prepared(read_table(paths[0], options), options)
    layout = detect(first, options, versioned=True)
    columns = stratum_columns(first, layout, options)
    wanted = options.where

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
    table = filtered(whole, options.where)
    if not len(table):
        return _Snapshot(whole, [], np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    report = layout.report if layout.form == "totals" else None
    if report and report in table and len(table.text(report).values) > 1:
        raise InputError.at(
            table.name,
            f"expected one version in each file of a folder, got several dates in "
            f"{report}. Give a table with all versions as a file of its own, or --form line-list "
            "if the rows of a file add up.",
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
