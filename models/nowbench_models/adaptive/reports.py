"""A vintage laid out by report date, so that any earlier day's view is a slice of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nowbench import Vintage
from nowbench.core.gaps import due_ago, fill_unseen
from nowbench.core.lulls import find_outages
from nowbench.core.releases import longest_outage
from nowbench.core.step import Step, weekday
from nowbench.core.version import Version
from nowbench.core.vintage import Total
from nowbench_models.adaptive.batches import most_credible, without_batches
from nowbench_models.adaptive.cases import Cases

MEMORY = 84  # report steps that one fit looks at: a whole number of weeks
EARLY_DELAYS = 43  # enough for a first guess, and for judging a step's reports
HOLIDAY_LAGS = 3  # a day off shows in the data that day, or up to two days later
TYPICAL_COUNT = 300.0  # what a typical value of a rate counts as
CELLS_AT_ONCE = 10**7  # a whole triangle grows with delays², so few strata have one at a time


@dataclass(frozen=True, eq=False)
class Reports:
    """All time axes run backward: `ago` counts report steps and `age` reference steps.

    scale: (strata,), the factor by which all values here differ from the data's
    net: (strata, ago, delays), the changes, with outages filled in and batches cut
    known: (strata, age), what each date holds so far
    running: (strata, age, delays), its total up to each of the first delays, as it was published
    closed: the same with outages filled in
    covered: (strata, age), false for dates that a stratum does not list, or that came before it
    unlisted: (strata,), how many of the newest dates have no value yet
    timed: (strata, ago), whether a step's reports have observed delays, unlike a first version
        or a batch
    genuine: (strata, ago), false also for steps that were filled in after a pause
    outage: (strata, ago)
    holiday: (strata, ago + HOLIDAY_LAGS)
    """

    scale: np.ndarray
    net: np.ndarray
    known: np.ndarray
    running: np.ndarray
    closed: np.ndarray
    covered: np.ndarray
    unlisted: np.ndarray
    timed: np.ndarray
    genuine: np.ndarray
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
        ages = past + max(MEMORY + max_delay, rows)
        size = max(CELLS_AT_ONCE // (ages * (max_delay + longest_outage(vintage.step))), 1)
        parts = [
            by_report_date(part, max_delay, past, rows, silences=silences)
            for part in in_parts(vintage, size)
        ]
        dates = vintage.reference_dates(past + MEMORY + HOLIDAY_LAGS)[::-1]
        return cls(
            **{name: np.concatenate([p.pop(name) for p in parts]) for name in list(parts[0])},
            unlisted=-vintage.newest_listed(),
            holiday=vintage.is_holiday(dates),
            cases=Cases.of(vintage, ages),
            totals=vintage.totals,
            step=vintage.step,
            weekday=int(weekday(dates[0])),
            history=vintage.history,
        )

    @property
    def week(self) -> int:
        """Steps in a week."""
        return self.step.per_week

    @property
    def max_delay(self) -> int:
        return self.net.shape[-1] - 1

    @cached_property
    def paused(self) -> np.ndarray:
        """The steps of an outage that still lasts. Shape (strata, ago)."""
        lasting = np.logical_and.accumulate(self.outage, axis=1)
        return lasting & ~lasting[:, [longest_outage(self.step)]]

    def earlier(self, steps: int, rows: int) -> "Reports":
        """The reports as they stood `steps` ago, for a fit of `rows` reference dates."""
        longest, known = self.max_delay, self.known
        if steps:
            longest = min(longest, hindsight_delay(rows, steps))
            age = np.arange(max(MEMORY + longest, rows))
            known = self.running[:, steps + age, np.minimum(age, longest)]
        remembered = slice(steps, steps + MEMORY)
        return replace(
            self,
            net=self.net[:, remembered, : longest + 1],
            known=known[:, : max(MEMORY + longest, rows)],
            running=self.running[:, steps:, : longest + 1],
            closed=self.closed[:, steps:],
            covered=self.covered[:, steps:],
            unlisted=np.maximum(self.unlisted - steps, 0),
            timed=self.timed[:, remembered],
            genuine=self.genuine[:, remembered],
            outage=self.outage[:, remembered],
            holiday=self.holiday[:, steps:],
            cases=None if self.cases is None else self.cases.earlier(steps),
            weekday=(self.weekday - steps * self.step) % 7,
            history=self.history - steps,
        )


def in_parts(vintage: Vintage, size: int) -> Iterator[Vintage]:
    """The versions of at most `size` strata at a time."""
    strata = np.arange(len(vintage.strata))
    if len(strata) <= size:
        yield vintage
        return
    for part in np.array_split(strata, -(-len(strata) // size)):
        select = partial(Version.select, keep=np.isin(strata, part))
        yield replace(
            vintage,
            strata=vintage.strata[part[0] : part[-1] + 1],
            versions=tuple(map(select, vintage.versions)),
            listings=vintage.listings and tuple(map(select, vintage.listings)),
            totals=(),
        )


def by_report_date(
    vintage: Vintage, max_delay: int, past: int, rows: int, *, silences: bool
) -> dict[str, Any]:
    """The fields of `Reports` that come from the triangle."""
    scale, ages = counts_per_unit(vintage), past + max(MEMORY + max_delay, rows)
    first_seen = np.zeros((len(vintage.strata), 1), int)
    for version, steps in zip(vintage.versions[::-1], vintage.releases.ago[::-1], strict=True):
        first_seen[: version.strata_seen] = steps
    true_age = ages_around_pauses(vintage, ages)
    timed = true_age < first_seen

    # A backlog may come after the longest delay, and still hold reports from before it.
    longest = max_delay + longest_outage(vintage.step)
    span = true_age.max() + 1
    cells = at_ages(vintage.filled_triangle(longest, span).cells, true_age) * scale[:, None, None]
    listed = ~np.isnan(cells[..., 0])
    triangle = np.nan_to_num(cells.astype(np.float32), copy=False)
    running = np.cumsum(triangle, axis=-1)
    sizes = np.abs(np.nan_to_num(at_ages(vintage.triangle(longest, span), true_age), copy=False))
    begun = np.cumsum(sizes.sum(axis=-1)[:, ::-1], axis=1)[:, ::-1] > 0

    sent, filled = diagonal_sums(sizes) * scale[:, None] * timed, diagonal_sums(np.abs(triangle))
    volume = np.minimum(sent, most_credible(filled[..., None], timed, vintage.step)[..., 0])
    outage = find_outages(volume, vintage.step.per_week) & silences
    no_version = ~np.isin(true_age, vintage.releases.diagonals)
    if (outage & ~no_version).any():
        due = due_ago(*triangle.shape[1:])[::-1]
        seen = ~outage[:, due.clip(0)] & (due >= 0) & listed[..., None]
        triangle = np.diff(fill_unseen(running, seen, vintage.shortest_delay), prepend=0)
    outage |= timed & no_version

    age, ago, delay = np.arange(ages), np.arange(past + MEMORY), np.arange(max_delay + 1)
    whole = triangle[:, ago[:, None] + delay, delay].astype(np.float32, order="C")
    net = without_batches(whole, timed[:, ago], vintage.step) if silences else whole
    timed[:, ago] &= 2 * np.abs(net).sum(axis=-1) >= np.abs(whole).sum(axis=-1)
    early = delay[: hindsight_delay(rows, past) + 1]
    return {
        "scale": scale,
        "net": net,
        "known": running[:, age, np.minimum(age, max_delay)],
        "running": running[:, : past + max(MEMORY + early[-1], rows), early],
        "closed": np.cumsum(triangle[:, : past + MEMORY, delay[:EARLY_DELAYS]], axis=-1),
        "covered": listed & (begun | (true_age <= first_seen)),
        "timed": timed,
        "genuine": timed & (2 * sent >= filled),
        "outage": outage,
    }


def ages_around_pauses(vintage: Vintage, ages: int) -> np.ndarray:
    """Return the ages of each stratum's newest dates, as if it had not just had a long pause.

    Whole weeks are passed over, so that the weekdays stay. Shape (strata, ages).
    """
    reporting, week = vintage.reporting, vintage.step.per_week
    true_age = np.tile(np.arange(ages), (len(vintage.strata), 1))
    for stratum, newest, _ in reporting.recent_holes:
        lost = np.append(reporting.is_lost[stratum, newest:], False).argmin()
        true_age[stratum, true_age[stratum] >= newest] += week * math.ceil(lost / week)
    return true_age


def at_ages(triangle: np.ndarray, true_age: np.ndarray) -> np.ndarray:
    """Return a triangle of the dates of these ages, the newest first. (strata, age, delays)"""
    ages = true_age.shape[1]
    if triangle.shape[1] == ages:
        return triangle[:, ::-1]
    cells = np.take_along_axis(triangle[:, ::-1], true_age[..., None], axis=1)
    cells[:, due_ago(ages, cells.shape[2])[::-1] < 0] = np.nan
    return cells


def hindsight_delay(rows: int, steps: int) -> int:
    """The longest delay that a fit of `steps` ago needs, to be compared with today's data."""
    return max(rows + steps, EARLY_DELAYS)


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
