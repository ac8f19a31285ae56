"""From predictive draws to a nowcast."""

from collections.abc import Mapping, Sequence

import numpy as np

from nowbench import Nowcast, Task, Vintage, window_sums
from nowbench_models.regression.laplace import Fit

LARGEST_MEAN = 1e15  # numpy's Poisson generator refuses means near 2^63


def count_sums(
    mean: np.ndarray, squares: np.ndarray, dispersion: np.ndarray | float, rng: np.random.Generator
) -> np.ndarray:
    """Draw sums of independent negative binomial cells that share a dispersion.

    `mean` is the sum of the cells' means and `squares` the sum of their squares. One negative
    binomial with the sum's mean and variance stands in for the cells, which saves most draws.
    """
    scale = np.maximum(squares / dispersion / np.maximum(mean, 1e-12), 1e-12)
    return rng.poisson(np.minimum(rng.gamma(mean / scale, scale), LARGEST_MEAN)).astype(float)


def nowcast(
    vintage: Vintage,
    task: Task,
    added: np.ndarray,
    fits: Sequence[Fit],
    *,
    diagnostics: Mapping[str, float | str] | None = None,
    notes: tuple[str, ...] = (),
) -> Nowcast:
    """The known values plus `added`: draws of what is still to come, (strata, draws, rows).

    The last row is horizon 0, and nothing is added before the first. The nowcast has converged if
    all `fits` have.
    """
    sums = np.sort(window_sums(added, task).swapaxes(1, 2))
    ranks = np.ceil(np.round(np.array(task.levels) * sums.shape[-1], 6)).astype(int) - 1
    known, failed = vintage.known(task), sum(not fit.converged for fit in fits)
    return Nowcast(
        quantiles=known[..., None] + sums[..., np.maximum(ranks, 0)],
        mean=known + sums.mean(axis=-1),
        converged=not failed,
        diagnostics={
            **(diagnostics or {}),
            "fits": len(fits),
            "fits_not_converged": failed,
            "iterations": max((fit.iterations for fit in fits), default=0),
        },
        notes=notes,
    )
