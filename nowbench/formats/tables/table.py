"""A decoded table, whose columns are read as text, numbers or dates.

Each distinct cell is converted once, so large columns cost little more than their parsing.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nowbench._support import limits
from nowbench._support.errors import InputError, Place, unknown
from nowbench._support.notes import Note, NoteKind
from nowbench.core.step import to_day
from nowbench.formats.options import Decoding
from nowbench.formats.tables import conventions
from nowbench.formats.tables.cells import (
    MISSING,
    SUNDAY,
    is_missing,
    parse_date,
    parse_number,
    parse_period,
    possible_orders,
)
from nowbench.formats.tables.labels import Labels

NO_DATE = -(2**31)
_FIRST_DAY = to_day(f"{limits.FIRST_YEAR}-01-01")
_LAST_DAY = to_day(f"{limits.LAST_YEAR}-12-31")
_MISSING = pa.array(MISSING)
_NULL = pa.scalar(None, pa.string())
_THOUSANDS = r"^[1-9]\d{0,2}\.\d\d0$"
SAMPLE_ROWS = 2000


class Problem(NamedTuple):
    """Rows that hold the same bad cell. `Table.where` gives their lines."""

    rows: np.ndarray
    message: str


class _Expected(NamedTuple):
    """What a bad cell should have been, and the option that would let it be read, if any."""

    what: str
    option: str | None = None

    def __str__(self) -> str:
        return f"{self.what} (see {self.option})" if self.option else self.what


@dataclass(frozen=True, eq=False)
class Table:
    """Columns under normalised names. Rows count from 0, and `lines` holds their place in the file.

    `numbers` and `dates` raise InputError at the first bad cell. Given a list of `problems`, they
    add every bad cell to it instead, and return those cells as missing.
    `separator` is '' for a workbook. `detected` says what was unusual about the file, and grows
    as columns are read. `notes` holds what readers have to say about its rows. `headers` are the
    columns' names as written, and `week_end` is the last weekday of a week such as 2021-W05.
    `doubts` holds warnings by header, which matter only if that column's dates are used.
    """

    name: str
    cells: pa.Table
    lines: np.ndarray | range
    decoding: Decoding = field(default_factory=Decoding)
    unit: str = "line"
    separator: str = ","
    detected: list[str] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    headers: dict[str, str] = field(default_factory=dict)
    week_end: int = SUNDAY
    doubts: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @property
    def columns(self) -> list[str]:
        return self.cells.schema.names

    def lines_of(self, rows: np.ndarray) -> np.ndarray:
        """Return the line in the file of each of these rows, given as positions or a mask."""
        if isinstance(self.lines, range):
            return _positions(rows) + self.lines.start
        return self.lines[rows]

    def where(self, *rows: int) -> Place:
        """Return the place of a row or two, which prints as 'counts.csv, lines 7 and 9'."""
        return Place(self.name, [int(self.lines[row]) for row in rows], self.unit)

    def note(self, text: str, kind: NoteKind) -> None:
        """Keep a note for the user. It is shown only if the table ends up being used."""
        self.notes.append(Note(kind=kind, text=text))

    def note_rows(self, rows: np.ndarray, text: str, kind: NoteKind) -> None:
        """Keep a note that counts and names these rows, given as positions or a mask."""
        rows = _positions(rows)
        if len(rows) == 0:
            return
        lines = ", ".join(str(line) for line in self.lines_of(rows[:5]))
        if len(rows) > 5:
            lines += ", ..."
        if len(rows) == 1:
            self.note(f"{self.name}: 1 row ({self.unit} {lines}) {text}", kind)
        else:
            self.note(f"{self.name}: {len(rows):,} rows ({self.unit}s {lines}) {text}", kind)

    def take(self, rows: np.ndarray) -> "Table":
        """Return the rows at these positions, or where this mask is true. They keep their lines."""
        rows = _positions(rows)
        columns = [compact(column.take(rows)) for column in self.cells.columns]
        return replace(self, cells=pa.table(columns, names=self.columns), lines=self.lines_of(rows))

    def rename(self, names: dict[str, str]) -> "Table":
        """Return the table with new names for old ones. A column that had a new name gives way."""
        displaced = [new for new in names.values() if new in self and new not in names]
        kept = self.drop(displaced) if displaced else self
        renamed = [names.get(column, column) for column in kept.columns]
        headers = dict(zip(renamed, map(kept.header, kept.columns), strict=True))
        return replace(kept, cells=kept.cells.rename_columns(renamed), headers=headers)

    def header(self, column: str) -> str:
        return self.headers.get(column, column).strip()

    def with_text(self, column: str, text: Labels) -> "Table":
        """Return the table with this column replaced, or added at the end."""
        cells = pa.DictionaryArray.from_arrays(
            text.codes.astype(np.int32), pa.array(text.values, pa.string())
        )
        if column not in self:
            return replace(self, cells=self.cells.append_column(column, cells))
        return replace(self, cells=self.cells.set_column(self.columns.index(column), column, cells))

    def drop(self, columns: Sequence[str]) -> "Table":
        return replace(self, cells=self.cells.drop_columns(list(columns)))

    def text(self, column: str) -> Labels:
        """Return the cells without surrounding spaces, otherwise unchanged. A null is ''."""
        codes, distinct = distinct_cells(self._column(column))
        cells = distinct.to_pylist()
        values = [trimmed(cell) for cell in cells]
        if values == cells and len(set(values)) == len(values):
            return Labels(codes, values)
        return Labels.merged(codes, values)

    def codes(self, column: str) -> np.ndarray:
        """Return a whole number for each row, the same for cells that are written alike."""
        return distinct_cells(self._column(column))[0]

    def numbers(
        self, column: str, *, missing: bool = True, problems: list[Problem] | None = None
    ) -> np.ndarray:
        """Return finite floats, and NaN for missing cells if `missing` allows them."""
        cells = self._column(column)
        if pa.types.is_integer(cells.type) or pa.types.is_float64(cells.type):
            values = cells.to_numpy().astype(float)
            if not np.isinf(values).any() and (missing or not np.isnan(values).any()):
                return values
        codes, distinct = distinct_cells(self._column(column))
        plain = self._plain_numbers(distinct)
        if plain is not None and (missing or not np.isnan(plain).any()):
            return plain[codes]

        texts = [trimmed(cell) for cell in distinct.to_pylist()]
        typed = pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type)
        decimal = "point" if typed else self.decoding.decimal or self._decimal(column, codes, texts)
        values = np.array([parse_number(text, decimal) for text in texts], float)
        bad = ~np.isfinite(values)
        values[bad] = np.nan
        if missing:
            bad &= ~np.array([is_missing(text) for text in texts], bool)
        other = "comma" if decimal == "point" else "point"

        def expected(text: str) -> _Expected:
            if parse_number(text, other) is not None:
                return _Expected(f"a number with a decimal {decimal}", "--decimal")
            return _Expected("a number")

        self._refuse(column, codes, texts, bad, expected, problems)
        return values[codes]

    def dates(
        self,
        column: str,
        *,
        missing: bool = False,
        problems: list[Problem] | None = None,
    ) -> np.ndarray:
        """Return days since 1970-01-01, and NO_DATE for missing cells if `missing` allows them.

        A week such as 2021-W05 gives its last day. So does each month, quarter or year in a column
        of these.
        """
        codes, distinct = distinct_cells(without_times(self._column(column)))
        try:
            days = distinct.cast(pa.date32()).view(pa.int32()).to_numpy().astype(np.int64)
            if days.min(initial=0) >= _FIRST_DAY and days.max(initial=0) <= _LAST_DAY:
                return days[codes]
        except pa.ArrowInvalid:
            pass
        texts = [trimmed(cell) for cell in distinct.to_pylist()]
        order = self.decoding.date_order or self._date_order(column, codes, texts)
        parsed = [parse_date(text, order, self.week_end) for text in texts]
        if not any(parsed):  # among days, a month or a year would be a date that lost its end
            parsed = [parse_period(re.sub(r"^(\d{4})(\.0)?$", r"\1-12", text)) for text in texts]
        days = np.array([NO_DATE if day is None else day for day in parsed], np.int64)
        bad = (days < _FIRST_DAY) | (days > _LAST_DAY)
        days[bad] = NO_DATE
        if missing:
            bad &= ~np.array([is_missing(text) for text in texts], bool)

        def expected(text: str) -> _Expected:
            if parse_date(text, order, self.week_end) is not None:
                return _Expected(f"a date in the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}")
            if order and possible_orders(text):
                return _Expected(f"a date in the order {order}", "--date-order")
            return _Expected("a date like 2022-01-31")

        self._refuse(column, codes, texts, bad, expected, problems)
        return days[codes]

    def sample(self, column: str) -> list[str]:
        """Return the distinct cells of the first rows that are not missing."""
        cells = self._column(column).slice(0, SAMPLE_ROWS).cast(pa.string()).unique().drop_null()
        return [text for text in map(trimmed, cells.to_pylist()) if not is_missing(text)]

    def _column(self, column: str) -> pa.ChunkedArray:
        if column not in self:
            raise unknown("column", column, self.columns, self.name)
        return self.cells.column(column)

    def _plain_numbers(self, distinct: pa.Array) -> np.ndarray | None:
        """Return the numbers by Arrow's fast parser, or None if any cell needs a closer look."""
        decimal = self.decoding.decimal
        doubtful = decimal == "comma" or (decimal is None and self.separator != ",")
        if doubtful and pc.any(pc.match_substring(distinct, ".")).as_py():
            return None
        try:
            present = pc.if_else(pc.is_in(distinct, _MISSING), _NULL, distinct)
            values = present.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            return None
        largest = np.fmax.reduce(np.abs(values), initial=0)
        if largest < 1000 and pc.any(pc.match_substring_regex(distinct, _THOUSANDS)).as_py():
            return None
        return None if np.isinf(largest) else values

    def _decimal(self, column: str, codes: np.ndarray, texts: list[str]) -> str:
        with self._naming_doubts(column, codes, texts):
            mark = conventions.decimal_mark(texts, lambda: self._samples(column), self.separator)
        if mark == "comma":
            self._detect("decimal commas")
        return mark

    def _date_order(self, column: str, codes: np.ndarray, texts: list[str]) -> str | None:
        with self._naming_doubts(column, codes, texts):
            order = conventions.date_order(texts, lambda: self._samples(column))
        if order:
            self._detect(f"dates in the order {order}")
        return order

    @contextmanager
    def _naming_doubts(self, column: str, codes: np.ndarray, texts: list[str]) -> Iterator[None]:
        try:
            yield
        except conventions.Unsettled as doubt:
            where = self.where(int(np.argmax(codes == texts.index(doubt.cell))))
            raise InputError.at(
                where,
                f"got '{doubt.cell}' in the column {column}, and {doubt.advice}",
                option=doubt.option,
            ) from None

    def _samples(self, but: str) -> list[str]:
        return [cell for column in self.columns if column != but for cell in self.sample(column)]

    def _detect(self, fact: str) -> None:
        if fact not in self.detected:
            self.detected.append(fact)

    def _refuse(
        self,
        column: str,
        codes: np.ndarray,
        texts: list[str],
        bad: np.ndarray,
        expected: Callable[[str], _Expected],
        problems: list[Problem] | None,
    ) -> None:
        def message(code: int) -> str:
            found = f"'{texts[code][:60]}'" if texts[code] else "an empty cell"
            return f"expected {expected(texts[code])} in the column {column}, got {found}."

        if not bad.any():
            return
        rows = np.flatnonzero(bad[codes])
        if problems is None:
            more = f" {len(rows):,} rows have such a fault." if len(rows) > 1 else ""
            code = codes[rows[0]]
            option = expected(texts[code]).option
            raise InputError.at(self.where(rows[0]), message(code) + more, option=option)
        rows = rows[np.argsort(codes[rows], kind="stable")]
        for same in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1):
            problems.append(Problem(same, message(codes[same[0]])))


