"""Repeat a nowcast as of earlier dates, and learn its dispersion from what has come since."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nowbench import Task, Vintage
from nowbench.core import repairs
from nowbench_models.blocks import negative_binomial
from nowbench_models.blocks.paths import Outstanding

FEWEST_ERRORS = 2
CAUTIOUS_DISPERSION = 10.0  # where no stratum has any errors to learn from


@dataclass(frozen=True, eq=False)
class PastNowcasts:
    """The outstanding runs as they were at each of some steps `ago`, the first of which is today.

    A past run is cut to the delays that have been observed since, and that its nowcast had seen
    in older reference dates.

    row: (nowcasts, runs), the position of the run's reference date in the triangle
    oldest: (strata, nowcasts or 1), the age of the oldest date that each nowcast had seen
    usable: (strata, horizons, past nowcasts), whether the data showed the target date then
    """

    outstanding: Outstanding
    ago: np.ndarray
    row: np.ndarray
    oldest: np.ndarray
    usable: np.ndarray

    @classmethod
    def of(
        cls,
        vintage: Vintage,
        task: Task,
        outstanding: Outstanding,
        triangle: np.ndarray,
        ago: np.ndarray,
    ) -> "PastNowcasts":
        """Return the runs in a `triangle` of the vintage's strata, or of the sum of them all."""
        strata, rows, delays = triangle.shape
        is_shown = repairs.shown(vintage, rows, delays)
        if strata < len(is_shown):
            is_shown = is_shown.max(axis=0, keepdims=True)
        oldest = repairs.oldest_shown(vintage, is_shown, ago)
        if strata < len(oldest):
            oldest = oldest.max(axis=0, keepdims=True)
        age = -np.array(task.horizons)[:, None]
        usable = is_shown[:, (rows - 1 - age - ago[1:]).clip(0), age.clip(max=delays - 1)]
        return cls(outstanding, ago, rows - 1 - ago[:, None] - outstanding.age, oldest, usable)

    def of_strata(self, strata: slice) -> "PastNowcasts":
        """Return the same for some of the strata."""
        return replace(self, oldest=self.oldest[strata], usable=self.usable[strata])

    @cached_property
    def end(self) -> np.ndarray:
        """The last delay of each run. Shape (strata, nowcasts, runs)."""
        runs = self.outstanding
        end = np.minimum(runs.last, runs.age + self.ago[:, None])
        end = np.minimum(end, (self.oldest - self.ago).clip(0)[..., None])
        end[:, self.ago == 0] = runs.last
        return end

    @cached_property
    def start(self) -> np.ndarray:
        """The delay before each run. The same shape."""
        return np.minimum(self.outstanding.first - 1, self.end)

    def known(self, running: np.ndarray) -> np.ndarray:
        """Return what each run's reference date held at its nowcast. The same shape."""
        return running[:, self.row, self.outstanding.age]

    def came(self, running: np.ndarray) -> np.ndarray:
        """Return what has come in each run since. The same shape."""
        stratum = np.arange(len(running))[:, None, None]
        return running[stratum, self.row, self.end] - running[stratum, self.row, self.start]

    def by_horizon(self, values: np.ndarray) -> np.ndarray:
        """Sum (strata, nowcasts, runs) over the task's windows, to (strata, horizons, nowcasts)."""
        return (values @ self.outstanding.weight).swapaxes(1, 2)

    def dispersion(self, observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Return the negative binomial's size by maximum likelihood. Shape (strata, horizons).

        Both arguments have the shape (strata, horizons, past nowcasts).
        """
        means = np.where(self.usable, expected, 1e-9)
        return self.borrowed(negative_binomial.fit_dispersion(observed * self.usable, means))

    def borrowed(self, dispersion: np.ndarray) -> np.ndarray:
        """Give a stratum with too few past nowcasts the median of those that have enough."""
        enough = self.usable.sum(axis=-1) >= FEWEST_ERRORS
        others = np.ma.median(np.ma.masked_array(dispersion, ~enough), axis=0)
        return np.where(enough, dispersion, np.ma.filled(others, CAUTIOUS_DISPERSION))

    def errors(self, observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Return the `errors` of a Nowcast, from which its sample paths get their dependence."""
        return np.where(self.usable, scaled_errors(observed, expected), np.nan)


def scaled_errors(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return errors on the square root scale, where small and large counts weigh more alike."""
    return np.sqrt(observed.clip(0)) - np.sqrt(expected.clip(0))
