"""When versions came out: the diagonal of each, the reporting outages, and what is still due."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

import numpy as np

from nowbench.core.step import Step, weekday
from nowbench.core.version import Cells, Version

# A version that changes nothing is an outage if the last few each brought about this many reports.
USUAL_REPORTS, VERSIONS_COMPARED = 10, 5
SHORTEST_OUTAGE = 3  # steps
RECENT_STEPS, RECENT_WEEKS = 8, 4


def longest_outage(step: Step) -> int:
    """After this many steps, no reports are taken to mean that there is nothing to report."""
    return step.pick(daily=28, weekly=4, slower=2)


@dataclass(frozen=True, eq=False)
class Releases:
    """The versions of a vintage whose horizon 0 is `last_day`.

    `listing_days` are the dates of those that listed a new value; None for increments.
    """

    versions: Sequence[Version]
    step: Step
    last_day: int
    has_rates: bool
    listing_days: frozenset[int] | None

    @cached_property
    def days(self) -> np.ndarray:
        return np.array([version.day for version in self.versions])

    @cached_property
    def ago(self) -> np.ndarray:
        """The diagonal of the triangle that each version lies on, in steps before today's.

        Where a step has several versions, like is compared with like. If the newest version is a
        Wednesday's, every diagonal ends on a Wednesday, and Friday's belongs to the next one.
        """
        period, offset = self._period_and_offset(self.days)
        opens_its_step = np.diff(period, prepend=period[0] - 1) > 0
        return -period - ((offset > offset[-1]) & ~opens_its_step)

    def ago_of(self, report_days: np.ndarray) -> np.ndarray:
        return self.ago[np.searchsorted(self.days, report_days)]

    @cached_property
    def is_outage(self) -> np.ndarray:
        """Which versions changed nothing where changes were to be expected. Shape (versions,).

        A short pause that has ended is part of regular reporting if its versions stated zeros for
        their new dates, unless it falls on weekdays that never bring anything.
        """
        volume = np.array([version.volume for version in self.versions])
        outage = np.zeros(len(volume), bool)
        for run in _idle_runs(volume, 0 if self.has_rates else USUAL_REPORTS):
            days = self.days[run]
            lasted = self.step.between(self.days[run.start - 1], days[-1])
            if run.stop == len(volume):
                outage[run] = lasted <= longest_outage(self.step)
            else:
                stale = self.listing_days is not None and self.listing_days.isdisjoint(days)
                idle = self.step is Step.DAY and not self._weekdays(volume > 0)[weekday(days)].all()
                outage[run] = stale or idle or lasted >= SHORTEST_OUTAGE
        return outage

    @property
    def volumes(self) -> np.ndarray:
        """The sums of additions and removals. Shape (versions, strata)."""
        volumes = np.zeros((len(self.versions), max(v.strata_seen for v in self.versions)))
        for own, version in zip(volumes, self.versions, strict=True):
            own[: version.strata_seen] = version.volume_by_stratum
        return volumes

    @cached_property
    def stratum_outages(self) -> list[tuple[int, slice]]:
        """Where a stratum sent nothing for a week, or three longer steps, and has resumed since:
        its position, and the diagonals that it missed."""
        real = np.flatnonzero(~self.is_outage).tolist()
        volume = self.volumes[real]
        shortest, found = max(self.step.per_week, SHORTEST_OUTAGE), []
        for stratum in np.flatnonzero((volume == 0).any(axis=0)).tolist():
            for run in _idle_runs(volume[:, stratum], USUAL_REPORTS):
                if run.stop < len(real):
                    before, resumed = self.ago[real[run.start - 1]], self.ago[real[run.stop]]
                    if before - resumed > shortest:
                        found.append((stratum, slice(resumed + 1, before)))
        return found

    @cached_property
    def diagonals(self) -> np.ndarray:
        """The diagonals that have a version other than an outage, from the newest back."""
        return np.unique(self.ago[~self.is_outage])

    @property
    def complete_until(self) -> int:
        """The day before the next version is due."""
        recent = self._period_and_offset(self.days[-27:])[0]
        once_a_step = len(recent) < 1.5 * len(set(recent))
        return int(self.step.shift(self.days[-1], 1) - 1 if once_a_step else self.days[-1])

    def diagonals_until(self, cutoff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How many more diagonals will be whole by each day, and that day's offset into its step
        if a part of the next diagonal comes in time too; otherwise -1."""
        if self.step is Step.DAY:
            wait = (weekday(cutoff)[:, None] - np.flatnonzero(self._weekdays(~self.is_outage))) % 7
            return cutoff - wait.min(axis=1) - self.last_day, np.full(len(cutoff), -1)
        period, offset = self._period_and_offset(cutoff)
        today = self._period_and_offset(self.days[-1])[1]
        ends_its_step = self._period_and_offset(cutoff + 1)[1] == 0
        whole = period - ((offset < today) & ~ends_its_step)
        return whole, np.where(offset == today, -1, np.where(ends_its_step, 366, offset))

    def share_in_time(self, offset: int, longest: int) -> np.ndarray:
        """The share of a diagonal that recently came by `offset` days into the step in which the
        diagonal is cut, for each delay up to `longest`."""
        recent = [v for v, ago in zip(self.versions, self.ago, strict=True) if ago < RECENT_STEPS]
        cells = Cells.of(recent[1:] if len(recent) == len(self.versions) else recent)
        period, into_step = self._period_and_offset(cells.report)
        ago, today = self.ago_of(cells.report), self._period_and_offset(self.days[-1])[1]
        carried_over, early = period < -ago, into_step <= offset
        in_time = carried_over & early if offset > today else carried_over | early
        delay = np.clip(self.step.between(cells.reference, self.last_day) - ago, 0, longest + 1)
        size = np.abs(cells.count)
        came, total = (np.bincount(delay, w, longest + 2) for w in (size * in_time, size))
        return (came / np.maximum(total, 1e-300))[:-1]

    def _weekdays(self, counted: np.ndarray) -> np.ndarray:
        """Which weekdays had one of the `counted` versions in half of the last weeks or more.
        All of them, if none stands out. Shape (7,)."""
        weeks = min((self.last_day - self.days[0] + 1) // 7, RECENT_WEEKS)
        recent = self.days[counted & (self.days > self.last_day - 7 * weeks)]
        usual = 2 * np.bincount(weekday(recent), minlength=7) >= weeks
        return usual if weeks > 1 and usual.any() else np.ones(7, bool)

    def _period_and_offset(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The newest horizon that has ended by each day, and the days since it did."""
        period = self.step.between(self.last_day, days)
        return period, days - self.step.shift(self.last_day, period)


def _idle_runs(volume: np.ndarray, usual: float) -> Iterator[slice]:
    """The runs of versions that changed nothing, where those before brought `usual` or more."""
    changed = np.flatnonzero(volume)
    if volume.max() < usual:
        return
    ends = np.append(changed[1:], len(volume))
    for index in np.flatnonzero(ends[: len(changed)] > changed + 1):
        before = changed[max(index + 1 - VERSIONS_COMPARED, 0) : index + 1]
        if median(volume[before]) >= usual:
            yield slice(changed[index] + 1, ends[index])
