"""The baseline that corrects nothing."""

from dataclasses import dataclass, field, replace

import numpy as np

from nowbench import Model, Nowcast, Task, Vintage


@dataclass(frozen=True)
class Frozen(Model):
    """Every quantile and the mean equal the value known on the nowcast date.

    For dates that have not been published yet, it carries its newest value forward.

    repairs: false gives the value as it came, also for a stratum that has fallen silent
    """

    repairs: bool = field(default=True, kw_only=True)

    forecasts = True

    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        horizon = np.minimum(task.horizons, vintage.newest_listed()[:, None])
        values = vintage.known(replace(task, horizons=tuple(range(0, horizon.min() - 1, -1))))
        known = np.take_along_axis(values, -horizon, axis=1)
        return Nowcast(np.repeat(known[..., None], len(task.levels), axis=-1), mean=known)
