"""How long reports take, judged from one vintage."""

import numpy as np

from nowbench.core.vintage import Vintage


def longest_delay(vintage: Vintage, *, limit: int, share: float = 0.99) -> int:
    """The delay in steps, from 1 to `limit`, by which `share` of all changes have come in.

    It pools the strata over recent rows. Corrections count by their size, and each delay is
    measured only on the rows that are old enough to show it.
    """
    rows = min(vintage.history, 3 * limit)
    sizes = np.abs(vintage.triangle(limit, rows, tail=True)).sum(axis=0)
    before = np.where(np.isnan(sizes[:, 1:]), 0, np.cumsum(sizes, axis=1)[:, :-1]).sum(axis=0)
    added = np.nansum(sizes[:, 1:], axis=0)
    growth = 1 + np.divide(added, before, out=np.zeros_like(added), where=before > 0)
    reported = 1 / np.cumprod(growth[::-1])[::-1]
    enough = np.flatnonzero(reported >= share)
    delay = int(enough[0]) if enough.size else limit
    return min(max(delay, vintage.shortest_delay + 1), limit)
