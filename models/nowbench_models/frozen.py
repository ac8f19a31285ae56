"""The baseline that corrects nothing."""

from dataclasses import dataclass

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage


@dataclass(frozen=True)
class Frozen(Model):
    """Every quantile and the mean equal the value known on the nowcast date."""

    forecasts = True

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        known = vintage.known(task)
        return Nowcast(np.repeat(known[..., None], len(task.levels), axis=-1), mean=known)
