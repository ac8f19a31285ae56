"""The data after steps 1 and 2, laid out so that any earlier day's view is a slice of them."""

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
from nowbench_models.adaptive.batches import largest_credible_volume, without_batches
from nowbench_models.adaptive.cases import Cases

MEMORY = 84  # report steps that one fit looks at: a whole number of weeks
EARLY_DELAYS = 43  # enough for a first guess, and for judging a step's reports
HOLIDAY_LAGS = 3  # a day off shows in the data that day, or up to two days later
TYPICAL_COUNT = 300.0  # what a typical value of a rate counts as
CELLS_AT_ONCE = 10**7  # a whole triangle grows with delays², so few strata have one at a time


@dataclass(frozen=True, eq=False)
class Reports:
    """What a fit needs to know of a vintage.

    scale: (strata,), the factor by which all values here differ from the data's
    changes: (strata, ago, delays), with outages filled in and batches cut
    known: (strata, age), what each date holds so far
    running_totals: (strata, age, delays), what it held after each of the first delays
    filled_totals: the same, with outages filled in
    has_value: (strata, age), false for dates that a stratum does not list, or that came before it
    unlisted_dates: (strata,), how many of the newest dates have no value yet
    shows_delays: (strata, ago), false for a first version or a batch, whose delays say nothing
    was_sent: (strata, ago), false also for the steps whose reports were filled in
    is_outage: (strata, ago)
    is_holiday: (strata, ago + HOLIDAY_LAGS)
    weekday: that of the newest reference date, with Monday as 0
    history: as in `Vintage.history`
    """

    scale: np.ndarray
    changes: np.ndarray
    known: np.ndarray
    running_totals: np.ndarray
    filled_totals: np.ndarray
    has_value: np.ndarray
    unlisted_dates: np.ndarray
    shows_delays: np.ndarray
    was_sent: np.ndarray
    is_outage: np.ndarray
    is_holiday: np.ndarray
    cases: Cases | None
    totals: tuple[Total, ...]
    step: Step
    weekday: int
    history: int

    @classmethod
    def of(
        cls,
        vintage: Vintage,
        max_delay: int,
        past: int,
        rows: int,
        *,
        silences: bool,
        repairs: bool,
    ) -> "Reports":
        """Return enough for fits of `rows` reference dates, from today to `past` steps ago."""
        ages = past + max(MEMORY + max_delay, rows)
        cells_per_stratum = ages * (max_delay + longest_outage(vintage.step))
        parts = [
            read_triangle(part, max_delay, past, rows, silences=silences, repairs=repairs)
            for part in in_parts(vintage, max(CELLS_AT_ONCE // cells_per_stratum, 1))
        ]
        dates = vintage.reference_dates(past + MEMORY + HOLIDAY_LAGS)[::-1]
        return cls(
            **{name: np.concatenate([p.pop(name) for p in parts]) for name in list(parts[0])},
            unlisted_dates=-vintage.newest_listed(),
            is_holiday=vintage.is_holiday(dates),
            cases=Cases.of(vintage, ages),
            totals=vintage.totals,
            step=vintage.step,
            weekday=int(weekday(dates[0])),
            history=vintage.history,
        )

    @property
    def week(self) -> int:
        """The steps in a week: 7 for daily data, and otherwise 1."""
        return self.step.per_week

    @property
    def max_delay(self) -> int:
        return self.changes.shape[-1] - 1

    @cached_property
    def in_current_outage(self) -> np.ndarray:
        """The steps of an outage that still lasts, unless it is too long for one. (strata, ago)"""
        lasting = np.logical_and.accumulate(self.is_outage, axis=1)
        return lasting & ~lasting[:, [longest_outage(self.step)]]

    def earlier(self, steps: int, rows: int) -> "Reports":
        """Return the reports as they stood `steps` ago, for a fit of `rows` reference dates."""
        max_delay = self.max_delay
        known = self.known
        if steps:
            max_delay = min(max_delay, delay_of_earlier_fit(rows, steps))
            age = np.arange(max(MEMORY + max_delay, rows))
            known = self.running_totals[:, steps + age, np.minimum(age, max_delay)]
        remembered = slice(steps, steps + MEMORY)
        return replace(
            self,
            changes=self.changes[:, remembered, : max_delay + 1],
            known=known[:, : max(MEMORY + max_delay, rows)],
            running_totals=self.running_totals[:, steps:, : max_delay + 1],
            filled_totals=self.filled_totals[:, steps:],
            has_value=self.has_value[:, steps:],
            unlisted_dates=np.maximum(self.unlisted_dates - steps, 0),
            shows_delays=self.shows_delays[:, remembered],
            was_sent=self.was_sent[:, remembered],
            is_outage=self.is_outage[:, remembered],
            is_holiday=self.is_holiday[:, steps:],
            cases=None if self.cases is None else self.cases.earlier(steps),
            weekday=(self.weekday - steps * self.step) % 7,
            history=self.history - steps,
        )


def read_triangle(
    vintage: Vintage, max_delay: int, past: int, rows: int, *, silences: bool, repairs: bool
) -> dict[str, Any]:
    """Return the fields of `Reports` that come from the reporting triangle."""
    scale = counts_per_unit(vintage)
    ages = past + max(MEMORY + max_delay, rows)
    first_seen = steps_since_first_version(vintage)
    true_age = np.tile(np.arange(ages), (len(scale), 1))
    if repairs:
        true_age = ages_around_pauses(vintage, true_age)
    shows_delays = true_age < first_seen

    # A backlog may come after the longest delay, and still hold reports from before it.
    longest = max_delay + longest_outage(vintage.step)
    span = true_age.max() + 1
    sent = vintage.triangle(longest, span)
    cells = vintage.filled_triangle(longest, span).cells if repairs else sent
    cells = at_ages(cells, true_age) * scale[:, None, None]
    is_listed = ~np.isnan(cells[..., 0])
    triangle = np.nan_to_num(cells.astype(np.float32), copy=False)
    running = np.cumsum(triangle, axis=-1)
    sizes = np.abs(np.nan_to_num(at_ages(sent, true_age), copy=False))
    del sent  # triangles are large
    had_begun = np.cumsum(sizes.sum(axis=-1)[:, ::-1], axis=1)[:, ::-1] > 0

    # Step 1: find the outages, and spread each backlog back over the outage that it ended.
    sent_volume = sums_by_report(sizes) * scale[:, None] * shows_delays
    filled_volume = sums_by_report(np.abs(triangle))
    credible = largest_credible_volume(filled_volume[..., None], shows_delays, vintage.step)[..., 0]
    is_outage = find_outages(np.minimum(sent_volume, credible), vintage.step.per_week) & silences
    has_version = np.isin(true_age, vintage.releases.diagonals)
    is_unfilled = has_version if repairs else True
    if (is_outage & is_unfilled).any():
        due = due_ago(*triangle.shape[1:])[::-1]
        was_seen = ~is_outage[:, due.clip(0)] & (due >= 0) & is_listed[..., None]
        triangle = np.diff(fill_unseen(running, was_seen, vintage.shortest_delay), prepend=0)
    is_outage |= shows_delays & ~has_version

    # Step 2: cut the batches, and learn nothing from a step that loses over half of its volume.
    ago = np.arange(past + MEMORY)
    delay = np.arange(max_delay + 1)
    changes = triangle[:, ago[:, None] + delay, delay].astype(np.float32, order="C")
    if silences:
        whole_volume = np.abs(changes).sum(axis=-1)
        changes = without_batches(changes, shows_delays[:, ago], vintage.step)
        shows_delays[:, ago] &= 2 * np.abs(changes).sum(axis=-1) >= whole_volume

    age = np.arange(ages)
    early = delay[: delay_of_earlier_fit(rows, past) + 1]
    return {
        "scale": scale,
        "changes": changes,
        "known": running[:, age, np.minimum(age, max_delay)],
        "running_totals": running[:, : past + max(MEMORY + early[-1], rows), early],
        "filled_totals": np.cumsum(triangle[:, : past + MEMORY, delay[:EARLY_DELAYS]], axis=-1),
        "has_value": is_listed & (had_begun | (true_age <= first_seen)),
        "shows_delays": shows_delays,
        "was_sent": shows_delays & (2 * sent_volume >= filled_volume),
        "is_outage": is_outage,
    }


def in_parts(vintage: Vintage, size: int) -> Iterator[Vintage]:
    """Yield vintages of at most `size` strata each."""
    strata = np.arange(len(vintage.strata))
    if len(strata) <= size:
        yield vintage
        return
    for part in np.array_split(strata, math.ceil(len(strata) / size)):
        select = partial(Version.select, keep=np.isin(strata, part))
        yield replace(
            vintage,
            strata=vintage.strata[part[0] : part[-1] + 1],
            versions=tuple(map(select, vintage.versions)),
            listings=vintage.listings and tuple(map(select, vintage.listings)),
            totals=(),
        )


def steps_since_first_version(vintage: Vintage) -> np.ndarray:
    """Return how many steps ago each stratum first appeared. Shape (strata, 1)."""
    first_seen = np.zeros((len(vintage.strata), 1), int)
    for version, ago in zip(vintage.versions[::-1], vintage.releases.ago[::-1], strict=True):
        first_seen[: version.strata_seen] = ago
    return first_seen


def ages_around_pauses(vintage: Vintage, age: np.ndarray) -> np.ndarray:
    """Return the ages of each stratum's newest dates, as if it had not just had a long pause.

    Whole weeks are passed over, so that the weekdays stay. Shape (strata, ages).
    """
    reporting, week = vintage.reporting, vintage.step.per_week
    true_age = age.copy()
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


def delay_of_earlier_fit(rows: int, steps: int) -> int:
    """Return the longest delay that a fit of `steps` ago needs, to be compared with today."""
    return max(rows + steps, EARLY_DELAYS)


def counts_per_unit(vintage: Vintage) -> np.ndarray:
    """Return the factor that makes rates look like counts, whatever their unit. (strata,)"""
    values = np.ma.masked_equal(np.abs(np.nan_to_num(vintage.counts(MEMORY))), 0)
    typical = np.ma.median(values, axis=1).filled(TYPICAL_COUNT)
    return np.where(vintage.is_rate, TYPICAL_COUNT / typical, 1)


def sums_by_report(cells: np.ndarray) -> np.ndarray:
    """Return the sums of `cells` (strata, age, delays) by report step. Shape (strata, ago)."""
    ages = cells.shape[1]
    sums = np.zeros(cells.shape[:2])
    for delay in range(min(cells.shape[2], ages)):
        sums[:, : ages - delay] += cells[:, delay:, delay]
    return sums
