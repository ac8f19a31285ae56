"""Whether values look like running totals or like new reports, whatever their column is called."""

from typing import Literal

import numpy as np

from nowbench.core.version import Cells

Look = Literal["totals", "perhaps totals", "increments"]
FEWEST_SERIES, ENOUGH_ROWS = 5, 200_000


def look_of(cells: Cells) -> Look | None:
    """Return whether the values look like running totals or like increments.

    Follow each reference date through its reports: totals level off, increments die away.
    """
    if (every := len(cells.count) // ENOUGH_ROWS) > 1:
        cells = cells.take((cells.stratum * 7919 + cells.reference * 104729) // 7 % every == 0)
    if len(cells.count):  # one faulty release at the end must not decide
        cells = cells.take(cells.report < cells.report.max())
    cells = cells.take(np.lexsort((cells.report, cells.reference, cells.stratum)))
    is_start = (np.diff(cells.reference, prepend=0) | np.diff(cells.stratum, prepend=-1)) != 0
    # The zeros before a date's first report look the same in both forms.
    series, positive = np.cumsum(is_start), np.cumsum(cells.count > 0)
    has_begun = positive > (positive - (cells.count > 0))[is_start][series - 1]
    count, starts = cells.count[has_begun], np.flatnonzero(np.diff(series[has_begun], prepend=0))
    if not len(starts):
        return None
    length, peak = np.diff(starts, append=len(count)), np.maximum.reduceat(count, starts)
    telling = ((length >= 3) & (peak >= 5)) | (length >= 10)
    if telling.sum() < FEWEST_SERIES:
        return None
    mean = (np.add.reduceat(count, starts) / length)[telling]
    starts, length, peak = starts[telling], length[telling], peak[telling]
    first, previous, last = (count[i] for i in (starts, starts + length - 2, starts + length - 1))
    if np.mean((last <= peak / 2) & (last < 0.8 * mean) & (mean < 0.8 * peak)) >= 0.6:
        return "increments"
    if np.mean(last >= 0.8 * peak) < 0.9:
        return None
    rises = first < last
    levels_off = (last - previous <= last / 5) & ((length > 3) | (last > previous))
    is_restated = np.median(length) >= 10 and len(np.unique(last)) > 2
    if np.mean(rises & levels_off) >= 0.5 or is_restated:
        return "totals"
    return "perhaps totals" if rises.mean() >= 0.5 else None
