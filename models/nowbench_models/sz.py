"""SZ-hosp_nowcast: today's value times the quantiles of past correction factors.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, table 1, and the team's description in the hub.

1. `correction_factors`: for each horizon, what past values of that age grew to, as multiples.
2. Today's value times a quantile of these factors is that quantile of the nowcast.
3. Each horizon's result is smoothed: it is the mean over its own and the two older target dates.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage, with_repairs
from nowbench_models.blocks import (
    Spans,
    Step,
    Usual,
    average,
    choose_spans,
    require_positive,
    shown,
    sums_by_delay,
    sums_until,
)

USUAL = Usual(delay_days=31, history_days=60, history_per_delay=1.5)
FEWEST_FACTORS = 3


@dataclass(frozen=True)
class Sz(Model):
    """Today's value times the empirical quantiles of past correction factors.

    max_delay: when a value is final (default what the target counts, or up to 31 days)
    history: past target dates; the final ones give factors (default 60 days or 15 steps)
    smoothing: target dates averaged (default 3 for sums over three days or more, else 1)
    repairs: false gives the method as published, on the data as they came
    """

    max_delay: int | None = None
    history: int | None = None
    smoothing: int | None = None
    repairs: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(max_delay=self.max_delay, history=self.history, smoothing=self.smoothing)

    @with_repairs
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        spans = choose_spans(
            vintage,
            replace(task, window=1),
            self.max_delay,
            self.history,
            USUAL,
            beyond_delay=FEWEST_FACTORS - 1,
            reserved=1,
        )
        is_daily_sum = vintage.step is Step.DAY and task.window * vintage.window >= 3
        smoothing = self.smoothing or (3 if is_daily_sum else 1)

        # The age of each horizon's target date, and of the older ones. Shape (smoothing, horizons).
        ages = np.add.outer(np.arange(smoothing), -np.array(task.horizons))
        last = vintage.last_delays(task)

        # Step 1.
        factors = correction_factors(vintage, task.window, spans, ages, last)

        # Step 2.
        every_age = Task(task.window, tuple(range(0, -ages.max() - 1, -1)))
        value = vintage.known(every_age)[:, ages]
        quantiles = value[..., None] * _quantiles(factors, task.levels)
        mean = value * np.nanmean(factors, axis=-1)

        # Step 3.
        quantiles = np.sort(average(quantiles, axis=1))
        mean = average(mean, axis=1)

        # A target for which no more reports count is what it is.
        known = vintage.known(task)
        is_final = (last[:, 0] == ages[0]) | np.isnan(known)
        quantiles[is_final] = known[is_final, None]
        mean[is_final] = known[is_final]
        nowcast = Nowcast(quantiles, mean, errors=_errors(factors[:, 0], ages[0]))
        # The older dates of a sum reach beyond max_delay, so a target up to it is counted in full.
        has_tail = bool((last[:, 0] <= np.maximum(spans.max_delay, ages[0])).all())
        return spans.describe(nowcast, smoothing=smoothing, has_tail=has_tail)


def correction_factors(
    vintage: Vintage, window: int, spans: Spans, ages: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """Return a window sum at each horizon's `last` delays, divided by that sum at these `ages`.

    Shape (strata, *ages.shape, target dates), for those `max_delay` to `history` steps old. Sums
    that were not positive give NaN, and so do those that were not `shown`, if enough were. An
    age with no factor at all gets factors of 1.
    """
    max_delay, rows = spans.max_delay, spans.history + window
    longest = max_delay + len(ages) - 1
    cells = np.nan_to_num(vintage.triangle(longest + window - 1, rows))
    settled = np.arange(window - 1, rows - max_delay)
    # Where the target ends the counting, older dates are scaled back to its delay.
    delay = np.minimum(ages, np.where(last[:, 0] <= max_delay, longest, max_delay))[..., None]
    then = sums_by_delay(cells, window)[:, settled, delay]
    published = shown(vintage, *cells.shape[1:])[:, settled, delay]
    until = np.minimum(last, max_delay + np.arange(window))
    final = sums_until(cells, settled, until[:, None])[:, None]
    usable = published | (published.sum(axis=-1, keepdims=True) < FEWEST_FACTORS)
    factors = final / np.where(usable & (then > 0), then, np.nan)
    factors[np.isnan(factors).all(axis=-1)] = 1
    return factors


def _errors(factors: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """Return the log factors less their mean, lined up by the date of each one's nowcast."""
    logs = np.log(np.where(factors > 0, factors, np.nan))
    errors = logs - average(logs, axis=-1)[..., None]
    dates, later = errors.shape[-1], ages - ages.min()
    lined_up = np.full((*errors.shape[:2], dates + later.max()), np.nan)
    lined_up[:, np.arange(len(ages))[:, None], later[:, None] + np.arange(dates)] = errors
    return lined_up


def _quantiles(values: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """Return np.nanquantile along the last axis, without its loop over all the others."""
    ordered = np.sort(values)
    position = (np.isfinite(values).sum(axis=-1, keepdims=True) - 1) * np.array(levels)
    below = np.take_along_axis(ordered, np.floor(position).astype(int), axis=-1)
    above = np.take_along_axis(ordered, np.ceil(position).astype(int), axis=-1)
    return below + (above - below) * (position % 1)
