"""The final values that nowcasts are scored against. They are never cleaned."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nowbench.archive import Archive
from nowbench.dates import to_day
from nowbench.errors import InputError
from nowbench.task import Target


@dataclass(frozen=True, eq=False)
class Truth:
    """`values[stratum, i]` is final for the target date `first_day + i * step`; NaN if unknown."""

    values: np.ndarray
    first_day: int
    step: int

    def at(self, stratum: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Values for positions in the archive's strata (-1 for none) and target days."""
        row, between = np.divmod(day - self.first_day, self.step)
        inside = (stratum >= 0) & (between == 0) & (row >= 0) & (row < self.values.shape[1])
        return np.where(inside, self.values[stratum * inside, row * inside], np.nan)


def truth(archive: Archive, target: Target, window: int) -> Truth:
    """Window sums as known in the target's version, or at the target's delay after their end."""
    last = archive.last_version
    if target.version is not None and not archive.first_version <= target.version <= last:
        raise InputError(
            f"The target {target} is outside the data: the versions run from "
            f"{archive.first_version} to {last}."
        )
    vintage = archive.as_of(archive.version_on(target.version or last))
    step, first = archive.step, vintage.first_day
    rows = (vintage.last_day - first) // step + 1
    days = first + step * np.arange(rows)
    values = np.zeros((len(archive.strata), rows + window - 1))

    if target.delay is None:
        for version in vintage.versions:
            row = (version.reference - first) // step
            np.add.at(values, (version.stratum, row + window - 1), version.count.astype(float))
        values = sliding_window_view(values, window, axis=1).sum(axis=2)
        final = np.ones(rows, dtype=bool)
    else:
        # On weekly data, 4w means every report whose delay is four whole weeks or fewer.
        wait = target.delay * target.unit + (6 if target.unit == step == 7 else 0)
        for version in vintage.versions:
            for later in range(window):
                end = version.reference + later * step
                counted = version.day <= end + wait
                cell = version.stratum[counted], (end[counted] - first) // step
                np.add.at(values, cell, version.count[counted].astype(float))
        values = values[:, :rows]
        complete_until = to_day(last) + (6 if vintage.has_weekly_versions else 0)
        final = (days + wait <= complete_until) & (days + wait >= archive.versions[0].day)

    final &= days <= vintage.last_day - vintage.shortest_delay * step
    final[: window - 1] = False
    values[:, ~final] = np.nan
    values[len(vintage.strata) :] = np.nan
    return Truth(values, first, step)
