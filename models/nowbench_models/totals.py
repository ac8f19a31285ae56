"""Strata that are sums of other strata."""

import numpy as np

from nowbench import Vintage


def first_splits(vintage: Vintage) -> dict[int, tuple[int, ...]]:
    """For each total, the parts of the first way in which it is split."""
    return dict(reversed(vintage.totals))


def disjoint_strata(vintage: Vintage) -> np.ndarray:
    """A mask of strata whose sum counts everything once: no totals, and one split of each."""
    splits = first_splits(vintage)
    in_first = {part for parts in splits.values() for part in parts}
    in_others = {part for total in vintage.totals for part in total.parts} - in_first
    return ~np.isin(np.arange(len(vintage.strata)), [*splits, *in_others])
