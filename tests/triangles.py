"""Archives from arrays of counts by stratum, reference date and delay, for the tests of models."""

import datetime as dt
from dataclasses import replace

import numpy as np

from nowbench.archive import Archive
from nowbench.dates import to_day
from nowbench.fit import fit

TODAY = dt.date(2024, 3, 4)  # a Monday


def archive_of(cells, *, step=1, totals=()):
    """What is known on TODAY of `cells` (strata, rows, delays), whose last row is TODAY.

    `totals` holds pairs of a position and the positions that sum to it.
    """
    stratum, row, delay = np.indices(cells.shape).reshape(3, -1)
    reference = to_day(TODAY) + step * (row + 1 - cells.shape[1])
    report = reference + step * delay
    known = report <= to_day(TODAY)
    strata = [(f"s{index:03}",) for index in range(len(cells))]
    archive = Archive.from_arrays(
        stratum_columns=["place"],
        strata=strata,
        stratum=stratum[known],
        reference=reference[known],
        report=report[known],
        count=cells.ravel()[known],
        step=step,
    )
    named = tuple((strata[total], tuple(strata[p] for p in parts)) for total, parts in totals)
    return replace(archive, totals=named)


def nowcast_of(model, cells, task, **options):
    return fit(model, archive_of(cells, **options), TODAY, task, seed=0)


def poisson_cells(levels, *, rows=100, delays=(0.4, 0.3, 0.15, 0.1, 0.05), seed=0):
    """One stratum for each level: the mean count of a reference date."""
    mean = np.multiply.outer(levels, np.tile(delays, (rows, 1)))
    return np.random.default_rng(seed).poisson(mean)


def coverage(nowcast, final):
    """The share of `final` (strata, horizons) between the lowest and the highest quantile."""
    return np.mean((nowcast.quantiles[..., 0] <= final) & (final <= nowcast.quantiles[..., -1]))
