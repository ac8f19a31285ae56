"""A second series that a model may use, such as cases beside hospitalisations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nowbench.core.gaps import FilledTriangle

if TYPE_CHECKING:
    from nowbench.core.vintage import Stratum, Vintage


@dataclass(frozen=True, eq=False)
class Covariate:
    """Another series as known on the same date, such as cases, lined up with a vintage's strata.

    Its methods are those of a `Vintage`, but their results have a row for each stratum of the main
    series, with NaN for the strata that the covariate lacks. `position` says where each of the main
    series' strata stands in the covariate's own `vintage`, or is -1.
    """

    vintage: "Vintage"
    position: np.ndarray

    @classmethod
    def align(cls, vintage: "Vintage", strata: Sequence["Stratum"]) -> "Covariate":
        """Return `vintage` as a covariate of a series that has these `strata`."""
        position = {stratum: index for index, stratum in enumerate(vintage.strata)}
        return cls(vintage, np.array([position.get(stratum, -1) for stratum in strata]))

    @property
    def available(self) -> np.ndarray:
        """Which strata have this covariate. Shape (strata,)."""
        return self.position >= 0

    @property
    def window(self) -> int:
        """How many steps each value sums. It is above 1 where the values are rolling sums."""
        return self.vintage.window

    def triangle(self, max_delay: int, rows: int, *, tail: bool = False) -> np.ndarray:
        """Return the covariate's `Vintage.triangle`. Shape (strata, rows, delays)."""
        return self._aligned(self.vintage.triangle(max_delay, rows, tail=tail))

    def filled_triangle(self, max_delay: int, rows: int) -> FilledTriangle:
        """Return the covariate's `Vintage.filled_triangle`."""
        cells, seen = self.vintage.filled_triangle(max_delay, rows)
        seen = seen[self.position] & self.available[:, None, None]
        return FilledTriangle(self._aligned(cells), seen)

    def counts(self, rows: int) -> np.ndarray:
        """Return the covariate's `Vintage.counts`. Shape (strata, rows)."""
        return self._aligned(self.vintage.counts(rows))

    def _aligned(self, values: np.ndarray) -> np.ndarray:
        values = values[self.position]
        values[~self.available] = np.nan
        return values
