"""What the readers of holidays, populations and cases share: matching rows to strata."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nowbench.archive import Archive
from nowbench.errors import InputError
from nowbench.formats.data.layout import renamed
from nowbench.formats.data.strata import strata_of
from nowbench.formats.headers import normalise
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table, read_table
from nowbench.notes import note
from nowbench.vintage import Stratum

if TYPE_CHECKING:
    import pandas as pd


def read_side_table(source: "str | pd.DataFrame", options: DataOptions) -> Table:
    """The names of --columns hold here too, for the columns that this table has."""
    path = Path(source).expanduser() if isinstance(source, str) else source
    table = read_table(path, options.for_side_file())
    own = [text for text in options.columns if normalise(text.partition("=")[2]) in table]
    return renamed(table, own)


def matched(table: Table, archive: Archive) -> tuple[np.ndarray, dict[Stratum, int]]:
    """A code for each row, and for each stratum that has rows, by the columns that both have."""
    shared = [i for i, column in enumerate(archive.stratum_columns) if column in table]
    strata = strata_of(table, tuple(archive.stratum_columns[i] for i in shared))
    code = {label: i for i, label in enumerate(strata.labels)}
    parts = {stratum: tuple(stratum[i] for i in shared) for stratum in archive.strata}
    return strata.codes, {stratum: code[part] for stratum, part in parts.items() if part in code}


def note_missing(source: str, what: str, archive: Archive, found: Collection[Stratum]) -> None:
    missing = [f"({', '.join(stratum)})" for stratum in archive.strata if stratum not in found]
    if len(missing) == len(archive.strata):
        raise InputError(f"{source}: expected {what} for strata like {missing[0]}, got none.")
    if missing:
        names = ", ".join(missing[:5]) + ", ..." * (len(missing) > 5)
        note(f"{source} has no {what} for {len(missing):,} of the strata: {names}.", "missing")
