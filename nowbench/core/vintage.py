"""The data as known on one date: all that a model gets to see."""

import datetime as dt
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from nowbench.core import gaps
from nowbench.core.covariate import Covariate
from nowbench.core.gaps import FilledTriangle
from nowbench.core.increments import increments_table, informative_listings
from nowbench.core.releases import Releases, longest_outage
from nowbench.core.reporting import Reporting
from nowbench.core.step import Step, from_days, to_day, to_days
from nowbench.core.task import MAX_STEPS, Task
from nowbench.core.version import Cells, Version
from nowbench.core.windows import window_sums

if TYPE_CHECKING:
    import pandas as pd

Stratum = tuple[str, ...]  # a label for each stratum column, such as ("north", "80+")
Kind = Literal["count", "rate"]


class Total(NamedTuple):
    """The stratum at position `total` is the sum of those at `parts`, or nearly so."""

    total: int
    parts: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Vintage:
    """The data as known on one date, which is all that a model sees. `Archive.as_of` makes one.

    Arrays run over strata first. `rows` is a number of reference dates, in rising order and
    ending at horizon 0: the newest reference date that is not after `date`. A reference date's
    age is the number of steps by which it lies before horizon 0.

    Parameters
    ----------
    date : date
        The date of the vintage.
    step, stratum_columns, strata, versions, window, declared_kind
        As in the `Archive`, for what had appeared by then.
    covariates, holidays, populations, totals
        What else is known, in the order of the strata.
    listings
        When each value was first published. None if absent values are 0.
    quiet_until : date, optional
        A later date up to which it is known that nothing more came.

    Examples
    --------
    >>> vintage = nb.load("simulated").archive.as_of("2024-09-01")
    >>> vintage.triangle(max_delay=3, rows=10).shape[1:]
    (10, 4)
    """

    date: dt.date
    step: Step
    stratum_columns: tuple[str, ...]
    strata: tuple[Stratum, ...]
    versions: tuple[Version, ...]
    window: int
    covariates: Mapping[str, Covariate]
    holidays: tuple[frozenset[dt.date], ...]
    populations: np.ndarray
    totals: tuple[Total, ...]
    listings: tuple[Version, ...] | None = None
    declared_kind: Kind | None = None
    quiet_until: dt.date | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "step", Step.of(self.step))

    def __repr__(self) -> str:
        return f"Vintage({self.date}, {len(self.strata)} strata, {len(self.versions)} versions)"

    @property
    def as_it_came(self) -> "Vintage":
        """The vintage without the repairs that a model may have asked for."""
        return self

    @cached_property
    def first_day(self) -> int:
        """The oldest reference date, in days since 1970-01-01."""
        return min(v.first_reference for v in self.versions if v.stratum.size)

    @cached_property
    def last_day(self) -> int:
        """The reference date of horizon 0, in days since 1970-01-01."""
        return int(self.step.floor(to_day(self.date), self.first_day))

    @cached_property
    def releases(self) -> Releases:
        """When the versions came out, and which of them were reporting outages."""
        listing_days = None if self.listings is None else frozenset(v.day for v in self.listings)
        has_rates = bool(self.is_rate.any())
        return Releases(self.versions, self.step, self.last_day, has_rates, listing_days)

    @cached_property
    def reporting(self) -> Reporting:
        """Whether each stratum is reporting, on which weekdays, and which values are unknown."""
        return Reporting(self)

    @cached_property
    def span(self) -> int:
        """How many reference dates there are, from the oldest to horizon 0."""
        return int(self.age(self.first_day)) + 1

    @cached_property
    def history(self) -> int:
        """How many reference dates have observed delays; older ones predate the first version."""
        return min(self.span, int(self.releases.ago[0]) + self.shortest_delay + 1)

    @cached_property
    def shortest_delay(self) -> int:
        """The shortest delay, in steps, at which anything has been reported."""
        newest_changed = np.array([version.last_reference for version in self.versions], float)
        has_changes = ~np.isnan(newest_changed)
        delays = self.age(newest_changed[has_changes].astype(int)) - self.releases.ago[has_changes]
        return max(int(delays.min()), 0) if delays.size else 0

    @cached_property
    def is_rate(self) -> np.ndarray:
        """Which strata hold rates: as declared, or else those with fractions. Shape (strata,)."""
        is_rate = np.full(len(self.strata), self.declared_kind == "rate")
        if self.declared_kind is None:
            with_fractions = frozenset().union(*(v.strata_with_fractions for v in self.versions))
            is_rate[list(with_fractions)] = True
        return is_rate

    @cached_property
    def listed_cells(self) -> Cells:
        """The `listings` in one table."""
        return Cells.of(self.listings or ())

    @cached_property
    def listing_times(self) -> gaps.ListingTimes:
        """How many steps ago each value was first listed."""
        return gaps.ListingTimes.of(self)

    def age(self, reference_days: np.ndarray | int) -> np.ndarray:
        """Return how many steps reference dates lie before horizon 0."""
        return self.step.between(reference_days, self.last_day)

    def target_days(self, task: Task) -> np.ndarray:
        """Return the target date of each horizon, in days since 1970-01-01."""
        return self.step.shift(self.last_day, np.array(task.horizons))

    def reference_dates(self, rows: int) -> np.ndarray:
        """Return the newest `rows` reference dates. Shape (rows,), datetime64[D]."""
        return from_days(self.step.shift(self.last_day, np.arange(1 - rows, 1)))

    def published(self, rows: int) -> np.ndarray:
        """Return whether a version came out in each of the last `rows` steps. Shape (rows,)."""
        return np.isin(np.arange(rows)[::-1], self.releases.ago)

    def listed(self, rows: int) -> np.ndarray:
        """Return whether a value is published for each reference date. Shape (strata, rows)."""
        listed = np.zeros((len(self.strata), rows), bool)
        if self.listings is None:  # then every date is, from the oldest up to the newest version
            start = max(rows - self.span, 0)
            stop = max(rows - self.releases.ago[-1], 0)
            listed[:, start:stop] = True
            return listed
        # A listing counts 1 and a withdrawal -1, so a value is published if their sum is above 0.
        cells = self.listed_cells
        row = rows - 1 - self.age(cells.reference)
        is_in_rows = row >= 0
        cell = (cells.stratum * rows + row)[is_in_rows]
        return np.bincount(cell, cells.count[is_in_rows], listed.size).reshape(-1, rows) > 0

    def newest_listed(self) -> np.ndarray:
        """Return each stratum's newest published horizon, such as -2. Shape (strata,).

        It is 0 for a stratum that has listed nothing for longer than an outage can last.
        """
        recent = self.listed(self.shortest_delay + longest_outage(self.step) + 1)
        age_of_newest = recent[:, ::-1].argmax(axis=1)
        return -age_of_newest

    def is_holiday(self, dates: np.ndarray) -> np.ndarray:
        """Return whether each date is a holiday in each stratum. Shape (strata, *dates.shape).

        Holidays are announced ahead, so any date may be asked.
        """
        days = to_days(dates)
        by_calendar = {own: np.isin(days, _holiday_days(own)) for own in set(self.holidays)}
        return np.stack([by_calendar[calendar] for calendar in self.holidays])

    def triangle(self, max_delay: int, rows: int, *, tail: bool = False) -> np.ndarray:
        """Return the increments by reference date and delay. Shape (strata, rows, max_delay + 1).

        Cells that lie after `date` are NaN. Nothing is cleaned: corrections are negative, and a
        gap between versions leaves zeros and then a backlog. Longer delays are left out; with
        `tail` one more column holds their sum. A model with `repairs` gets the cells of
        `filled_triangle` here.
        """
        changes, row = self._changes(rows)
        age = rows - 1 - row
        delay = np.clip(age - self.releases.ago_of(changes.report), 0, max_delay + 1)
        shape = (len(self.strata), rows, max_delay + 2)  # the last column is the tail
        cell = (changes.stratum * rows + row) * shape[2] + delay
        cells = np.bincount(cell, changes.count, np.prod(shape)).astype(float, copy=False)
        columns = gaps.delay_columns(max_delay, tail)
        cells = cells.reshape(shape)[..., :columns]
        np.copyto(cells, np.nan, where=gaps.due_ago(rows, columns) < 0)
        return cells

    def filled_triangle(self, max_delay: int, rows: int, *, tail: bool = False) -> FilledTriangle:
        """Return the triangle as if every step had had a version with every stratum.

        Whatever came after a gap, an outage or a late start is spread back over the delays at
        which it could not be seen. On regular data, the values are those of `triangle`.
        """
        return gaps.filled_triangle(self, max_delay, rows, tail)

    def counts(self, rows: int) -> np.ndarray:
        """Return all that is known for each reference date. Shape (strata, rows).

        A rate that has not been published is NaN.
        """
        changes, row = self._changes(rows)
        totals = np.bincount(changes.stratum * rows + row, changes.count, len(self.strata) * rows)
        totals = totals.astype(float, copy=False).reshape(-1, rows)
        if self.is_rate.any():
            totals[self.is_rate[:, None] & ~self.listed(rows)] = np.nan
        return totals

    def known(self, task: Task) -> np.ndarray:
        """Return the task's window sums as known now. Shape (strata, horizons).

        Reports that came too late for the task's target are left out, as they are in the truth.
        """
        ahead = max(*task.horizons, 0)
        counts = np.pad(self.counts(task.rows), ((0, 0), (0, ahead)))
        counts[self.is_rate, task.rows :] = np.nan
        known = window_sums(counts, task, ahead=ahead)
        cutoff = task.target.cutoff(self.target_days(task), self.step)
        past_cutoff = np.flatnonzero(cutoff < self.versions[-1].day)
        if past_cutoff.size:
            changes, row = self._changes(task.rows)
            for column in past_cutoff:
                steps_before_target = task.rows - 1 + task.horizons[column] - row
                is_in_window = (steps_before_target >= 0) & (steps_before_target < task.window)
                in_window = changes.take(is_in_window)
                too_late = in_window.take(in_window.report > cutoff[column])
                known[:, column] -= np.bincount(too_late.stratum, too_late.count, len(known))
        return known

    def last_delays(self, task: Task) -> np.ndarray:
        """Return the last delay that counts toward the target. Shape (horizons, window).

        Column 0 is for the target date, column 1 for the reference date before it, and so on.
        It equals that date's age where nothing more counts. With several versions in a step it
        can have a fraction: 4.6 means the delays up to 4, and 60% of what comes at delay 5.
        """
        age = np.add.outer(-np.array(task.horizons), np.arange(task.window))
        cutoff = task.target.cutoff(self.target_days(task), self.step)
        is_open = cutoff > to_day(self.quiet_until or self.date)  # more reports can still count
        diagonals, days_into_step = self.releases.diagonals_until(cutoff)
        still_to_come = np.where(is_open, np.clip(diagonals, 0, MAX_STEPS), 0)
        last_whole = age + still_to_come[:, None]

        # Where the cutoff falls between the versions of one step, a part of the next delay counts.
        last = last_whole.astype(float)
        ends_mid_diagonal = is_open & (days_into_step >= 0)
        for days in np.unique(days_into_step[ends_mid_diagonal & (diagonals < MAX_STEPS)]):
            horizons = is_open & (days_into_step == days) & (diagonals >= 0)
            shares = self.releases.share_in_time(days, max(int(last_whole.max()) + 1, 0))
            last[horizons] += shares[np.maximum(last_whole[horizons] + 1, 0)]
        return last

    def _changes(self, rows: int) -> tuple[Cells, np.ndarray]:
        """Return every change to the newest `rows` reference dates, and the row of each."""
        first = self.step.shift(self.last_day, 1 - rows)
        changes = Cells.of(self.versions[np.searchsorted(self.releases.days, first) :])
        is_recent = changes.reference >= first
        if not is_recent.all():  # the whole history is asked for on every fit, and needs no copy
            changes = changes.take(is_recent)
        return changes, self.step.between(first, changes.reference)

    def to_frame(self) -> "pd.DataFrame":
        """Return the long table of increments, which `nowbench.load` reads back as the same data.

        A version without changes keeps one row of 0. What increments cannot tell stands in columns
        that start with `nowbench_`.
        """
        return increments_table(self)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything that a model can see here."""
        calendars = {
            calendar: hashlib.sha256(_holiday_days(calendar).data).hexdigest()
            for calendar in set(self.holidays)
        }
        described = (
            (self.date, self.step, self.window, self.stratum_columns, self.strata, self.totals),
            self.is_rate.tolist(),
            [calendars[calendar] for calendar in self.holidays],
            self.populations.tolist(),
            sorted((name, other.vintage.fingerprint) for name, other in self.covariates.items()),
        )
        versions = (*self.versions, *informative_listings(self))
        changes = b"".join(version.digest for version in versions)
        return hashlib.sha256(repr(described).encode() + changes).hexdigest()


@lru_cache(maxsize=256)
def _holiday_days(calendar: frozenset[dt.date]) -> np.ndarray:
    return to_days(sorted(calendar))
