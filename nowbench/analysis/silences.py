"""Put into words which strata are not reporting, and which have not been. See core/reporting.py."""

import shlex
from collections.abc import Iterable, Iterator

import numpy as np

from nowbench._support.errors import first_few
from nowbench.catalog.manifests import manifest_files
from nowbench.catalog.plugins import registered
from nowbench.core.dataset import Dataset
from nowbench.core.releases import USUAL_REPORTS, shortest_pause
from nowbench.core.reporting import Pause
from nowbench.core.step import from_day, from_days
from nowbench.core.version import Cells
from nowbench.core.vintage import Vintage

MOST_NAMED = 30  # strata in one warning
MOST_PAUSES = 8
WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def is_users_own(dataset: Dataset) -> bool:
    """Return whether the data are the user's to mend, which a named data set is not."""
    return dataset.name not in {*registered("datasets"), *manifest_files()}


def nothing_new(vintage: Vintage, *, advise: bool = True) -> str:
    """Return the warning for a date without a version, or with one that repeats the one before."""
    newest = from_day(vintage.releases.days[~vintage.releases.is_outage][-1])
    text = (
        f"Nothing new was reported after {newest}, so the nowcast of {vintage.date} rests on that "
        "day's version."
    )
    return f"{text} Check whether a newer one has come out." if advise else text


def ended_strata(vintage: Vintage, *, advise: bool = True) -> list[str]:
    """Return the warnings about strata that have ended, with or without a successor."""
    reporting = vintage.reporting
    warnings = []
    ended = np.flatnonzero(reporting.has_ended).tolist()
    gone = [s for s in ended if s not in reporting.successors]
    if gone:
        names = _listed(f"{_name(vintage, s)} (last date {_last_date(vintage, s)})" for s in gone)
        text = f"Some strata have stopped reporting, and get no nowcast: {names}."
        if reporting.has_ended.all():
            text = f"Reporting has stopped, so later dates get no nowcast: {names}."
        for total, parts in vintage.totals:
            lacked = [_name(vintage, part) for part in parts if part in gone]
            if lacked and not reporting.has_ended[total]:
                text += f" From then on, {_name(vintage, total)} lacks {_listed(lacked)}."
        warnings.append(text)
    if reporting.successors:
        warnings.append(_succession(vintage, advise=advise))
    return warnings


def _succession(vintage: Vintage, *, advise: bool) -> str:
    successors = vintage.reporting.successors
    pairs = _listed(
        f"{_name(vintage, old)} (last date {_last_date(vintage, old)}) into "
        f"{_name(vintage, new.stratum)}"
        for old, new in successors.items()
    )
    text = (
        "Some strata vanished just as another appeared or grew by as much, so they were probably "
        f"renamed or merged: {pairs}. They get no nowcast, and that of their "
        "successor may be off."
    )
    if vintage.totals and any(new.restated_on for new in successors.values()):
        text += " The data hold their past twice, but the nowcast of a total counts it once."
    if not advise:
        return text
    renames = dict.fromkeys(
        "--rename " + shlex.quote(f"{label}={new_label}").replace("'", '"')
        for old, new in successors.items()
        for label, new_label in zip(vintage.strata[old], vintage.strata[new.stratum], strict=True)
        if label != new_label
    )
    return f"{text} To join them, give {first_few(renames, MOST_NAMED, ' ')}."


def interrupted_strata(vintage: Vintage) -> list[str]:
    """Return the warnings about strata that are paused, list only zeros, or are just back."""
    reporting = vintage.reporting
    warnings = []
    if reporting.is_paused.any():
        paused = np.flatnonzero(reporting.is_paused).tolist()
        names = _listed(_silent_since(vintage, s, reporting.last_news[s]) for s in paused)
        warnings.append(
            f"Some strata were due but have reported nothing new: {names}. Their newest values are "
            "unknown, and their nowcasts are forecasts from what they sent before"
            + (", also within a total." if vintage.totals else ".")
        )
    if reporting.lists_only_zeros.any():
        last_change = (reporting.volume > 0).argmax(axis=1)
        idle = np.flatnonzero(reporting.lists_only_zeros).tolist()
        names = _listed(_silent_since(vintage, s, last_change[s]) for s in idle)
        warnings.append(
            f"Some strata that usually change in every version list only zeros: {names}. If "
            "their reports are held up, their newest nowcasts are far too low."
        )
    if reporting.is_back.any():
        names = _listed(
            f"{_name(vintage, hole.stratum)} (from {_date(vintage, hole.oldest)} to "
            f"{_date(vintage, hole.newest)})"
            for hole in reporting.recent_holes
        )
        warnings.append(
            f"Reporting has resumed after a pause: {names}. Those dates are unknown, and get no "
            "nowcast. Models go on from the delays before the pause, which may have changed."
        )
    return warnings


