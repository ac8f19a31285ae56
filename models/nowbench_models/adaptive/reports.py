"""A vintage laid out by report date, so that any earlier day's view is a slice of it."""

from dataclasses import dataclass, replace

import numpy as np

from nowbench import Vintage
from nowbench.core.step import weekday
from nowbench.core.vintage import Total
from nowbench_models.adaptive import gaps
from nowbench_models.adaptive.cases import Cases

MEMORY = 84  # report steps that one fit looks at: a whole number of weeks
EARLY_DELAYS = 43  # enough for a first guess, and for judging a step's reports
HOLIDAY_LAGS = 3  # a day off shows in the data that day, or up to two days later
LONGEST_PAUSE_DAYS = 28  # after this, no reports are taken to mean that there is nothing to report


@dataclass(frozen=True, eq=False)
class Reports:
    """All time axes run backward: `ago` counts report steps and `age` reference steps.

    changes: (2, strata, ago, delays), additions and removals as positive numbers, filled in
    running: (strata, age, delays), each row's total up to each delay, as it was published
    closed: the same with silences closed, for the first delays only
    covered: (strata, age), false for rows from before a stratum began
    timed: (strata, ago), whether a step's reports have observed delays, unlike a first version
    silent: (strata, ago)
    holiday: (strata, ago + HOLIDAY_LAGS)
    """

    changes: np.ndarray
    running: np.ndarray
    closed: np.ndarray
    covered: np.ndarray
    timed: np.ndarray
    silent: np.ndarray
    holiday: np.ndarray
    cases: Cases | None
    totals: tuple[Total, ...]
    step: int
    weekday: int

    @classmethod
    def of(
        cls, vintage: Vintage, max_delay: int, past: int, rows: int, *, silences: bool
    ) -> "Reports":
        """Enough of the vintage for fits of `rows` rows, from today to `past` steps ago."""
        ago, delay = np.arange(past + MEMORY), np.arange(max_delay + 1)
        ages, week = past + max(MEMORY + max_delay, rows), 7 // vintage.step
        first_seen = np.zeros((len(vintage.strata), 1), int)
        for version in reversed(vintage.versions):
            first_seen[: version.strata_seen] = vintage.steps_ago(version.day)
        first, timed = int(first_seen.max()), np.arange(ages) < first_seen

        # A lump may come after the longest delay, and still hold reports from before it.
        beyond = LONGEST_PAUSE_DAYS // vintage.step
        triangle = vintage.triangle(max_delay + beyond, ages)[:, ::-1].astype(np.float32)
        triangle[np.isnan(triangle)] = 0
        running, sizes = np.cumsum(triangle[..., delay], axis=-1), np.abs(triangle)
        begun = np.cumsum(sizes.sum(axis=-1)[:, ::-1], axis=1)[:, ::-1] > 0
        volume = diagonal_sums(sizes) * timed
        everywhere = ~vintage.published(ages)[::-1] & (np.arange(ages) < first)
        silent = everywhere & timed
        if silences:
            silent |= gaps.find_silences(volume, week)
            everywhere |= gaps.find_silences(volume.sum(axis=0, keepdims=True), week)[0]
        if (wait := gaps.waiting_times(silent)).any():
            pooled = sizes.sum(axis=0), gaps.waiting_times(everywhere)
            curve = gaps.delay_curve(*pooled, first, vintage.shortest_delay)
            gaps.close_gaps(triangle, volume, wait, curve, week)

        net = triangle[:, ago[:, None] + delay, delay].copy(order="C")
        dates = vintage.reference_dates(len(ago) + HOLIDAY_LAGS)[::-1]
        return cls(
            changes=np.stack([np.maximum(net, 0), np.maximum(-net, 0)]),
            running=running,
            closed=np.cumsum(triangle[..., delay[:EARLY_DELAYS]], axis=-1),
            covered=begun | (np.arange(ages) <= first_seen),
            timed=timed,
            silent=silent,
            holiday=vintage.is_holiday(dates),
            cases=Cases.of(vintage, ages),
            totals=vintage.totals,
            step=vintage.step,
            weekday=int(weekday(dates[0])),
        )

    @property
    def week(self) -> int:
        """Steps in a week."""
        return 7 // self.step

    @property
    def max_delay(self) -> int:
        return self.running.shape[-1] - 1

    @property
    def paused(self) -> np.ndarray:
        """The steps of a silence that still lasts. Shape (strata, ago)."""
        lasting = np.logical_and.accumulate(self.silent, axis=1)
        return lasting & ~lasting[:, [LONGEST_PAUSE_DAYS // self.step]]

    def earlier(self, steps: int, max_delay: int) -> "Reports":
        """The reports as they stood `steps` ago, up to a shorter delay."""
        remembered = slice(steps, steps + MEMORY)
        return replace(
            self,
            changes=self.changes[:, :, remembered, : max_delay + 1],
            running=self.running[:, steps:, : max_delay + 1],
            closed=self.closed[:, steps:, : max_delay + 1],
            covered=self.covered[:, steps:],
            timed=self.timed[:, remembered],
            silent=self.silent[:, remembered],
            holiday=self.holiday[:, steps:],
            cases=None if self.cases is None else self.cases.earlier(steps),
            weekday=(self.weekday - steps * self.step) % 7,
        )

    def known(self, age: np.ndarray) -> np.ndarray:
        """What the rows of these ages hold so far. Shape (strata, *age.shape)."""
        return self.running[:, age, np.minimum(age, self.max_delay)]


def diagonal_sums(cells: np.ndarray) -> np.ndarray:
    """(strata, age, delays) summed by report step, giving (strata, ago)."""
    ages = cells.shape[1]
    sums = np.zeros(cells.shape[:2])
    for delay in range(min(cells.shape[2], ages)):
        sums[:, : ages - delay] += cells[:, delay:, delay]
    return sums
