"""What every reader does with its rows: filter them, find their strata, and check them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nowbench import limits
from nowbench.dates import from_day
from nowbench.errors import InputError, unknown
from nowbench.formats.data import layout as names
from nowbench.formats.data.layout import Layout
from nowbench.formats.data.selection import Condition
from nowbench.formats.headers import UNNAMED, normalise
from nowbench.formats.options import WEEKDAYS, DataOptions
from nowbench.formats.tables import NO_DATE, SAMPLE_ROWS, Table
from nowbench.notes import Kind
from nowbench.vintage import Stratum


class Strata(NamedTuple):
    """Row i belongs to the stratum `labels[codes[i]]`."""

    columns: tuple[str, ...]
    labels: list[Stratum]
    codes: np.ndarray


def filtered(table: Table, conditions: Sequence[Condition]) -> Table:
    keep = np.ones(len(table), bool)
    for condition in conditions:
        codes, labels = table.text(condition.column)
        keep &= np.array([condition.keeps(label) for label in labels])[codes]
    return table if keep.all() else table.take(keep)


def stratum_columns(table: Table, layout: Layout, options: DataOptions) -> tuple[str, ...]:
    """The columns of --strata, or else all that hold labels. Targets are never pooled."""
    if options.strata:
        chosen = [normalise(name) for text in options.strata for name in text.split(",")]
        chosen = [name for name in chosen if name != "none"]
        for name in chosen:
            if name not in layout.others:
                raise unknown("stratum column", name, layout.others, table.name)
        pooled = "target" in layout.others and len(table.text("target").values) > 1
        return tuple(dict.fromkeys(chosen + ["target"] * pooled))
    columns = [
        column
        for column in layout.others
        if not (names.BOOKKEEPING.fullmatch(column) or UNNAMED.fullmatch(column))
        and (table.sample(column) or table.text(column).values != [""])
    ]
    measures = [column for column in columns if names.is_measure(table, column)]
    labels = [column for column in columns if column not in measures]
    if layout.form == "line-list":
        return tuple(column for column in labels if not is_identifier(table, column))
    # Whole numbers are labels only where rows could not be told apart without them.
    keys = [*filter(None, (layout.reference, layout.report)), *labels]
    for column in measures:
        if names.holds_whole_numbers(table, column) and _splits_evenly(table, keys, column):
            keys.append(column)
    return tuple(column for column in columns if column in keys)


def _splits_evenly(table: Table, keys: list[str], column: str) -> bool:
    """A column of labels splits many rows; another measure splits at most a few faulty ones."""
    before, after = (
        len(np.unique(combined([table.codes(c) for c in columns])))
        for columns in (keys, [*keys, column])
    )
    return after > 1.05 * before


def is_identifier(table: Table, column: str) -> bool:
    """Whether nearly every row has its own value."""
    plain_label = names.LABEL.fullmatch(column) and not column.endswith("id")
    return not plain_label and len(table.sample(column)) > 0.9 * min(len(table), SAMPLE_ROWS)


def strata_of(table: Table, columns: tuple[str, ...]) -> Strata:
    codes, labels = np.zeros(len(table), np.int64), [()]  # type: np.ndarray, list[Stratum]
    for column in columns:
        own, values = table.text(column)
        used, codes = _renumbered(codes * len(values) + own)
        if len(used) > limits.MAX_STRATA:
            raise InputError(
                f"{table.name}: expected at most {limits.MAX_STRATA:,} strata, got {len(used):,} "
                f"or more from the columns {', '.join(columns)}. Choose columns with --strata, "
                "or rows with --where."
            )
        labels = [(*labels[k // len(values)], values[k % len(values)]) for k in used.tolist()]
    return Strata(columns, labels, codes)


def _renumbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `np.unique` with its inverse, but without sorting where the keys are small."""
    if keys.max(initial=0) > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.bincount(keys) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


def combined(columns: Sequence[np.ndarray]) -> np.ndarray:
    """One whole number for each combination of whole numbers."""
    key = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        column = column - column.min()
        size = int(column.max()) + 1
        if int(key.max()) * size > 2**62:
            key = _renumbered(key)[1]
        key = key * size + column
    return key


