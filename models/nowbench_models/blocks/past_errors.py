"""Repeat a nowcast as of earlier dates, and learn its dispersion from what has come since."""

from dataclasses import dataclass

import numpy as np

from nowbench import Task, Vintage
from nowbench_models.blocks import negative_binomial
from nowbench_models.blocks.paths import Outstanding

FEWEST_ERRORS = 2
CAUTIOUS_DISPERSION = 10.0  # where no stratum has any errors to learn from
FURTHEST_LOOK = 4  # times the usual look back, to get past a long gap between versions


def look_back(vintage: Vintage, wanted: int, room: int) -> int:
    """How many steps it takes to reach `wanted` earlier versions, if there is `room` for that."""
    reach = vintage.releases.diagonals[: wanted + 1][-1]
    return max(wanted, int(min(reach, FURTHEST_LOOK * wanted, room)))


@dataclass(frozen=True, eq=False)
class PastNowcasts:
    """The outstanding runs as they were at each of some steps ago, the first of which is today.

    A past run is cut to the delays that have been observed since, and that its nowcast had seen
    in older reference dates.

    row: (nowcasts, runs), the position of the run's reference date in the triangle
    start, end: (strata, nowcasts, runs), the delay before the run and its last one
    usable: (strata, horizons, past nowcasts), whether a version showed the target date then
    """

    outstanding: Outstanding
    row: np.ndarray
    start: np.ndarray
    end: np.ndarray
    usable: np.ndarray

    @classmethod
    def of(
        cls,
        outstanding: Outstanding,
        task: Task,
        seen: np.ndarray,
        ago: np.ndarray,
        is_lost: np.ndarray | None = None,
    ) -> "PastNowcasts":
        """Return the runs. `seen` is the filled triangle's, and `is_lost` is from `Reporting`.

        A nowcast after a pause had seen only the delays of the dates since then.
        """
        rows, delays = seen.shape[1:]
        oldest = rows - 1 - seen.any(axis=2).argmax(axis=1, keepdims=True)
        if is_lost is not None and is_lost.any():
            lost_age = np.where(is_lost, np.arange(is_lost.shape[1]), rows)
            next_lost = np.minimum.accumulate(lost_age[:, ::-1], axis=1)[:, ::-1]
            oldest = np.minimum(oldest, next_lost.take(ago, axis=1, mode="clip") - 1)
        end = np.minimum(outstanding.last, outstanding.age + ago[:, None])
        end = np.minimum(end, (oldest - ago).clip(0)[..., None])
        end[:, ago == 0] = outstanding.last
        age = -np.array(task.horizons)[:, None]
        usable = seen[:, (rows - 1 - age - ago[1:]).clip(0), age.clip(max=delays - 1)]
        row = rows - 1 - ago[:, None] - outstanding.age
        return cls(outstanding, row, np.minimum(outstanding.first - 1, end), end, usable)

    def known(self, running: np.ndarray) -> np.ndarray:
        """What each run's reference date held at its nowcast. Shape (strata, nowcasts, runs)."""
        return running[:, self.row, self.outstanding.age]

    def came(self, running: np.ndarray) -> np.ndarray:
        """What has come in each run since. The same shape."""
        stratum = np.arange(len(running))[:, None, None]
        return running[stratum, self.row, self.end] - running[stratum, self.row, self.start]

    def by_horizon(self, values: np.ndarray) -> np.ndarray:
        """From (strata, nowcasts, runs) to the task's windows, (strata, horizons, nowcasts)."""
        return (values @ self.outstanding.weight).swapaxes(1, 2)


def fit_dispersion(observed: np.ndarray, expected: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The negative binomial's dispersion over the `usable` past nowcasts. (strata, horizons)"""
    return negative_binomial.fit_dispersion(observed * usable, np.where(usable, expected, 1e-9))


def scaled_errors(
    observed: np.ndarray, expected: np.ndarray, usable: np.ndarray | np.bool
) -> np.ndarray:
    """Past errors on the square root scale, where small and large counts weigh more alike."""
    return np.where(usable, np.sqrt(observed.clip(0)) - np.sqrt(expected.clip(0)), np.nan)


def borrowed(dispersion: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """A stratum with too few past nowcasts takes the median of those that have enough."""
    enough = usable.sum(axis=-1) >= FEWEST_ERRORS
    others = np.ma.median(np.ma.masked_array(dispersion, ~enough), axis=0)
    return np.where(enough, dispersion, np.ma.filled(others, CAUTIOUS_DISPERSION))
