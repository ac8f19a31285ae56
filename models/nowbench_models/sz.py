"""SZ-hosp_nowcast: today's value times the quantiles of past correction factors.

Source: Wolffram et al. (2023), Collaborative nowcasting of COVID-19 hospitalization incidences
in Germany, table 1, and the team's description in the hub.
"""

from dataclasses import dataclass, replace

import numpy as np

from nowbench import InputError, Model, Nowcast, Task, Vintage
from nowbench_models.blocks.defaults import default_max_delay, require_history, require_positive
from nowbench_models.blocks.triangles import late_notes

DEFAULT_ROWS = {1: 60, 7: 15}
FEWEST_FACTORS = 3


@dataclass(frozen=True)
class Sz(Model):
    """Today's value times the empirical quantiles of past correction factors.

    max_delay: when a value is final, in steps (default 31 days, or from the target and the delays)
    history: past target dates, of which the final ones give factors (default 60 days or 15 weeks)
    smoothing: target dates averaged (default 3 for sums over three days or more, else 1)
    """

    max_delay: int | None = None
    history: int | None = None
    smoothing: int | None = None

    def __post_init__(self) -> None:
        require_positive(max_delay=self.max_delay, history=self.history, smoothing=self.smoothing)

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        max_delay, history, notes = self._spans(vintage, task)
        is_daily_sum = vintage.step == 1 and task.window * vintage.window >= 3
        smoothing = self.smoothing or (3 if is_daily_sum else 1)

        factors = correction_factors(vintage, task.window, max_delay, history)
        ages = np.add.outer(np.arange(smoothing), -np.array(task.horizons))
        known = vintage.known(replace(task, horizons=tuple(range(0, -ages.max() - 1, -1))))
        delay = np.minimum(ages, max_delay)
        quantiles = known[:, ages, None] * _quantiles(factors, task.levels)[:, delay]
        return Nowcast(
            quantiles=np.sort(quantiles.mean(axis=1)),
            mean=(known[:, ages] * np.nanmean(factors, axis=-1)[:, delay]).mean(axis=1),
            diagnostics={"max_delay": max_delay, "history": history, "smoothing": smoothing},
            notes=notes,
        )

    def _spans(self, vintage: Vintage, task: Task) -> tuple[int, int, tuple[str, ...]]:
        """Maximum delay and history. Defaults shrink to fit the data."""
        max_delay, notes = self.max_delay, tuple[str, ...]()
        if max_delay is None:
            max_delay, notes = default_max_delay(vintage, task, days=31)
            if self.history is not None:
                max_delay = min(max_delay, max(2 * self.history // 3, 1))
        shortest = max_delay + FEWEST_FACTORS - 1
        if self.history is not None and self.history < shortest:
            raise InputError(
                f"A maximum delay of {max_delay} needs a history of at least {shortest}, "
                f"got {self.history}."
            )
        require_history(vintage, (self.history or shortest) + 1)
        wanted = self.history or max(DEFAULT_ROWS[vintage.step], round(1.5 * max_delay))
        if wanted >= vintage.history:
            notes += ("The history was shortened to fit the data.",)
        return max_delay, min(wanted, vintage.history - 1), notes + late_notes(vintage, shortest)


def correction_factors(vintage: Vintage, window: int, max_delay: int, history: int) -> np.ndarray:
    """A window sum at the maximum delay, divided by the same sum at each delay.

    Shape (strata, max_delay + 1, target dates), for those `max_delay` to `history` steps old.
    Sums that were not positive give NaN; a delay with no factor at all gets factors of 1.
    """
    rows = history + window
    running = np.nancumsum(vintage.triangle(max_delay + window - 1, rows), axis=-1)
    # The date `back` steps before a target date has had `back` steps longer.
    sums = np.zeros((len(running), history - max_delay + 1, max_delay + 1))
    for back in range(window):
        sums += running[:, window - 1 - back : rows - max_delay - back, back : back + max_delay + 1]
    factors = (sums[..., -1:] / np.where(sums > 0, sums, np.nan)).swapaxes(1, 2)
    factors[np.isnan(factors).all(axis=-1)] = 1
    return factors


def _quantiles(values: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """np.nanquantile along the last axis, without its loop over all the others."""
    ordered = np.sort(values)
    position = (np.isfinite(values).sum(axis=-1, keepdims=True) - 1) * np.array(levels)
    below = np.take_along_axis(ordered, np.floor(position).astype(int), axis=-1)
    above = np.take_along_axis(ordered, np.ceil(position).astype(int), axis=-1)
    return below + (above - below) * (position % 1)
