"""Archives from arrays of counts by stratum, reference date and delay, for the tests of models."""

import datetime as dt
from dataclasses import replace

import numpy as np

from nowbench.core.archive import Archive
from nowbench.core.predict import predict
from nowbench.core.step import Step, to_day

TODAY = dt.date(2024, 3, 4)  # a Monday


def last_reference(step):
    """TODAY, or for months and longer steps the end of the last one before it."""
    return int(Step(step).floor(to_day(TODAY), -1 if Step(step).months else to_day(TODAY)))


def archive_of(cells, *, step=1, totals=()):
    """What is known on TODAY of `cells` (strata, rows, delays), whose newest date is horizon 0.

    `totals` holds pairs of a position and the positions that sum to it.
    """
    stratum, row, delay = np.indices(cells.shape).reshape(3, -1)
    step, newest = Step(step), last_reference(step)
    reference = step.shift(newest, row + 1 - cells.shape[1])
    report = step.shift(reference, delay)
    known = report <= newest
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


def delayed(cells, report_day, step=1):
    """The archive of `cells`, with each report moved to report_day(stratum, day)."""
    stratum, row, delay = np.indices(cells.shape).reshape(3, -1)
    reference = Step(step).shift(last_reference(step), row + 1 - cells.shape[1])
    return Archive.from_arrays(
        stratum_columns=["place"],
        strata=[(f"s{index:03}",) for index in range(len(cells))],
        stratum=stratum,
        reference=reference,
        report=report_day(stratum, Step(step).shift(reference, delay)),
        count=cells.ravel(),
        step=step,
    )


def nowcast_of(model, cells, task, **options):
    return predict(model, archive_of(cells, **options), TODAY, task, seed=0)


def poisson_cells(levels, *, rows=100, delays=(0.4, 0.3, 0.15, 0.1, 0.05), seed=0):
    """One stratum for each level: the mean count of a reference date."""
    mean = np.multiply.outer(levels, np.tile(delays, (rows, 1)))
    return np.random.default_rng(seed).poisson(mean)


def coverage(nowcast, final):
    """The share of `final` (strata, horizons) between the lowest and the highest quantile."""
    return np.mean((nowcast.quantiles[..., 0] <= final) & (final <= nowcast.quantiles[..., -1]))


WEEKDAY_EFFECTS = np.array([-0.6, 0.3, 0.4, 0.2, 0.1, 0.0, -0.4])  # Monday first; they sum to 0


def weekdays(rows, delays):
    """The weekday of the reference date (rows, 1) and of the report date (rows, delays)."""
    reference = (TODAY.weekday() + np.arange(1 - rows, 1)[:, None]) % 7
    return reference, (reference + np.arange(delays)) % 7


def sequential_cells(logits, level, seed):
    """Poisson totals, split from the longest delay down by binomials with these logits."""
    rng = np.random.default_rng(seed)
    left = rng.poisson(level * rng.lognormal(0, 0.3, logits.shape[:2]))
    cells = np.zeros(logits.shape, int)
    for delay in range(logits.shape[2] - 1, 0, -1):
        cells[..., delay] = rng.binomial(left, 1 / (1 + np.exp(-logits[..., delay])))
        left = left - cells[..., delay]
    cells[..., 0] = left
    return cells


def numerical_gradient(function, x, step=1e-5):
    shifts = step * np.eye(len(x))
    return np.array([function(x + shift) - function(x - shift) for shift in shifts]) / (2 * step)


def centred(values):
    return values - values.mean()
