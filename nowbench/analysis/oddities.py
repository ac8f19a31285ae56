"""Versions that stand out: faulty releases, large removals and batches of old cases."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from nowbench._support.errors import first_few
from nowbench.core.archive import Archive
from nowbench.core.step import from_day
from nowbench.core.task import Target
from nowbench.core.version import Cells
from nowbench.core.vintage import Vintage

# A version stands out if it changes this many times what its neighbours do, in all or in a stratum.
TIMES_USUAL, TIMES_USUAL_IN_STRATUM = 5, 20
FEWEST_CASES, NEIGHBOURS, LONGEST_FAULT = 50, 14, 3
MOST_STRATA, NAMED = 200, 3
NOTICEABLE = 0.01  # of the values that a replay scores
ALL = -1


class Oddity(NamedTuple):
    """`versions` are positions in the archive. `size` is what the first of them changed."""

    kind: Literal["fault", "removal", "batch"]
    versions: range
    stratum: int
    size: float
    times_usual: float


def oddity_warnings(archive: Archive, found: Sequence[Oddity], *, advise: bool = True) -> list[str]:
    """Return one warning for each kind of oddity among those `found`, about the newest."""
    warnings = []
    for kind in ("fault", "removal", "batch"):
        if own := [odd for odd in found if odd.kind == kind]:
            newest_first = sorted(own, key=lambda odd: -odd.versions[0])
            warnings.append(_sentences(archive, newest_first, advise=advise))
    return warnings


def changes_truth(archive: Archive, odd: Oddity, target: Target, first: int, last: int) -> bool:
    """Return whether an oddity noticeably moves the final values of the days `first` to `last`."""
    with_repair = odd.versions.stop + 1 if odd.kind == "fault" else odd.versions.stop
    cells = Cells.of(archive.versions[odd.versions.start : with_repair])
    counts = (cells.reference >= first) & (cells.reference <= last)
    counts &= cells.report <= target.cutoff(cells.reference, archive.step)
    if not counts.any():
        return False
    vintage = archive.newest
    values = vintage.reporting.values[:, max(vintage.age(last), 0) : vintage.age(first) + 1]
    return bool(_by_cell(cells.take(counts)).abs().sum() >= NOTICEABLE * np.abs(values).sum())


def _by_cell(cells: Cells) -> pd.Series:
    """Return the net change to each pair of a stratum and a reference date."""
    return pd.Series(cells.count, dtype=float).groupby([cells.stratum, cells.reference]).sum()


def _sentences(archive: Archive, found: list[Oddity], *, advise: bool) -> str:
    odd = found[0]
    dates = [str(from_day(archive.version_days[index])) for index in odd.versions]
    where = "" if odd.stratum == ALL else f" in {', '.join(archive.strata[odd.stratum])}"
    size = f"{odd.size:,.6g}{where}, {odd.times_usual:,.0f} times a usual version's changes"
    skip = " ".join(f"--skip-version {date}" for date in dates)
    text, advice = {
        "fault": (
            f"changed the values by {size}, and a later version undid that. Models may take such "
            "swings for real corrections, and give far too wide or wrong nowcasts.",
            f"{skip} leaves it out.",
        ),
        "removal": (
            f"removed {size}. Models may expect such removals again, and nowcast too low.",
            f"If it is faulty, {skip} leaves it out.",
        ),
        "batch": (
            f"added a batch of old cases: {size}. Models may take that for usual late reporting, "
            "and nowcast too high for a while.",
            "Compare the nowcasts of several models.",
        ),
    }[odd.kind]
    if advise:
        text += f" {advice}"
    _, *others = dict.fromkeys(str(from_day(archive.version_days[o.versions[0]])) for o in found)
    if others:
        text += f" Other versions like it: {first_few(others, NAMED)}."
    return f"The version of {dates[0]} {text}"


def counted_once(vintage: Vintage) -> np.ndarray:
    """Return which strata hold each case once: no total, and one split of each. Shape (strata,)."""
    is_counted = np.ones(len(vintage.strata), bool)
    first_split: dict[int, tuple[int, ...]] = {}
    for total, parts in vintage.totals:
        other_parts = set(parts) - set(first_split.setdefault(total, parts))
        is_counted[[total, *other_parts]] = False
    return is_counted


def find_oddities(archive: Archive) -> Iterator[Oddity]:
    """Yield the versions that change far more than their neighbours, in all or in one stratum."""
    vintage = archive.newest
    volume = vintage.releases.volumes.copy()
    # A stratum's first version brings its whole past, and a merger that of another.
    volume[(volume > 0).argmax(axis=0), range(volume.shape[1])] = 0
    for successor in vintage.reporting.successors.values():
        volume[vintage.releases.days == successor.restated_on, successor.stratum] = 0
    volume[:, [total.total for total in vintage.totals]] = 0  # their parts tell the same
    most = MOST_STRATA if volume.shape[1] > 1 else 0  # a single stratum is the same as all
    largest = np.argsort(-volume.sum(axis=0))[:most]
    series = np.column_stack([volume @ counted_once(vintage), volume[:, largest]])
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
        if stratum == ALL:
            return cells.take(counted_once(archive.newest)[cells.stratum])
        return cells.take(cells.stratum == stratum)

    own = changes(index, index + 1)
    first = _by_cell(own)
    for end in range(index + 1, min(index + LONGEST_FAULT + 1, len(archive.versions))):
        later = _by_cell(changes(index + 1, end + 1)).reindex(first.index, fill_value=0)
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
