"""Steps on a triangle that several models share."""

import numpy as np

from nowbench import Vintage


def carry_back_negatives(triangle: np.ndarray) -> np.ndarray:
    """Take each negative increment off the next shorter delays; what is left after 0 is dropped.

    The triangle is (..., rows, delays), and its NaN cells stay NaN. In running totals this is the
    smallest value that the row ever takes from each delay on.
    """
    running = np.nancumsum(triangle, axis=-1)
    lowest_later = np.minimum.accumulate(running[..., ::-1], axis=-1)[..., ::-1]
    cleaned = np.maximum(np.diff(lowest_later, axis=-1, prepend=0), 0)
    return np.where(np.isnan(triangle), np.nan, cleaned)


def growth_factors(running: np.ndarray, history: int, past: int) -> np.ndarray:
    """How a count grows from delay 0 to each delay, as estimated 0 to `past` steps ago.

    `running` holds running totals over delay, (strata, rows, delays); the result is
    (strata, past + 1, delays). Each estimate uses the last `history` rows known at its time:

        theta[d] = sum of x[t, d] / max(1, sum of x[t, <= d - 1]),  growth = cumprod(1 + theta)

    Prefix sums over rows give all these sums by subtraction.
    """
    rows, delays = running.shape[1:]
    prefix = np.pad(np.cumsum(running, axis=1), ((0, 0), (1, 0), (0, 0)))
    ago, delay = np.arange(past + 1)[:, None], np.arange(1, delays)
    start, end = rows - ago - history, rows - ago - delay
    before = prefix[:, end, delay - 1] - prefix[:, start, delay - 1]
    after = prefix[:, end, delay] - prefix[:, start, delay]
    theta = (after - before) / np.maximum(before, 1)
    return np.pad(np.cumprod(1 + theta, axis=-1), ((0, 0), (0, 0), (1, 0)), constant_values=1)


NAMED = 3


def started_ago(vintage: Vintage) -> np.ndarray:
    """How many steps ago each stratum's first version came out. Shape (strata,)."""
    seen = np.maximum.accumulate([version.strata_seen for version in vintage.versions])
    first = np.searchsorted(seen, np.arange(len(vintage.strata)), side="right")
    return np.array([vintage.steps_ago(vintage.versions[version].day) for version in first])


def own_history(vintage: Vintage) -> np.ndarray:
    """How many of each stratum's newest rows have observed delays. Shape (strata,)."""
    return started_ago(vintage) + vintage.shortest_delay + 1


def late_notes(vintage: Vintage, needed: int) -> tuple[str, ...]:
    """A warning if some strata have fewer than `needed` rows with observed delays."""
    late = [", ".join(vintage.strata[s]) for s in np.flatnonzero(own_history(vintage) < needed)]
    if not late:
        return ()
    names = "; ".join(late[:NAMED]) + (f" and {len(late) - NAMED} more" if late[NAMED:] else "")
    return (f"These strata are too new to show their delays, so do not rely on them: {names}.",)
