"""An ensemble that weighs its members by their recent scores. See docs/models/weighted.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nowbench import Ensemble, InputError, Members, Nowcast, Task, Vintage


@dataclass(frozen=True)
class Weighted(Ensemble):
    """The members' quantiles, weighted at each level by how well they have done lately.

    members: model ids, joined by "|" (default all but the baseline and other ensembles)
    days: how far back nowcasts are scored (default 90)
    power: a weight is the member's relative loss to the power of minus this (default 2)
    """

    days: int = 90
    power: float = 2.0

    def __post_init__(self) -> None:
        if self.days < 1 or not 0 <= self.power <= 100:
            raise InputError(
                f"Expected days of at least 1 and a power from 0 to 100, got {self.days} and "
                f"{self.power}."
            )

    @property
    def lookback_days(self) -> int:
        return self.days

    def combine(
        self, today: Members, past: Sequence[Members], vintage: Vintage, task: Task
    ) -> Nowcast:
        weights = np.ones((len(today.ids), len(vintage.strata), 1, len(task.levels)))
        if past:
            observed = stand_in_truth(today, past, vintage, task)
            quantiles = np.stack([members.quantiles for members in past], axis=1)
            weights = relative_loss(quantiles, observed, task.levels)[:, :, None] ** -self.power
        return Nowcast(
            quantiles=np.sort(average(today.quantiles, weights), axis=-1),
            mean=average(today.mean, weights.mean(axis=-1)),
        )


def stand_in_truth(
    today: Members, past: Sequence[Members], vintage: Vintage, task: Task
) -> np.ndarray:
    """Today's view of the past nowcasts' targets. Shape (past dates, strata, horizons)."""
    ages = [
        (vintage.last_day - members.last_day) // vintage.step - np.array(task.horizons)
        for members in (*past, today)
    ]
    span = np.arange(max(np.max(ages), 0) + 1)
    values = vintage.known(replace(task, horizons=tuple(-span)))
    for members, age in zip((*past, today), ages, strict=True):
        centre = average(members.quantiles, np.ones(1))[..., len(task.levels) // 2]
        values[:, age[age >= 0]] = centre[:, age >= 0]
    values = np.fmax(values, vintage.known(replace(task, horizons=tuple(-span))))
    return np.stack([np.where(age >= 0, values[:, age.clip(0)], np.nan) for age in ages[:-1]])


def relative_loss(
    quantiles: np.ndarray, observed: np.ndarray, levels: Sequence[float]
) -> np.ndarray:
    """Each member's pinball loss over the members' average. Shape (members, strata, levels)."""
    error = observed[..., None] - quantiles
    loss = error * (np.array(levels) - (error < 0))
    typical = np.where(np.isnan(loss), np.nan, average(loss, np.ones(1)))
    return (np.nansum(loss, axis=(1, 3)) + 1) / (np.nansum(typical, axis=(1, 3)) + 1)


def average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean over the first axis, of the values that are there."""
    weights = np.where(np.isnan(values), 0, weights)
    with np.errstate(invalid="ignore"):  # no member at all gives NaN
        return np.nansum(values * weights, axis=0) / weights.sum(axis=0)
