"""Turn versions of rolling sums back into counts of single steps."""

import numpy as np

from nowbench._support.errors import InputError
from nowbench.core.archive import Archive
from nowbench.core.step import from_day
from nowbench.core.version import Cells
from nowbench.formats.data.forms.running_totals import RunningTotals


def unrolled(sums: Archive, start: Archive, name: str, start_name: str) -> Archive:
    """Return the counts of single steps, x, that give these rolling sums.

    x[t] = sum[t] - sum[t - 1] + x[t - window], in each version on its own.

    `start` holds x on at least window - 1 steps in a row; sums up to its last date are not used.
    """
    window, step = sums.window, sums.step
    first, known = _start_values(start, sums, start_name)
    given = known.shape[1]
    rows = max(step.between(first, sums.versions[-1].day) + 1, given + 1)
    values = np.zeros((len(sums.strata), rows))
    listed = np.zeros(values.shape, bool)
    listings = {version.day: version for version in sums.listed or ()}
    totals = RunningTotals(name)
    for version in sums.versions:
        row = step.between(first, version.reference)
        np.add.at(values, (version.stratum[row >= 0], row[row >= 0]), version.count[row >= 0])
        if sums.listed is None:
            listed[: version.strata_seen, : max(step.between(first, version.day) + 1, 0)] = True
        elif new := listings.get(version.day):
            row = step.between(first, new.reference)
            listed[new.stratum[row >= 0], row[row >= 0]] = new.count[row >= 0] > 0
        later = listed[:, given:]
        if len(holes := np.argwhere(later[:, 1:] & ~later[:, :-1])):
            stratum, hole = holes[0]
            raise InputError.at(
                name,
                f"expected a sum for every date after the start values, got none for "
                f"{from_day(step.shift(first, given + hole))} in the stratum "
                f"({', '.join(sums.strata[stratum])}) in the version {from_day(version.day)}.",
            )
        counts = np.hstack([known, _single_steps(values[:, given:], known, window)])
        stratum, row = np.nonzero(np.hstack([np.repeat(later[:, :1], given, axis=1), later]))
        totals.add(version.day, stratum, step.shift(first, row), counts[stratum, row])
    return totals.changes(sums.stratum_columns, list(sums.strata)).archive(name, step)


def _single_steps(sums: np.ndarray, known: np.ndarray, window: int) -> np.ndarray:
    """Return the counts that follow `known`. Shapes (strata, steps)."""
    before = np.pad(known[:, 1 - window :], ((0, 0), (1, 0)))
    counts = np.hstack([before, np.diff(sums, prepend=before.sum(axis=1, keepdims=True))])
    for phase in range(window):
        counts[:, phase::window] = np.cumsum(counts[:, phase::window], axis=1)
    return counts[:, window:]


def _start_values(start: Archive, sums: Archive, name: str) -> tuple[int, np.ndarray]:
    """Return the first day of the start values, and the values by stratum of `sums` and step."""
    cells = Cells.of(start.versions)
    listed = Cells.of(start.listed or start.versions)
    first = int(listed.reference.min())
    values = np.full(
        (len(start.strata), sums.step.between(first, listed.reference.max()) + 1), np.nan
    )
    values[listed.stratum, sums.step.between(first, listed.reference)] = 0
    np.add.at(values, (cells.stratum, sums.step.between(first, cells.reference)), cells.count)
    position = {stratum: i for i, stratum in enumerate(start.strata)}
    for stratum in sums.strata:
        found = values[position[stratum]] if stratum in position else np.zeros(0)
        if len(found) < sums.window - 1 or np.isnan(found).any():
            raise InputError.at(
                name,
                f"expected every stratum to have start values on the same "
                f"{sums.step.text(sums.window - 1)} in a row, got "
                f"{np.count_nonzero(~np.isnan(found))} for ({', '.join(stratum)}).",
            )
    return first, values[[position[stratum] for stratum in sums.strata]]
