"""A user's models, score and scale, written against the release 88b09ff."""

import numpy as np

import nowbench as nb


@nb.model(needs=["counts", "daily"])
def recent(vintage, task, rng, history=5, spread=1.0):
    """Each missing cell gets the recent mean of its delay."""
    cells, seen = vintage.filled_triangle(4, 4 + history)
    assert seen.shape == cells.shape and vintage.listed(2).all() and not vintage.is_rate.any()
    assert vintage.last_delays(task).shape == (len(task.horizons), task.window)
    usual = np.nanmean(cells, axis=1, keepdims=True)
    to_come = nb.window_sums((usual * np.isnan(cells)).sum(axis=2), task)
    width = spread * np.sqrt(to_come)[..., None] * (np.array(task.levels) - 0.5)
    return (vintage.known(task) + to_come)[..., None] + width


@nb.model
def drawn(vintage, task):
    """Twenty paths, on which the known values grow by up to a half."""
    growth = np.linspace(1, 1.5, 20)
    return nb.Nowcast(samples=vintage.known(task)[..., None] * growth, joint="strata")


@nb.model
def patchy(vintage, task, rng):
    """It leaves out every third day."""
    if vintage.date.day % 3 == 0:
        raise nb.InputError("it rests today.")
    return nb.Nowcast(vintage.known(task)[..., None] * (1 + np.array(task.levels)))


def relative_error(observed, median):
    return abs(median - observed) / (observed + 1)


def cube_root(values):
    return np.cbrt(values)
