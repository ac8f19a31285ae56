"""Between quantiles and sample paths. docs/paths.md gives the method."""

from collections.abc import Sequence

import numpy as np

from nowbench.core.task import Task
from nowbench.core.vintage import Vintage, window_sums

PRIOR_ERRORS = 3  # the overlap of the windows counts as much as this many past errors
LARGEST_ERROR = 2.5  # times the typical one, so that no single date sets the dependence
PAST_REVISIONS = 30


def quantiles_of(samples: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """The smallest draws with at least these shares at or below them, along the last axis."""
    ranks = np.ceil(np.round(np.array(levels) * samples.shape[-1], 6)).astype(int) - 1
    return np.sort(samples)[..., np.maximum(ranks, 0)]


def coupled(
    quantiles: np.ndarray, levels: Sequence[float], pattern: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draws that follow each target's quantiles, and rise and fall together as `pattern` does.

    `pattern` has the shape of the result, (strata, horizons, draws), and only its ranks count.
    """
    draws = pattern.shape[-1]
    shares = (np.arange(draws) + rng.uniform(0.01, 0.99, (len(quantiles), 1, draws))) / draws
    ordered = at_shares(quantiles, levels, shares)
    paths = np.empty(pattern.shape)
    np.put_along_axis(paths, np.argsort(pattern), ordered, axis=-1)
    return paths


def at_shares(quantiles: np.ndarray, levels: Sequence[float], shares: np.ndarray) -> np.ndarray:
    """Quantiles at other levels, on straight lines over the logit of the level. The outer lines run
    on, but do not cross 0. Both arrays have three axes."""
    known, wanted = _logit(np.array(levels)), _logit(shares)
    above = np.searchsorted(known, wanted).clip(1, len(known) - 1)
    low, high = (np.take_along_axis(quantiles, index, -1) for index in (above - 1, above))
    width = known[above] - known[above - 1]
    values = low + (high - low) * (wanted - known[above - 1]) / np.where(width, width, 1)
    values = np.maximum(values, np.where(quantiles[..., :1] < 0, -np.inf, 0))
    is_whole = ~(quantiles % 1 > 0).any(axis=(1, 2), keepdims=True)
    return np.where(is_whole, np.round(values), values)


def _logit(share: np.ndarray) -> np.ndarray:
    return np.log(share / (1 - share))


def like_errors(
    errors: np.ndarray,
    task: Task,
    draws: int,
    rng: np.random.Generator,
    *,
    across_strata: bool = False,
) -> np.ndarray:
    """Normal draws with the correlation between horizons that `errors` show.

    `errors` is (strata, horizons, past nowcasts), with NaN where there is none. With
    `across_strata`, the draws have the correlation between the strata too.
    """
    count = np.maximum(np.isfinite(errors).sum(axis=-1, keepdims=True), 1)
    errors = np.where(np.isfinite(errors), errors, 0)
    typical = np.sqrt((errors**2).sum(axis=-1, keepdims=True) / count)
    errors = np.clip(errors / np.maximum(typical, 1e-300), -LARGEST_ERROR, LARGEST_ERROR)
    ahead = max(*task.horizons, 0)
    by_date = rng.standard_normal((len(errors), draws, task.rows + ahead))
    overlap = window_sums(by_date, task, ahead=ahead).swapaxes(1, 2) / np.sqrt(task.window)
    weights = rng.standard_normal((1 if across_strata else len(errors), errors.shape[-1], draws))
    return errors @ weights + np.sqrt(PRIOR_ERRORS) * overlap


def past_revisions(vintage: Vintage, task: Task) -> np.ndarray:
    """They stand in for the errors of a model that gives none: by how much more than usual the
    values at each horizon grew in the steps after some earlier dates. (strata, horizons, dates)"""
    wait = vintage.step.pick(daily=7, weekly=2, slower=1)
    ago = wait + np.arange(max(min(PAST_REVISIONS, vintage.span - wait), 1))[:, None]
    age = np.arange(task.rows)[::-1]
    running = np.cumsum(vintage.triangle(task.rows + wait, ago.max() + task.rows), axis=-1)
    then, later = (window_sums(running[:, -1 - ago - age, age + n], task) for n in (0, wait))
    small = np.where(vintage.is_rate, 1e-9, 1)[:, None, None]
    growth = np.log((np.abs(later) + small) / (np.abs(then) + small))
    return (growth - np.median(growth, axis=1, keepdims=True)).swapaxes(1, 2)
