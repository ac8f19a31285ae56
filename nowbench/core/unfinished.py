"""What has been reported for a step that has not ended, where days are summed into longer steps.

A step enters the versions only once it has ended, so no model sees these reports. They are the
least that its value can be.
"""

import datetime as dt

import numpy as np

from nowbench.core.archive import Archive
from nowbench.core.step import Step, to_day
from nowbench.core.task import Task
from nowbench.core.version import Cells
from nowbench.core.windows import window_sums


def unfinished_reports(archive: Archive, step: Step, anchor: int) -> Archive | None:
    """Return the reports that came before their longer step had ended, or None if none did.

    `anchor` is a day on which one of the longer steps ends.
    """
    cells = Cells.of(archive.versions)
    cells = cells.take(cells.report < step.ceil(cells.reference, anchor))
    if not len(cells.count):
        return None
    return Archive.from_arrays(
        stratum_columns=archive.stratum_columns,
        strata=archive.strata,
        step=archive.step,
        **vars(cells),
    )


def unfinished_sums(archive: Archive, date: dt.date, task: Task) -> np.ndarray | None:
    """Return what the running step adds to each of the task's values, as known on `date`.

    The shape is (strata, horizons), with NaN for the windows that do not hold that step. The
    result is None if nothing has been reported for it.
    """
    early = archive.unfinished
    if early is None or date < early.first_version:
        return None
    vintage = archive.as_of(date)
    version_day = vintage.versions[-1].day
    last_ended = archive.step.floor(version_day, vintage.first_day)
    cells = Cells.of([v for v in early.versions if last_ended < v.day <= version_day])
    cells = cells.take(cells.reference > last_ended)
    if not len(cells.count):
        return None

    by_label = dict(zip(early.strata, np.bincount(cells.stratum, cells.count), strict=False))
    reported = np.array([by_label.get(stratum, 0.0) for stratum in vintage.strata])
    for total, parts in vintage.totals:
        if vintage.strata[total] not in early.strata:  # it was added later
            reported[total] = reported[list(parts)].sum()
    ahead = max(*task.horizons, 0)
    running_step = archive.step.between(last_ended, to_day(date))  # its age, plus 1
    is_running = np.arange(1 - task.rows, ahead + 1) == 1 - running_step
    holds_it = window_sums(is_running.astype(float), task, ahead=ahead) > 0
    return np.where(holds_it, reported[:, None], np.nan)
