"""The cells of recent triangles as the rows of a regression, for `rki`, `lmu` and `rivm`."""

from dataclasses import dataclass

import numpy as np

from nowbench import Task, Vintage
from nowbench_models.blocks.triangles import started_ago
from nowbench_models.regression import recent_reports
from nowbench_models.regression.laplace import Fit
from nowbench_models.regression.likelihoods import Design
from nowbench_models.regression.terms import Terms, indicators

# Where counts are all but absent, the normal approximation has an upper tail that zeros rule out.
LARGEST_SD = 1.0
LARGEST_LOG = 30  # its exponential can still be squared in single precision


def spans(
    vintage: Vintage,
    task: Task,
    max_delay: int | None,
    history: int | None,
    *,
    hub_days: tuple[int, int],
) -> tuple[int, int, tuple[str, ...]]:
    """Maximum delay, history and notes. Defaults start from the model's two in the German hub."""
    max_delay, rows, notes = recent_reports.spans(
        vintage, task, max_delay, history, days=hub_days[0]
    )
    if history is None and vintage.step == 1 and rows < hub_days[1]:
        if rows < vintage.history < hub_days[1]:
            notes += ("The history was shortened to fit the data.",)
        rows = min(hub_days[1], vintage.history)
    return max_delay, rows, notes


@dataclass(frozen=True, eq=False)
class CellIndex:
    """Every cell of (strata, rows, delays), in that order, as flat arrays.

    weekday: of the reference date, with Monday as 0; None for weekly data
    missing: whether the cell is still to be reported
    usable: whether it is observed, and later than the stratum's first version, which may hold
        reports of any age
    """

    shape: tuple[int, int, int]
    stratum: np.ndarray
    row: np.ndarray
    delay: np.ndarray
    weekday: np.ndarray | None
    missing: np.ndarray
    usable: np.ndarray

    @classmethod
    def of(
        cls, vintage: Vintage, strata: np.ndarray, rows: int, delays: np.ndarray, ago: int = 0
    ) -> "CellIndex":
        """The newest `rows` rows of `strata`, as they were `ago` steps back."""
        shape = (len(strata), rows, len(delays))
        stratum, row, column = np.indices(shape).reshape(3, -1)
        age = rows - 1 - row
        reported_ago = age - delays[column]
        started = started_ago(vintage)[strata] - ago
        weekday = (vintage.last_day - ago - age + 3) % 7 if vintage.step == 1 else None
        missing = reported_ago < 0
        usable = ~missing & (reported_ago < started[stratum])
        return cls(shape, stratum, row, delays[column], weekday, missing, usable)

    @property
    def lag(self) -> np.ndarray:
        """The delay, counted from the index's shortest."""
        return self.delay - self.delay[0]

    def add_weekdays(self, terms: Terms) -> None:
        """Random effects for the weekdays of the reference date and of the report date."""
        if self.weekday is not None:
            terms.random("reference weekday", indicators(self.weekday, 7))
            terms.random("report weekday", indicators((self.weekday + self.delay) % 7, 7))

    def to_come(self, stratum: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
        """The missing cells of a stratum's newest `rows` rows, and the matrix (rows, those cells)
        that sums them by row."""
        first = self.shape[1] - rows
        start = np.ravel_multi_index((stratum, first, 0), self.shape)
        cells = start + np.flatnonzero(self.missing[start : start + rows * self.shape[2]])
        return cells, (self.row[cells] == first + np.arange(rows)[:, None]).astype(np.float32)


def exp_draws(design: Design, offset: np.ndarray, fit: Fit, coefficients: np.ndarray) -> np.ndarray:
    """exp(offset + design @ coefficients), with each cell's sd held to LARGEST_SD on the log scale.

    Shape (cells, draws), in single precision for speed. Surplus coefficients are ignored.
    """
    columns = design.shape[1]
    sd = np.linalg.norm(design @ fit.root[:columns], axis=1)
    deviations = (coefficients - fit.mode[:, None])[:columns]
    logs = design.astype(np.float32) @ deviations.astype(np.float32)
    logs *= (LARGEST_SD / np.maximum(sd, LARGEST_SD))[:, None].astype(np.float32)
    logs += (offset + design @ fit.mode[:columns])[:, None].astype(np.float32)
    return np.exp(np.minimum(logs, LARGEST_LOG, out=logs), out=logs)
