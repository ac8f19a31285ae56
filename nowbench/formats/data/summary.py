"""Tell the user what was read, in one line, and what looks odd about it."""

import re

import numpy as np

from nowbench._support.errors import first_few
from nowbench._support.notes import note, warn
from nowbench.core.archive import Archive
from nowbench.core.step import WEEKDAYS, Step, from_day
from nowbench.core.version import Cells
from nowbench.formats.data.forms.reading import Reading
from nowbench.formats.options import DataOptions

MOST_UNUSED_NAMED = 10
# What becomes of 05-14: Mai 14, 14-May, 01.05.2014 or 2014-05-01.
_SPREADSHEET_DATE = re.compile(
    r"[A-Z][a-zä]{2}[- ]\d\d|\d\d?(-|\. )[A-Z][a-zä]{2}|\d+([-./])\d\d?\2\d+( 00:00:00)?"
)


def summarise(reading: Reading, options: DataOptions) -> str:
    """Return one line on what was read, and note what looks odd about it."""
    archive, name = reading.archive, reading.name
    first = from_day(archive.newest.first_day)
    steps = {Step.WEEK: f"weeks ending on {first:%A}", Step.YEAR: f"years ending in {first:%B}"}
    facts = [
        *reading.facts,
        steps.get(archive.step, archive.step.adjective),
    ]
    if archive.kind == "rate":
        facts.append("rates")
    if archive.window > 1:
        facts.append(f"sums over {archive.step.text(archive.window)}")
    if len(archive.versions) > 1:
        span = f"from {archive.first_version} to {archive.last_version}"
        if gaps := len(archive.missing_versions()):
            span += f", {gaps:,} missing"
        facts.append(f"{len(archive.versions):,} versions {span}")
    count = f"{len(archive.strata):,} {'stratum' if len(archive.strata) == 1 else 'strata'}"
    facts.append(f"{count} by {', '.join(archive.stratum_columns)}".removesuffix(" by "))
    if len(reading.unused) > MOST_UNUSED_NAMED:
        note(f"{name}: these columns are not used: {', '.join(reading.unused)}.")
    if reading.unused:
        facts.append(f"not used: {first_few(reading.unused, MOST_UNUSED_NAMED)}")
    if archive.step is Step.WEEK and not options.week_end:
        _warn_of_first_days(reading, options)
    _warn_of_an_off_cycle_version(archive, name)
    _note_labels(archive, name)
    _note_holes(archive, name)
    return f"{name}: {'; '.join(facts)}."


def _warn_of_first_days(reading: Reading, options: DataOptions) -> None:
    """Warn if weeks may be dated at their first day: by their weekday, or by their header."""
    first = from_day(reading.archive.newest.first_day)
    header = dict(options.columns).get(reading.reference, reading.reference)
    # Delphi's exports date an MMWR week at its first day, a Sunday.
    is_delphi = header == "time_value" and (
        "time_type" in reading.unused or "report_date in issue" in reading.facts
    )
    is_mmwr = is_delphi or re.search("mmwr|epiweek", header)
    weekday = WEEKDAYS[first.weekday()]
    if (
        weekday == "monday"
        or (weekday == "sunday" and is_mmwr)
        or re.search("start|begin|commenc", header)
    ):
        warn(
            f"{reading.name}: the {first:%A}s in {header} are read as the last days of their "
            "weeks. If they are the first days, all dates are six days early: give --week-end "
            f"{WEEKDAYS[first.weekday() - 1]}."
        )


def _warn_of_an_off_cycle_version(archive: Archive, name: str) -> None:
    """Warn if versions came whole months, quarters or years apart, but the newest did not."""
    steps = np.diff(archive.version_days[-8:]) / archive.step
    if not archive.step.months or len(steps) < 3:
        return
    off = np.abs(steps - np.maximum(np.round(steps), 1))
    if off[:-1].max() <= 0.1 and off[-1] > 0.2:
        before, noun = from_day(archive.version_days[-2]), archive.step.noun
        warn(
            f"{name}: the version of {archive.last_version} came {steps[-1]:.1f} {noun}s after "
            f"that of {before}, and the others came whole {noun}s apart. Models count delays in "
            f"whole {noun}s, so its nowcast can be far off. --skip-version {archive.last_version} "
            "gives the nowcast of the version before."
        )


def _note_labels(archive: Archive, name: str) -> None:
    for i, column in enumerate(archive.stratum_columns):
        labels = sorted({stratum[i] for stratum in archive.strata})
        if column == "target" and len(labels) > 1:
            note(
                f"{name} holds {len(labels)} targets: {', '.join(labels[:5])}. To use one, give "
                f"--where 'target={labels[0]}'."
            )
        dates = filter(_SPREADSHEET_DATE.fullmatch, labels)
        if column.startswith(("age", "alter")) and (date := next(dates, None)):
            text = f"'{date}' in {column} may be a range that a spreadsheet turned into a date."
            warn(f"{name}: {text}")
        plain: dict[str, str] = {}
        for label in labels:
            if (other := plain.setdefault(" ".join(label.casefold().split()), label)) != label:
                text = f"'{other}' and '{label}' in {column} are read as different strata."
                warn(f"{name}: {text}")
                break


def _note_holes(archive: Archive, name: str) -> None:
    if archive.listed is None:
        return
    listed = Cells.of(archive.listed)
    listed = listed.take(listed.is_first())
    order = np.lexsort((listed.reference, listed.stratum))
    gaps = -np.diff(archive.newest.age(listed.reference[order]))[
        np.diff(listed.stratum[order]) == 0
    ]
    advice = ""
    if archive.kind == "count":
        advice = ", and models may see 0. If they are 0, give --absent-is-zero"
    if holes := int((gaps - 1).sum()):
        note(
            f"{name}: {holes:,} value{'s are' if holes > 1 else ' is'} never given between a "
            f"stratum's first and last reference date. These give no truth{advice}.",
            "missing",
        )
