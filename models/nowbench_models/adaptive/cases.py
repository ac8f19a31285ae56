"""Cases, as a second guide to the late reports that a date will bring."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench import Vintage

POWER = 0.5  # halfway between a date's own level and its cases, on the log scale
SETTLED_DAYS = 21  # cases are taken as final after this delay
ALIKE_WEEKS = 4
LEAD_DAYS = 5  # a date is matched with the week of cases that ends this much later


@dataclass(frozen=True, eq=False)
class Cases:
    """running: (strata, age, delays), totals up to each delay; 0 for strata without cases."""

    running: np.ndarray
    window: int
    step: int

    @classmethod
    def of(cls, vintage: Vintage, ages: int) -> "Cases | None":
        cases = vintage.covariates.get("cases")
        if cases is None or not cases.available.any():
            return None
        step = min(int(vintage.step), 7)
        triangle = cases.triangle(SETTLED_DAYS // step, ages)[:, ::-1]
        return cls(np.maximum(np.nancumsum(triangle, axis=-1), 0), cases.window, step)

    def earlier(self, steps: int) -> "Cases":
        return replace(self, running=self.running[:, steps:])

    def guide(self, level: np.ndarray) -> np.ndarray:
        """`level` (strata, age), moved toward the course of the cases.

        It is multiplied by (cases / level) ** POWER, both summed over a week. Strata without
        cases are moved as all the others are together.
        """
        age = np.arange(level.shape[1])
        known = self.running[:, age, np.minimum(age, self.running.shape[2] - 1)]
        begun = np.logical_or.accumulate(known[:, ::-1] > 0, axis=1)[:, ::-1]
        complete = self._completeness(len(age)) * begun
        known = known * (complete > 0)
        if self.window == 1:
            week = 7 // self.step
            seen, exposed = rolling(known, week), rolling(level * complete, week)
        else:
            seen, exposed = known, rolling(level, self.window) * complete
        has = known.any(axis=1, keepdims=True)
        seen = np.where(has, seen, seen.sum(axis=0))
        exposed = np.where(has, exposed, (exposed * has).sum(axis=0))
        # A week without cases says nothing: it takes the next older ratio, or else the oldest.
        usable = seen > 0
        oldest = (age * usable).max(axis=1, keepdims=True)
        source = np.minimum.accumulate(np.where(usable, age, oldest)[:, ::-1], axis=1)[:, ::-1]
        source = source[:, np.maximum(age - LEAD_DAYS // self.step, 0)]
        ratio = np.take_along_axis((seen + 1) / (exposed + 1), source, axis=1)
        return level * (ratio / ratio[:, :1]) ** POWER

    def _completeness(self, ages: int) -> np.ndarray:
        """The share of each date's cases that is in, judged by settled dates of its weekday.

        It is 0 where that cannot be told. Shape (strata, ages).
        """
        settled, week = self.running.shape[2] - 1, 7 // self.step
        age, stratum = np.arange(settled), np.arange(len(self.running))[:, None, None]
        alike = age[:, None] + settled + week * np.arange(ALIKE_WEEKS)
        totals = self.running[:, np.arange(alike.max() + 2)[:, None] + age, age]  # by ago and delay
        sent = (totals[:, :-1, 1:] != totals[:, 1:, :-1]).any(axis=2) | (totals[:, :-1, 0] > 0)
        # Dates do not age while a stratum sends no cases, and only days that it sent are alike.
        delay = (age - sent.argmax(axis=1)[:, None])[..., None]
        used = (delay >= 0) & sent[stratum, alike - delay.clip(0)]
        then = (self.running[stratum, alike, delay.clip(0)] * used).sum(axis=-1)
        final = (self.running[:, alike, -1] * used).sum(axis=-1)
        share = np.ones((len(sent), ages))
        share[:, :settled] = used.any(axis=-1) * (then + 1) / (final + 1)
        return share


def rolling(values: np.ndarray, window: int) -> np.ndarray:
    """Sums over each date and the older ones of its window. Shape (strata, age)."""
    padded = np.pad(values, ((0, 0), (0, window - 1)), "edge")
    return sliding_window_view(padded, window, axis=1).sum(axis=-1)
