"""Versions that stand out: faulty releases, large removals, batches of old cases, silent strata."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from nowbench._support.errors import first_few
from nowbench.core.archive import Archive
from nowbench.core.releases import USUAL_REPORTS, longest_outage
from nowbench.core.step import from_day
from nowbench.core.version import Cells
from nowbench.core.vintage import Vintage

# A version stands out if it changes this many times what its neighbours do, in all or in a stratum.
TIMES_USUAL, TIMES_USUAL_IN_STRATUM = 5, 20
FEWEST_CASES, NEIGHBOURS, LONGEST_FAULT = 50, 14, 3
MOST_STRATA, NAMED = 200, 3
ALL = -1


class Oddity(NamedTuple):
    """`versions` are positions in the archive. `size` is what the first of them changed."""

    kind: Literal["fault", "removal", "batch"]
    versions: range
    stratum: int
    size: float
    times_usual: float


def odd_versions(
    archive: Archive, first_day: float = -np.inf, last_day: float = np.inf
) -> list[str]:
    """One warning for each kind of oddity among the versions between these days."""
    days = archive.version_days
    found = [odd for odd in _oddities(archive) if first_day <= days[odd.versions[0]] <= last_day]
    warnings = []
    for kind in ("fault", "removal", "batch"):
        if own := [odd for odd in found if odd.kind == kind]:
            warnings.append(_sentences(archive, sorted(own, key=lambda odd: -odd.versions[0])))
    return warnings


def _sentences(archive: Archive, found: list[Oddity]) -> str:
    odd = found[0]
    dates = [str(from_day(archive.version_days[index])) for index in odd.versions]
    where = "" if odd.stratum == ALL else f" in {', '.join(archive.strata[odd.stratum])}"
    size = f"{odd.size:,.6g}{where}, {odd.times_usual:,.0f} times a usual version's changes"
    skip = " ".join(f"--skip-version {date}" for date in dates)
    text = {
        "fault": (
            f"changed the values by {size}, and a later version undid that. Models may take such "
            f"swings for real corrections, and give far too wide or wrong nowcasts. {skip} leaves "
            "it out."
        ),
        "removal": (
            f"removed {size}. Models may expect such removals again, and nowcast too low. If it "
            f"is faulty, {skip} leaves it out."
        ),
        "batch": (
            f"added a batch of old cases: {size}. Models may take that for usual late reporting, "
            "and nowcast too high for a while. Compare the nowcasts of several models."
        ),
    }[odd.kind]
    _, *others = dict.fromkeys(str(from_day(archive.version_days[o.versions[0]])) for o in found)
    if others:
        text += f" Other versions like it: {first_few(others, NAMED)}."
    return f"The version of {dates[0]} {text}"


def _oddities(archive: Archive) -> Iterator[Oddity]:
    volume = archive.newest.releases.volumes
    # A stratum's first version brings its whole past.
    volume[(volume > 0).argmax(axis=0), range(volume.shape[1])] = 0
    largest = np.argsort(-volume.sum(axis=0))[: MOST_STRATA * (volume.shape[1] > 1)]
    series = np.column_stack([volume.sum(axis=1), volume[:, largest]])
    changing = pd.DataFrame(np.where(series > 0, series, np.nan))
    before, after = (
        own.rolling(NEIGHBOURS, min_periods=4).median().shift().sort_index().to_numpy()
        for own in (changing, changing[::-1])
    )
    usual = np.fmax(before, after)
    factor = np.array([TIMES_USUAL, *[TIMES_USUAL_IN_STRATUM] * len(largest)])
    stands_out = (series >= factor * usual) & (series >= FEWEST_CASES * (archive.kind == "count"))
    explained: set[int] = set()
    for index, column in np.argwhere(stands_out).tolist():
        if index not in explained:
            stratum, own = [ALL, *largest][column], series[:, column]
            if odd := _classified(
                archive, index, stratum, own, usual[index, column] * factor[column]
            ):
                explained |= {*odd.versions, odd.versions.stop if odd.kind == "fault" else index}
                yield odd._replace(times_usual=odd.size / usual[index, column])


def _classified(
    archive: Archive, index: int, stratum: int, volume: np.ndarray, large: float
) -> Oddity | None:
    def changes(start: int, end: int) -> Cells:
        cells = Cells.of(archive.versions[max(start, 1) : end])
        return cells if stratum == ALL else cells.take(cells.stratum == stratum)

    def by_cell(cells: Cells) -> pd.Series:
        return pd.Series(cells.count, dtype=float).groupby([cells.stratum, cells.reference]).sum()

    own = changes(index, index + 1)
    first = by_cell(own)
    for end in range(index + 1, min(index + LONGEST_FAULT + 1, len(archive.versions))):
        later = by_cell(changes(index + 1, end + 1)).reindex(first.index, fill_value=0)
        if np.minimum(first.abs(), later.abs())[first * later < 0].sum() >= 0.7 * volume[index]:
            return Oddity("fault", range(index, end), stratum, volume[index], 0)
    if (removed := -own.count.sum()) >= large:
        return Oddity("removal", range(index, index + 1), stratum, removed, 0)

    def mean_delay(cells: Cells) -> float:
        return np.average(cells.report - cells.reference, weights=np.abs(cells.count) + 1e-9)

    # After a pause, a version brings what the missing ones would have.
    days, earlier = np.array(archive.version_days)[volume > 0], changes(index - NEIGHBOURS, index)
    pauses = np.diff(days[days <= archive.version_days[index]])
    if len(pauses) > 1 and own.count.sum() >= large * max(pauses[-1] / np.median(pauses), 1):
        is_old = len(earlier.count) and mean_delay(own) > 2 * mean_delay(earlier) + pauses[-1]
        return (
            Oddity("batch", range(index, index + 1), stratum, own.count.sum(), 0)
            if is_old
            else None
        )
    return None


def nothing_new(vintage: Vintage) -> str:
    """The warning for a date that has no version, or only one that repeats the version before."""
    newest = from_day(vintage.releases.days[~vintage.releases.is_outage][-1])
    return (
        f"Nothing new was reported after {newest}, so the nowcast of {vintage.date} rests on that "
        "day's version. Check whether a newer one has come out."
    )


def silent_strata(vintage: Vintage) -> list[str]:
    """A warning if the newest versions bring nothing for strata that used to change in each."""
    step, is_real = vintage.step, ~vintage.releases.is_outage
    volume, days = vintage.releases.volumes[is_real], vintage.releases.days[is_real]
    regular, silent = step.pick(daily=14, weekly=6, slower=6), []
    for stratum in np.flatnonzero((volume[-1] == 0) & volume[-1].any() & volume.any(axis=0)):
        last = np.flatnonzero(volume[:, stratum])[-1]
        before = volume[max(last + 1 - regular, 0) : last + 1, stratum]
        usual = 0 if vintage.is_rate[stratum] else USUAL_REPORTS
        is_recent = step.between(days[last], days[-1]) <= longest_outage(step)
        if is_recent and len(before) > 3 and before.all() and np.median(before) >= usual:
            silent.append(f"{', '.join(vintage.strata[stratum])} (since {from_day(days[last])})")
    if not silent:
        return []
    names = first_few(silent, NAMED, "; ")
    return [
        f"Some strata that usually change in every version have reported nothing new: {names}. "
        "Their newest nowcasts may be far too low. Check whether their reports are held up."
    ]