def habit_lines(vintage: Vintage) -> Iterator[str]:
    """Yield the lines of a description about days off, pauses, and dates that were left out."""
    reporting = vintage.reporting
    by_days_off: dict[str, list[str]] = {}
    for stratum in np.flatnonzero(~reporting.weekdays.all(axis=1)).tolist():
        days = ", ".join(WEEKDAYS[day] for day in np.flatnonzero(~reporting.weekdays[stratum]))
        by_days_off.setdefault(days, []).append(_name(vintage, stratum))
    for days, names in by_days_off.items():
        yield f"Strata that do not report on {days}: {_listed(names)}"

    pauses = [text for _, text in sorted(_pauses(vintage), reverse=True)]
    yield from _section("Pauses, the longest first", pauses)
    holes = [
        f"{_name(vintage, hole.stratum)}: {_date(vintage, hole.oldest)} to "
        f"{_date(vintage, hole.newest)}"
        for hole in sorted(reporting.holes, key=lambda hole: -hole.length)
    ]
    yield from _section("Reference dates that were never reported, the longest run first", holes)


def _section(title: str, lines: list[str]) -> Iterator[str]:
    if lines:
        yield f"{title}:"
        yield from (f"  {line}" for line in lines[:MOST_PAUSES])
    if len(lines) > MOST_PAUSES:
        yield f"  ... and {len(lines) - MOST_PAUSES:,} more"


def _pauses(vintage: Vintage) -> Iterator[tuple[int, str]]:
    """Yield the length and a line for each silence that was a pause, or ended with a backlog."""
    releases, reporting, step = vintage.releases, vintage.reporting, vintage.step
    for stratum, volume in enumerate(releases.volumes.T):
        active = np.flatnonzero(volume)
        is_long = -np.diff(releases.ago[active]) > shortest_pause(step)
        for index in np.flatnonzero(is_long & (np.diff(active) > 1)):
            last, resumed = active[index], active[index + 1]
            steps = int(releases.ago[last] - releases.ago[resumed])
            cells = Cells.of([vintage.versions[resumed]])
            dates = np.count_nonzero(cells.count[cells.stratum == stratum])
            is_large = vintage.is_rate[stratum] or volume[resumed] >= USUAL_REPORTS
            has_backlog = is_large and dates >= max(shortest_pause(step), steps / 2)
            pause = Pause(stratum, releases.ago[last], releases.ago[resumed])
            if has_backlog or pause in reporting.pauses:
                start, end = from_days(releases.days[[last, resumed]])
                text = (
                    f"{_name(vintage, stratum)} was unchanged after {start}, until the version of "
                    f"{end} added or changed {step.text(int(dates))}"
                )
                yield steps, text


def _silent_since(vintage: Vintage, stratum: int, ago: int) -> str:
    day = vintage.releases.days[vintage.releases.ago >= ago][-1]
    return f"{_name(vintage, stratum)} (since {from_day(day)})"


def _last_date(vintage: Vintage, stratum: int) -> str:
    return _date(vintage, vintage.reporting.newest_age[stratum])


def _date(vintage: Vintage, age: int) -> str:
    return str(from_day(vintage.step.shift(vintage.last_day, -age)))


def _name(vintage: Vintage, stratum: int) -> str:
    """Return a stratum's labels, without those that all strata share."""
    labels = [
        label
        for column, label in enumerate(vintage.strata[stratum])
        if any(other[column] != label for other in vintage.strata)
    ]
    return ", ".join(labels or vintage.strata[stratum]) or "the series"


def _listed(names: Iterable[str]) -> str:
    return first_few(names, MOST_NAMED, "; ")
