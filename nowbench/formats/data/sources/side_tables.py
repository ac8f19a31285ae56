"""Tables of holidays and populations, matched to the strata of the data."""

import datetime as dt
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from nowbench._support.errors import InputError, first_few, unknown
from nowbench._support.names import normalise
from nowbench._support.notes import note, warn
from nowbench.core.archive import Archive
from nowbench.core.dataset import Strata
from nowbench.core.step import from_day
from nowbench.core.vintage import Stratum
from nowbench.formats.data.detection.columns import (
    check_header,
    holds_dates,
    is_bookkeeping,
    is_measure,
)
from nowbench.formats.data.detection.preparing import renamed
from nowbench.formats.data.detection.strata import strata_of
from nowbench.formats.data.forms.repeats import once
from nowbench.formats.data.transforms.renaming import new_labels
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table, read_table


def read_side_table(source: Any, options: DataOptions) -> Table:
    """Return the table in a file or a frame, with those names of --columns that apply to it."""
    path = Path(source).expanduser() if isinstance(source, str) else source
    table = read_table(path, options.for_side_file())
    own = [(name, column) for name, column in options.columns if column in table]
    return renamed(table, own)


def matched(table: Table, archive: Archive | Strata) -> tuple[np.ndarray, dict[Stratum, int]]:
    """Return a code for each row, and the code of each stratum that has rows.

    Rows and strata are matched by the columns that both have.
    """
    shared = [i for i, column in enumerate(archive.stratum_columns) if column in table]
    strata = strata_of(table, tuple(archive.stratum_columns[i] for i in shared))
    code = {label: i for i, label in enumerate(strata.labels)}
    parts = {stratum: tuple(stratum[i] for i in shared) for stratum in archive.strata}
    return strata.codes, {stratum: code[part] for stratum, part in parts.items() if part in code}


def warn_of_old_labels(
    source: str, what: str, column: str, labels: Collection[str], options: DataOptions
) -> None:
    """Warn if a side table still has labels that --rename has replaced in the data."""
    new = new_labels(column, options)
    if old := sorted(new.keys() & set(labels)):
        warn(
            f"{source}: its rows for {first_few(old)} are not used, since --rename holds for the "
            f"data alone. Check that those for {new[old[0]]} give the {what} of the joined stratum."
        )


def note_missing(
    source: str, what: str, archive: Archive | Strata, found: Collection[Stratum]
) -> None:
    missing = [f"({', '.join(stratum)})" for stratum in archive.strata if stratum not in found]
    if len(missing) == len(archive.strata):
        raise InputError.at(source, f"expected {what} for strata like {missing[0]}, got none.")
    if missing:
        names = first_few(missing)
        note(f"{source} has no {what} for {len(missing):,} of the strata: {names}.", "missing")


Calendars = dict[Stratum, frozenset[dt.date]]
_YES = ("true", "wahr", "yes", "ja", "1", "x")
_NO = ("false", "falsch", "no", "nein", "0", "")


def read_holidays(archive: Archive, options: DataOptions) -> Calendars:
    if isinstance(options.holidays, str):
        path = Path(options.holidays).expanduser()  # an experiment file puts its folder in front
        if re.fullmatch(r"[A-Za-z]{2,3}(-[^./\\]+)?", path.name) and not path.is_file():
            return _country_holidays(path.name, archive)
    table = read_side_table(options.holidays, options)
    columns = [column for column in table.columns if holds_dates(table, column)]
    if len(columns) != 1:
        raise InputError.at(table.name, f"expected one column of dates, got {len(columns)}.")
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
            raise InputError.at(where, f"expected TRUE or FALSE in {column}, got '{cell}'.")
    return np.array([cell.lower() in _YES for cell in cells])[codes]


def _country_holidays(code: str, archive: Archive) -> Calendars:
    """Return the public holidays of each stratum, for a code such as DE.

    A stratum with a label like DE-BY gets the holidays of that part of the country.
    """
    import holidays

    country, _, part = code.upper().partition("-")
    supported = holidays.list_supported_countries()
    if country not in supported:
        raise InputError(
            f"Expected a file or a country code like DE or US for --holidays, got '{code}'.",
            option="--holidays",
        )
    spelled = {own.upper(): own for own in ("", *supported[country])}
    if part not in spelled:
        raise unknown(
            f"part of {country}", part, supported[country], "--holidays", option="--holidays"
        )
    part = spelled[part]
    # The years must not depend on the newest version, or a vintage would betray its date.
    years = range(archive.first_version.year - 10, archive.first_version.year + 40)
    codes = {f"{country}-{own}": own for own in supported[country]}
    parts = {s: next((codes[x] for x in s if x in codes), part) for s in archive.strata}
    calendars = {
        own: frozenset(holidays.country_holidays(country, subdiv=own or None, years=years))
        for own in set(parts.values())
    }
    return {stratum: calendars[own] for stratum, own in parts.items()}


def read_populations(archive: Archive | Strata, options: DataOptions) -> dict[Stratum, float]:
    """Return the population of each stratum that the table has.

    Strata that differ only in a column that the table lacks share a population.
    """
    table = read_side_table(options.populations, options)
    values = table.numbers(_population_column(table, archive), missing=False)
    if (values <= 0).any():
        row = int(np.argmax(values <= 0))
        raise InputError.at(
            table.where(row), f"expected a population above 0, got {values[row]:g}."
        )
    codes, code = matched(table, archive)
    advice = f"Give each stratum one row, in the columns {', '.join(archive.stratum_columns)}."
    kept = once(table, np.ones(len(table), bool), [codes], values, advice, option=None)
    for i, column in enumerate(archive.stratum_columns):
        if column not in (*table.columns, "target") and len({s[i] for s in archive.strata}) > 1:
            warn(f"{table.name} has no {column}, so all its values share a population.")
    for column in (own for own in archive.stratum_columns if own in table):
        warn_of_old_labels(table.name, "population", column, table.text(column).values, options)
    for entry in table.notes:
        note(**entry)
    found = dict(zip(codes[kept].tolist(), values[kept].tolist(), strict=True))
    note_missing(table.name, "population", archive, code)
    return {stratum: found[own] for stratum, own in code.items()}


def _population_column(table: Table, archive: Archive | Strata) -> str:
    if "population" in table:
        return "population"
    others = [c for c in table.columns if c not in archive.stratum_columns]
    numbers = [c for c in others if not is_bookkeeping(c) and is_measure(table, c)]
    if len(numbers) != 1:
        raise InputError.at(
            table.name,
            f"expected a column named population, or one column of numbers, got "
            f"the columns {', '.join(table.columns)[:300]}.",
        )
    note(f"{table.name}: populations in {numbers[0]}.")
    return numbers[0]
