"""What else is known about strata: public holidays, populations and cases."""

import datetime as dt
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from nowbench.archive import Archive
from nowbench.dates import from_day, steps_text
from nowbench.errors import InputError, unknown
from nowbench.formats.data import rows
from nowbench.formats.data.changes import Cells, Changes
from nowbench.formats.data.layout import holds_dates
from nowbench.formats.data.reading import read_beside
from nowbench.formats.data.weeks import by_week, last_weekday
from nowbench.formats.headers import normalise
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table, read_table
from nowbench.notes import note
from nowbench.vintage import Stratum

Calendars = dict[Stratum, frozenset[dt.date]]
_YES = ("true", "wahr", "yes", "1", "x")
_NO = ("false", "falsch", "no", "0", "")


def with_side_tables(archive: Archive, options: DataOptions) -> Archive:
    if options.holidays:
        archive = replace(archive, holidays=read_holidays(options.holidays, archive, options))
    if options.populations:
        populations = read_populations(options.populations, archive, options)
        archive = replace(archive, populations=populations)
    if options.cases:
        cases = read_cases(options.cases, archive, options)
        archive = replace(archive, covariates={**archive.covariates, "cases": cases})
    return archive


def read_cases(source: str, archive: Archive, options: DataOptions) -> Archive:
    """Cases in the archive's strata and steps."""
    own = replace(options.for_side_file(), rolling_sum=options.cases_rolling_sum)
    try:
        cases = read_beside(archive, source, replace(own, columns=options.cases_columns))
    except InputError as error:
        hint = " For cases, only --cases-columns applies: name count (new) or total (running)."
        raise InputError(
            f"{error}{hint * bool(re.search('--form|--columns', str(error)))}"
        ) from None
    report_missing(source, "cases", archive, set(cases.strata))
    if len(cases.versions) == 1:
        cases = _with_assumed_delay(cases, source, options.cases_delay)
    elif options.cases_delay is not None:
        raise InputError(f"--cases-delay is for cases without versions, and {source} has some.")
    if cases.step > archive.step:
        raise InputError(f"{source}: expected daily cases like the data, got weekly ones.")
    if cases.step == 7 and last_weekday(cases) != last_weekday(archive):
        raise InputError(f"{source}: expected weeks that end on the same weekday as the data's.")
    return by_week(cases, last_weekday(archive), source) if archive.step == 7 else cases


def _with_assumed_delay(cases: Archive, source: str, delay: int | None) -> Archive:
    if delay is None:
        raise InputError(
            f"{source} has no report dates, so its values hold corrections that no model could "
            "have known at the time. Give versions of the cases, or accept this with "
            "--cases-delay DAYS, the time after which each value is taken as known."
        )
    note(
        f"{source} has no versions. Each final value is taken as known {steps_text(delay, 1)} "
        "after its date, so models that use cases see later corrections and may score too well.",
        "warning",
    )
    cells = Cells.of(cases)
    listed = Cells.of(cases.listed or cases)
    cells = Cells.joined([cells, replace(listed, count=np.zeros(len(listed.count)))])
    cells = replace(cells, report=cells.reference + delay)
    changes = Changes(cases.stratum_columns, list(cases.strata), cells, np.unique(cells.report))
    return replace(changes.archive(source, cases.step), window=cases.window)


def read_holidays(source: str, archive: Archive, options: DataOptions) -> Calendars:
    path = Path(source).expanduser()
    if not path.is_file() and re.fullmatch(r"[A-Za-z]{2,3}(-\w+)?", path.name):
        return _country_holidays(path.name.upper(), archive)
    table = read_table(path, options.for_side_file())
    columns = [column for column in table.columns if holds_dates(table, column)]
    if len(columns) != 1:
        raise InputError(f"{source}: expected one column of dates, got {len(columns)}.")
    if headless := re.fullmatch(r"[-\d./]+", columns[0]):
        raise InputError(f"{source}: expected a header like 'date', got {headless[0]}.")
    days = table.dates(columns[0])
    labels = {normalise(label) for stratum in archive.strata for label in stratum}
    marked = {c: _marked(table, c) for c in table.columns if c in labels and c != columns[0]}
    shared = tuple(column for column in archive.stratum_columns if column in table)
    strata = rows.strata_of(table, shared)
    code = {label: i for i, label in enumerate(strata.labels)}
    calendars, dates = {}, np.array([from_day(day) for day in days])
    for stratum in archive.strata:
        own = strata.codes == code.get(_part(archive, stratum, shared), -1)
        if marked:
            own &= next((marked[k] for k in map(normalise, stratum) if k in marked), False)
        if own.any():
            calendars[stratum] = frozenset(dates[own])
    report_missing(source, "holidays", archive, calendars)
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


def read_populations(source: str, archive: Archive, options: DataOptions) -> dict[Stratum, float]:
    """Stratum columns that the table lacks do not matter, as `target` does not."""
    table = read_table(Path(source).expanduser(), options.for_side_file())
    values = table.numbers("population", missing=False)
    if (values <= 0).any():
        row = int(np.argmax(values <= 0))
        raise InputError(f"{table.where(row)}: expected a population above 0, got {values[row]:g}.")
    shared = tuple(column for column in archive.stratum_columns if column in table)
    for i, column in enumerate(archive.stratum_columns):
        if column not in (*shared, "target") and len({s[i] for s in archive.strata}) > 1:
            note(f"{source} has no {column}, so all its values share a population.", "warning")
    strata = rows.strata_of(table, shared)
    kept = rows.once(table, np.ones(len(table), bool), [strata.codes], values)
    for text, kind in table.notes:
        note(text, kind)
    found = {strata.labels[strata.codes[row]]: float(values[row]) for row in kept}
    populations = {
        stratum: found[part]
        for stratum in archive.strata
        if (part := _part(archive, stratum, shared)) in found
    }
    report_missing(source, "population", archive, populations)
    return populations


def _part(archive: Archive, stratum: Stratum, columns: tuple[str, ...]) -> Stratum:
    return tuple(stratum[archive.stratum_columns.index(column)] for column in columns)


def report_missing(source: str, what: str, archive: Archive, found: Collection[Stratum]) -> None:
    missing = [f"({', '.join(stratum)})" for stratum in archive.strata if stratum not in found]
    if len(missing) == len(archive.strata):
        raise InputError(f"{source}: expected {what} for strata like {missing[0]}, got none.")
    if missing:
        names = ", ".join(missing[:5]) + ", ..." * (len(missing) > 5)
        note(f"{source} has no {what} for {len(missing):,} of the strata: {names}.", "missing")
