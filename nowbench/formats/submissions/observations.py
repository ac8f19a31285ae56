"""The truth that nowcasts bring along: in a column, a hub's target data or an output folder."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError, Place
from nowbench._support.notes import warn
from nowbench.core.step import from_days
from nowbench.formats.submissions.findings import FAULT, Finding
from nowbench.formats.submissions.hub import NOWCAST_DATES, TARGET_DATES
from nowbench.formats.submissions.hub_config import ABSENT
from nowbench.formats.submissions.hub_truth import truth_tables, warn_of_impossible_truth
from nowbench.formats.submissions.merging import SAME, Merged
from nowbench.formats.submissions.rows import header_of
from nowbench.formats.tables import NO_DATE, Decoding, Table, read_table
from nowbench.store.result import OutputFolder
from nowbench_scoring.table import OUTPUT_TYPES, TASK_COLUMNS, distinct_rows, row_codes

Claims = tuple[Place, np.ndarray, np.ndarray]  # lines, with the target and the value on each


def observe(
    merged: Merged, findings: list[Finding], decoding: Decoding | None, *, outside: bool
) -> np.ndarray | None:
    """Return each row's truth, if any came along.

    With `outside`, the files beside the nowcasts are read too.
    """
    sources = [submission.source for submission in merged.submissions if outside]
    hubs = {source.hub.root.resolve(): source.hub for source in sources if source.hub}
    folders = dict.fromkeys(source.output_folder for source in sources if source.output_folder)
    if not hubs and not folders and all(s.observed is None for s in merged.submissions):
        return None
    truths = [truth_tables(hub, findings, decoding) for hub in hubs.values()]
    timing = {name for tables, column in truths for t in tables for name in _timing(t, column)}
    keys = merged.keys.assign(horizon=_stated_horizons(merged))
    columns = ["target_date", *keys.columns[4:], *sorted(timing - {"target_date"})]
    target, first = row_codes(keys, columns)
    targets = keys[columns].iloc[first].assign(**{" target": np.arange(len(first))})
    claims: list[Claims] = [
        (s.place(np.arange(len(s.task))), target[row][s.task], s.observed)
        for s, row in zip(merged.submissions, merged.rows, strict=True)
        if s.observed is not None
    ]
    for tables, column in truths:
        claims += _from_hub(tables, column, targets, findings)
    for folder in folders:
        claims += _from_scores(folder, targets)
    if not claims:
        return None
    truth = _agreed(claims, len(first), findings)[target]
    for hub in hubs.values() if len(hubs) == 1 else ():
        warn_of_impossible_truth(hub, keys, truth)
    return truth


def _stated_horizons(merged: Merged) -> np.ndarray:
    """A hub's truth counts horizons as its submissions do."""
    horizons = merged.keys["horizon"].to_numpy(float, copy=True)
    for submission, row in zip(merged.submissions, merged.rows, strict=True):
        stated = submission.dates.stated
        horizons[row] = np.where(np.isnan(stated), horizons[row], stated)
    return horizons


def _timing(table: Table, column: str) -> dict[str, str]:
    """Return the truth's columns that say when, by the names of the nowcasts' columns.

    Beside a target date, the horizon counts only if the values differ by it. Many hubs repeat each
    value for some horizons, and mean it for all.
    """
    target = next((name for name in TARGET_DATES if name in table), None)
    nowcast = next((name for name in (*NOWCAST_DATES, "reference_date") if name in table), None)
    if not (target or (nowcast and "horizon" in table)):
        return {"target_date": nowcast or "target_end_date"}
    found = {"target_date": target, "nowcast_date": nowcast}
    if "horizon" in table:
        table = _scorable(table)
        rest = [table.codes(name) for name in table.columns if name not in ("horizon", column)]
        values = [table.codes(column)] if column in table else []
        if not target or len(distinct_rows(rest + values)[1]) > len(distinct_rows(rest)[1]):
            found["horizon"] = "horizon"
    return {ours: theirs for ours, theirs in found.items() if theirs}


