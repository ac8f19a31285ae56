"""Extend nowcast paths to dates that have not been published. docs/paths.md gives the method.

On a scale on which noise has the same size at every level, the series' changes follow an
autoregression. Each path goes on from its own newest values.
"""

from dataclasses import replace

import numpy as np

from nowbench.core.paths import at_horizons
from nowbench.core.step import Step
from nowbench.core.task import Target, Task
from nowbench.core.vintage import Vintage

BEND = 25.0  # the scale is like a square root below this count, and like a logarithm above
PRIOR_CHANGES = 10  # autocorrelations shrink as if this many more changes had shown none
DEGREES_OF_FREEDOM = 5  # of the shocks, which follow Student's t
FEWEST_CHANGES = 5  # with fewer, no autoregression is fitted
CAUTIOUS_SD = 0.1  # and the shocks are at least this large
LARGEST = 20  # no path rises above this many times the series' largest value


def order(step: Step) -> int:
    """Return how many earlier changes the next one depends on."""
    return step.pick(daily=7, weekly=3, slower=3)


def extended(
    paths: np.ndarray,
    vintage: Vintage,
    task: Task,
    newest: np.ndarray,
    wanted: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the paths at the `wanted` horizons. Shape (strata, wanted horizons, draws).

    `paths` has the shape (strata, task.horizons, draws). Each stratum's paths hold up to its entry
    of `newest`, and are extended from that horizon on. They never fall below what is known.
    """
    result = at_horizons(paths, task, np.minimum(wanted, newest[:, None]))
    past, series = _recent_series(vintage, task.window, newest.min())
    known = np.nan_to_num(vintage.known(replace(task, horizons=tuple(wanted), target=Target())))
    sums_whole_weeks = (task.window * vintage.window) % 7 == 0
    has_weekdays = vintage.step is Step.DAY and not sums_whole_weeks

    for stratum in np.flatnonzero(newest < wanted.max()):
        horizons = past[past <= newest[stratum]]
        is_nowcast = np.isin(horizons, task.horizons)
        columns = (horizons[is_nowcast, None] == task.horizons).argmax(axis=-1)
        drawn = paths[stratum, columns]
        if np.isnan(drawn[-1]).any():
            continue  # the model has no nowcast for this stratum
        # Each path's history is the known series, with the path's own draws where it has any.
        history = np.repeat(series[stratum, : len(horizons), None], drawn.shape[-1], axis=1)
        history[is_nowcast] = drawn

        is_rate = vintage.is_rate[stratum]
        unit = _unit(series[stratum]) if is_rate else 1
        steps_ahead = wanted - newest[stratum]
        forecast = unit * _forecast(
            history / unit, is_nowcast, steps_ahead.max(), vintage.step, has_weekdays, rng
        )
        if not is_rate:
            forecast = np.round(forecast)
        is_ahead = steps_ahead > 0
        result[stratum, is_ahead] = np.maximum(
            forecast[steps_ahead[is_ahead] - 1], known[stratum, is_ahead, None]
        )
    return result


def _recent_series(vintage: Vintage, window: int, until: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the horizons that the autoregression is fitted on, and the values known for them.

    They start a fixed time before the horizon `until`, or with the data, and rise to 0. The values
    have the shape (strata, horizons).
    """
    wanted = vintage.step.pick(daily=120, weekly=52, slower=52) - until
    available = max(vintage.span, 1 - until)
    horizons = np.arange(1 - min(wanted, available), 1)
    series = vintage.known(Task(window, tuple(horizons)))
    series[:, horizons < window - vintage.span] = np.nan  # these windows start before the data
    return horizons, series


def _unit(rates: np.ndarray) -> float:
    """Return the rate that counts as one case. The scale then bends at a tenth of the median."""
    positive = rates[rates > 0]
    return float(np.median(positive)) / (10 * BEND) if positive.size else 1


def _forecast(
    history: np.ndarray,
    is_nowcast: np.ndarray,
    steps: int,
    step: Step,
    has_weekdays: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the next values of each path of one stratum. Shape (steps, draws).

    `history` is (dates, draws), and its draws differ only on the dates for which `is_nowcast`.
    """
    lags = order(step)
    draws = history.shape[1]

    # Fit one autoregression, to the changes of the median path without their weekday effects.
    median_path = history[:, 0].copy()
    median_path[is_nowcast] = np.median(history[is_nowcast], axis=1)
    # From a value as known to one as nowcast is no change of the series. Adding NaN drops it.
    nan_at_seams = np.where(is_nowcast[1:] == is_nowcast[:-1], 0, np.nan)
    changes = np.diff(_scaled(median_path)) + nan_at_seams
    by_weekday = _weekday_changes(changes) if has_weekdays else np.zeros(7)
    weekday_effects = by_weekday[np.arange(len(changes) + steps) % 7]
    past_effects, future_effects = np.split(weekday_effects, [len(changes)])
    coefficients, sd = _autoregression(changes - past_effects, lags, half_life=3 * lags)

    # Start each path from its own last changes. Those that it lacks count as 0.
    newest = _scaled(history[-lags - 1 :])
    count = len(newest) - 1
    adjustment = (nan_at_seams - past_effects)[len(changes) - count :, None]
    last_changes = np.nan_to_num(np.diff(newest, axis=0) + adjustment)
    path_changes = [*np.zeros((lags - count, draws)), *last_changes]

    to_unit_variance = np.sqrt(1 - 2 / DEGREES_OF_FREEDOM)
    shocks = sd * rng.standard_t(DEGREES_OF_FREEDOM, (steps, draws)) * to_unit_variance
    for shock in shocks:
        path_changes.append(coefficients[::-1] @ np.array(path_changes[-lags:]) + shock)
    future_changes = np.array(path_changes[-steps:]) + future_effects[:, None]
    level = newest[-1] + np.cumsum(future_changes, axis=0)
    highest = np.maximum(_scaled(LARGEST * (np.nanmax(median_path) + 1)), newest[-1])
    return _unscaled(np.clip(level, 0, highest))


def _scaled(values: np.ndarray) -> np.ndarray:
    """Return asinh(sqrt(x / BEND)), on which noise has about the same size at every level."""
    return np.arcsinh(np.sqrt(np.maximum(values, 0) / BEND))


def _unscaled(scaled: np.ndarray) -> np.ndarray:
    return BEND * np.sinh(scaled) ** 2


def _weekday_changes(changes: np.ndarray, weeks: int = 8) -> np.ndarray:
    """Return the mean change at each position modulo 7, over recent weeks. They sum to 0.

    Each mean is shrunk as if one more week had shown no change.
    """
    used = np.flatnonzero(np.isfinite(changes))[-7 * weeks :]
    sums = np.bincount(used % 7, changes[used], minlength=7)
    means = sums / (np.bincount(used % 7, minlength=7) + 1)
    return means - means.mean()


def _autoregression(changes: np.ndarray, lags: int, half_life: int) -> tuple[np.ndarray, float]:
    """Return the coefficients for the lags 1 to `lags`, and the sd of the recent residuals.

    The coefficients solve the Yule-Walker equations, so the forecasts never explode. A residual's
    weight halves every `half_life` steps back. Changes that are NaN count as 0, and have no weight.
    """
    is_given = np.isfinite(changes)
    given = is_given.sum()
    changes = np.nan_to_num(changes)
    if given < FEWEST_CHANGES:
        return np.zeros(lags), max(np.abs(changes).max(initial=0), CAUTIOUS_SD)

    padded = np.pad(changes, (lags, 0))
    lagged = np.array([padded[lags - lag : -lag] for lag in range(1, lags + 1)])
    at_lags = lagged @ changes / max(changes @ changes, 1e-300)
    autocorrelation = np.append(1, at_lags * given / (given + PRIOR_CHANGES))  # from lag 0 on
    lags_apart = np.abs(np.subtract.outer(np.arange(lags), np.arange(lags)))
    coefficients = np.linalg.solve(autocorrelation[lags_apart], autocorrelation[1:])

    residuals = changes - coefficients @ lagged
    age = np.arange(len(changes))[::-1]
    weights = is_given * 0.5 ** (age / half_life)
    return coefficients, float(np.sqrt(np.average(residuals**2, weights=weights)))
