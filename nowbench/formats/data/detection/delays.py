"""Delays in place of report dates: in a column, or as the headers of a wide triangle."""

import re
from typing import NamedTuple

import numpy as np

from nowbench._support import limits
from nowbench._support.errors import InputError
from nowbench.core.step import UNITS, Step
from nowbench.formats.data.changes import distinct_days
from nowbench.formats.data.detection.columns import FINAL, INCREMENT, REPORT, holds_dates, named
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table

_WITH_UNIT = re.compile(r"(value)_?(>?)_?(-?\d{1,4})_?([dwmqy])")
_WITHOUT_UNIT = re.compile(r"(d|x|delay|lag|dev|)_?(>=?)?_?(-?\d{1,3})(?:\.0)?(\+|_?plus)?")
_UNIT_NAMES = {"day|tage": Step.DAY, "week|woche": Step.WEEK, "month|monat": Step.MONTH}
_UNIT_NAMES |= {"quart": Step.QUARTER, "year|jahr": Step.YEAR}
# Reports that run this many steps past the last reference date put the unit in doubt.
FAR_BEYOND = 7


class DelayColumn(NamedTuple):
    """An open column holds all longer delays too. `prefix` is what its header starts with."""

    is_open: bool
    delay: int
    unit: Step | None
    prefix: str


def delay_columns(table: Table, options: DataOptions) -> dict[str, DelayColumn]:
    """Return the columns of a wide triangle: value_0d, value_1d ..., or d0, d1 ..., or 0, 1 ..."""
    if matches := list(filter(None, map(_WITH_UNIT.fullmatch, table.columns))):
        return {m[0]: DelayColumn(bool(m[2]), int(m[3]), UNITS[m[4]], m[1]) for m in matches}
    matches = list(filter(None, map(_WITHOUT_UNIT.fullmatch, table.columns)))
    found = {m[0]: DelayColumn(bool(m[2] or m[4]), int(m[3]), None, m[1]) for m in matches}
    if len(found) < 2 or len({own.prefix for own in found.values()}) > 1:
        return {}
    if options.form == "triangle":
        return found
    # Such short names also number the answers in a line list, or the covariates beside a value.
    dates = [column for column in table.columns if holds_dates(table, column)]
    has_other_form = named(table, (*REPORT, *INCREMENT, *FINAL, "value")) or len(dates) > 1
    if (
        has_other_form
        or options.form in ("line-list", "final")
        or not found.keys().isdisjoint(dates)
    ):
        return {}
    return found if len(found) > 2 or min(own.delay for own in found.values()) <= 0 else {}


def delay_unit(
    table: Table, header: str, delays: np.ndarray, reference: np.ndarray, options: DataOptions
) -> Step:
    """Return the unit of the delays.

    It is that of --delay-unit, or else the one in the header, or else the time between the
    reference dates.
    """
    said = (unit for name, unit in _UNIT_NAMES.items() if re.search(name, header.lower()))
    unit = Step[options.delay_unit.upper()] if options.delay_unit else next(said, None)
    if unit is None:
        unit = Step.DAY if options.step == "day" else Step.detect(distinct_days(reference))
        part = Step.MONTH if unit.months else Step.DAY
        distinct = np.unique(delays)
        if len(distinct) > 2 and not np.ptp(distinct % (unit // part)):  # as 0, 7, 14 or 12, 24, 36
            unit = part
    table.detected.append(f"delays in {unit.noun}s")
    return unit


def check_delay(table: Table, longest: float, unit: Step, written: str) -> None:
    years = limits.MAX_GAP_YEARS * (20 if unit.months else 1)
    if longest * unit > 366 * years:
        raise InputError.at(table.name, f"expected delays of at most {years} years, got {written}.")


def report_days(
    table: Table, column: str, reference: np.ndarray, values: np.ndarray, options: DataOptions
) -> np.ndarray:
    """Return each row's reference date plus its delay, or NO_DATE."""
    delay = table.numbers(column)
    if (broken := np.nan_to_num(delay) % 1 != 0).any():
        row = int(broken.argmax())
        raise InputError.at(table.where(row), f"expected a whole delay, got {delay[row]:g}.")
    table.note_rows(np.isnan(delay), f"had no {table.header(column)}: left out.", "left out")
    given = ~np.isnan(delay) & (reference != NO_DATE)
    if not given.any():
        raise InputError.at(table.name, "expected rows with a date and a delay, got none.")
    header = table.header(column)
    unit = delay_unit(table, header, delay[given], reference, options)
    longest = np.abs(delay[given]).max()
    check_delay(table, longest, unit, f"{longest:g} {unit.noun}s in {header}")
    report = np.full(len(table), NO_DATE)
    report[given] = unit.shift(reference[given], delay[given].astype(int))

    last = reference.max()
    newest = report[np.nan_to_num(values) != 0].max(initial=last)
    is_assumed = not options.delay_unit and unit.noun not in header.lower()
    if is_assumed and unit is not Step.DAY and unit.between(last, newest) >= FAR_BEYOND:
        raise InputError.at(
            table.name,
            f"if {header} counts {unit.noun}s, reports come up to "
            f"{unit.text(unit.between(last, newest))} after the last reference date. Name its "
            "unit with --delay-unit.",
            option="--delay-unit",
        )
    filling = report > newest
    table.note_rows(filling, "held nothing and lay after all reports: left out.", "info")
    return np.where(filling, NO_DATE, report)
