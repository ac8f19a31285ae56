"""The truth that nowcasts bring along: in a column, a hub's target data or an output folder."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError, Place
from nowbench._support.notes import note, warn
from nowbench.core.step import from_days
from nowbench.formats.submissions.dates import TARGET_DATES
from nowbench.formats.submissions.findings import FAULT, Finding
from nowbench.formats.submissions.hub import Hub
from nowbench.formats.submissions.merging import SAME, Merged
from nowbench.formats.submissions.rows import header_of
from nowbench.formats.tables import NO_DATE, Decoding, Table, read_table
from nowbench.store.result import Result
from nowbench_scoring.table import OUTPUT_TYPES, row_codes

Claims = tuple[Place, np.ndarray, np.ndarray]  # lines, with the target and the value on each


def observe(
    merged: Merged, findings: list[Finding], decoding: Decoding | None, *, outside: bool
) -> np.ndarray | None:
    """Each row's truth, if any came along. `outside` also reads the files beside the nowcasts."""
    columns = ["target_date", *merged.keys.columns[4:]]
    sources = [submission.source for submission in merged.submissions if outside]
    hubs = {source.hub.root.resolve(): source.hub for source in sources if source.hub}
    folders = dict.fromkeys(source.output_folder for source in sources if source.output_folder)
    if not hubs and not folders and all(s.observed is None for s in merged.submissions):
        return None
    target, first = row_codes(merged.keys, columns)
    targets = merged.keys[columns].iloc[first].assign(**{" target": np.arange(len(first))})
    claims: list[Claims] = [
        (s.place(np.arange(len(s.task))), target[row][s.task], s.observed)
        for s, row in zip(merged.submissions, merged.rows, strict=True)
        if s.observed is not None
    ]
    for hub in hubs.values():
        claims += _from_hub(hub, targets, findings, decoding)
    for folder in folders:
        claims += _from_scores(folder, targets)
    return _agreed(claims, len(first), findings)[target] if claims else None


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
    hub: Hub, targets: pd.DataFrame, findings: list[Finding], decoding: Decoding | None
) -> Iterator[Claims]:
    """The oracle output, or else the newest version of each value of the time series."""
    for name, column in (("oracle-output", "oracle_value"), ("time-series", "observation")):
        start = hub.root / "target-data" / name
        paths = [start.with_suffix(".csv"), start.with_suffix(".parquet")]
        paths = [path for path in paths if path.is_file()] + sorted(start.glob("**/*.parquet"))
        tables = []
        for path in paths:
            try:
                table = read_table(path, decoding)
                table = table if "target" in table else table.rename(hub.renames)
                partition = dict(part.split("=", 1) for part in path.parent.parts if "=" in part)
                tables.append((table, _matched(table, column, targets, partition)))
            except InputError as error:
                findings.append(Finding.of_error(str(path), error))
        if tables:
            newest = pd.concat(found for _, found in tables).groupby(" target")[" version"].max()
            for table, found in tables:
                yield _claims(table, found[found[" version"] == found[" target"].map(newest)])
            note(f"The hub's truth is {paths[0] if len(paths) == 1 else start}.")
        if paths:
            return


def _from_scores(folder: Path, targets: pd.DataFrame) -> Iterator[Claims]:
    result = Result(folder)
    evaluations = result.run.get("evaluations", [])
    if [e["scale"] for e in evaluations] == ["natural"] and (folder / "scores.parquet").exists():
        columns = ["target_date", *result.run["data"]["stratum_columns"], "observed"]
        scores = result.read("scores", columns=columns).drop_duplicates()
        table = read_table(scores, name=str(folder / "scores.parquet"))
        place, target, value = _claims(table, _matched(table, "observed", targets, {}))
        yield place._replace(lines=scores.index[np.asarray(place.lines) - 1] + 1), target, value


def _matched(
    table: Table, column: str, targets: pd.DataFrame, partition: dict[str, str]
) -> pd.DataFrame:
    """The rows on one of the targets. Own columns start with a space, as no stratum column can."""
    if "output_type" in table:
        codes, types = table.text("output_type")
        table = table.take(np.isin(types, [*OUTPUT_TYPES, "", "NA"])[codes])
    date = next((name for name in TARGET_DATES if name in table), "target_end_date")
    days = table.dates(date, missing=True)
    found: dict[str, object] = {
        " row": np.arange(len(table)),
        " value": table.numbers(column),
        " version": table.dates("as_of") if "as_of" in table else 0,
        "target_date": from_days(days).astype("datetime64[s]"),
    }
    for name in targets.columns[1:-1]:
        if name in table:
            codes, labels = table.text(name)
            found[name] = pd.Categorical.from_codes(codes, pd.Index(labels))
        elif name in partition:
            found[name] = unquote(partition[name])
        elif name == "target" and targets[name].nunique() > 1:
            raise InputError.at(
                header_of(table),
                "expected a column target, as the nowcasts have several. "
                "Give the truth with --data instead.",
            )
        elif targets[name].nunique() > 1:
            warn(f"{table.name} has no column {name}, so its truth holds for each.")
    shared = [name for name in targets if name in found]
    return pd.DataFrame(found)[days != NO_DATE].merge(targets, on=shared)


def _claims(table: Table, found: pd.DataFrame) -> Claims:
    place = Place(table.name, np.asarray(table.lines)[found[" row"].to_numpy(int)], table.unit)
    return place, found[" target"].to_numpy(int), found[" value"].to_numpy(float)
