"""The data as known on one date: all that a model gets to see."""

import datetime as dt
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from nowbench.core import gaps
from nowbench.core.gaps import FilledTriangle
from nowbench.core.releases import Releases, longest_outage
from nowbench.core.step import Step, from_days, to_day, to_days
from nowbench.core.task import MAX_STEPS, Task
from nowbench.core.version import Cells, Version

if TYPE_CHECKING:
    import pandas as pd

Stratum = tuple[str, ...]
Kind = Literal["count", "rate"]


class Total(NamedTuple):
    """The stratum at position `total` is the sum of those at `parts`, or nearly so."""

    total: int
    parts: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Vintage:
    """The data as known on one date, which is all that a model sees. `Archive.as_of` makes one.

    Arrays run over strata first. `rows` is a number of reference dates, in rising order and
    ending at horizon 0: the newest reference date that is not after `date`.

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
    covariates: Mapping[str, "Covariate"]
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
        listing_days = None if self.listings is None else frozenset(v.day for v in self.listings)
        has_rates = bool(self.is_rate.any())
        return Releases(self.versions, self.step, self.last_day, has_rates, listing_days)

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
        newest = np.array([version.last_reference for version in self.versions], float)
        changed = ~np.isnan(newest)
        delays = self.age(newest[changed].astype(int)) - self.releases.ago[changed]
        return max(int(delays.min()), 0) if delays.size else 0

    @cached_property
    def is_rate(self) -> np.ndarray:
        """Which strata hold rates: as declared, or else those with fractions. Shape (strata,)."""
        rates = np.full(len(self.strata), self.declared_kind == "rate")
        if self.declared_kind is None:
            rates[list(frozenset().union(*(v.strata_with_fractions for v in self.versions)))] = True
        return rates

    @cached_property
    def listed_cells(self) -> Cells:
        """The `listings` in one table."""
        return Cells.of(self.listings or ())

    @cached_property
    def listing_times(self) -> gaps.ListingTimes:
        return gaps.ListingTimes.of(self)

    def age(self, reference_days: np.ndarray | int) -> np.ndarray:
        """How many steps reference dates lie before horizon 0."""
        return self.step.between(reference_days, self.last_day)

    def target_days(self, task: Task) -> np.ndarray:
        """The target date of each horizon, in days since 1970-01-01."""
        return self.step.shift(self.last_day, np.array(task.horizons))

    def reference_dates(self, rows: int) -> np.ndarray:
        """The newest `rows` reference dates. Shape (rows,), datetime64[D]."""
        return from_days(self.step.shift(self.last_day, np.arange(1 - rows, 1)))

    def published(self, rows: int) -> np.ndarray:
        """Whether a version came out in each of the last `rows` steps. Shape (rows,)."""
        return np.isin(np.arange(rows)[::-1], self.releases.ago)

    def listed(self, rows: int) -> np.ndarray:
        """Whether a value is published for each reference date. Shape (strata, rows)."""
        listed = np.zeros((len(self.strata), rows), bool)
        if self.listings is None:
            listed[:, max(rows - self.span, 0) : max(rows - self.releases.ago[-1], 0)] = True
        else:
            cells = self.listed_cells
            row = rows - 1 - self.age(cells.reference)
            cell = (cells.stratum * rows + row)[row >= 0]
            listed[:] = np.bincount(cell, cells.count[row >= 0], listed.size).reshape(-1, rows) > 0
        return listed

    def newest_listed(self) -> np.ndarray:
        """Each stratum's newest published horizon; 0 if it has long ceased. Shape (strata,)."""
        recent = self.listed(self.shortest_delay + longest_outage(self.step) + 1)
        return -recent[:, ::-1].argmax(axis=1)

    def is_holiday(self, dates: np.ndarray) -> np.ndarray:
        """Shape (strata, *dates.shape). Holidays are announced ahead, so any date may be asked."""
        days = to_days(dates)
        calendars = {cal: np.isin(days, _days(cal)) for cal in set(self.holidays)}
        return np.stack([calendars[calendar] for calendar in self.holidays])

    def triangle(self, max_delay: int, rows: int, *, tail: bool = False) -> np.ndarray:
        """Increments by reference date and delay. Shape (strata, rows, max_delay + 1).

        Cells that lie after `date` are NaN. Nothing is cleaned: corrections are negative, and a
        gap between versions leaves zeros and then a backlog. Longer delays are left out; with
        `tail` one more column holds their sum.
        """
        columns = max_delay + 1 + tail
        changes, row = self._changes(rows)
        delay = np.clip(rows - 1 - row - self.releases.ago_of(changes.report), 0, max_delay + 1)
        shape = (len(self.strata), rows, max_delay + 2)
        cell = (changes.stratum * rows + row) * shape[2] + delay
        cells = np.bincount(cell, changes.count, np.prod(shape)).astype(float, copy=False)
        cells = cells.reshape(shape)[..., :columns]
        np.copyto(cells, np.nan, where=gaps.due_ago(rows, columns) < 0)
        return cells

    def filled_triangle(self, max_delay: int, rows: int, *, tail: bool = False) -> FilledTriangle:
        """The triangle as if every step had had a version with every stratum.

        Whatever came after a gap, an outage or a late start is spread back over the delays at
        which it could not be seen. On regular data, the values are those of `triangle`.
        """
        return gaps.filled_triangle(self, max_delay, rows, tail)

    def counts(self, rows: int) -> np.ndarray:
        """All that is known for each reference date. Shape (strata, rows).

        A rate that has not been published is NaN.
        """
        changes, row = self._changes(rows)
        totals = np.bincount(changes.stratum * rows + row, changes.count, len(self.strata) * rows)
        totals = totals.astype(float, copy=False).reshape(-1, rows)
        if self.is_rate.any():
            totals[self.is_rate[:, None] & ~self.listed(rows)] = np.nan
        return totals

    def known(self, task: Task) -> np.ndarray:
        """The task's window sums as known now. Shape (strata, horizons).

        Reports that came too late for the task's target are left out, as they are in the truth.
        """
        ahead = max(*task.horizons, 0)
        counts = np.pad(self.counts(task.rows), ((0, 0), (0, ahead)))
        counts[self.is_rate, task.rows :] = np.nan
        known = window_sums(counts, task, ahead=ahead)
        cutoff = task.target.cutoff(self.target_days(task), self.step)
        if (passed := np.flatnonzero(cutoff < self.versions[-1].day)).size:
            changes, row = self._changes(task.rows)
            for column in passed:
                back = task.rows - 1 + task.horizons[column] - row
                own = changes.take((back >= 0) & (back < task.window))
                own = own.take(own.report > cutoff[column])
                known[:, column] -= np.bincount(own.stratum, own.count, len(known))
        return known

    def last_delays(self, task: Task) -> np.ndarray:
        """The last delay that counts toward the target. Shape (horizons, window).

        Column 0 is for the target date, column 1 for the reference date before it, and so on.
        It equals that date's age where nothing more counts. With several versions in a step it
        can have a fraction: 4.6 means the delays up to 4, and 60% of what comes at delay 5.
        """
        age = np.add.outer(-np.array(task.horizons), np.arange(task.window))
        cutoff = task.target.cutoff(self.target_days(task), self.step)
        is_open = cutoff > to_day(self.quiet_until or self.date)
        whole, offset = self.releases.diagonals_until(cutoff)
        last = age + (np.clip(whole, 0, MAX_STEPS) * is_open)[:, None]
        result = last.astype(float)
        for own in np.unique(offset[is_open & (offset >= 0) & (whole < MAX_STEPS)]):
            cut = is_open & (offset == own) & (whole >= 0)
            shares = self.releases.share_in_time(own, max(int(last.max()) + 1, 0))
            result[cut] += shares[np.maximum(last[cut] + 1, 0)]
        return result

    def _changes(self, rows: int) -> tuple[Cells, np.ndarray]:
        """Every change to the newest `rows` reference dates, and its position among them."""
        first = self.step.shift(self.last_day, 1 - rows)
        changes = Cells.of(self.versions[np.searchsorted(self.releases.days, first) :])
        changes = changes.take(changes.reference >= first)
        return changes, self.step.between(first, changes.reference)

    @cached_property
    def _telling_listings(self) -> tuple[Version, ...]:
        """None of them if each version listed every value up to its date, as increments do."""
        cells, days = self.listed_cells, self.releases.days
        dates = self.span - self.releases.ago[-1]
        complete = len(cells.count) == len(self.strata) * dates and not self.shortest_delay
        if complete and (cells.report == days[np.searchsorted(days, cells.reference)]).all():
            return ()
        return self.listings or ()

    def to_frame(self) -> "pd.DataFrame":
        """The long table of increments, which `nowbench.load` reads back as the same data.

        A version without changes keeps one row of 0. What increments cannot tell stands in columns
        that start with `nowbench_`.
        """
        import pandas as pd

        nothing = np.zeros(1), np.array([self.first_day]), np.zeros(1)
        cells = Cells.of([v if v.count.size else Version(v.day, *nothing) for v in self.versions])
        table = pd.DataFrame(vars(cells))
        if listings := self._telling_listings:
            listed = pd.DataFrame(vars(Cells.of(listings))).rename(columns={"count": "listed"})
            table = table.merge(listed, "outer", ["report", "stratum", "reference"]).fillna(0)
        labels = np.array(self.strata, dtype=object).reshape(len(self.strata), -1)
        stated = {
            "listed": table["listed"].astype(int) if listings else None,
            "window": self.window if self.window > 1 else None,
            "step": None if Step.detect(cells.reference) is self.step else self.step.noun,
            "kind": self.declared_kind,
        }
        return pd.DataFrame(
            {
                **{n: labels[table["stratum"], i] for i, n in enumerate(self.stratum_columns)},
                "reference_date": from_days(table["reference"]),
                "report_date": from_days(table["report"]),
                "count": table["count"].astype(cells.count.dtype),
                **{f"nowbench_{name}": x for name, x in stated.items() if x is not None},
            }
        )

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything that a model can see here."""
        calendars = {cal: hashlib.sha256(_days(cal).data).hexdigest() for cal in set(self.holidays)}
        described = (
            (self.date, self.step, self.window, self.stratum_columns, self.strata, self.totals),
            self.is_rate.tolist(),
            [calendars[calendar] for calendar in self.holidays],
            self.populations.tolist(),
            sorted((name, other.vintage.fingerprint) for name, other in self.covariates.items()),
        )
        changes = b"".join(version.digest for version in (*self.versions, *self._telling_listings))
        return hashlib.sha256(repr(described).encode() + changes).hexdigest()


@lru_cache(maxsize=256)
def _days(calendar: frozenset[dt.date]) -> np.ndarray:
    return to_days(sorted(calendar))


@dataclass(frozen=True, eq=False)
class Covariate:
    """Another series as known on the same date, such as cases, lined up with a vintage's strata.

    Strata that it lacks are NaN. `window` is above 1 where its values are already rolling sums.
    """

    vintage: Vintage
    position: np.ndarray

    @classmethod
    def align(cls, vintage: Vintage, strata: Sequence[Stratum]) -> "Covariate":
        own = {stratum: index for index, stratum in enumerate(vintage.strata)}
        return cls(vintage, np.array([own.get(stratum, -1) for stratum in strata]))

    @property
    def available(self) -> np.ndarray:
        """Which strata have this covariate. Shape (strata,)."""
        return self.position >= 0

    @property
    def window(self) -> int:
        return self.vintage.window

    def triangle(self, max_delay: int, rows: int, *, tail: bool = False) -> np.ndarray:
        return self._aligned(self.vintage.triangle(max_delay, rows, tail=tail))

    def filled_triangle(self, max_delay: int, rows: int) -> FilledTriangle:
        cells, seen = self.vintage.filled_triangle(max_delay, rows)
        return FilledTriangle(
            self._aligned(cells), seen[self.position] & self.available[:, None, None]
        )

    def counts(self, rows: int) -> np.ndarray:
        return self._aligned(self.vintage.counts(rows))

    def _aligned(self, values: np.ndarray) -> np.ndarray:
        values = values[self.position]
        values[~self.available] = np.nan
        return values


def window_sums(values: np.ndarray, task: Task, *, ahead: int = 0) -> np.ndarray:
    """Sum values by reference date over the task's window, at each of its horizons.

    Dates before the first count as 0, and a window that holds NaN gives NaN.

    Parameters
    ----------
    values : array
        Its last axis runs over reference dates. In the result, it runs over the horizons.
    task : Task
        It gives the window and the horizons.
    ahead : int
        The horizon of the last reference date.

    Examples
    --------
    >>> import numpy as np
    >>> nb.window_sums(np.array([1, 2, 4]), nb.Task(window=2, horizons=(0, -1)))
    array([6., 3.])
    """
    end = values.shape[-1] - 1 - ahead + np.array(task.horizons)
    rows = np.arange(values.shape[-1])[:, None]
    inside = ((rows <= end) & (rows > end - task.window)).astype(float)
    if (unknown := np.isnan(values)).any():
        return np.where(unknown @ inside > 0, np.nan, np.where(unknown, 0, values) @ inside)
    return values @ inside
