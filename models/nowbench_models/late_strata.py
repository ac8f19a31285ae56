"""Strata that join the data late. Their first version may hold reports of any age."""

import numpy as np

from nowbench import Vintage

NAMED = 3


def started_ago(vintage: Vintage) -> np.ndarray:
    """How many steps ago each stratum's first version came out. Shape (strata,)."""
    seen = np.maximum.accumulate([version.strata_seen for version in vintage.versions])
    first = np.searchsorted(seen, np.arange(len(vintage.strata)), side="right")
    return np.array([vintage.steps_ago(vintage.versions[version].day) for version in first])


def own_history(vintage: Vintage) -> np.ndarray:
    """How many of each stratum's newest rows have true delays. Shape (strata,)."""
    return started_ago(vintage) + vintage.shortest_delay + 1


def late_notes(vintage: Vintage, needed: int) -> tuple[str, ...]:
    """A warning if some strata have fewer than `needed` rows with true delays."""
    late = [", ".join(vintage.strata[s]) for s in np.flatnonzero(own_history(vintage) < needed)]
    if not late:
        return ()
    names = "; ".join(late[:NAMED]) + (f" and {len(late) - NAMED} more" if late[NAMED:] else "")
    return (f"These strata are too new to show their delays, so do not rely on them: {names}.",)
