"""Turn versions of rolling sums back into counts of single steps."""

import numpy as np

from nowbench._support.errors import InputError
from nowbench.core.archive import Archive
from nowbench.core.step import from_day, steps_text
from nowbench.formats.data.changes import Cells, RunningTotals


def unrolled(sums: Archive, start: Archive, name: str, start_name: str) -> Archive:
    """x[t] = sum[t] - sum[t - 1] + x[t - window], in each version on its own.

    `start` holds x on at least window - 1 steps in a row; sums up to its last date are not used.
    """
    window, step = sums.window, sums.step
    first, known = _start_values(start, sums, start_name)
    given = known.shape[1]
    rows = max((sums.versions[-1].day - first) // step + 1, given + 1)
    values = np.zeros((len(sums.strata), rows))
    listed = np.zeros(values.shape, bool)
    listings = {version.day: version for version in (sums.listed or sums).versions}
    totals = RunningTotals(name)
    for version in sums.versions:
        row = (version.reference - first) // step
        np.add.at(values, (version.stratum[row >= 0], row[row >= 0]), version.count[row >= 0])
        if sums.listed is None:
            listed[: version.strata_seen, : max((version.day - first) // step + 1, 0)] = True
        elif new := listings.get(version.day):
            row = (new.reference - first) // step
            listed[new.stratum[row >= 0], row[row >= 0]] = True
        later = listed[:, given:]
        if len(holes := np.argwhere(later[:, 1:] & ~later[:, :-1])):
            stratum, hole = holes[0]
            raise InputError(
                f"{name}: expected a sum for every date after the start values, got none for "
                f"{from_day(first + (given + hole) * step)} in the stratum "
                f"({', '.join(sums.strata[stratum])}) in the version {from_day(version.day)}."
            )
        counts = np.hstack([known, _single_steps(values[:, given:], known, window)])
        stratum, row = np.nonzero(np.hstack([np.repeat(later[:, :1], given, axis=1), later]))
        totals.add(version.day, stratum, first + row * step, counts[stratum, row])
    return totals.changes(sums.stratum_columns, list(sums.strata)).archive(name, step)


def _single_steps(sums: np.ndarray, known: np.ndarray, window: int) -> np.ndarray:
    """The counts that follow `known`. Shapes (strata, steps)."""
    before = np.pad(known[:, 1 - window :], ((0, 0), (1, 0)))
    counts = np.hstack([before, np.diff(sums, prepend=before.sum(axis=1, keepdims=True))])
    for phase in range(window):
        counts[:, phase::window] = np.cumsum(counts[:, phase::window], axis=1)
    return counts[:, window:]


def _start_values(start: Archive, sums: Archive, name: str) -> tuple[int, np.ndarray]:
    """Their first day, and the values by stratum of `sums` and step."""
    cells = Cells.of(start)
    listed = Cells.of(start.listed or start)
    first = int(listed.reference.min())
    values = np.full((len(start.strata), (listed.reference.max() - first) // sums.step + 1), np.nan)
    values[listed.stratum, (listed.reference - first) // sums.step] = 0
    np.add.at(values, (cells.stratum, (cells.reference - first) // sums.step), cells.count)
    position = {stratum: i for i, stratum in enumerate(start.strata)}
    for stratum in sums.strata:
        found = values[position[stratum]] if stratum in position else np.zeros(0)
        if len(found) < sums.window - 1 or np.isnan(found).any():
            raise InputError(
                f"{name}: expected every stratum to have start values on the same "
                f"{steps_text(sums.window - 1, sums.step)} in a row, got "
                f"{np.count_nonzero(~np.isnan(found))} for ({', '.join(stratum)})."
            )
    return first, values[[position[stratum] for stratum in sums.strata]]
