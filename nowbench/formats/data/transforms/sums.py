"""Sum strata: over the columns that --strata leaves out, or into a total of their own."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nowbench._support.errors import InputError
from nowbench._support.notes import note, warn
from nowbench.core.archive import Archive
from nowbench.core.version import Cells
from nowbench.core.vintage import Stratum
from nowbench.formats.data.changes import Changes
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import Labels

TOTAL = "total"
_ALL = re.compile(
    r"all.*|.*total.*|overall|sum|.*gesamt|alle|bundes\w+|nat(ional)?|0?0\+|us|de", re.I
)


def summed_over(changes: Changes, kept: Sequence[str], name: str, options: DataOptions) -> Changes:
    """Return the changes by the `kept` stratum columns alone."""
    columns, cells = changes.stratum_columns, changes.cells
    if not (others := [column for column in columns if column not in kept]):
        return changes
    refuse_to_sum_rates(cells.count, others, name, options)
    note(f"{name}: counts are summed over {', '.join(others)}.")
    _warn_of_totals(changes, others, name)
    labels = [tuple(stratum[columns.index(c)] for c in kept) for stratum in changes.strata]
    position = {label: index for index, label in enumerate(dict.fromkeys(labels))}
    summed = _moved(changes, np.array([position[label] for label in labels]))
    return replace(summed, stratum_columns=tuple(kept), strata=list(position))


def refuse_to_sum_rates(
    values: np.ndarray, columns: Sequence[str], name: str, options: DataOptions
) -> None:
    if (options.kind or ("rate" if (values % 1).any() else "count")) == "rate":
        raise InputError.at(
            name,
            f"--strata would sum rates over {', '.join(columns)}. Choose rows with --where, or "
            "give --kind count if the values can be added up.",
            option="--strata",
        )


def with_total(archive: Archive, name: str) -> Archive:
    """Return the archive with the sum of its strata as one more. Each target gets its own."""
    archive.refuse_to_sum_rates("--add-total")
    columns = archive.stratum_columns
    varied = [c for i, c in enumerate(columns) if len({s[i] for s in archive.strata}) > 1]
    if not (varied := [column for column in varied if column != "target"]):
        raise InputError.at(
            name, "expected several strata for --add-total to sum, got one.", option="--add-total"
        )
    _warn_of_totals(Changes.of(archive), varied, name)
    total_of = {
        stratum: tuple(TOTAL if c in varied else x for c, x in zip(columns, stratum, strict=True))
        for stratum in archive.strata
    }
    if any(total in total_of for total in total_of.values()):
        raise InputError.at(
            name,
            f"a stratum is named {TOTAL} already, so leave out --add-total.",
            option="--add-total",
        )
    return _with_totals(archive, total_of, name)


def _with_totals(archive: Archive, total_of: dict[Stratum, Stratum], name: str) -> Archive:
    parts: dict[Stratum, list[Stratum]] = {}
    for stratum, total in total_of.items():
        parts.setdefault(total, []).append(stratum)
    # Cases or populations of only some parts say nothing about the total.
    parts = {total: own for total, own in parts.items() if set(own) <= set(archive.strata)}
    strata, changes = [*archive.strata, *parts], Changes.of(archive)
    position = {part: strata.index(total) for total, own in parts.items() for part in own}
    sums = _moved(changes, np.array([position.get(stratum, -1) for stratum in archive.strata]))
    listed = changes.listed and sums.listed and Cells.joined([changes.listed, sums.listed])
    both = replace(changes, strata=strata, cells=Cells.joined([changes.cells, sums.cells]))
    populations, holidays = dict(archive.populations), dict(archive.holidays)
    for total, own in parts.items():
        if set(own) <= populations.keys():
            populations[total] = sum(populations[part] for part in own)
        if set(own) <= holidays.keys():
            holidays[total] = frozenset.intersection(*(holidays[part] for part in own))
    return replace(
        replace(both, listed=listed).replacing(archive, name),
        totals=(*archive.totals, *((total, tuple(own)) for total, own in parts.items())),
        populations=populations,
        holidays=holidays,
        covariates={k: _with_totals(own, total_of, k) for k, own in archive.covariates.items()},
    )


def _moved(changes: Changes, position: np.ndarray) -> Changes:
    """Return the changes with each stratum moved to its `position`, or left out for -1.

    A sum is listed with the first of its parts, and withdrawn while any part is.
    """

    def moved(cells: Cells) -> Cells:
        return replace(cells, stratum=position[cells.stratum]).take(position[cells.stratum] >= 0)

    listed = changes.listed
    if listed:
        listed = listed.take(np.argsort(listed.report, kind="stable"))
        is_first = listed.is_first()
        firsts, later = moved(listed.take(is_first)), moved(listed.take(~is_first))
        listed = Cells.joined([firsts.take(firsts.is_first()), later])
    return replace(changes, cells=moved(changes.cells), listed=listed)


def _warn_of_totals(changes: Changes, columns: Sequence[str], name: str) -> None:
    for column in columns:
        index = changes.stratum_columns.index(column)
        labels, code = np.unique([s[index] for s in changes.strata], return_inverse=True)
        text = Labels(code[changes.cells.stratum], labels.tolist())
        warn_of_a_total(text, changes.cells.count, column, name)


def warn_of_a_total(text: Labels, counts: np.ndarray, column: str, name: str) -> None:
    """Warn if one label of a column looks like the sum of the others.

    Summing over that column would count everything twice.
    """
    size = np.bincount(text.codes, np.nan_to_num(counts), len(text.values))
    label, rest = text.values[size.argmax()], size.sum() - size.max()
    tolerance = 0.5 if _ALL.fullmatch(label) else 0.01 if len(size) > 3 else -1
    if size.max() > 0 and abs(size.max() - rest) <= tolerance * size.max():
        warn(
            f"{name}: '{label}' in {column} holds about as much as all other labels together. If "
            f"it is their total, the sum counts every case twice: give --where '{column}!={label}'."
        )
