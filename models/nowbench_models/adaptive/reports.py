"""A vintage laid out by report date, so that any earlier day's view is a slice of it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench import Vintage
from nowbench.core.gaps import due_ago, fill_unseen
from nowbench.core.releases import longest_outage
from nowbench.core.step import Step, weekday
from nowbench.core.vintage import Total
from nowbench_models.adaptive.batches import most_credible, without_batches
from nowbench_models.adaptive.cases import Cases

MEMORY = 84  # report steps that one fit looks at: a whole number of weeks
EARLY_DELAYS = 43  # enough for a first guess, and for judging a step's reports
HOLIDAY_LAGS = 3  # a day off shows in the data that day, or up to two days later
TYPICAL_COUNT = 300.0  # what a typical value of a rate counts as
OUTAGE_SHARE = 0.1  # a step of an outage brings at most this share of the steps before it
OUTAGE_EVIDENCE = 5.0  # and an outage lacks at least this many reports


@dataclass(frozen=True, eq=False)
class Reports:
    """All time axes run backward: `ago` counts report steps and `age` reference steps.

    changes: (2, strata, ago, delays), additions and removals as positive numbers, filled in
    genuine: (strata, ago), false for steps that are mostly a batch, or were filled in after a pause
    running: (strata, age, delays), each date's total up to each delay, as it was published
    closed: the same with outages filled in, for the first delays only
    covered: (strata, age), false for dates that a stratum does not list, or that came before it
    timed: (strata, ago), whether a step's reports have observed delays, unlike a first version
        or a batch
    outage: (strata, ago)
    holiday: (strata, ago + HOLIDAY_LAGS)
    """

    changes: np.ndarray
    genuine: np.ndarray
    running: np.ndarray
    closed: np.ndarray
    covered: np.ndarray
    timed: np.ndarray
    outage: np.ndarray
    holiday: np.ndarray
    cases: Cases | None
    totals: tuple[Total, ...]
    step: Step
    weekday: int
    history: int

    @classmethod
    def of(
        cls, vintage: Vintage, max_delay: int, past: int, rows: int, *, silences: bool
    ) -> "Reports":
        """Enough for fits of `rows` reference dates, from today to `past` steps ago."""
        scale = counts_per_unit(vintage)[:, None, None]
        ago, delay = np.arange(past + MEMORY), np.arange(max_delay + 1)
        ages = past + max(MEMORY + max_delay, rows)
        first_seen = np.zeros((len(vintage.strata), 1), int)
        for version, steps in zip(vintage.versions[::-1], vintage.releases.ago[::-1], strict=True):
            first_seen[: version.strata_seen] = steps
        timed = np.arange(ages) < first_seen

        # A backlog may come after the longest delay, and still hold reports from before it.
        longest = max_delay + longest_outage(vintage.step)
        cells = vintage.filled_triangle(longest, ages).cells * scale
        listed = ~np.isnan(cells[:, ::-1, 0])
        triangle = np.nan_to_num(cells[:, ::-1].astype(np.float32), copy=False)
        running = np.cumsum(triangle, axis=-1)
        sizes = np.abs(np.nan_to_num(vintage.triangle(longest, ages)[:, ::-1], copy=False)) * scale
        begun = np.cumsum(sizes.sum(axis=-1)[:, ::-1], axis=1)[:, ::-1] > 0
        sent, filled = diagonal_sums(sizes) * timed, diagonal_sums(np.abs(triangle))
        volume = np.minimum(sent, most_credible(filled[..., None], timed, vintage.step)[..., 0])
        outage = find_outages(volume, vintage.step.per_week) & silences
        no_version = ~np.isin(np.arange(ages), vintage.releases.diagonals)
        if (outage & ~no_version).any():
            due = due_ago(*triangle.shape[1:])[::-1]
            seen = ~outage[:, due.clip(0)] & (due >= 0) & listed[..., None]
            triangle = np.diff(fill_unseen(running, seen, vintage.shortest_delay), prepend=0)
        outage |= timed & no_version

        net = triangle[:, ago[:, None] + delay, delay].copy(order="C")
        changes = np.stack([np.maximum(net, 0), np.maximum(-net, 0)])
        if silences:
            changes = without_batches(changes, timed[:, : len(ago)], vintage.step)
        timed[:, : len(ago)] &= 2 * changes.sum(axis=(0, 3)) >= np.abs(net).sum(axis=-1)
        dates = vintage.reference_dates(len(ago) + HOLIDAY_LAGS)[::-1]
        return cls(
            changes=changes,
            genuine=timed & (2 * sent >= filled),
            running=running[..., delay],
            closed=np.cumsum(triangle[..., delay[:EARLY_DELAYS]], axis=-1),
            covered=listed & (begun | (np.arange(ages) <= first_seen)),
            timed=timed,
            outage=outage,
            holiday=vintage.is_holiday(dates),
            cases=Cases.of(vintage, ages),
            totals=vintage.totals,
            step=vintage.step,
            history=vintage.history,
            weekday=int(weekday(dates[0])),
        )

    @property
    def week(self) -> int:
        """Steps in a week."""
        return self.step.per_week

    @property
    def max_delay(self) -> int:
        return self.running.shape[-1] - 1

    @property
    def paused(self) -> np.ndarray:
        """The steps of an outage that still lasts. Shape (strata, ago)."""
        lasting = np.logical_and.accumulate(self.outage, axis=1)
        return lasting & ~lasting[:, [longest_outage(self.step)]]

    def earlier(self, steps: int, max_delay: int) -> "Reports":
        """The reports as they stood `steps` ago, up to a shorter delay."""
        remembered = slice(steps, steps + MEMORY)
        return replace(
            self,
            changes=self.changes[:, :, remembered, : max_delay + 1],
            genuine=self.genuine[:, remembered],
            running=self.running[:, steps:, : max_delay + 1],
            closed=self.closed[:, steps:, : max_delay + 1],
            covered=self.covered[:, steps:],
            timed=self.timed[:, remembered],
            outage=self.outage[:, remembered],
            holiday=self.holiday[:, steps:],
            cases=None if self.cases is None else self.cases.earlier(steps),
            weekday=(self.weekday - steps * self.step) % 7,
            history=self.history - steps,
        )

    def known(self, age: np.ndarray) -> np.ndarray:
        """What the dates of these ages hold so far. Shape (strata, *age.shape)."""
        return self.running[:, age, np.minimum(age, self.max_delay)]


def counts_per_unit(vintage: Vintage) -> np.ndarray:
    """The factor that makes rates look like counts, whatever their unit. Shape (strata,)."""
    values = np.ma.masked_equal(np.abs(np.nan_to_num(vintage.counts(MEMORY))), 0)
    typical = np.ma.median(values, axis=1).filled(TYPICAL_COUNT)
    return np.where(vintage.is_rate, TYPICAL_COUNT / typical, 1)


def diagonal_sums(cells: np.ndarray) -> np.ndarray:
    """(strata, age, delays) summed by report step, giving (strata, ago)."""
    ages = cells.shape[1]
    sums = np.zeros(cells.shape[:2])
    for delay in range(min(cells.shape[2], ages)):
        sums[:, : ages - delay] += cells[:, delay:, delay]
    return sums


def find_outages(volume: np.ndarray, week: int) -> np.ndarray:
    """In which steps a stratum reported next to nothing. Both (strata, ago).

    The yardstick is the lower of the two weeks before an outage, so that neither a backlog nor
    a falling epidemic passes for one.
    """
    steps = volume.shape[1]
    earlier = np.pad(volume[:, 1:], ((0, 0), (0, 2 * week)))
    weekly = sliding_window_view(earlier, week, axis=1).mean(axis=-1)
    before = np.minimum(weekly[:, :steps], weekly[:, week:])
    lacking, usual = np.zeros((len(volume), steps + 1)), np.zeros(len(volume))
    for ago in reversed(range(steps)):
        usual = np.where(lacking[:, ago + 1] > 0, usual, before[:, ago])
        lacking[:, ago] = (lacking[:, ago + 1] + usual) * (volume[:, ago] <= OUTAGE_SHARE * usual)
    outage = lacking[:, :steps] > OUTAGE_EVIDENCE
    for ago in range(1, steps):  # the start of an outage is known by its end
        outage[:, ago] |= outage[:, ago - 1] & (lacking[:, ago] > 0)
    return outage
