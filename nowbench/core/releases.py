"""When versions came out: the diagonal of each, the reporting outages, and what is still due.

A diagonal of the reporting triangle holds the cells that were due in the same step. Diagonals are
numbered by how many steps ago that was, so today's is 0. A version's volume is the sum of the sizes
of its changes, and a version is idle if it changed nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median

import numpy as np

from nowbench.core.step import Step, weekday
from nowbench.core.version import Cells, Version

# An idle version is suspect if the last few that were not idle had a median volume of this much.
USUAL_REPORTS = 10
VERSIONS_COMPARED = 5
SHORTEST_OUTAGE = 3  # steps
FEWEST_HABITS = 3  # it takes so many versions to show a habit
RECENT_STEPS = 8  # show how reports spread over the days of a step
RECENT_WEEKS = 4  # show on which weekdays versions come out
RECENT_VERSIONS = 27  # show whether a step has one version or several
WHOLE_STEP = 366  # more days than any step has


def longest_outage(step: Step) -> int:
    """Return after how many steps no reports are taken to mean that there is nothing to report."""
    return step.pick(daily=28, weekly=4, slower=2)


def shortest_pause(step: Step) -> int:
    """Return how many steps a silence must last to be more than a weekend or a late release."""
    return max(step.per_week, SHORTEST_OUTAGE)


def habit_steps(step: Step) -> int:
    """Return how many steps show what is usual for a stratum."""
    return step.pick(daily=14, weekly=6, slower=6)


@dataclass(frozen=True, eq=False)
class Releases:
    """The timing of the versions of a vintage, whose horizon 0 is `last_day`.

    `listing_days` are the dates of the versions that listed a new value. It is None for increments.
    """

    versions: Sequence[Version]
    step: Step
    last_day: int
    has_rates: bool
    listing_days: frozenset[int] | None

    @cached_property
    def days(self) -> np.ndarray:
        """The date of each version, in days since 1970-01-01. Shape (versions,)."""
        return np.array([version.day for version in self.versions])

    @cached_property
    def ago(self) -> np.ndarray:
        """The diagonal that each version lies on, in steps before today's. Shape (versions,).

        Where a step has several versions, like is compared with like. If the newest version is a
        Wednesday's, every diagonal ends on a Wednesday, and Friday's belongs to the next one.
        """
        horizon, days_into_step = self._place_in_steps(self.days)
        is_first_of_its_step = np.diff(horizon, prepend=horizon[0] - 1) > 0
        is_carried_over = (days_into_step > days_into_step[-1]) & ~is_first_of_its_step
        return -horizon - is_carried_over

    def ago_of(self, report_days: np.ndarray) -> np.ndarray:
        """Return the diagonal of the version of each of these dates."""
        return self.ago[np.searchsorted(self.days, report_days)]

    @cached_property
    def is_outage(self) -> np.ndarray:
        """Which versions changed nothing where changes were to be expected. Shape (versions,).

        A pause that is still going on is an outage until it has lasted too long to be one. A pause
        that has ended is an outage if it lasted SHORTEST_OUTAGE steps, listed no new date, or fell
        on a weekday that seldom brings anything. Any other is part of regular reporting.
        """
        volume = np.array([version.volume for version in self.versions])
        is_outage = np.zeros(len(volume), bool)
        for pause in idle_runs(volume, 0 if self.has_rates else USUAL_REPORTS):
            days = self.days[pause]
            steps = self.step.between(self.days[pause.start - 1], days[-1])
            is_going_on = pause.stop == len(volume)
            if is_going_on:
                is_outage[pause] = steps <= longest_outage(self.step)
                continue
            listed_nothing = self.listing_days is not None and self.listing_days.isdisjoint(days)
            has_day_off = (
                self.step is Step.DAY and not self._usual_weekdays(volume > 0)[weekday(days)].all()
            )
            is_outage[pause] = listed_nothing or has_day_off or steps >= SHORTEST_OUTAGE
        return is_outage

    @cached_property
    def volumes(self) -> np.ndarray:
        """The sum of the sizes of the changes. Shape (versions, strata)."""
        strata = max(version.strata_seen for version in self.versions)
        volumes = np.zeros((len(self.versions), strata))
        for index, version in enumerate(self.versions):
            volumes[index, : version.strata_seen] = version.volume_by_stratum
        return volumes

    @cached_property
    def diagonals(self) -> np.ndarray:
        """The diagonals that have a version other than an outage, from the newest back."""
        return np.unique(self.ago[~self.is_outage])

    @property
    def has_idle_weekday(self) -> bool:
        """Whether daily data have a weekday whose versions have all been outages: a day off."""
        idle = np.bincount(weekday(self.days[self.is_outage]), minlength=7)
        real = np.bincount(weekday(self.days[~self.is_outage][1:]), minlength=7)
        return self.step is Step.DAY and bool(((idle >= FEWEST_HABITS) & (real == 0)).any())

    @property
    def complete_until(self) -> int:
        """The last day up to which all reports are in: the day before the next version is due."""
        horizons, _ = self._place_in_steps(self.days[-RECENT_VERSIONS:])
        comes_once_a_step = len(horizons) < 1.5 * len(set(horizons))
        if comes_once_a_step:
            return int(self.step.shift(self.days[-1], 1) - 1)
        return int(self.days[-1])

    def diagonals_until(self, cutoff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how much more will have been reported by each cutoff day, as two arrays.

        The first holds the number of whole diagonals. The second is -1 if the cutoff ends a
        diagonal. Otherwise it says how many days into its step the cutoff lies, from which
        `share_in_time` gives the part of the next diagonal.
        """
        if self.step is Step.DAY:
            release_weekdays = np.flatnonzero(self._usual_weekdays(~self.is_outage))
            days_since_release = ((weekday(cutoff)[:, None] - release_weekdays) % 7).min(axis=1)
            return cutoff - days_since_release - self.last_day, np.full(len(cutoff), -1)
        horizon, days_into_step = self._place_in_steps(cutoff)
        _, diagonal_end = self._place_in_steps(self.days[-1])
        ends_its_step = self._place_in_steps(cutoff + 1)[1] == 0
        is_before_diagonal_end = (days_into_step < diagonal_end) & ~ends_its_step
        days_in_time = np.where(ends_its_step, WHOLE_STEP, days_into_step)
        days_in_time = np.where(days_into_step == diagonal_end, -1, days_in_time)
        return horizon - is_before_diagonal_end, days_in_time

    def share_in_time(self, offset: int, longest: int) -> np.ndarray:
        """Return the share of a diagonal that is in by `offset` days into a step, for each delay.

        It is measured on the recent diagonals, for the delays 0 to `longest`. A diagonal has two
        parts: what was carried over from the end of the step before, and the start of its own step.
        """
        recent = [v for v, ago in zip(self.versions, self.ago, strict=True) if ago < RECENT_STEPS]
        if len(recent) == len(self.versions):
            recent = recent[1:]  # the first version brings the whole past at once
        cells = Cells.of(recent)
        ago = self.ago_of(cells.report)
        horizon, days_into_step = self._place_in_steps(cells.report)
        is_carried_over = horizon < -ago
        is_early = days_into_step <= offset
        _, diagonal_end = self._place_in_steps(self.days[-1])
        if offset > diagonal_end:  # the cutoff lies in the part that is carried over
            is_in_time = is_carried_over & is_early
        else:
            is_in_time = is_carried_over | is_early

        age = self.step.between(cells.reference, self.last_day)
        delay = np.clip(age - ago, 0, longest + 1)  # the last takes all longer ones, and is dropped
        size = np.abs(cells.count)
        in_time = np.bincount(delay, size * is_in_time, longest + 2)
        total = np.bincount(delay, size, longest + 2)
        return (in_time / np.maximum(total, 1e-300))[:-1]

    def _usual_weekdays(self, is_counted: np.ndarray) -> np.ndarray:
        """Return which weekdays had a counted version in at least half of the last weeks.

        `is_counted` has the shape (versions,), and the result (7,). If the data are too short to
        tell, or no weekday qualifies, all do.
        """
        weeks = min((self.last_day - self.days[0] + 1) // 7, RECENT_WEEKS)
        recent = self.days[is_counted & (self.days > self.last_day - 7 * weeks)]
        is_usual = 2 * np.bincount(weekday(recent), minlength=7) >= weeks
        if weeks > 1 and is_usual.any():
            return is_usual
        return np.ones(7, bool)

    def _place_in_steps(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the newest horizon that has ended by each day, and the days since it did.

        If weeks end on Sundays, the Wednesday after horizon 0 gives (0, 3).
        """
        horizon = self.step.between(self.last_day, days)
        return horizon, days - self.step.shift(self.last_day, horizon)


def idle_runs(volume: np.ndarray, usual: float) -> Iterator[slice]:
    """Yield the runs of idle versions that follow ones with a median volume of `usual` or more.

    For the volumes [20, 30, 0, 0, 25] and a `usual` of 10, that is slice(2, 4).
    """
    if volume.max() < usual:
        return
    active = np.flatnonzero(volume)
    next_active = np.append(active, len(volume))[1:]
    for index in np.flatnonzero(next_active > active + 1):
        compared = active[max(index + 1 - VERSIONS_COMPARED, 0) : index + 1]
        if median(volume[compared]) >= usual:
            yield slice(active[index] + 1, next_active[index])
