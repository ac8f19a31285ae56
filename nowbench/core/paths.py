"""Between quantiles and sample paths. docs/paths.md gives the method."""

from collections.abc import Sequence

import numpy as np

from nowbench.core.task import Task
from nowbench.core.vintage import Vintage, window_sums

PRIOR_ERRORS = 3  # the overlap of the windows counts as much as this many past errors
LARGEST_ERROR = 2.5  # times the typical one, so that no single date sets the dependence
PAST_REVISIONS = 30  # so many earlier dates stand in for a model's errors


def quantiles_of(samples: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """Return the quantiles of the draws along the last axis, which becomes the axis of the levels.

    Each is the smallest draw that has at least that share of the draws at or below it. So it is
    never interpolated, and counts stay whole: the median of 1, 2, 3 and 4 is 2.
    """
    draws_at_or_below = np.round(np.array(levels) * samples.shape[-1], 6)
    position = np.ceil(draws_at_or_below).astype(int) - 1
    return np.sort(samples)[..., np.maximum(position, 0)]


def coupled(
    quantiles: np.ndarray, levels: Sequence[float], pattern: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return draws that follow each target's quantiles, and rise and fall together like `pattern`.

    `quantiles` has the shape (strata, horizons, levels). `pattern` has that of the result, (strata,
    horizons, draws), and only its ranks count.
    """
    draws = pattern.shape[-1]
    # One level from each of `draws` equal slices of the distribution.
    shares = (np.arange(draws) + rng.uniform(0.01, 0.99, (len(quantiles), 1, draws))) / draws
    rising = at_shares(quantiles, levels, shares)
    paths = np.empty(pattern.shape)
    np.put_along_axis(paths, np.argsort(pattern), rising, axis=-1)
    return paths


def at_shares(quantiles: np.ndarray, levels: Sequence[float], shares: np.ndarray) -> np.ndarray:
    """Return the quantiles at the levels `shares`, interpolated over the logit of the level.

    `quantiles` is (strata, horizons, levels), and the result (strata, horizons, shares). `shares`
    has three axes too, of which the first two may have the length 1.

    Beyond the outer levels the straight lines run on, but not below 0 unless a quantile is. Where
    all of a stratum's quantiles are whole numbers, its results are rounded.
    """
    given = _logit(np.array(levels))
    wanted = _logit(shares)
    above = np.searchsorted(given, wanted).clip(1, len(given) - 1)
    below = above - 1
    low = np.take_along_axis(quantiles, below, axis=-1)
    high = np.take_along_axis(quantiles, above, axis=-1)
    width = given[above] - given[below]
    width = np.where(width == 0, 1, width)  # as with a single level
    values = low + (high - low) * (wanted - given[below]) / width

    is_negative = quantiles[..., :1] < 0
    values = np.maximum(values, np.where(is_negative, -np.inf, 0))
    has_fractions = (quantiles % 1 > 0).any(axis=(1, 2), keepdims=True)
    return np.where(has_fractions, values, np.round(values))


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
    """Return normal draws with the correlation between horizons that `errors` show.

    `errors` is (strata, horizons, past nowcasts), with NaN where there is none, and the result is
    (strata, horizons, draws). With `across_strata`, it has the correlation between strata too.

    A draw is a sum of the standardised past errors with random weights. Noise is added that is
    correlated only as far as the horizons' windows overlap, which prevails if errors are few.
    """
    is_given = np.isfinite(errors)
    count = np.maximum(is_given.sum(axis=-1, keepdims=True), 1)
    errors = np.where(is_given, errors, 0)
    typical = np.sqrt((errors**2).sum(axis=-1, keepdims=True) / count)
    standardised = np.clip(errors / np.maximum(typical, 1e-300), -LARGEST_ERROR, LARGEST_ERROR)

    strata, _, past_nowcasts = errors.shape
    ahead = max(*task.horizons, 0)
    noise_by_date = rng.standard_normal((strata, draws, task.rows + ahead))
    noise = window_sums(noise_by_date, task, ahead=ahead).swapaxes(1, 2) / np.sqrt(task.window)
    weights = rng.standard_normal((1 if across_strata else strata, past_nowcasts, draws))
    return standardised @ weights + np.sqrt(PRIOR_ERRORS) * noise


def past_revisions(vintage: Vintage, task: Task) -> np.ndarray:
    """Return by how much more than usual each horizon's value grew after some earlier dates.

    These revisions stand in for the errors of a model that gives none. They are logarithms of
    ratios, less their median over the dates. Shape (strata, horizons, earlier dates).
    """
    wait = vintage.step.pick(daily=7, weekly=2, slower=1)  # the steps over which growth is measured
    dates = max(min(PAST_REVISIONS, vintage.span - wait), 1)
    ago = wait + np.arange(dates)[:, None]
    age_then = np.arange(task.rows)[::-1]
    row = -1 - ago - age_then  # from the triangle's end; shape (earlier dates, task.rows)
    running = np.cumsum(vintage.triangle(task.rows + wait, ago.max() + task.rows), axis=-1)
    then = window_sums(running[:, row, age_then], task)
    later = window_sums(running[:, row, age_then + wait], task)
    offset = np.where(vintage.is_rate, 1e-9, 1)[:, None, None]  # so that 0 has a logarithm
    growth = np.log((np.abs(later) + offset) / (np.abs(then) + offset))
    return (growth - np.median(growth, axis=1, keepdims=True)).swapaxes(1, 2)


def at_horizons(values: np.ndarray, task: Task, horizons: np.ndarray) -> np.ndarray:
    """Return each stratum's values at some of the task's horizons.

    `values` is (strata, task.horizons, ...) and `horizons` is (strata, chosen). The result is
    (strata, chosen, ...).
    """
    column = (horizons[..., None] == task.horizons).argmax(axis=-1)
    stratum = np.arange(len(column))[:, None]
    return values[stratum, column]
