"""An ensemble that weighs its members by their recent errors. See docs/models/weighted.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nowbench import Ensemble, InputError, Members, Nowcast, Task, Vintage
from nowbench.core.task import MAX_STEPS
from nowbench_models.blocks.triangles import average
from nowbench_scoring.rules import centre

SHARED = 3.0  # the weight of the average stratum's losses, next to a stratum's own
PRIOR_WEIGHT = (
    0.05  # added to both losses, which draws a member with a short record toward the average
)
HIGHEST_POWER = 50


@dataclass(frozen=True)
class Weighted(Ensemble):
    """The mean of the members' quantiles, weighted at each level by their recent errors.

    members: model ids, joined by "|" (default all but the baseline and other ensembles)
    days: how far back nowcasts are scored
    power: a member with twice the loss gets 1 / 2^power of the weight; 0 gives the mean
    """

    days: int = 90
    power: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.days < 1:
            raise InputError(f"Expected days of at least 1, got {self.days}.")
        if not 0 <= self.power <= HIGHEST_POWER:
            raise InputError(f"Expected a power from 0 to {HIGHEST_POWER}, got {self.power}.")

    @property
    def lookback_days(self) -> int:
        return self.days

    def combine(
        self, today: Members, past: Sequence[Members], vintage: Vintage, task: Task
    ) -> Nowcast:
        weights = relative_loss(today, past, vintage, task) ** -self.power
        quantiles = average(today.quantiles, weights[:, :, None])
        # Weights that differ by level can make quantiles cross. Sorting never worsens the WIS.
        whole = ~np.isnan(quantiles).any(axis=-1)
        quantiles[whole] = np.sort(quantiles[whole])
        shares = (weights / weights.sum(axis=0)).mean(axis=(1, 2))
        return Nowcast(
            quantiles=quantiles,
            mean=average(today.mean, weights[:, :, [np.abs(np.array(task.levels) - 0.5).argmin()]]),
            diagnostics={f"weight_{i}": float(w) for i, w in zip(today.ids, shares, strict=True)},
        )


def relative_loss(
    today: Members, past: Sequence[Members], vintage: Vintage, task: Task
) -> np.ndarray:
    """Each member's pinball loss over the average loss on its tasks. (members, strata, levels)"""
    ages = [vintage.age(members.last_day) - np.array(task.horizons) for members in past]
    truth = provisional_truth(
        today, vintage, task, oldest=min(int(np.max(ages, initial=0)), MAX_STEPS)
    )
    own, typical = np.zeros((2, len(today.ids), len(vintage.strata), len(task.levels)))
    for members, age in zip(past, ages, strict=True):
        judged = (age >= vintage.shortest_delay) & (age <= MAX_STEPS)
        error = truth[:, age[judged], None] - members.quantiles[:, :, judged]
        loss = error * (np.array(task.levels) - (error < 0))
        own += np.nansum(loss, axis=2)
        typical += np.where(np.isnan(loss), 0, average(loss)).sum(axis=2)
    # In units of a full record, so that large and small strata count alike.
    full = typical.max(axis=0) + 1e-12
    own, typical = (x / full + SHARED * (x / full).mean(axis=1)[:, None] for x in (own, typical))
    return (own + PRIOR_WEIGHT) / (typical + PRIOR_WEIGHT)


def provisional_truth(today: Members, vintage: Vintage, task: Task, *, oldest: int) -> np.ndarray:
    """The targets of ages 0 to `oldest` steps, as they look today. Shape (strata, ages).

    It is the known value, except where reports are still to come and the members have a nowcast.
    There it is the mean of their medians.
    """
    every_age = replace(task, horizons=tuple(range(0, -oldest - 1, -1)))
    truth = vintage.known(every_age)
    quantiles, age = average(today.quantiles), -np.array(task.horizons)
    median = centre(quantiles.reshape(-1, len(task.levels)), np.array(task.levels))
    median = median.reshape(quantiles.shape[:2])
    unfinished = (age >= 0) & (age <= oldest) & (vintage.last_delays(task)[:, 0] > age)
    stratum, horizon = np.nonzero(unfinished & ~np.isnan(median))
    truth[stratum, age[horizon]] = median[stratum, horizon]
    return truth
