"""The tables of a description of how the data were reported, and their summary as text."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowbench._support.errors import first_few
from nowbench.analysis import silences
from nowbench.analysis.oddities import find_oddities, oddity_warnings
from nowbench.analysis.tables import known_after, known_shares
from nowbench.core.archive import Archive
from nowbench.core.dataset import Dataset
from nowbench.core.delays import longest_measurable, whole_data_delay
from nowbench.core.step import Step, from_day, to_day

DELAYS_IN_DAYS, DELAYS_IN_STEPS = (0, 1, 2, 7, 14, 28, 56), (0, 1, 2, 3, 4, 8)
MOST_ROWS, MOST_DATES = 30, 8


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
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return summary(self)


def measure(dataset: Dataset) -> Description:
    archive = dataset.archive
    step, vintage = archive.step, archive.newest
    corrections = _corrections(dataset)
    missing = pd.DataFrame({"report_date": archive.missing_versions()})
    warnings = _warnings(dataset)
    limit = longest_measurable(vintage)
    if limit < 1 or not corrections["added"].any():
        no = pd.DataFrame()
        return Description(dataset, None, None, no, no, no, no, corrections, missing, warnings)

    max_delay = whole_data_delay(archive, limit=limit)
    # Earlier dates were already old in the first version, and later ones are still changing.
    first = max(vintage.first_day, step.floor(archive.versions[0].day, vintage.first_day))
    last = step.shift(step.floor(vintage.releases.complete_until + 1, first), -max_delay - 1)
    start, end = from_day(first), from_day(max(first, last))
    usual = DELAYS_IN_DAYS if step is Step.DAY else DELAYS_IN_STEPS
    delays = sorted({max_delay, *(d for d in usual if vintage.shortest_delay <= d < max_delay)})
    known = known_after(dataset, delays, start=start, end=end)
    return Description(
        dataset,
        max_delay,
        settled=(start, end),
        delays=_delays(archive, start, end),
        by_date=known_shares(known, dataset, ["reference_date"]),
        by_stratum=known_shares(known, dataset, ["stratum"]),
        by_weekday=known_shares(known, dataset, ["weekday"])
        if step is Step.DAY
        else pd.DataFrame(),
        corrections=corrections,
        missing_versions=missing,
        warnings=warnings,
    )


def _warnings(dataset: Dataset) -> tuple[str, ...]:
    """Return every warning about the data themselves, over all their versions."""
    archive, vintage = dataset.archive, dataset.archive.newest
    advise = silences.is_users_own(dataset)
    warnings = [
        *dataset.warnings,
        *oddity_warnings(archive, list(find_oddities(archive)), advise=advise),
        *silences.ended_strata(vintage, advise=advise),
        *silences.interrupted_strata(vintage),
    ]
    if vintage.releases.is_outage[-1]:
        warnings.append(silences.nothing_new(vintage, advise=advise))
    return tuple(warnings)


def _delays(archive: Archive, start: dt.date, end: dt.date) -> pd.DataFrame:
    longest = archive.step.between(to_day(start), archive.versions[-1].day)
    added, removed = np.zeros((2, longest + 1))
    for version in archive.versions:
        settled = (version.reference >= to_day(start)) & (version.reference <= to_day(end))
        delay, count = (
            archive.step.between(version.reference[settled], version.day),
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


def summary(description: Description) -> str:
    sections = [_overview, _delay_lines, _completeness, _correction_lines, _gaps, _suggestion]
    sections += [_reading_notes, _warning_lines]
    return "\n\n".join(filter(None, ("\n".join(section(description)) for section in sections)))


def answer(description: Description) -> str:
    """The main findings in plain sentences."""
    step, table = description.dataset.archive.step, description.corrections
    if description.max_delay is None or description.delays["cumulative"].isna().all():
        return "These data have too few versions to show how late their reports come."
    half, most = (_delay_with(description, share) for share in (0.5, 0.9))
    after = [f"after {step.text(delay)}" if delay else "without delay" for delay in (half, most)]
    text = (
        f"Half of the reports are in {after[0]}, and nine in ten {after[1]}. A nowcast should "
        "allow "
        f"for delays of {step.text(description.max_delay)}. "
    )
    removed = table["removed"].sum() / table["added"].sum()
    text += (
        f"Corrections take back {removed:.1%} of what is reported."
        if removed
        else "Values are never corrected downward."
    )
    missing = len(description.missing_versions)
    return text + f" On {missing:,} dates, a version was due but did not come out." * (missing > 0)


def _delay_with(description: Description, share: float) -> int:
    return int((description.delays["cumulative"] >= share - 1e-9).argmax())


def _overview(description: Description) -> Iterator[str]:
    dataset = description.dataset
    archive = dataset.archive
    vintage = archive.newest
    strata = f"{len(archive.strata):,} {'stratum' if len(archive.strata) == 1 else 'strata'}"
    yield f"{dataset.name}: {strata}, {archive.step.adjective}"
    if dataset.about:
        yield dataset.about
    newest = max(version.last_reference or vintage.first_day for version in archive.versions)
    yield f"Reference dates: {from_day(vintage.first_day)} to {from_day(newest)}"
    versions = len(archive.versions)
    yield f"Versions: {versions:,}, from {archive.first_version} to {archive.last_version}"
    if archive.listed and (late := archive.strata[archive.versions[0].strata_seen :]):
        names = first_few(map(dataset.label, late), MOST_DATES, "; ")
        yield f"Strata that joined after the first version: {names}"


def _delay_lines(description: Description) -> Iterator[str]:
    if description.settled and description.delays["cumulative"].notna().any():
        start, end = description.settled
        yield f"Delays, for the reference dates from {start} to {end}"
        for share in (0.5, 0.75, 0.9, 0.95, 0.99):
            after = description.dataset.archive.step.text(_delay_with(description, share))
            yield f"  {share:.0%} of the latest total is in after {after}"


def _completeness(description: Description) -> Iterator[str]:
    if description.by_date.empty:
        return
    dates = description.by_date["reference_date"]
    months = (dates.max() - dates.min()).days / 31 + 1
    periods = dates.dt.to_period("M" if months <= 12 else "Q" if months <= 48 else "Y")
    over_time = description.by_date.groupby(
        [periods.astype(str).rename("period"), "delay", "after"]
    )
    tables = {
        "time (median over the reference dates)": over_time["share"].median().reset_index(),
        "stratum": description.by_stratum,
        "weekday of the reference date": description.by_weekday,
    }
    texts = []
    for title, table in tables.items():
        if len(table):
            names = table.iloc[:, 0]
            wide = table.pivot_table("share", names, "after", sort=False, dropna=False)
            if len(wide) > MOST_ROWS:
                title += f" (the {MOST_ROWS} slowest of {len(wide):,})"
                wide = wide.loc[wide.mean(axis=1).nsmallest(MOST_ROWS).index]
            texts.append(f"Share known after each delay, by {title}\n{_lines(wide.map(_percent))}")
    yield "\n\n".join(texts)


def _correction_lines(description: Description) -> Iterator[str]:
    table = description.corrections
    if not table["downward"].any():
        yield "Downward corrections: none"
        return
    downward, changes, removed, added = table[["downward", "changes", "removed", "added"]].sum()
    yield f"Downward corrections: {downward:,.0f} of {changes:,.0f} changes"
    if added > 0:
        yield f"  They remove {removed / added:.1%} of what was added."
    for _, row in table[table["downward"] > 0].nlargest(5, "share_removed").iterrows():
        largest = f"most on {row.largest_on:%Y-%m-%d} ({row.largest:,.7g})"
        yield f"  {row.stratum}: {_percent(row.share_removed, 1)}, {largest}"


def _gaps(description: Description) -> Iterator[str]:
    dates, step = description.missing_versions["report_date"], description.dataset.archive.step
    yield f"Missing versions: {len(dates) or 'none'}"
    runs = dates.dt.strftime("%Y-%m-%d").groupby(
        (dates.diff().dt.days.fillna(np.inf) > 1.2 * step).cumsum()
    )
    spans = [
        run.iloc[0] if len(run) == 1 else f"{run.iloc[0]} to {run.iloc[-1]}" for _, run in runs
    ]
    yield from (f"  {span}" for span in spans[:MOST_DATES])
    if len(spans) > MOST_DATES:
        yield f"  ... and {len(spans) - MOST_DATES:,} more gaps"
    releases = description.dataset.archive.newest.releases
    if stale := [str(from_day(day)) for day in releases.days[releases.is_outage]][::-1]:
        more = f" and {len(stale) - MOST_DATES:,} earlier ones" * (len(stale) > MOST_DATES)
        yield f"Versions that brought nothing new: {', '.join(stale[:MOST_DATES])}{more}"
    yield from silences.habit_lines(description.dataset.archive.newest)


def _reading_notes(description: Description) -> Iterator[str]:
    if notes := description.dataset.notes:
        yield "How the data were read"
        yield from (f"- {entry['text']}" for entry in notes)


def _warning_lines(description: Description) -> Iterator[str]:
    yield f"Warnings: {len(description.warnings) or 'none'}"
    yield from (f"- {text}" for text in description.warnings)


def _suggestion(description: Description) -> Iterator[str]:
    archive, delay = description.dataset.archive, description.max_delay
    if delay is None:
        yield "No delays can be measured: that needs counts in at least two versions, a step apart."
        return
    suggestion = f"Suggested maximum delay: {archive.step.text(delay)}"
    if delay < longest_measurable(archive.newest):
        yield f"{suggestion}, which covers 99% of recent changes"
    else:
        yield f"{suggestion} or more"
        yield "  No shorter delay covers 99% of recent changes, and no longer one was tried."


def _percent(share: float, digits: int = 0) -> str:
    return "" if pd.isna(share) else f"{share:.{digits}%}"


def _lines(table: pd.DataFrame) -> str:
    text = table.rename_axis(index=None, columns=None).to_string()
    return "\n".join(f"  {line}" for line in text.splitlines())