def repeats(key: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows whose key came before, and for each the row where it first came."""
    used, code = _renumbered(key)
    if len(used) == len(key):
        return np.zeros(0, int), np.zeros(0, int)
    first = np.full(len(used), len(key))
    np.minimum.at(first, code, np.arange(len(key)))
    again = np.flatnonzero(first[code] != np.arange(len(key)))
    return again, first[code[again]]


def once(
    table: Table, usable: np.ndarray, keys: Sequence[np.ndarray], values: np.ndarray, hint: str = ""
) -> np.ndarray:
    """The positions of the usable rows, without exact repeats. Two values for a key are refused."""
    rows = np.flatnonzero(usable)
    if not len(rows):
        raise InputError(f"{table.name}: expected rows with dates and a value, got none.")
    again, first = (rows[i] for i in repeats(combined(keys)[rows]))
    same = np.isclose(values[again], values[first], rtol=1e-12, atol=0, equal_nan=True)
    if not same.all():
        at = tuple(np.argwhere(~same)[0])
        one, other = (values[(row[at[0]], *at[1:])] for row in (first, again))
        raise InputError(
            f"{table.where(first[at[0]], again[at[0]])}: expected one value for a stratum and its "
            f"dates, got {one:.12g} and {other:.12g}. If another column tells these rows apart, "
            f"name it with --strata or --where.{hint}"
        )
    report(table, again, f"repeated an earlier row, and counted once.{hint}", "repaired")
    return np.setdiff1d(rows, again, assume_unique=True) if len(again) else rows


def report(table: Table, rows: np.ndarray, text: str, kind: Kind) -> None:
    """Count and name rows that needed care. `rows` are positions or a mask."""
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    if len(rows):
        many = len(rows) > 1
        lines = ", ".join(str(table.line(row)) for row in rows[:5]) + ", ..." * (len(rows) > 5)
        count = f"{len(rows):,} row{'s' * many} ({table.unit}{'s' * many} {lines})"
        table.notes.append((f"{table.name}: {count} {text}", kind))


def checked_dates(table: Table, column: str) -> np.ndarray:
    """A column's days, NO_DATE where missing. One far from all others is a typing error."""
    days = table.dates(column, missing=True)
    missing = days == NO_DATE
    if missing.all():
        raise InputError(f"{table.name}: expected dates in the column {column}, got none.")
    report(table, missing, f"had no {column}: left out.", "left out")
    distinct = distinct_days(days)
    gaps = np.diff(distinct)
    if gaps.max(initial=0) > 366 * limits.MAX_GAP_YEARS:
        before, after = distinct[gaps.argmax() :][:2]
        late = np.count_nonzero(days >= after) <= np.count_nonzero(~missing) / 2
        stray, nearest = (after, before) if late else (before, after)
        raise InputError(
            f"{table.where(int(np.argmax(days == stray)))}: expected a {column} within "
            f"{limits.MAX_GAP_YEARS} years of the others, got {from_day(stray)}; the nearest is "
            f"{from_day(nearest)}."
        )
    return days


def reference_dates(table: Table, layout: Layout, options: DataOptions) -> np.ndarray:
    """As `checked_dates`, and refusing what would wrongly be read as daily data."""
    days = checked_dates(table, layout.reference)
    distinct = distinct_days(days)
    if options.step == "day" or options.week_end or len(distinct) < 4:
        return days
    weekday = (distinct + 3) % 7
    usual = np.bincount(weekday).argmax()
    strays = distinct[weekday != usual]
    if 0 < len(strays) <= len(distinct) / 8:
        raise InputError(
            f"{table.where(int(np.argmax(days == strays[0])))}: expected a "
            f"{WEEKDAYS[usual].title()} like the other reference dates, got {from_day(strays[0])}. "
            f"Mend it, or give --week-end {WEEKDAYS[usual]} or --step day."
        )
    if len(strays) and np.diff(distinct).min() >= 28 and layout.form != "line-list":
        raise InputError(
            f"{table.name}: expected daily or weekly reference dates, got dates a month or more "
            "apart. If these are sparse daily data, give --step day."
        )
    return days


def distinct_days(days: np.ndarray) -> np.ndarray:
    days = days[days != NO_DATE]
    return np.flatnonzero(np.bincount(days - days.min())) + days.min() if len(days) else days


def report_early(table: Table, early: np.ndarray) -> None:
    text = "had a report date before the reference date, and count from the reference date on."
    report(table, early, text, "repaired")
