"""Reference dates that a stratum left out, as a flu season leaves out the summer."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nowbench.core.releases import (
    FEWEST_HABITS,
    USUAL_REPORTS,
    habit_steps,
    longest_outage,
    shortest_pause,
)
from nowbench.core.version import Cells

if TYPE_CHECKING:
    from nowbench.core.reporting import Reporting


class Hole(NamedTuple):
    """A run of a stratum's unknown reference dates, by the ages of its newest and its oldest."""

    stratum: int
    newest: int
    oldest: int

    @property
    def length(self) -> int:
        return self.oldest - self.newest + 1


def find_holes(reporting: "Reporting") -> list[Hole]:
    """Return the runs of unknown reference dates that lie between two dates with a value.

    In a source that leaves out its zeros, a run is unknown only if the stratum was busy around it.
    In increments it must also be as long as a pause.
    """
    vintage = reporting.vintage
    stratum, age = np.nonzero(reporting.has_value)
    shortest = shortest_pause(vintage.step) if vintage.listings is None else 1
    is_gap = (np.diff(age) > shortest) & (np.diff(stratum) == 0)
    if not is_gap.any():
        return []
    values = reporting.values[stratum, age]
    borders_on_many = np.maximum(values[:-1], values[1:]) >= USUAL_REPORTS
    states_zeros = reporting.states_zeros[stratum[:-1]]
    holes = []
    for index in np.flatnonzero(is_gap & (states_zeros | borders_on_many)).tolist():
        hole = Hole(int(stratum[index]), int(age[index]) + 1, int(age[index + 1]) - 1)
        before = reporting.values[hole.stratum, hole.oldest + 1 :][: habit_steps(vintage.step)]
        was_busy = len(before) > FEWEST_HABITS and np.median(before) >= USUAL_REPORTS
        if states_zeros[index] or was_busy:
            holes.append(hole)
    return holes


def lost_dates(reporting: "Reporting") -> np.ndarray:
    """Return which dates say nothing about delays because of a pause. Shape (strata, age).

    These are the dates of a hole that is as long as a pause, and those just before it that were
    never completed.
    """
    vintage = reporting.vintage
    is_lost = np.zeros(reporting.has_value.shape, bool)
    holes = [hole for hole in reporting.holes if hole.length >= shortest_pause(vintage.step)]
    if not holes:
        return is_lost
    cells = Cells.of(vintage.versions)
    last_change = np.full(is_lost.shape, reporting.volume.shape[1])  # in steps ago
    cell = cells.stratum, vintage.age(cells.reference)
    np.minimum.at(last_change, cell, vintage.releases.ago_of(cells.report))
    for stratum, newest, oldest in holes:
        is_lost[stratum, newest : oldest + 1] = True
        # A date was cut short if the stratum fell silent right after it last changed.
        last_sent = last_change[stratum, oldest + 1]
        if last_sent > newest and not reporting.volume[stratum, newest:last_sent].any():
            before = slice(oldest + 1, oldest + 1 + longest_outage(vintage.step))
            is_lost[stratum, before] |= last_change[stratum, before] == last_sent
    return is_lost