def _scorable(table: Table) -> Table:
    if "output_type" not in table:
        return table
    codes, types = table.text("output_type")
    return table.take(np.isin(types, [*OUTPUT_TYPES, "", ABSENT])[codes])


def _agreed(claims: list[Claims], count: int, findings: list[Finding]) -> np.ndarray:
    truth, claim, line = np.full(count, np.nan), np.zeros(count, int), np.zeros(count, int)
    for index, (place, target, value) in enumerate(claims):
        lines, given = np.asarray(place.lines), ~np.isnan(value)
        new = np.flatnonzero(given & np.isnan(truth[target]))[::-1]
        truth[target[new]], claim[target[new]], line[target[new]] = value[new], index, lines[new]
        differs = np.flatnonzero(given & ~np.isclose(value, truth[target], rtol=SAME, atol=0))
        for at in np.sort(differs[np.unique(target[differs], return_index=True)[1]]):
            earlier = claims[claim[target[at]]][0]._replace(lines=[line[target[at]]])
            message = (
                f"expected one truth for each target, got {value[at]:.15g} here and "
                f"{truth[target[at]]:.15g} in {earlier}."
            )
            findings.append(Finding(FAULT, place._replace(lines=[lines[at]]), message))
    return truth


def _from_hub(
    tables: list[Table], column: str, targets: pd.DataFrame, findings: list[Finding]
) -> Iterator[Claims]:
    """Return the newest version of each value."""
    matched = []
    for table in map(_scorable, tables):
        try:
            matched += [(table, _matched(table, column, targets))] if len(table) else []
        except InputError as error:
            findings.append(Finding.of_error(table.name, error))
    if matched:
        newest = pd.concat(found for _, found in matched).groupby(" target")[" version"].max()
        for table, found in matched:
            yield _claims(table, found[found[" version"] == found[" target"].map(newest)])


def _from_scores(folder: Path, targets: pd.DataFrame) -> Iterator[Claims]:
    result = OutputFolder(folder)
    evaluations = result.run.get("evaluations", [])
    if [e["scale"] for e in evaluations] == ["natural"] and (folder / "scores.parquet").exists():
        columns = ["target_date", *result.run["data"]["stratum_columns"], "observed"]
        scores = result.read("scores", columns=columns).drop_duplicates()
        table = read_table(scores, name=str(folder / "scores.parquet"))
        place, target, value = _claims(table, _matched(table, "observed", targets))
        yield place._replace(lines=scores.index[np.asarray(place.lines) - 1] + 1), target, value


def _matched(table: Table, column: str, targets: pd.DataFrame) -> pd.DataFrame:
    """Return the rows on one of the targets.

    Own columns start with a space, as no stratum column can.
    """
    found: dict[str, object] = {
        " row": np.arange(len(table)),
        " value": table.numbers(column),
        " version": table.dates("as_of") if "as_of" in table else 0,
    }
    dated = np.ones(len(table), bool)
    for ours, theirs in _timing(table, column).items():
        if ours == "horizon":
            found[ours] = table.numbers(theirs)
        else:
            days = table.dates(theirs, missing=True)
            found[ours], dated = from_days(days).astype("datetime64[s]"), dated & (days != NO_DATE)
    for name in targets.columns.drop([*TASK_COLUMNS, " target"], errors="ignore"):
        if name in table:
            codes, labels = table.text(name)
            blank = "" if "" in targets[name].cat.categories else ABSENT
            found[name] = np.array([label or blank for label in labels], object)[codes]
        elif name == "target" and targets[name].nunique() > 1:
            raise InputError.at(
                header_of(table),
                "expected a column target, as the nowcasts have several. "
                "Give the truth with --data instead.",
                option="--data",
            )
        elif targets[name].nunique() > 1:
            warn(f"{table.name} has no column {name}, so its truth holds for each.")
    shared = [name for name in targets if name in found]
    return pd.DataFrame(found)[dated].merge(targets, on=shared)


def _claims(table: Table, found: pd.DataFrame) -> Claims:
    place = Place(table.name, np.asarray(table.lines)[found[" row"].to_numpy(int)], table.unit)
    return place, found[" target"].to_numpy(int), found[" value"].to_numpy(float)
