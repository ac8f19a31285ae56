"""A hubverse hub's target data."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.names import normalise
from nowbench._support.notes import note, warn
from nowbench.formats.submissions.findings import Finding
from nowbench.formats.submissions.hub import Hub
from nowbench.formats.tables import Decoding, Labels, Table, read_table
from nowbench_scoring.table import rows_by

SUFFIXES = (".csv", ".parquet", ".arrow")
NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def truth_tables(
    hub: Hub, findings: list[Finding], decoding: Decoding | None
) -> tuple[list[Table], str]:
    """Return the oracle output or else the time series, and its column of values."""
    for name, column in (("oracle-output", "oracle_value"), ("time-series", "observation")):
        start = hub.root / "target-data" / name
        paths = [*map(start.with_suffix, SUFFIXES), *sorted(start.glob("**/[!._]*"))]
        if paths := [path for path in paths if path.is_file() and path.suffix in SUFFIXES]:
            note(f"The hub's truth is {paths[0] if len(paths) == 1 else start}.")
            return list(_read(hub, paths, findings, decoding)), column
    return [], ""


def _read(
    hub: Hub, paths: list[Path], findings: list[Finding], decoding: Decoding | None
) -> Iterator[Table]:
    """Yield the table in each file. A folder such as `as_of=2024-01-17` adds a column."""
    for path in paths:
        try:
            table = read_table(path, decoding)
        except InputError as error:
            findings.append(Finding.of_error(str(path), error))
            continue
        for folder in path.relative_to(hub.root).parts[:-1]:
            name, _, label = unquote(folder).partition("=")
            if label and normalise(name) not in table:
                cells = Labels.constant(label.replace(NO_VALUE, ""), len(table))
                table = table.with_text(normalise(name), cells)
        yield hub.with_usual_names(table, is_truth=True)


def warn_of_impossible_truth(hub: Hub, keys: pd.DataFrame, truth: np.ndarray) -> None:
    for key, rows in rows_by(keys, ["target"]) if "target" in keys else [((None,), slice(None))]:
        (low, high), own = hub.bounds(key[0]), truth[rows]
        if (outside := own[(own < low) | (own > high)]).size:
            warn(
                f"The truth of {len(outside):,} nowcasts{f' of {key[0]}' if key[0] else ''}, such "
                f"as {outside[0]:g}, lies outside the bounds that tasks.json sets for them, "
                f"{low:g} to {high:g}. If the truth has another unit, such as counts for shares, "
                "the scores mean nothing. Give the truth in the nowcasts' unit with --data."
            )
