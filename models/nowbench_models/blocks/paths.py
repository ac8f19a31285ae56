"""From the cells that are still to come to a nowcast of the task's target."""

from dataclasses import dataclass

import numpy as np

from nowbench import Nowcast, Task, Vintage
from nowbench.core.paths import quantiles_of

LARGEST_MEAN = 1e15  # numpy's Poisson generator refuses means near 2^63


@dataclass(frozen=True, eq=False)
class Outstanding:
    """The unreported cells that count toward the target, in runs of successive delays.

    Run i holds the delays `first[i]` to `last[i]` of the reference date that is `age[i]` steps old.
    `weight[i, h]` is the share of it that counts at horizon h. A reference date has several runs
    where the windows that hold it end their counting on different days.
    """

    age: np.ndarray
    first: np.ndarray
    last: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, vintage: Vintage, task: Task, max_delay: int, unlisted: int = 0) -> "Outstanding":
        """Return the runs. Dates to come have no cell yet, nor have the newest `unlisted` ones."""
        ages = np.add.outer(-np.array(task.horizons), np.arange(task.window))
        held, counted = np.where(ages < unlisted, -1, ages), vintage.last_delays(task)
        counted = np.where(counted == ages, held, np.minimum(counted, max_delay))
        ends = [
            np.stack([ages, end])[:, end > held] for end in (np.floor(counted), np.ceil(counted))
        ]
        age, last = np.unique(np.hstack(ends).astype(int), axis=1)
        is_first = np.diff(age, prepend=age[:1] - 1) > 0
        first = np.where(is_first, np.where(age < unlisted, -1, age), np.roll(last, 1)) + 1
        back = age[:, None] - ages[:, 0]
        until = counted[np.arange(len(ages)), back.clip(0, task.window - 1)]
        weight = np.clip(until - first[:, None] + 1, 0, 1) * (back >= 0) * (back < task.window)
        return cls(age, first, last, weight)

    def __len__(self) -> int:
        return len(self.age)

    def cells(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the run and the delay of every cell."""
        run = np.repeat(np.arange(len(self)), self.last - self.first + 1)
        return run, self.first[run] + np.arange(len(run)) - np.searchsorted(run, run)


def nowcast_from_paths(
    vintage: Vintage,
    task: Task,
    outstanding: Outstanding,
    added: np.ndarray,
    *,
    one_fit: bool = False,
    whole: bool = True,
) -> Nowcast:
    """Return the known values plus `added`, the joint draws of the runs: (strata, draws, runs).

    With `one_fit`, a draw is joint over the strata too. With `whole`, what is added is rounded.
    """
    sums, known = (added @ outstanding.weight).swapaxes(1, 2), vintage.known(task)
    paths = known[..., None] + (np.round(sums) if whole else sums)
    return Nowcast(
        quantiles=quantiles_of(paths, task.levels),
        mean=known + sums.mean(axis=-1),
        samples=paths if task.samples else None,
        joint="strata" if one_fit else "horizons",
    )


def count_sums(
    mean: np.ndarray, squares: np.ndarray, dispersion: np.ndarray | float, rng: np.random.Generator
) -> np.ndarray:
    """Draw sums of independent negative binomial cells that share a dispersion.

    `mean` is the sum of the cells' means and `squares` the sum of their squares. One negative
    binomial with the sum's mean and variance stands in for the cells, which saves most draws.
    """
    scale = np.maximum(squares / dispersion / np.maximum(mean, 1e-12), 1e-12)
    return rng.poisson(np.minimum(rng.gamma(mean / scale, scale), LARGEST_MEAN)).astype(float)
