"""Strata that are sums of other strata."""

from typing import NamedTuple

import numpy as np

from nowbench import Vintage


class Hierarchy(NamedTuple):
    """Which strata a model fits, and how it sums them.

    splits: for each total, the parts to sum. A part that is itself a total comes earlier.
    siblings: the strata that are no totals, grouped by the split that they belong to
    alone: the strata that are in no split
    """

    splits: dict[int, list[int]]
    siblings: list[np.ndarray]
    alone: np.ndarray


def hierarchy(vintage: Vintage, *, finest: bool) -> Hierarchy:
    """Return the hierarchy. Of several splits, a total takes the `finest` or the coarsest."""
    totals = sorted(vintage.totals, key=lambda total: len(total.parts), reverse=finest)
    splits: dict[int, list[int]] = {}
    waiting = dict(reversed(totals))
    while ready := [total for total, parts in waiting.items() if waiting.keys().isdisjoint(parts)]:
        splits.update({total: list(waiting.pop(total)) for total in ready})

    free, siblings = set(range(len(vintage.strata))) - splits.keys(), []
    for total in totals:
        if members := free.intersection(total.parts):
            siblings.append(np.array(sorted(members)))
            free -= members
    return Hierarchy(splits, siblings, np.array(sorted(free), dtype=int))


def disjoint_strata(vintage: Vintage) -> list[int]:
    """Return strata whose sum counts everything once: no totals, and one split of each."""
    splits = hierarchy(vintage, finest=True).splits
    strata = set(range(len(vintage.strata))) - {p for total in vintage.totals for p in total.parts}
    for total, parts in reversed(splits.items()):
        if total in strata:
            strata = strata - {total} | set(parts)
    return sorted(strata)
