"""Step 7, totals: the expected changes of a total and of its parts meet halfway."""

import numpy as np

from nowbench.core.vintage import Total


def reconcile(changes: np.ndarray, totals: tuple[Total, ...]) -> np.ndarray:
    """Return the expected `changes` (..., strata, horizons), with parts that add up to their total.

    A total becomes the average of its own value and the sum of its parts. If it is split in several
    ways, as by age and by region, their sums are averaged first. Then, from the largest total down,
    the parts are scaled to it.
    """
    changes = changes.copy()
    splits: dict[int, list[list[int]]] = {}
    for split in totals:
        splits.setdefault(split.total, []).append(list(split.parts))
    for total, ways in splits.items():
        summed = np.mean([changes[..., parts, :].sum(axis=-2) for parts in ways], axis=0)
        changes[..., total, :] = (changes[..., total, :] + summed) / 2
    for total in sorted(splits, key=lambda total: -changes[..., total, :].sum()):
        for parts in splits[total]:
            summed = changes[..., parts, :].sum(axis=-2, keepdims=True)
            changes[..., parts, :] *= (changes[..., [total], :] + 1e-6) / (summed + 1e-6)
    return changes