_INVISIBLE = str.maketrans("\u00a0\u202f", "  ", "\ufeff\u200b")
_TIME = r"[T ]\d\d?:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d(:?\d\d)?| UTC)?$"


def _positions(rows: np.ndarray) -> np.ndarray:
    """Return rows as positions, whether they are given so or as a mask."""
    return np.flatnonzero(rows) if rows.dtype == bool else rows


def distinct_cells(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Return codes and distinct cells: row i holds the text `distinct[codes[i]]`. A null is ''."""
    if not pa.types.is_dictionary(cells.type):
        if pa.types.is_null(cells.type):
            cells = cells.cast(pa.string())
        cells = cells.dictionary_encode(null_encoding="encode")
    array = cells.chunk(0) if cells.num_chunks == 1 else cells.combine_chunks()
    distinct = array.dictionary
    if distinct.type != pa.string() or distinct.null_count:
        distinct = distinct.cast(pa.string()).fill_null("")
    return array.indices.to_numpy(), distinct


def without_times(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the cells without their times of day.

    With them, nearly every cell would be distinct, and be read on its own.
    """
    if pa.types.is_timestamp(cells.type):
        return cells.cast(pa.date32())
    is_text = cells.type in (pa.string(), pa.large_string())
    if is_text and pc.any(pc.match_substring(cells.slice(0, 1000), ":")).as_py():
        return pc.replace_substring_regex(cells, _TIME, "", max_replacements=1)
    return cells


def trimmed(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip()
    if cell.endswith('"') and (quoted := re.fullmatch(r'=?"([^"]*)"', cell)):
        return quoted[1]  # after a space, or as ="01" to keep a spreadsheet from dropping the 0
    return cell


def compact(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Return the column without the distinct values that no row holds any more."""
    if not pa.types.is_dictionary(column.type):
        return column
    array = column.combine_chunks()
    used = array.indices.dictionary_encode()
    return pa.DictionaryArray.from_arrays(used.indices, array.dictionary.take(used.dictionary))
