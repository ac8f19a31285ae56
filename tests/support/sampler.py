"""A plain random walk Metropolis sampler, as the slow and exact answer for Bayesian models."""

import numpy as np


def metropolis(log_density, start, rng, *, chains=400, steps=1500):
    """Draws (many, parameters). `log_density` takes (chains, parameters).

    A proposal is a multiple of the difference of two other chains, which suits any scale.
    """
    here = start + 0.1 * rng.standard_normal((chains, len(start)))
    value, kept = log_density(here), []
    for step in range(steps):
        size = rng.choice([0.1, 0.4, 1.2], (chains, 1)) * 2 / np.sqrt(2 * len(start))
        there = here + size * (rng.permutation(here) - rng.permutation(here))
        with np.errstate(all="ignore"):
            proposed = log_density(there)
        moves = np.log(rng.random(chains)) < proposed - value
        here, value = np.where(moves[:, None], there, here), np.where(moves, proposed, value)
        if step >= steps // 2 and step % 25 == 0:
            kept.append(here)
    return np.concatenate(kept)


def log_negative_binomial(counts, mean, dispersion):
    from scipy.stats import nbinom

    return nbinom.logpmf(counts, dispersion, dispersion / (dispersion + mean))
