"""All nowcasts of a study, a few nowcast dates at a time: submitted, replayed and combined."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from nowbench.core.model import Nowcast
from nowbench.core.step import from_day, to_days
from nowbench.core.vintage import Vintage
from nowbench.runner.ensembles import Combiner
from nowbench.runner.fits import Fits
from nowbench.runner.nowcast_table import to_table
from nowbench.study.experiment import Experiment
from nowbench_scoring.table import Nowcasts

VALUES_PER_BATCH = 2_000_000


def batches(experiment: Experiment, fits: Fits | None) -> Iterator[Nowcasts]:
    submitted = experiment.submissions
    days = np.zeros(0, int) if submitted is None else to_days(submitted.keys["nowcast_date"])
    submitted_rows = Counter(dict(zip(*np.unique(days, return_counts=True), strict=True)))
    replayed_days = set(to_days(list(experiment.dates)) if experiment.specs else [])
    all_days = sorted({*submitted_rows, *replayed_days})
    ensembles = [Combiner(spec, fits) for spec in experiment.specs if fits and spec.is_ensemble]
    first, values = 0, 0
    vintages: list[Vintage] = []
    replayed: list[tuple[str, Vintage, Nowcast]] = []
    for index, day in enumerate(all_days):
        if submitted is not None:
            values += submitted_rows[day] * (len(submitted.levels) + 1)
        if fits and day in replayed_days:
            vintages.append(fits.archive.as_of(from_day(day)))
            for model_id, nowcast in fits.on(vintages[-1]):
                replayed.append((model_id, vintages[-1], nowcast))
                values += nowcast.quantiles.size + np.asarray(nowcast.samples).size
        if values < VALUES_PER_BATCH and day != all_days[-1]:
            continue
        parts = [to_table(replayed, fits.archive, fits.task)] if fits and replayed else []
        if submitted is not None:
            parts.insert(0, submitted.take((days >= all_days[first]) & (days <= day)))
        if parts:
            table = Nowcasts.concat(parts)
            for ensemble in ensembles:
                table = ensemble.added_to(table, vintages)
            yield table
        first, values, vintages, replayed = index + 1, 0, [], []
