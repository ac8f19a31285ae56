"""Simulated studies of two equally good models, as scores with the shape (runs, dates).

`python tests/support/equal_models.py` prints the table in docs/scoring.md.
"""

import datetime as dt
import sys
from pathlib import Path

import numpy as np
from scipy import signal, stats

sys.path.insert(0, str(Path(__file__).parents[1]))

from nowbench import Task
from nowbench.core.predict import predict
from nowbench_models.kit import Kit
from nowbench_scoring.rules import wis
from nowbench_scoring.significance import judge_ratio
from support.triangles import TODAY, delayed


def wave(dates, height):
    """One epidemic wave, whose peak is `height` times the level before and after it."""
    return 1 + (height - 1) * np.exp(-(np.linspace(-3, 4, dates) ** 2))


def overlapping(runs, dates, overlap, height=3):
    """Each reference date gives a skewed error, which `overlap` nowcast dates share."""
    errors = np.abs(np.random.default_rng(0).normal(size=(runs, dates + overlap - 1)))
    return signal.convolve(errors * wave(errors.shape[1], height), np.ones((1, overlap)), "valid")


def persistent(runs, dates, correlation=0.9, height=1):
    """The absolute values of errors that follow an autoregression."""
    shocks = np.random.default_rng(0).normal(size=(runs, dates + 200))
    return np.abs(signal.lfilter([1], [1, -correlation], shocks))[:, 200:] * wave(dates, height)


def twins(model, runs, dates, drift=0.0, height=1):
    """A real model on series that differ by chance alone: its WIS at horizon 0, and summed over 14.

    With `drift`, the log of each series' mean delay wanders by this much over some weeks.
    """
    rng, days = np.random.default_rng(0), dates + 140
    wander = signal.lfilter([1], [1, -0.97], rng.normal(size=(runs, days + 100)))[:, 100:] / 4.1
    delay = 4 * np.exp(drift * wander)[..., None]
    shares = np.diff(stats.gamma.cdf(np.arange(16), 2, scale=delay / 2))
    level = 200 * np.pad(wave(dates, height), (120, 20), "edge")[:, None]
    cells = rng.poisson(level * shares / shares.sum(axis=-1, keepdims=True))
    archive, final = delayed(cells, lambda _, day: day), cells.sum(axis=-1)
    task = Task(horizons=tuple(range(0, -14, -1)), target="14d")
    scores = []
    for ago in range(dates + 19, 19, -1):
        found = predict(model, archive, TODAY - dt.timedelta(ago), task, 0).quantiles
        truth = final[:, np.array(task.horizons) - 1 - ago].ravel()
        scores.append(wis(truth, found.reshape(len(truth), -1), np.array(task.levels)))
    by_horizon = np.reshape(scores, (dates, runs, -1)).swapaxes(0, 1)
    return by_horizon[..., 0], by_horizon.sum(axis=-1)


def called_different(scores, overlap, ratio=1.0, pairs=1000):
    """How often two of the runs are called different, if the scores of one are `ratio` times as
    large. The pairs are drawn from all runs."""
    rng = np.random.default_rng(1)
    drawn = [scores[rng.choice(len(scores), 2, replace=False)] for _ in range(pairs)]
    return np.mean([judge_ratio(ratio * a, b, overlap).p_value < 0.05 for a, b in drawn])


def studies(runs=300):
    for name, drift, height in [("stable", 0, 1), ("drifting", 0.2, 1), ("a wave", 0.2, 10)]:
        newest, summed = twins(Kit(), runs, 159, drift, height)
        yield f"kit, {name}, horizon 0", newest, 1
        yield f"kit, {name}, 14 horizons", summed, 14
    for dates in (30, 60, 159, 365):
        yield "autocorrelation 0.9", persistent(2000, dates), 1
    yield "autocorrelation 0.9, a wave", persistent(2000, 159, height=10), 1
    for dates, overlap in [(75, 35), (159, 35), (52, 5), (20, 4)]:
        yield f"overlap {overlap}", overlapping(2000, dates, overlap), overlap


if __name__ == "__main__":
    for name, scores, overlap in studies():
        rates = (called_different(scores, overlap, ratio, 5000) for ratio in (1, 1.5, 3))
        print(name, scores.shape[1], *(f"{rate:.1%}" for rate in rates), sep=" | ")
