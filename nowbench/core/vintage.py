"""The data as known on one date: all that a model gets to see."""

import datetime as dt
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nowbench.core.step import from_days, to_day, to_days
from nowbench.core.task import Task
from nowbench.core.version import Version

if TYPE_CHECKING:
    import pandas as pd

Stratum = tuple[str, ...]


class Total(NamedTuple):
    """The stratum at position `total` is the sum of those at `parts`, or nearly so."""

    total: int
    parts: tuple[int, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Vintage:
    """The versions up to `date`, and the strata that had appeared by then.

    Arrays run over strata first. Their `rows` are reference dates in rising order, ending at
    horizon 0: the newest reference date that is not after `date`. `step` is 1 or 7 days.
    """

    date: dt.date
    step: int
    stratum_columns: tuple[str, ...]
    strata: tuple[Stratum, ...]
    versions: tuple[Version, ...]
    window: int
    covariates: Mapping[str, "Covariate"]
    holidays: tuple[frozenset[dt.date], ...]
    populations: np.ndarray
    totals: tuple[Total, ...]

    def __repr__(self) -> str:
        return f"Vintage({self.date}, {len(self.strata)} strata, {len(self.versions)} versions)"

    @cached_property
    def first_day(self) -> int:
        """The oldest reference date, in days since 1970-01-01."""
        return min(v.first_reference for v in self.versions if v.stratum.size)

    @cached_property
    def last_day(self) -> int:
        """The reference date of horizon 0, in days since 1970-01-01."""
        day = to_day(self.date)
        return day - (day - self.first_day) % self.step

    @cached_property
    def has_weekly_versions(self) -> bool:
        days = [version.day for version in self.versions[-27:]]
        return self.step == 7 and (len(days) < 2 or bool(np.median(np.diff(days)) > 3))

    def steps_ago(self, report_day: int) -> int:
        """The diagonal of the triangle that a report date lies on; the newest is 0.

        Weekly versions count in calendar weeks, whatever their weekday. Daily reports on weekly
        data count in weeks that end on `date`, so the newest diagonal is a whole week too.
        """
        return (self._diagonal_end - report_day) // self.step

    @cached_property
    def _diagonal_end(self) -> int:
        return self.last_day + 6 if self.has_weekly_versions else to_day(self.date)

    @cached_property
    def history(self) -> int:
        """How many reference dates have observed delays; older ones predate the first version."""
        first_row = (self.last_day - self.first_day) // self.step
        return min(first_row, self.steps_ago(self.versions[0].day) + self.shortest_delay) + 1

    @cached_property
    def shortest_delay(self) -> int:
        """The shortest delay, in steps, at which anything has been reported."""
        delays = (
            (self.last_day - version.last_reference) // self.step - self.steps_ago(version.day)
            for version in self.versions
            if version.last_reference is not None
        )
        return max(min(delays, default=0), 0)

    @cached_property
    def is_counts(self) -> bool:
        """Whether all values are whole numbers."""
        return all(version.count.dtype.kind == "i" for version in self.versions)

    def reference_dates(self, rows: int) -> np.ndarray:
        """The dates of the newest `rows` rows. Shape (rows,), datetime64[D]."""
        return from_days(self.last_day + self.step * np.arange(1 - rows, 1))

    def published(self, rows: int) -> np.ndarray:
        """Whether a version came out in each of the last `rows` steps. Shape (rows,)."""
        ago = [self.steps_ago(version.day) for version in self.versions]
        return np.isin(np.arange(rows)[::-1], ago)

    def is_holiday(self, dates: np.ndarray) -> np.ndarray:
        """Shape (strata, *dates.shape). Holidays are announced ahead, so any date may be asked."""
        days = to_days(dates)
        calendars = {cal: np.isin(days, _days(cal)) for cal in set(self.holidays)}
        return np.stack([calendars[calendar] for calendar in self.holidays])

    def triangle(self, max_delay: int, rows: int, *, tail: bool = False) -> np.ndarray:
        """Increments by reference date and delay. Shape (strata, rows, max_delay + 1).

        Cells that lie after `date` are NaN. Nothing is cleaned: corrections are negative, and a
        gap between versions leaves zeros and then a lump. Longer delays are left out; with `tail`
        one more column holds their sum.
        """
        columns = max_delay + 1 + tail
        stratum, row, delay, count = self._increments(rows)
        delay = np.minimum(delay, max_delay + 1)
        shape = (len(self.strata), rows, max_delay + 2)
        cell = (stratum * rows + row) * shape[2] + delay
        cells = np.bincount(cell, count, np.prod(shape)).astype(float, copy=False)
        cells = cells.reshape(shape)[..., :columns]
        cells[:, np.add.outer(np.arange(rows), np.arange(columns)) >= rows] = np.nan
        return cells

    def counts(self, rows: int) -> np.ndarray:
        """All that is known for each reference date. Shape (strata, rows)."""
        stratum, row, _, count = self._increments(rows)
        totals = np.bincount(stratum * rows + row, count, len(self.strata) * rows)
        return totals.astype(float, copy=False).reshape(-1, rows)

    def known(self, task: Task) -> np.ndarray:
        """The task's window sums as known now. Shape (strata, horizons)."""
        ahead = max(*task.horizons, 0)
        return window_sums(np.pad(self.counts(task.rows), ((0, 0), (0, ahead))), task, ahead=ahead)

    def _increments(self, rows: int) -> tuple[np.ndarray, ...]:
        """Stratum, row, delay and count of every change to the newest `rows` rows."""
        first = self.last_day - (rows - 1) * self.step
        recent = [v for v in self.versions[:-1] if v.day >= first] + [self.versions[-1]]
        ago = np.repeat([self.steps_ago(v.day) for v in recent], [len(v.count) for v in recent])
        row = (np.concatenate([version.reference for version in recent]) - first) // self.step
        inside = row >= 0
        stratum = np.concatenate([version.stratum for version in recent])[inside].astype(np.int64)
        count = np.concatenate([version.count for version in recent])[inside]
        row = row[inside]
        return stratum, row, np.maximum(rows - 1 - row - ago[inside], 0), count

    def to_frame(self) -> "pd.DataFrame":
        """The long table of increments. A version without changes keeps one row of 0."""
        import pandas as pd

        versions = [
            v
            if v.count.size
            else Version(v.day, np.zeros(1), np.array([self.first_day]), np.zeros(1))
            for v in self.versions
        ]
        stratum = np.concatenate([version.stratum for version in versions])
        labels = np.array(self.strata, dtype=object).reshape(len(self.strata), -1)
        report = np.repeat([v.day for v in versions], [len(v.count) for v in versions])
        return pd.DataFrame(
            {
                **{name: labels[stratum, i] for i, name in enumerate(self.stratum_columns)},
                "reference_date": from_days(np.concatenate([v.reference for v in versions])),
                "report_date": from_days(report),
                "count": np.concatenate([version.count for version in versions]),
            }
        )

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything that a model can see here."""
        calendars = {cal: hashlib.sha256(_days(cal).data).hexdigest() for cal in set(self.holidays)}
        described = (
            (self.date, self.step, self.window, self.stratum_columns, self.strata, self.totals),
            [calendars[calendar] for calendar in self.holidays],
            self.populations.tolist(),
            sorted((name, other.vintage.fingerprint) for name, other in self.covariates.items()),
        )
        changes = b"".join(version.digest for version in self.versions)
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

    def counts(self, rows: int) -> np.ndarray:
        return self._aligned(self.vintage.counts(rows))

    def _aligned(self, values: np.ndarray) -> np.ndarray:
        values = values[self.position]
        values[~self.available] = np.nan
        return values


def window_sums(values: np.ndarray, task: Task, *, ahead: int = 0) -> np.ndarray:
    """Sum `values` (..., rows) over the task's window at each horizon, giving (..., horizons).

    The last row is horizon `ahead`. Rows before the first count as 0.
    """
    end = values.shape[-1] - 1 - ahead + np.array(task.horizons)
    rows = np.arange(values.shape[-1])[:, None]
    return values @ ((rows <= end) & (rows > end - task.window)).astype(float)
