"""The cells of recent triangles as the observations of a regression."""

from dataclasses import dataclass

import numpy as np

from nowbench import Vintage
from nowbench.core import repairs
from nowbench.core.step import SUNDAY, Step, from_days, weekday
from nowbench_models.blocks.paths import Outstanding
from nowbench_models.regression.laplace import Fit
from nowbench_models.regression.likelihoods import Design
from nowbench_models.regression.terms import Terms, indicators

# Where counts are all but absent, the normal approximation has an upper tail that zeros rule out.
LARGEST_SD = 1.0
LARGEST_LOG = 30  # its exponential can still be squared in single precision


@dataclass(frozen=True, eq=False)
class CellIndex:
    """Every cell of (strata, reference dates, delays), in that order, as flat arrays.

    weekday: of the reference date, with Monday as 0; None unless the data are daily
    missing: whether the cell is still to be reported
    largest_gain: what one date may gain, as a multiple of the largest count
    """

    shape: tuple[int, int, int]
    stratum: np.ndarray
    row: np.ndarray
    delay: np.ndarray
    weekday: np.ndarray | None
    missing: np.ndarray
    largest_gain: float

    @classmethod
    def of(
        cls, vintage: Vintage, strata: int, rows: int, delays: np.ndarray, ago: int = 0
    ) -> "CellIndex":
        """For the newest `rows` reference dates, as they were `ago` steps back."""
        shape = (strata, rows, len(delays))
        stratum, row, column = np.indices(shape).reshape(3, -1)
        age = rows - 1 - row
        day = weekday(vintage.last_day - ago - age) if vintage.step is Step.DAY else None
        delay = delays[column]
        return cls(shape, stratum, row, delay, day, delay > age, repairs.largest_gain(vintage))

    @property
    def lag(self) -> np.ndarray:
        """The delay, counted from the index's shortest."""
        return self.delay - self.delay[0]

    def add_weekdays(self, terms: Terms) -> None:
        """Random effects for the weekdays of the reference date and of the report date."""
        if self.weekday is not None:
            terms.random("reference weekday", indicators(self.weekday, 7))
            terms.random("report weekday", indicators((self.weekday + self.delay) % 7, 7))

    def to_come(self, stratum: int, outstanding: Outstanding) -> tuple[np.ndarray, Design]:
        """A stratum's outstanding cells, and the matrix (runs, those cells) that sums them."""
        run, delay = outstanding.cells()
        position = stratum, self.shape[1] - 1 - outstanding.age[run], delay - self.delay[0]
        by_run = indicators(run, len(outstanding)).T.astype(np.float32)
        return np.ravel_multi_index(position, self.shape), by_run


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


@dataclass(frozen=True, eq=False)
class StratumCells:
    """One stratum's triangle for a latent curve. Delays count from the data's shortest one.

    counts, row, delay: each observed cell, and its place in `shape` (reference dates, delays)
    week: each date's week, in whole weeks that end on the newest date; the oldest is 0. Where a
        step is longer than a day, each date has its own.
    reference_weekday: (dates, 7) indicators, Monday first
    report_weekday: the same for each hazard, (dates, delays - 1, 7). Unless the data are daily,
        both have 0 weekdays in place of 7.
    """

    shape: tuple[int, int]
    counts: np.ndarray
    row: np.ndarray
    delay: np.ndarray
    week: np.ndarray
    reference_weekday: np.ndarray
    report_weekday: np.ndarray


def by_stratum(vintage: Vintage, cells: np.ndarray, *, holidays: bool) -> dict[int, StratumCells]:
    """The cells of each stratum that has reports. With `holidays`, they count as Sundays."""
    shortest, history = vintage.shortest_delay, cells.shape[1]
    days = np.arange(1 - history, cells.shape[2]) + vintage.last_day
    day = np.where(vintage.is_holiday(from_days(days)) & holidays, SUNDAY, weekday(days))
    weekdays = np.eye(7, 7 if vintage.step is Step.DAY else 0)[day]
    cells = cells[:, : max(history - shortest, 0), shortest:]
    rows, delays = cells.shape[1:]
    report = shortest + np.add.outer(np.arange(rows), np.arange(delays - 1))
    weeks_ago = np.arange(rows)[::-1] // vintage.step.per_week
    found = {}
    for stratum in np.flatnonzero(np.nansum(cells, axis=(1, 2)) * (delays > 1)).tolist():
        row, delay = np.nonzero(~np.isnan(cells[stratum]))
        found[stratum] = StratumCells(
            shape=(rows, delays),
            counts=cells[stratum, row, delay],
            row=row,
            delay=delay,
            week=weeks_ago[0] - weeks_ago,
            reference_weekday=weekdays[stratum, :rows],
            report_weekday=weekdays[stratum, report],
        )
    return found
