"""Public holidays of each stratum, by country or from a table."""

import datetime as dt
import re
from pathlib import Path

import numpy as np

from nowbench.archive import Archive
from nowbench.dates import from_day
from nowbench.errors import InputError, unknown
from nowbench.formats.data.column_kinds import check_header, holds_dates
from nowbench.formats.data.side_tables import matched, note_missing, read_side_table
from nowbench.formats.headers import normalise
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table
from nowbench.notes import note
from nowbench.vintage import Stratum

Calendars = dict[Stratum, frozenset[dt.date]]
_YES = ("true", "wahr", "yes", "ja", "1", "x")
_NO = ("false", "falsch", "no", "nein", "0", "")


def read_holidays(archive: Archive, options: DataOptions) -> Calendars:
    if isinstance(options.holidays, str):
        path = Path(options.holidays).expanduser()  # an experiment file puts its folder in front
        if re.fullmatch(r"[A-Za-z]{2,3}(-\w+)?", path.name) and not path.is_file():
            return _country_holidays(path.name.upper(), archive)
    table = read_side_table(options.holidays, options)
    columns = [column for column in table.columns if holds_dates(table, column)]
    if len(columns) != 1:
        raise InputError(f"{table.name}: expected one column of dates, got {len(columns)}.")
    check_header(table, columns)
    dates = np.array([from_day(day) for day in table.dates(columns[0])])
    labels = {normalise(label) for stratum in archive.strata for label in stratum}
    marked = {c: _marked(table, c) for c in table.columns if c in labels and c != columns[0]}
    codes, code = matched(table, archive)
    calendars = {}
    for stratum in code:
        own = codes == code[stratum]
        if marked:
            own &= next((marked[k] for k in map(normalise, stratum) if k in marked), False)
        if own.any():
            calendars[stratum] = frozenset(dates[own])
    note_missing(table.name, "holidays", archive, calendars)
    used = (*columns, *marked, *archive.stratum_columns)
    if unused := [column for column in table.columns if column not in used]:
        note(f"{table.name}: holidays; not used: {', '.join(unused)[:200]}.")
    return calendars


def _marked(table: Table, column: str) -> np.ndarray:
    codes, cells = table.text(column)
    for code, cell in enumerate(cells):
        if cell.lower() not in _YES + _NO:
            where = table.where(int(np.argmax(codes == code)))
            raise InputError(f"{where}: expected TRUE or FALSE in {column}, got '{cell}'.")
    return np.array([cell.lower() in _YES for cell in cells])[codes]


def _country_holidays(code: str, archive: Archive) -> Calendars:
    """A stratum with a label like DE-BY gets the holidays of that part of the country."""
    import holidays

    country, _, part = code.partition("-")
    supported = holidays.list_supported_countries()
    if country not in supported:
        raise InputError(
            f"Expected a file or a country code like DE or US for --holidays, got '{code}'."
        )
    if part and part not in supported[country]:
        raise unknown(f"part of {country}", part, supported[country], "--holidays")
    # The years must not depend on the newest version, or a vintage would betray its date.
    years = range(archive.first_version.year - 10, archive.first_version.year + 40)
    codes = {f"{country}-{own}": own for own in supported[country]}
    parts = {s: next((codes[x] for x in s if x in codes), part) for s in archive.strata}
    calendars = {
        own: frozenset(holidays.country_holidays(country, subdiv=own or None, years=years))
        for own in set(parts.values())
    }
    return {stratum: calendars[own] for stratum, own in parts.items()}
