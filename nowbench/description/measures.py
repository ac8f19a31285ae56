"""The tables of a description."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowbench.archive import Archive
from nowbench.dataset import Dataset
from nowbench.dates import from_day, to_day
from nowbench.delays import longest_delay
from nowbench.plots.tables import known_after, known_shares

LONGEST_SUGGESTION = {1: 180, 7: 26}
DELAYS = {1: (0, 1, 2, 7, 14, 28, 56), 7: (0, 1, 2, 3, 4, 8)}
STRATA_FOR_SUGGESTION = 50


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """What `describe` found; printing it gives a summary. docs/report.md explains each table.

    `settled` is the first and last reference date that delays and completeness are measured on.
    It and `max_delay` are None if the versions are too few to show any delay.
    """

    dataset: Dataset
    max_delay: int | None
    settled: tuple[dt.date, dt.date] | None
    delays: pd.DataFrame
    by_date: pd.DataFrame
    by_stratum: pd.DataFrame
    by_weekday: pd.DataFrame
    corrections: pd.DataFrame
    missing_versions: pd.DataFrame

    def __repr__(self) -> str:
        from nowbench.description.text import summary

        return summary(self)


def measure(dataset: Dataset) -> Description:
    archive = dataset.archive
    step, vintage = archive.step, archive.as_of(archive.last_version)
    corrections = _corrections(dataset)
    missing = pd.DataFrame({"report_date": archive.missing_versions()})
    limit = suggestion_limit(archive)
    if limit < 1 or not corrections["added"].any():
        empty = pd.DataFrame()
        return Description(dataset, None, None, empty, empty, empty, empty, corrections, missing)

    # The largest strata hold nearly all reports, and a triangle of thousands would not fit.
    largest = corrections["added"].nlargest(STRATA_FOR_SUGGESTION).index
    few = archive.select([archive.strata[index] for index in largest])
    max_delay = longest_delay(few.as_of(archive.last_version), limit=limit)
    # Earlier dates were already old in the first version, and later ones are still changing.
    first = max(vintage.first_day, archive.versions[0].day - step + 1)
    first += (vintage.first_day - first) % step
    last = vintage.last_day - step * (max_delay + (step == 7 and not vintage.has_weekly_versions))
    start, end = from_day(first), from_day(max(first, last))
    delays = sorted(
        {max_delay, *(d for d in DELAYS[step] if vintage.shortest_delay <= d < max_delay)}
    )
    known = known_after(dataset, delays, start=start, end=end)
    return Description(
        dataset,
        max_delay,
        settled=(start, end),
        delays=_delays(archive, start, end),
        by_date=known_shares(known, dataset, ["reference_date"]),
        by_stratum=known_shares(known, dataset, ["stratum"]),
        by_weekday=known_shares(known, dataset, ["weekday"]) if step == 1 else pd.DataFrame(),
        corrections=corrections,
        missing_versions=missing,
    )


def suggestion_limit(archive: Archive) -> int:
    """Half the history, so that the other half can show the delays."""
    span = (archive.versions[-1].day - archive.versions[0].day) // archive.step
    return min((span + 1) // 2, LONGEST_SUGGESTION[archive.step])


def _delays(archive: Archive, start: dt.date, end: dt.date) -> pd.DataFrame:
    longest = (archive.versions[-1].day - to_day(start)) // archive.step
    added, removed = np.zeros((2, longest + 1))
    for version in archive.versions:
        settled = (version.reference >= to_day(start)) & (version.reference <= to_day(end))
        delay, count = (
            (version.day - version.reference[settled]) // archive.step,
            version.count[settled],
        )
        added += np.bincount(delay, np.maximum(count, 0), longest + 1)
        removed += np.bincount(delay, np.maximum(-count, 0), longest + 1)
    net = added - removed
    share = net / (net.sum() if net.sum() > 0 else np.nan)
    table = pd.DataFrame({"delay": range(longest + 1), "added": added, "removed": removed})
    table = table.assign(share=share, cumulative=share.cumsum())
    return table[: np.flatnonzero(added + removed).max(initial=0) + 1]


def _corrections(dataset: Dataset) -> pd.DataFrame:
    archive = dataset.archive
    strata = len(archive.strata)
    added, removed, changes, downward, largest = np.zeros((5, strata))
    largest_day = np.full(strata, np.nan)
    for version in archive.versions:
        stratum, count = version.stratum, version.count
        lost = np.bincount(stratum, np.maximum(-count, 0), strata)
        added += np.bincount(stratum, np.maximum(count, 0), strata)
        changes += np.bincount(stratum, count != 0, strata)
        downward += np.bincount(stratum, count < 0, strata)
        largest_day[lost > largest] = version.day
        removed, largest = removed + lost, np.maximum(largest, lost)
    return pd.DataFrame(
        {
            "stratum": [dataset.label(stratum) for stratum in archive.strata],
            "changes": changes.astype(int),
            "downward": downward.astype(int),
            "added": added,
            "removed": removed,
            "share_removed": removed / np.where(added > 0, added, np.nan),
            "largest": largest,
            "largest_on": pd.to_datetime(largest_day, unit="D"),
        }
    )
