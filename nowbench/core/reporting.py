"""Whether each stratum is reporting, judged from one vintage. docs/models/README.md has the rules.

A value is published, known to be zero, or unknown. Silence is no evidence by itself: a stratum
with few cases may have nothing to report. It counts only where the stratum broke off while it was
busy, or where the source states its zeros.

The time axes here run backward. `ago` counts the diagonals of `Releases`, and `age` counts
reference dates, both from today's. A diagonal holds all the reports that were due in one step.

A source either lists the values as they stand in each version, or gives increments: the new reports
alone. Increments have no `listings`. A stratum is busy if it usually brings 10 reports or more.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nowbench.core.holes import Hole, find_holes, lost_dates
from nowbench.core.releases import (
    FEWEST_HABITS,
    RECENT_WEEKS,
    USUAL_REPORTS,
    VERSIONS_COMPARED,
    habit_steps,
    idle_runs,
    longest_outage,
    shortest_pause,
)
from nowbench.core.step import Step, weekday
from nowbench.core.successors import Successor, find_successors
from nowbench.core.version import Cells

if TYPE_CHECKING:
    from nowbench.core.vintage import Vintage

KEPT_HABIT = 0.75  # a stratum with days off reports on at least this share of its other days


class Pause(NamedTuple):
    """A stratum sent nothing between two diagonals, which are counted in steps ago."""

    stratum: int
    last_sent: int
    resumed: int


@dataclass(frozen=True, eq=False)
class Reporting:
    """The state of each stratum's reporting, which is `Vintage.reporting`.

    A stratum is reporting unless it `is_off`, `is_paused` or `has_ended`. One that is reporting
    can be `is_back`. These four have the shape (strata,).
    """

    vintage: "Vintage"

    # What each stratum has sent

    @cached_property
    def volume(self) -> np.ndarray:
        """The sum of the sizes of each stratum's changes. Shape (strata, ago)."""
        releases = self.vintage.releases
        first_of_diagonal = np.flatnonzero(np.diff(releases.ago, prepend=-1))
        volume = np.zeros((len(self.vintage.strata), releases.ago[0] + 1))
        summed = np.add.reduceat(releases.volumes, first_of_diagonal)
        volume[: summed.shape[1], releases.ago[first_of_diagonal]] = summed.T
        return volume

    @cached_property
    def values(self) -> np.ndarray:
        """What each reference date holds so far, with 0 for nothing. Shape (strata, age)."""
        return np.nan_to_num(self.vintage.counts(self.vintage.span))[:, ::-1]

    @cached_property
    def has_value(self) -> np.ndarray:
        """Which dates have been listed, or in increments have a count. Shape (strata, age)."""
        if self.vintage.listings is None:
            return self.values != 0
        stated = self.vintage.listing_times.stated
        assert stated is not None
        has_value = np.zeros((len(stated), max(self.vintage.span, stated.shape[1])), bool)
        has_value[:, : stated.shape[1]] = stated >= 0
        return has_value[:, : self.vintage.span]

    @cached_property
    def newest_age(self) -> np.ndarray:
        """The age of each stratum's newest reference date with a value. Shape (strata,)."""
        return self.has_value.argmax(axis=1)

    @cached_property
    def _listed_anew(self) -> np.ndarray:
        """On which diagonals a stratum listed a newer date than before. Shape (strata, ago)."""
        listed_anew = np.zeros(self.volume.shape, bool)
        if self.vintage.listings is not None:
            since = self.vintage.listing_times.within_range
            newest_first = np.maximum.accumulate(since, axis=1)
            stratum, age = np.nonzero(newest_first >= 0)
            listed_anew[stratum, newest_first[stratum, age]] = True
        return listed_anew

    @cached_property
    def _has_news(self) -> np.ndarray:
        """Where a stratum did what shows that it is reporting. Shape (strata, ago).

        That is to list a new date, or in increments to change anything.
        """
        if self.vintage.listings is None:
            return self.volume > 0
        return self._listed_anew

    @cached_property
    def _has_version(self) -> np.ndarray:
        """Which diagonals have a version other than an outage of all strata. Shape (ago,)."""
        return np.isin(np.arange(self.volume.shape[1]), self.vintage.releases.diagonals)

    @cached_property
    def states_zeros(self) -> np.ndarray:
        """For which strata the source would list a 0, so that what it lacks is unknown."""
        vintage = self.vintage
        if vintage.listings is None or vintage.is_rate.all():
            return vintage.is_rate
        cells = Cells.of(vintage.versions)
        cells = cells.take(cells.count != 0)
        was_always_zero = self.has_value.copy()
        was_always_zero[cells.stratum, vintage.age(cells.reference)] = False
        return vintage.is_rate | was_always_zero.any()

    # Weekdays

    @cached_property
    def _weekday(self) -> np.ndarray:
        """The weekday of each diagonal of daily data. Shape (ago,)."""
        return weekday(self.vintage.last_day - np.arange(self.volume.shape[1]))

    @cached_property
    def weekdays(self) -> np.ndarray:
        """On which weekdays each stratum reports, from Monday on. Shape (strata, 7).

        A busy stratum's day off is a weekday on which others reported and it did not, in each of
        its last weeks. Listing a 0 is reporting, unless that weekday has never brought more.
        """
        weekdays = np.ones((len(self.volume), 7), bool)
        if self.vintage.step is not Step.DAY:
            return weekdays
        has_news = self._has_news & (self.volume > 0)
        is_compared = self._has_version & has_news.any(axis=0)
        for stratum in np.flatnonzero((is_compared & ~has_news).sum(axis=1) >= FEWEST_HABITS):
            active = np.flatnonzero(has_news[stratum])[:-1]  # the first version brings the past
            if len(active) < FEWEST_HABITS:
                continue
            recent = active[active < active[0] + 7 * RECENT_WEEKS]
            is_busy = np.median(self.volume[stratum, recent]) >= USUAL_REPORTS
            if len(recent) < FEWEST_HABITS or not (is_busy or self.vintage.is_rate[stratum]):
                continue
            weeks = slice(active[0], min(active[0] + 7 * RECENT_WEEKS, active[-1] + 7))
            chances = np.bincount(self._weekday[weeks], is_compared[weeks], 7)
            taken = np.bincount(self._weekday[weeks], self._has_news[stratum, weeks], 7)
            ever_changed = np.bincount(self._weekday[active], minlength=7) > 0
            is_off = (chances >= FEWEST_HABITS) & ((taken == 0) | ~ever_changed)
            # Reports that come now and then leave some weekdays out by chance.
            if taken[~is_off].sum() >= KEPT_HABIT * chances[~is_off].sum():
                weekdays[stratum] = ~is_off
        return weekdays

    @cached_property
    def days_off(self) -> np.ndarray:
        """The diagonals on which a stratum sent nothing, as is its habit. Shape (strata, ago)."""
        return ~self.weekdays[:, self._weekday] & (self.volume == 0)

    # The present state

    @cached_property
    def last_news(self) -> np.ndarray:
        """How many steps ago each stratum last showed that it is reporting. Shape (strata,)."""
        return (self._has_news & ~self.days_off).argmax(axis=1)

    @cached_property
    def last_sent(self) -> np.ndarray:
        """How many steps ago each stratum last sent anything, if only a correction. (strata,)"""
        return (((self.volume > 0) | self._has_news) & ~self.days_off).argmax(axis=1)

    @cached_property
    def _is_due(self) -> np.ndarray:
        """Where a stratum was to report, since others did on a weekday of its own. (strata, ago)"""
        return self._has_version & self._has_news.any(axis=0) & self.weekdays[:, self._weekday]

    @cached_property
    def _is_overdue(self) -> np.ndarray:
        """Which strata have fallen silent in a way that a lack of cases does not explain."""
        vintage = self.vintage
        is_since = np.arange(self.volume.shape[1]) < self.last_news[:, None]
        is_overdue = (self._is_due & is_since).any(axis=1)
        if vintage.listings is not None:
            is_overdue |= self._silent_steps > longest_outage(vintage.step)
        for stratum in np.flatnonzero(is_overdue).tolist():
            is_overdue[stratum] = self._would_have_news(stratum)
        return is_overdue

    @property
    def _silent_steps(self) -> np.ndarray:
        """For how many steps up to the newest version each stratum has had no news. (strata,)"""
        return self.last_news - self.vintage.releases.diagonals[0]

    def _would_have_news(self, stratum: int) -> bool:
        """Return whether a stratum that is silent would have had something to report."""
        step = self.vintage.step
        if self.states_zeros[stratum] and self.vintage.listings is not None:
            return True
        earlier = slice(self.last_news[stratum], None)
        volume = self.volume[stratum, earlier][self._is_due[stratum, earlier]]
        is_brief = self._silent_steps[stratum] < shortest_pause(step)
        if is_brief and not volume[: habit_steps(step)].all():
            return False  # it has skipped versions before
        if self.vintage.is_rate[stratum]:
            return True
        return _broke_off(volume) or _broke_off(self.values[stratum, self.newest_age[stratum] :])

    @cached_property
    def successors(self) -> dict[int, Successor]:
        """For strata that vanished, the stratum that appeared or grew by as much just then."""
        vanished = np.flatnonzero(self._is_overdue)
        return find_successors(self, vanished) if vanished.size else {}

    @cached_property
    def has_ended(self) -> np.ndarray:
        """Which strata have a successor, or have been silent for longer than an outage lasts."""
        has_ended = self._is_overdue & (self._silent_steps > longest_outage(self.vintage.step))
        has_ended[list(self.successors)] = True
        return has_ended

    @cached_property
    def is_paused(self) -> np.ndarray:
        """Which strata have missed a version, and may yet come back."""
        return self._is_overdue & ~self.has_ended

    @cached_property
    def is_off(self) -> np.ndarray:
        """Which strata have sent nothing for the newest version, since it fell on a day off."""
        return self.days_off[:, self.vintage.releases.diagonals[0]] & ~self._is_overdue

    @cached_property
    def recent_holes(self) -> list[Hole]:
        """The holes that are longer than an outage, and that a stratum has only just left."""
        longest = longest_outage(self.vintage.step)
        return [
            hole
            for hole in self.holes
            if hole.length > longest
            and hole.newest - self.newest_age[hole.stratum] <= 2 * longest
            and not self.has_ended[hole.stratum]
        ]

    @cached_property
    def is_back(self) -> np.ndarray:
        """Which strata have lately resumed after a long pause whose dates they never reported."""
        return np.isin(np.arange(len(self.volume)), [hole.stratum for hole in self.recent_holes])

    @cached_property
    def lists_only_zeros(self) -> np.ndarray:
        """Which busy strata have lately listed new dates, but as 0 and without any other change.

        Published values are taken at their word, so these strata count as reporting.
        """
        step, diagonals = self.vintage.step, self.vintage.releases.diagonals
        volume = self.volume[:, diagonals]
        is_idle = (volume[:, 0] == 0) & volume[:, 0].any() & self._listed_anew[:, diagonals[0]]
        is_idle &= ~self.is_off
        for stratum in np.flatnonzero(is_idle):
            last = (volume[stratum] > 0).argmax()
            before = volume[stratum, last : last + habit_steps(step)]
            is_busy = _broke_off(before) or (self.vintage.is_rate[stratum] and before.all())
            is_idle[stratum] = is_busy and diagonals[last] - diagonals[0] <= longest_outage(step)
        return is_idle

    # The past

    @cached_property
    def pauses(self) -> list[Pause]:
        """The silences of busy strata that lasted a week, or three longer steps, and are over."""
        releases = self.vintage.releases
        ago = releases.ago[~releases.is_outage]
        volumes = releases.volumes[~releases.is_outage]
        pauses = []
        for stratum in np.flatnonzero((volumes == 0).any(axis=0)).tolist():
            for run in idle_runs(volumes[:, stratum], USUAL_REPORTS):
                if run.stop == len(ago):
                    continue  # it has not resumed
                pause = Pause(stratum, int(ago[run.start - 1]), int(ago[run.stop]))
                if pause.last_sent - pause.resumed > shortest_pause(self.vintage.step):
                    pauses.append(pause)
        return pauses

    @cached_property
    def missed(self) -> np.ndarray:
        """The diagonals that each stratum skipped, in a pause or on a day off. (strata, ago)"""
        missed = self.days_off.copy()
        for pause in self.pauses:
            missed[pause.stratum, pause.resumed + 1 : pause.last_sent] = True
        return missed

    @cached_property
    def was_absent(self) -> np.ndarray:
        """The `missed` diagonals, but for those on which a 0 was published. (strata, ago)"""
        return self.days_off | (self.missed & ~self._listed_anew)

    @cached_property
    def holes(self) -> list[Hole]:
        """The runs of unknown reference dates that lie between two dates with a value."""
        return find_holes(self)

    @cached_property
    def is_lost(self) -> np.ndarray:
        """Which dates say nothing about delays because of a pause. Shape (strata, age)."""
        return lost_dates(self)

    @property
    def is_representative(self) -> np.ndarray:
        """Which strata can stand for the delays of all. Shape (strata,).

        Those that have ended cannot, nor those that took over another's past, nor their totals.
        """
        if self.has_ended.all():
            return self.has_ended
        is_distorted = self.has_ended.copy()
        is_distorted[[new.stratum for new in self.successors.values() if new.restated_on]] = True
        for total, parts in self.vintage.totals:
            is_distorted[total] |= is_distorted[list(parts)].any()
        return ~self.has_ended if is_distorted.all() else ~is_distorted

    def reach(self, dates: int) -> int:
        """Return how many of the newest reference dates it takes to hold so many outside a pause.

        It exceeds `dates` only if every stratum `is_back`.
        """
        if not self.is_back.all():
            return dates
        usable = np.cumsum(~self.is_lost, axis=1).min(axis=0)
        return max(dates, min(int(np.searchsorted(usable, dates)) + 1, self.vintage.span))

    def is_left_out(self, rows: int) -> np.ndarray:
        """Return which dates lie in a hole, or follow a stratum's end. Shape (strata, rows)."""
        is_left_out = self.has_ended[:, None] & (np.arange(rows) < self.newest_age[:, None])
        for stratum, newest, oldest in self.holes:
            is_left_out[stratum, newest : oldest + 1] = True
        return is_left_out[:, ::-1]

    def is_unknown(self, rows: int) -> np.ndarray:
        """Return which values are neither published nor known to be 0. Shape (strata, rows)."""
        vintage = self.vintage
        age = np.arange(rows)[::-1]
        follows_newest = age < self.newest_age[:, None]
        is_awaited = follows_newest & (self._is_overdue | self.is_off)[:, None]
        is_awaited |= age < vintage.releases.diagonals[0] + vintage.shortest_delay
        if vintage.listings is None:
            return is_awaited | self.is_left_out(rows)

        for stratum in np.flatnonzero(self.newest_age):  # it may be slower than the others
            if _broke_off(self.values[stratum, self.newest_age[stratum] :]):
                is_awaited[stratum] |= follows_newest[stratum]
        was_listed = self.has_value.take(age, axis=1, mode="clip")  # but it may be withdrawn
        is_no_zero = is_awaited | was_listed | self.states_zeros[:, None]
        return (is_no_zero & ~vintage.listed(rows)) | self.is_left_out(rows)


def _broke_off(values: np.ndarray) -> bool:
    """Return whether a series, newest value first, was busy to its end and did not peter out."""
    if len(values) <= FEWEST_HABITS:
        return False
    usual = np.median(values[:VERSIONS_COMPARED])
    return bool(usual >= USUAL_REPORTS and values[0] >= min(usual / 2, 3 * USUAL_REPORTS))
