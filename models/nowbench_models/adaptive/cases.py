"""Step 6, cases: a second guide to the late reports that a reference date will bring.

case_weight.py decides how far it is followed.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench import Vintage

SETTLED_DAYS = 21  # cases are taken as final after this delay
WEEKS_COMPARED = 4  # the delays of the cases are judged by this many settled dates of each weekday
LEAD_DAYS = 5  # a date takes the ratio of cases to level in the week that ends this much later


@dataclass(frozen=True, eq=False)
class Cases:
    """The cases of a vintage.

    running_totals: (strata, age, delays), the cases up to each delay; 0 for strata without any
    window: how many steps each value sums
    step_days: the days in a step, but at most 7
    """

    running_totals: np.ndarray
    window: int
    step_days: int

    @classmethod
    def of(cls, vintage: Vintage, ages: int) -> "Cases | None":
        """Return the cases of the newest `ages` reference dates, or None if there are none."""
        cases = vintage.covariates.get("cases")
        if cases is None or not cases.available.any():
            return None
        step_days = min(int(vintage.step), 7)
        triangle = cases.triangle(SETTLED_DAYS // step_days, ages)[:, ::-1]
        return cls(np.maximum(np.nancumsum(triangle, axis=-1), 0), cases.window, step_days)

    def earlier(self, steps: int) -> "Cases":
        """Return the cases as they stood `steps` ago."""
        return replace(self, running_totals=self.running_totals[:, steps:])

    def guided_level(self, level: np.ndarray) -> np.ndarray:
        """Return the geometric mean of `level` (strata, age) and the course of the cases.

        That is level * √(cases / level), with both summed over a week, and scaled so that the
        newest date keeps its level. Strata without cases move as all the others do together.
        """
        age = np.arange(level.shape[1])
        weekly_cases, weekly_level = self._weekly_sums(level)
        has_cases = weekly_cases.any(axis=1, keepdims=True)
        weekly_cases = np.where(has_cases, weekly_cases, weekly_cases.sum(axis=0))
        weekly_level = np.where(has_cases, weekly_level, (weekly_level * has_cases).sum(axis=0))

        # A week without cases says nothing: it takes the next older ratio, or else the oldest.
        is_usable = weekly_cases > 0
        oldest = (age * is_usable).max(axis=1, keepdims=True)
        matched = np.minimum.accumulate(np.where(is_usable, age, oldest)[:, ::-1], axis=1)[:, ::-1]
        matched = matched[:, np.maximum(age - LEAD_DAYS // self.step_days, 0)]
        ratio = np.take_along_axis((weekly_cases + 1) / (weekly_level + 1), matched, axis=1)
        return level * np.sqrt(ratio / ratio[:, :1])

    def correlation(self, level: np.ndarray) -> float:
        """Return the uncentred correlation of the weekly growth of the cases with that of `level`.

        Growth is the log ratio of two weekly sums. Strata count by the root of their size.
        """
        week = 7 // self.step_days
        window = week if self.window == 1 else self.window
        weekly_cases, level_at_same_share = self._weekly_sums(level)
        weekly_level = rolling_sums(level, window)
        # Both series must have begun before a week, or their start would pass for growth.
        is_usable = (weekly_cases > 0) & (weekly_level > 0)
        is_usable[:, :-window] &= is_usable[:, window:].copy()
        is_used = is_usable[:, :-week] & is_usable[:, week:]

        log_level = np.log(weekly_level + 1)
        log_cases = log_level + np.log((weekly_cases + 1) / (level_at_same_share + 1))
        x = log_cases[:, :-week] - log_cases[:, week:]
        y = log_level[:, :-week] - log_level[:, week:]
        weight = is_used * np.sqrt(weekly_level.mean(axis=1, keepdims=True))
        norm = np.sqrt((weight * x**2).sum() * (weight * y**2).sum())
        return float((weight * x * y).sum() / (norm + 1e-9))

    def _weekly_sums(self, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return weekly sums of the known cases, and of `level` times the share of cases known."""
        age = np.arange(level.shape[1])
        known = self.running_totals[:, age, np.minimum(age, self.running_totals.shape[2] - 1)]
        had_begun = np.logical_or.accumulate(known[:, ::-1] > 0, axis=1)[:, ::-1]
        share = self._reported_share(len(age)) * had_begun
        known = known * (share > 0)
        if self.window > 1:
            return known, rolling_sums(level, self.window) * share
        week = 7 // self.step_days
        return rolling_sums(known, week), rolling_sums(level * share, week)

    def _reported_share(self, ages: int) -> np.ndarray:
        """Return the share of each date's cases that is in, judged by settled dates of its weekday.

        It is 0 where that cannot be told. Shape (strata, ages).
        """
        running = self.running_totals
        settled = running.shape[2] - 1
        week = 7 // self.step_days
        age = np.arange(settled)
        stratum = np.arange(len(running))[:, None, None]
        compared_age = age[:, None] + settled + week * np.arange(WEEKS_COMPARED)

        ago = np.arange(compared_age.max() + 2)
        by_report = running[:, ago[:, None] + age, age]  # (strata, ago, delays)
        has_changed = (by_report[:, :-1, 1:] != by_report[:, 1:, :-1]).any(axis=2)
        sent_cases = has_changed | (by_report[:, :-1, 0] > 0)
        # Dates do not age while a stratum sends no cases. Only days on which it did are compared.
        delay = (age - sent_cases.argmax(axis=1)[:, None])[..., None]
        is_compared = (delay >= 0) & sent_cases[stratum, compared_age - delay.clip(0)]
        at_that_delay = (running[stratum, compared_age, delay.clip(0)] * is_compared).sum(axis=-1)
        final = (running[:, compared_age, -1] * is_compared).sum(axis=-1)
        share = np.ones((len(running), ages))
        share[:, :settled] = is_compared.any(axis=-1) * (at_that_delay + 1) / (final + 1)
        return share


def rolling_sums(values: np.ndarray, window: int) -> np.ndarray:
    """Return the sums over each date and the older ones of its window. Shape (strata, age)."""
    padded = np.pad(values, ((0, 0), (0, window - 1)), "edge")
    return sliding_window_view(padded, window, axis=1).sum(axis=-1)
