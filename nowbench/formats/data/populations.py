"""The population of each stratum, for scores per 100,000."""

import numpy as np

from nowbench.archive import Archive
from nowbench.errors import InputError
from nowbench.formats.data.column_kinds import is_bookkeeping, is_measure
from nowbench.formats.data.repeats import once
from nowbench.formats.data.side_tables import matched, note_missing, read_side_table
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Table
from nowbench.notes import note
from nowbench.vintage import Stratum


def read_populations(archive: Archive, options: DataOptions) -> dict[Stratum, float]:
    """Strata that differ only in a column that the table lacks share a population."""
    table = read_side_table(options.populations, options)
    values = table.numbers(_population_column(table, archive), missing=False)
    if (values <= 0).any():
        row = int(np.argmax(values <= 0))
        raise InputError(f"{table.where(row)}: expected a population above 0, got {values[row]:g}.")
    codes, code = matched(table, archive)
    advice = f"Give each stratum one row, in the columns {', '.join(archive.stratum_columns)}."
    kept = once(table, np.ones(len(table), bool), [codes], values, advice)
    for i, column in enumerate(archive.stratum_columns):
        if column not in (*table.columns, "target") and len({s[i] for s in archive.strata}) > 1:
            note(f"{table.name} has no {column}, so all its values share a population.", "warning")
    for text, kind in table.notes:
        note(text, kind)
    found = dict(zip(codes[kept].tolist(), values[kept].tolist(), strict=True))
    note_missing(table.name, "population", archive, code)
    return {stratum: found[own] for stratum, own in code.items()}


def _population_column(table: Table, archive: Archive) -> str:
    if "population" in table:
        return "population"
    others = [c for c in table.columns if c not in archive.stratum_columns]
    numbers = [c for c in others if not is_bookkeeping(c) and is_measure(table, c)]
    if len(numbers) != 1:
        raise InputError(
            f"{table.name}: expected a column named population, or one column of numbers, got "
            f"the columns {', '.join(table.columns)[:300]}."
        )
    note(f"{table.name}: populations in {numbers[0]}.")
    return numbers[0]
