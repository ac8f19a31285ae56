"""A description as a page of text."""

from collections.abc import Iterator

import pandas as pd

from nowbench.dates import from_day, steps_text
from nowbench.description.measures import Description, suggestion_limit

MOST_ROWS, MOST_DATES = 30, 8


def summary(description: Description) -> str:
    sections = (_overview, _delays, _completeness, _corrections, _gaps, _suggestion)
    return "\n\n".join(filter(None, ("\n".join(section(description)) for section in sections)))


def _overview(description: Description) -> Iterator[str]:
    dataset = description.dataset
    archive = dataset.archive
    vintage = archive.as_of(archive.last_version)
    strata = f"{len(archive.strata):,} {'stratum' if len(archive.strata) == 1 else 'strata'}"
    yield f"{dataset.name}: {strata}, {'daily' if archive.step == 1 else 'weekly'}"
    if dataset.about:
        yield dataset.about
    newest = max(version.last_reference or vintage.first_day for version in archive.versions)
    yield f"Reference dates: {from_day(vintage.first_day)} to {from_day(newest)}"
    versions = len(archive.versions)
    yield f"Versions: {versions:,}, from {archive.first_version} to {archive.last_version}"


def _delays(description: Description) -> Iterator[str]:
    if description.settled and (cumulative := description.delays["cumulative"]).notna().any():
        start, end = description.settled
        yield f"Delays, for the reference dates from {start} to {end}"
        for share in (0.5, 0.75, 0.9, 0.95, 0.99):
            delay = int((cumulative >= share - 1e-9).idxmax())
            after = steps_text(delay, description.dataset.archive.step)
            yield f"  {share:.0%} of the latest total is in after {after}"


def _completeness(description: Description) -> Iterator[str]:
    if description.by_date.empty:
        return
    dates = description.by_date["reference_date"]
    months = dates.dt.to_period("M").nunique()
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


def _corrections(description: Description) -> Iterator[str]:
    table = description.corrections
    if not table["downward"].any():
        yield "Downward corrections: none"
        return
    downward, changes, removed, added = table[["downward", "changes", "removed", "added"]].sum()
    yield f"Downward corrections: {downward:,.0f} of {changes:,.0f} changes"
    if added > 0:
        yield f"  They remove {removed / added:.1%} of what was added."
    for row in table[table["downward"] > 0].nlargest(5, "share_removed").itertuples():
        largest = f"most on {row.largest_on:%Y-%m-%d} ({row.largest:,.7g})"
        yield f"  {row.stratum}: {_percent(row.share_removed, 1)}, {largest}"


def _gaps(description: Description) -> Iterator[str]:
    dates, step = description.missing_versions["report_date"], description.dataset.archive.step
    yield f"Missing versions: {len(dates) or 'none'}"
    runs = dates.dt.strftime("%Y-%m-%d").groupby((dates.diff().dt.days != step).cumsum())
    spans = [
        run.iloc[0] if len(run) == 1 else f"{run.iloc[0]} to {run.iloc[-1]}" for _, run in runs
    ]
    yield from (f"  {span}" for span in spans[:MOST_DATES])
    if len(spans) > MOST_DATES:
        yield f"  ... and {len(spans) - MOST_DATES:,} more gaps"


def _suggestion(description: Description) -> Iterator[str]:
    archive, delay = description.dataset.archive, description.max_delay
    if delay is None:
        yield "No delays can be measured: that needs counts in at least two versions, a step apart."
        return
    suggestion = f"Suggested maximum delay: {steps_text(delay, archive.step)}"
    if delay < suggestion_limit(archive):
        yield f"{suggestion}, which covers 99% of recent changes"
    else:
        yield f"{suggestion} or more"
        yield "  No shorter delay covers 99% of recent changes, and no longer one was tried."


def _percent(share: float, digits: int = 0) -> str:
    return "" if pd.isna(share) else f"{share:.{digits}%}"


def _lines(table: pd.DataFrame) -> str:
    text = table.rename_axis(index=None, columns=None).to_string()
    return "\n".join(f"  {line}" for line in text.splitlines())
