"""A vintage laid out by report date, so that any earlier day's view is a slice of it."""

from dataclasses import dataclass

import numpy as np

from nowbench import Vintage
from nowbench.dates import weekday
from nowbench.vintage import Total
from nowbench_models.adaptive.cases import Cases
from nowbench_models.adaptive.gaps import triangle_without_gaps

MEMORY = 84  # report steps that one fit looks at: a whole number of weeks
HOLIDAY_LAGS = 3  # a day off shows in the data that day, or up to two days later


@dataclass(frozen=True, eq=False)
class Reports:
    """All time axes run backward: `ago` counts report steps and `age` reference steps.

    changes: (2, strata, ago, delays), the rises and the falls, both as positive numbers
    running: (strata, age, delays), each row's total up to each delay
    timed: (strata, ago), whether a step's reports have true delays, unlike a first version
    holiday: (strata, ago + HOLIDAY_LAGS)
    """

    changes: np.ndarray
    running: np.ndarray
    timed: np.ndarray
    holiday: np.ndarray
    cases: Cases | None
    totals: tuple[Total, ...]
    step: int
    weekday: int

    @classmethod
    def of(cls, vintage: Vintage, max_delay: int, past: int, rows: int) -> "Reports":
        """Enough of the vintage for fits of `rows` rows, from today to `past` steps ago."""
        ago, delay = np.arange(past + MEMORY), np.arange(max_delay + 1)
        ages = past + max(MEMORY + max_delay, rows)
        triangle = triangle_without_gaps(vintage, max_delay, ages)
        net = triangle[:, ago[:, None] + delay, delay].astype(np.float32, order="C")
        first_seen = np.zeros(len(vintage.strata))
        for version in reversed(vintage.versions):
            first_seen[: version.strata_seen] = vintage.steps_ago(version.day)
        dates = vintage.reference_dates(len(ago) + HOLIDAY_LAGS)[::-1]
        return cls(
            changes=np.stack([np.maximum(net, 0), np.maximum(-net, 0)]),
            running=np.cumsum(triangle, axis=-1),
            timed=ago < first_seen[:, None],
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

    def earlier(self, steps: int, max_delay: int) -> "Reports":
        """The reports as they stood `steps` ago, up to a shorter delay."""
        return Reports(
            changes=self.changes[:, :, steps : steps + MEMORY, : max_delay + 1],
            running=self.running[:, steps:, : max_delay + 1],
            timed=self.timed[:, steps : steps + MEMORY],
            holiday=self.holiday[:, steps:],
            cases=None if self.cases is None else self.cases.earlier(steps),
            totals=self.totals,
            step=self.step,
            weekday=(self.weekday - steps * self.step) % 7,
        )

    def known(self, age: np.ndarray) -> np.ndarray:
        """What the rows of these ages hold so far. Shape (strata, *age.shape)."""
        return self.running[:, age, np.minimum(age, self.max_delay)]
