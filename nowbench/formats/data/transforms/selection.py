"""Choose rows or strata by their labels: `location=DE-BY,DE-BW`, `location!=DE`, `age=0*`."""

from collections.abc import Iterable

import numpy as np

from nowbench._support.errors import InputError, unknown
from nowbench._support.notes import warn
from nowbench.core.archive import Archive
from nowbench.core.dataset import Strata
from nowbench.core.version import Cells
from nowbench.core.vintage import Stratum
from nowbench.formats.conditions import Condition
from nowbench.formats.options import DataOptions


def choose(
    archive: Archive | Strata, conditions: Iterable[Condition], flag: str
) -> tuple[Stratum, ...]:
    chosen = archive.strata
    for condition in conditions:
        i, labels = _labels(archive, condition, flag)
        chosen = tuple(stratum for stratum in chosen if stratum[i] in labels)
    if not chosen:
        option = flag.split()[0]  # a group's name may follow the flag
        raise InputError(
            f"Expected a stratum that meets all conditions of {flag}, got none.", option=option
        )
    return chosen


def groups(archive: Archive | Strata, options: DataOptions) -> dict[str, tuple[Stratum, ...]]:
    """Return the strata of each group in --groups. Naming a group again adds to it."""
    found: dict[str, tuple[Stratum, ...]] = {}
    for name, conditions in options.groups:
        chosen = choose(archive, conditions, f"--groups {name}")
        found[name] = tuple(dict.fromkeys(found.get(name, ()) + chosen))
    return found


def totals(
    archive: Archive, options: DataOptions
) -> tuple[tuple[Stratum, tuple[Stratum, ...]], ...]:
    """Return each stratum that --totals names, with the strata that sum to it."""
    archive.refuse_to_sum_rates("--totals")
    pairs = []
    for total, part in options.totals:
        text = f"{total.column}={total.items[0]}"
        (i, wholes), (_, named) = (_labels(archive, each, "--totals") for each in (total, part))
        parts: dict[Stratum, list[Stratum]] = {}
        for stratum in archive.strata:
            if stratum[i] in named - wholes:
                parts.setdefault(stratum[:i] + stratum[i + 1 :], []).append(stratum)
        found = [
            (stratum, tuple(parts[rest]))
            for stratum in archive.strata
            if stratum[i] in wholes and (rest := stratum[:i] + stratum[i + 1 :]) in parts
        ]
        if not found:
            raise InputError(
                f"Expected strata that sum to {text} in --totals, got none.", option="--totals"
            )
        _check_sums(archive, found, text)
        pairs += found
    return tuple(pairs)


def _labels(archive: Archive | Strata, condition: Condition, flag: str) -> tuple[int, set[str]]:
    """Return the position of the condition's column, and its labels that meet the condition."""
    if condition.column not in archive.stratum_columns:
        raise unknown("stratum column", condition.column, archive.stratum_columns, flag)
    i = archive.stratum_columns.index(condition.column)
    labels = {stratum[i] for stratum in archive.strata}
    condition.check(labels, flag)
    return i, condition.chosen(labels)


def _check_sums(
    archive: Archive, pairs: list[tuple[Stratum, tuple[Stratum, ...]]], text: str
) -> None:
    """Warn if a total is far from the sum of its parts.

    Cases of unknown place or age make small differences. A large one is a wrong option.
    """
    cells = Cells.of(archive.versions)
    sums = np.bincount(cells.stratum, cells.count, len(archive.strata))
    size = dict(zip(archive.strata, sums.tolist(), strict=True))
    for total, parts in pairs:
        summed = sum(size[part] for part in parts)
        if abs(summed - size[total]) > abs(size[total]) / 4:
            warn(
                f"--totals {text}: ({', '.join(total)}) holds {size[total]:,.10g} in all, but its "
                f"parts {summed:,.10g}.",
            )
            return
