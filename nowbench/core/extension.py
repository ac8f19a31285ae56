"""Extend nowcast paths to dates that have not been published. docs/paths.md gives the method.

On a scale on which noise has the same size at every level, the series' changes follow an
autoregression. Each path goes on from its own newest values.
"""

from dataclasses import replace

import numpy as np

from nowbench.core.step import Step
from nowbench.core.task import Target, Task
from nowbench.core.vintage import Vintage

BEND = 25.0  # the scale is like a square root below this count, and like a logarithm above
PRIOR_CHANGES = 10  # autocorrelations shrink as if this many more changes had shown none
FREEDOM = 5  # of Student's t
FEWEST_CHANGES, CAUTIOUS_SD = 5, 0.1
LARGEST = 20  # times the series' largest value


def order(step: Step) -> int:
    """How many earlier changes the next one depends on."""
    return step.pick(daily=7, weekly=3, slower=3)


def extended(
    paths: np.ndarray,
    vintage: Vintage,
    task: Task,
    newest: np.ndarray,
    wanted: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """From `paths` at the task's horizons to those `wanted`, both (strata, horizons, draws).

    Each stratum's paths hold up to its `newest` horizon, and are extended from there.
    """
    column = (np.minimum(wanted, newest[:, None])[..., None] == task.horizons).argmax(axis=-1)
    result = paths[np.arange(len(paths))[:, None], column]
    length = vintage.step.pick(daily=120, weekly=52, slower=52) - newest.min()
    past = np.arange(1 - min(length, max(vintage.span, 1 - newest.min())), 1)
    series = vintage.known(Task(task.window, tuple(past)))
    series[:, past < task.window - vintage.span] = np.nan  # these windows start before the data
    floor = np.nan_to_num(vintage.known(replace(task, horizons=tuple(wanted), target=Target())))
    has_weekdays = vintage.step is Step.DAY and (task.window * vintage.window) % 7 > 0
    for stratum in np.flatnonzero(newest < wanted.max()):
        own = past[past <= newest[stratum]]
        is_nowcast = np.isin(own, task.horizons)
        drawn = paths[stratum, (own[is_nowcast, None] == task.horizons).argmax(axis=-1)]
        if np.isnan(drawn[-1]).any():
            continue  # the model has no nowcast for this stratum
        values = np.repeat(series[stratum, : len(own), None], drawn.shape[-1], axis=1)
        values[is_nowcast] = drawn
        is_rate, steps = vintage.is_rate[stratum], wanted - newest[stratum]
        unit = _unit(series[stratum]) if is_rate else 1
        ahead = unit * _forecast(
            values / unit, is_nowcast, steps.max(), vintage.step, has_weekdays, rng
        )
        ahead = ahead if is_rate else np.round(ahead)
        result[stratum, steps > 0] = np.maximum(
            ahead[steps[steps > 0] - 1], floor[stratum, steps > 0, None]
        )
    return result


def _unit(rates: np.ndarray) -> float:
    """What stands for one case among rates, so that the scale bends at a tenth of their median."""
    positive = rates[rates > 0]
    return float(np.median(positive)) / (10 * BEND) if positive.size else 1


def _forecast(
    values: np.ndarray,
    is_nowcast: np.ndarray,
    steps: int,
    step: Step,
    has_weekdays: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    """The next `steps` values of each path of one stratum. `values` is (dates, draws)."""
    lags, draws = order(step), values.shape[1]
    typical = values[:, 0].copy()
    typical[is_nowcast] = np.median(values[is_nowcast], axis=1)
    # From a value as known to one as nowcast is no change of the series.
    gap = np.where(is_nowcast[1:] == is_nowcast[:-1], 0, np.nan)
    changes = np.diff(_scaled(typical)) + gap
    weekday = _weekday_changes(changes) if has_weekdays else np.zeros(7)
    usual = weekday[np.arange(len(changes) + steps) % 7]
    coefficients, sd = _autoregression(changes - usual[:-steps], lags, half_life=3 * lags)

    newest = _scaled(values[-lags - 1 :])
    count = len(newest) - 1
    own = np.diff(newest, axis=0) + (gap - usual[:-steps])[len(gap) - count :, None]
    recent = [*np.zeros((lags - count, draws)), *np.nan_to_num(own)]
    for shock in sd * rng.standard_t(FREEDOM, (steps, draws)) * np.sqrt(1 - 2 / FREEDOM):
        recent.append(coefficients[::-1] @ np.array(recent[-lags:]) + shock)
    level = newest[-1] + np.cumsum(np.array(recent[-steps:]) + usual[-steps:, None], axis=0)
    highest = np.maximum(_scaled(LARGEST * (np.nanmax(typical) + 1)), newest[-1])
    return BEND * np.sinh(np.clip(level, 0, highest)) ** 2


def _scaled(values: np.ndarray) -> np.ndarray:
    return np.arcsinh(np.sqrt(np.maximum(values, 0) / BEND))


def _weekday_changes(changes: np.ndarray, weeks: int = 8) -> np.ndarray:
    """The mean change at each position modulo 7, over recent weeks. They sum to 0."""
    used = np.flatnonzero(np.isfinite(changes))[-7 * weeks :]
    means = np.bincount(used % 7, changes[used], 7) / (np.bincount(used % 7, minlength=7) + 1)
    return means - means.mean()


def _autoregression(changes: np.ndarray, lags: int, half_life: int) -> tuple[np.ndarray, float]:
    """The Yule-Walker coefficients, which never explode, and the sd of recent residuals."""
    given, changes = np.isfinite(changes), np.nan_to_num(changes)
    if given.sum() < FEWEST_CHANGES:
        return np.zeros(lags), max(np.abs(changes).max(initial=0), CAUTIOUS_SD)
    padded = np.pad(changes, (lags, 0))
    earlier = np.array([padded[lags - lag : -lag] for lag in range(1, lags + 1)])
    correlation = earlier @ changes / max(changes @ changes, 1e-300)
    correlation = np.append(1, correlation * given.sum() / (given.sum() + PRIOR_CHANGES))
    apart = np.abs(np.subtract.outer(np.arange(lags), np.arange(lags)))
    coefficients = np.linalg.solve(correlation[apart], correlation[1:])
    weights = given * 0.5 ** (np.arange(len(changes))[::-1] / half_life)
    residuals = changes - coefficients @ earlier
    return coefficients, float(np.sqrt(np.average(residuals**2, weights=weights)))
