"""Turn versions of running totals into their changes."""

from dataclasses import replace

import numpy as np

from nowbench._support import limits
from nowbench._support.notes import note, warn
from nowbench.core.step import from_day
from nowbench.core.version import Cells, pair_key
from nowbench.core.vintage import Stratum
from nowbench.formats.data.changes import Changes
from nowbench.formats.data.forms.successors import Successors

ROUNDING_NOISE = 1e-12
FEW = 3


class RunningTotals:
    """Takes versions in order of date, and keeps only what each one changed.

    A cell that a version does not list is unchanged. One that it lists as NaN is withdrawn.
    `successors` knows which strata will be summed, and must have met those of each version.
    """

    def __init__(
        self, name: str, successors: Successors | None = None, *, dropped_is_zero: bool = False
    ) -> None:
        self.name = name
        self.successors = successors
        self.dropped_is_zero = dropped_is_zero
        self.values = np.zeros((0, 0))  # by stratum and day; NaN where never listed
        self.origin = self.known = 0
        self.days: list[int] = []
        self.first_dates: list[int] = []
        self.changed: list[Cells] = []
        self.listed: list[Cells] = []
        # A -1 for each withdrawal and a 1 for each return, with the value that was withdrawn.
        self.withdrawals: list[tuple[Cells, np.ndarray]] = []
        self.withdrawn = np.zeros((0, 0), bool)
        self.dropped = np.zeros(0, int), np.zeros(0, int)  # from the newest version

    def add(self, day: int, stratum: np.ndarray, reference: np.ndarray, value: np.ndarray) -> None:
        self._make_room(stratum, reference)
        stratum, reference, value = self._with_handed_over(stratum, reference, value)
        cell = stratum * self.values.shape[1] + (reference - self.origin)
        before, blank = self.values.ravel()[cell], np.isnan(value)
        if blank.any() or self.withdrawals:
            turns = (blank != self.withdrawn.ravel()[cell]) & ~np.isnan(before)
            self.withdrawn.ravel()[cell[turns]] = blank[turns]
            if turns.any():
                events = Cells(stratum, reference, np.full(len(cell), day), 1.0 - 2 * blank)
                self.withdrawals.append((events.take(turns), before[turns]))
        at = np.flatnonzero((value != before) & ~blank)
        at = at[~(np.abs(value[at] - before[at]) <= ROUNDING_NOISE * np.abs(value[at]))]
        self.values.ravel()[cell[at]] = value[at]
        change, is_new = value[at] - np.nan_to_num(before[at]), np.isnan(before[at])
        cells = Cells(stratum[at], reference[at], np.full(len(at), day), change)
        self.days.append(day)
        self.first_dates += [reference.min()] if len(reference) else []
        self.changed.append(cells)
        self.listed.append(replace(cells, count=np.ones(len(at))).take(is_new))
        self.known += int(is_new.sum())

        restated = len(cell) - len(at) - int(blank.sum())
        self.dropped = self._dropped(stratum, reference - self.origin, restated)
        if self.dropped_is_zero:
            own, column = self.dropped
            lost = -self.values[own, column]
            self.changed.append(Cells(own, column + self.origin, np.full(len(own), day), lost))
            self.values[own, column] = 0

    def _with_handed_over(
        self, stratum: np.ndarray, reference: np.ndarray, value: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the version with a 0 for each value that has moved to a renamed stratum."""
        if self.successors is None or not self.successors.has_sums:
            return stratum, reference, value
        given, column = ~np.isnan(value), reference - self.origin
        moved, moved_column = self.successors.handed_over(
            self.values, stratum[given], column[given], value[given]
        )
        if not len(moved):
            return stratum, reference, value
        # A stratum can also vanish by turning blank, and then its 0 takes the blank's place.
        stays = ~np.isin(pair_key(stratum, column), pair_key(moved, moved_column))
        return (
            np.append(stratum[stays], moved),
            np.append(reference[stays], moved_column + self.origin),
            np.append(value[stays], np.zeros(len(moved))),
        )

    def _dropped(
        self, stratum: np.ndarray, column: np.ndarray, restated: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells that a complete version no longer lists, though they held something.

        A version is complete if it restates more unchanged values than it lacks. A stratum that it
        lacks has only not reported. Where versions show a moving window, old dates only leave that.
        Strata that will be summed share that window, since a case may move between them.
        """
        if not restated or len(stratum) >= self.known:
            return stratum[:0], column[:0]
        absent = (np.nan_to_num(self.values) != 0) & ~self.withdrawn
        absent[stratum, column] = False
        absent[np.bincount(stratum, minlength=len(absent)) == 0] = False
        own, lacked = np.nonzero(absent)
        summed = self.successors.summed if self.successors else np.arange(len(absent))
        first = np.full(len(summed), absent.shape[1])
        np.minimum.at(first, summed[stratum], column)
        is_earlier = lacked < first[summed[own]]
        moves = np.diff(self.first_dates) > 0
        has_window = moves[-1:].any() or moves.sum() > 1
        has_left = is_earlier & (has_window | (np.bincount(own, is_earlier)[own] > FEW))
        is_dropped = ~has_left & (np.count_nonzero(~has_left) < restated)
        return own[is_dropped], lacked[is_dropped]

    def completed(
        self, stratum: np.ndarray, reference: np.ndarray, value: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the totals of a version that lists every case: cells without any fall to 0."""
        self._make_room(stratum, reference)
        values = np.zeros(self.values.shape)
        np.add.at(values, (stratum, reference - self.origin), value)
        stratum, day = np.nonzero((values != 0) | ~np.isnan(self.values))
        return stratum, day + self.origin, values[stratum, day]

    def changes(self, columns: tuple[str, ...], strata: list[Stratum]) -> Changes:
        if self.successors:
            self.successors.warn_of_double_counts(self.name)
        if len(self.dropped[0]) and not self.dropped_is_zero:
            self._warn_of_dropped(strata)
        events, lost = self._real_withdrawals()
        cells = Cells.joined([*self.changed, replace(events, count=events.count * lost)])
        listed = Cells.joined([*self.listed, events])
        return Changes(columns, strata, cells, np.array(self.days), listed)

    def _warn_of_dropped(self, strata: list[Stratum]) -> None:
        own, column = self.dropped
        example = ", ".join([*strata[own[-1]], str(from_day(column[-1] + self.origin))])
        values = self.values[own, column]
        advice = ""
        if not (values % 1).any():  # a rate that is left out is unknown, and not 0
            advice = " If the versions leave out dates without cases, give --dropped-is-zero."
        warn(
            f"{self.name}: the newest version no longer lists {len(own):,} of the earlier values, "
            f"such as that of {example}. They are taken as unchanged, so a total of "
            f"{values.sum():,.10g} stays in the truth.{advice}"
        )

    def _real_withdrawals(self) -> tuple[Cells, np.ndarray]:
        """Return the blanks that really withdraw a value, and the values that they withdraw.

        Other blanks only pad a table: for versions still to come, or for values that have settled.
        """
        events = Cells.joined([Cells.of([]), *(events for events, _ in self.withdrawals)])
        lost = np.concatenate([np.zeros(0), *(values for _, values in self.withdrawals)])
        last = max((c.report[0] for c in self.changed if len(c.report)), default=0)
        real = (events.report <= last) | (len(set(events.report[events.report > last])) == 1)
        count = np.count_nonzero(real & (events.count < 0))
        if count > max(self.known / 2, FEW):
            warn(
                f"{self.name}: {count:,} values are blank after an earlier version gave them. That "
                "is too many to be withdrawn, so they are taken as unchanged. Check that this is "
                "what the blanks mean."
            )
            real[:] = False
        elif count:
            first = events.take(np.flatnonzero(real)[:1])
            note(
                f"{self.name}: blanks withdrew {count:,} of the values, first that of "
                f"{from_day(first.reference[0])} on {from_day(first.report[0])}. A withdrawn value "
                "has no truth, unless a later version gives it again.",
                "missing",
            )
        return events.take(real), lost[real]

    def _make_room(self, stratum: np.ndarray, reference: np.ndarray) -> None:
        if not len(stratum):
            return
        strata, days = self.values.shape
        origin = self.origin if days else int(reference.min())
        more = max(int(stratum.max()) + 1 - strata, 0)
        earlier = max(origin - int(reference.min()), 0)
        later = max(int(reference.max()) + 1 - origin - days, 0)
        if more or earlier or later:
            limits.check_cells(self.name, strata + more, earlier + days + later)
            room = (0, more), (earlier, later and later + 30)
            self.values = np.pad(self.values, room, constant_values=np.nan)
            self.withdrawn = np.pad(self.withdrawn, room)
            self.origin = origin - earlier
