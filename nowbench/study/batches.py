"""Read all nowcasts of a study, submitted and fitted, a few nowcast dates at a time."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nowbench.core.model import Nowcast
from nowbench.core.step import from_day, to_day, to_days
from nowbench.core.vintage import Vintage
from nowbench.runner.fits import Fits
from nowbench.runner.nowcast_table import to_table
from nowbench.study.experiment import Experiment
from nowbench_scoring.table import Nowcasts

VALUES_PER_BATCH = 2_000_000


class Batch(NamedTuple):
    """All nowcasts of some nowcast dates, and the vintages of those dates that were replayed."""

    nowcasts: Nowcasts
    vintages: list[Vintage]


def batches(experiment: Experiment, fits: Fits) -> Iterator[Batch]:
    """Yield the batches in the order of their dates.

    A batch ends with the first date on which it reaches VALUES_PER_BATCH quantiles and draws.
    """
    dataset, submitted = experiment.dataset, experiment.submissions
    submitted_days = np.zeros(0, int)  # the nowcast day of each submitted row
    submitted_values: Counter[int] = Counter()  # the number of values on each of those days
    if submitted is not None:
        submitted_days = to_days(submitted.keys["nowcast_date"])
        for day, rows in zip(*np.unique(submitted_days, return_counts=True), strict=True):
            submitted_values[day] = rows * (len(submitted.levels) + 1)
    replayed_days = set(map(to_day, experiment.dates)) if experiment.specs else set()
    all_days = sorted({*submitted_values, *replayed_days})

    # These four hold the batch that is being filled.
    days: list[int] = []
    vintages: list[Vintage] = []
    fitted: list[tuple[str, Vintage, Nowcast]] = []
    values = 0
    for day in all_days:
        days.append(day)
        values += submitted_values[day]
        if dataset and day in replayed_days:
            vintage = dataset.archive.as_of(from_day(day))
            vintages.append(vintage)
            for model_id, nowcast in fits.nowcasts_on(vintage.date):
                fitted.append((model_id, vintage, nowcast))
                values += nowcast.quantiles.size + np.asarray(nowcast.samples).size
        if values < VALUES_PER_BATCH and day != all_days[-1]:
            continue

        tables = []
        if submitted is not None:
            tables.append(submitted.take((submitted_days >= days[0]) & (submitted_days <= day)))
        if dataset and fitted:
            tables.append(to_table(fitted, dataset.archive, experiment.task))
        batch_vintages = vintages
        # Start the next batch first, which frees the single nowcasts while their table is in use.
        days, vintages, fitted = [], [], []
        values = 0
        if tables:
            yield Batch(Nowcasts.concat(tables), batch_vintages)
