"""Ensembles that average their members level by level."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from nowbench import Ensemble, Members, Nowcast, Task, Vintage


@dataclass(frozen=True)
class Mean(Ensemble):
    """The mean of the members' quantiles at each level, and of their means.

    members: model ids, joined by "|" (default all but the baseline and other ensembles)
    hub_rule: leave a member out of a stratum for the day if it falls below the known value
    """

    hub_rule: bool = False

    average: ClassVar[Any] = staticmethod(np.nanmean)

    def combine(
        self, today: Members, past: Sequence[Members], vintage: Vintage, task: Task
    ) -> Nowcast:
        used = self.included(today, vintage, task)[..., None]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # no member at all gives NaN
            return Nowcast(
                quantiles=self.average(np.where(used[..., None], today.quantiles, np.nan), axis=0),
                mean=self.average(np.where(used, today.mean, np.nan), axis=0),
                diagnostics={"members_left_out": int((~used).sum())},
            )

    def included(self, today: Members, vintage: Vintage, task: Task) -> np.ndarray:
        """Which members count in which strata. Shape (members, strata)."""
        if not self.hub_rule:
            return np.ones(today.mean.shape[:2], dtype=bool)
        median = today.quantiles[..., np.array(task.levels) == 0.5]
        points = np.round(np.concatenate([median, today.mean[..., None]], axis=-1))
        return np.logical_not((points < vintage.known(task)[..., None]).any(axis=(2, 3)))


@dataclass(frozen=True)
class Median(Mean):
    """The median of the members' quantiles at each level, and of their means.

    members: model ids, joined by "|" (default all but the baseline and other ensembles)
    hub_rule: leave a member out of a stratum for the day if it falls below the known value
    """

    average: ClassVar[Any] = staticmethod(np.nanmedian)
