"""Plain simulations of the assumptions of su and epinowcast, that share no code with them."""

import numpy as np
from scipy import stats
from scipy.special import expit, logit

from nowbench import Task
from nowbench_models.blocks.triangles import cleaned_cells
from nowbench_models.regression.cells import by_stratum
from support.triangles import WEEKDAY_EFFECTS, weekdays

ROWS, MAX_DELAY = 56, 10
WEEK = np.arange(ROWS) // 7
TASK = Task(horizons=(0, -1, -2, -4), levels=(0.025, 0.5, 0.975), target=f"{MAX_DELAY}d")
REFERENCE_WEEKDAY, REPORT_WEEKDAY = weekdays(ROWS, MAX_DELAY)
REPORT_EFFECT = WEEKDAY_EFFECTS[REPORT_WEEKDAY]


def lognormal_logits(mu, log_sd, max_delay=MAX_DELAY):
    cdf = stats.lognorm.cdf(
        np.arange(max_delay + 2), np.exp(log_sd)[:, None], 0, np.exp(mu)[:, None]
    )
    p = np.diff(cdf) / cdf[:, -1:]
    return logit(p / (1 - (np.cumsum(p, axis=1) - p)))[:, :-1]


def probabilities(logits):
    p = np.zeros((len(logits), logits.shape[1] + 1))
    for delay in range(logits.shape[1]):
        p[:, delay] = expit(logits[:, delay]) * (1 - p.sum(axis=1))
    p[:, -1] = 1 - p.sum(axis=1)
    return p


def curve_cells(logits, rng, *, level=300, walk_sd=0.1, size=20):
    """Negative binomial cells (rows, delays) around a log random walk."""
    curve = level * np.exp(np.cumsum(rng.normal(0, walk_sd, len(logits))))
    return rng.negative_binomial(size, size / (size + curve[:, None] * probabilities(logits)))


def final_counts(cells):
    return cells.sum(axis=-1)[:, ROWS - 1 + np.array(TASK.horizons)]


def cells_of(vintage, max_delay, rows, holidays=False):
    return by_stratum(vintage, cleaned_cells(vintage, max_delay, rows), holidays=holidays)
