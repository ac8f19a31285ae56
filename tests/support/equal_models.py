"""Simulated studies of two equally good models whose errors overlap.

`python tests/support/equal_models.py` prints the false-positive rates in docs/comparing.md.
"""

import numpy as np
from scipy import stats

from nowbench_scoring.significance import diebold_mariano, ratio_interval


def daily_scores(dates, overlap, rng):
    """Each reference date gives each model a skewed error, which `overlap` nowcast dates share.
    The scores of both rise and fall with an epidemic wave."""
    wave = 1 + 0.5 * np.sin(np.arange(dates + overlap - 1) / (1.2 * overlap) + rng.uniform(0, 7))
    errors = wave * np.abs(rng.normal(size=(2, len(wave))) + rng.normal(size=len(wave)))
    return [np.convolve(own, np.ones(overlap), "valid") for own in errors]


def error_rates(dates, overlap, *, studies, ratio=1.0):
    """How often each method calls the two models different, at the 5% level."""
    rng, called = np.random.default_rng(0), []
    for _ in range(studies):
        one, other = daily_scores(dates, overlap, rng)
        difference = ratio * one - other
        lower, upper = ratio_interval(ratio * one, other, overlap, rng)
        naive = abs(difference.mean()) / difference.std(ddof=1) * np.sqrt(dates)
        called.append((diebold_mariano(difference, overlap) < 0.05, not lower < 1 < upper, naive))
    test, interval, naive = np.transpose(called)
    limit = stats.t.ppf(0.975, dates - 1)
    return {"test": test.mean(), "interval": interval.mean(), "naive": (naive > limit).mean()}


if __name__ == "__main__":
    for study in [(75, 35), (159, 35), (365, 35), (120, 21), (52, 5)]:
        print(study, {k: f"{v:.1%}" for k, v in error_rates(*study, studies=5000).items()})
