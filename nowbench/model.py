"""What a model is: a frozen dataclass with one method."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from nowbench.task import Task
from nowbench.vintage import Vintage


@dataclass(frozen=True, eq=False)
class Nowcast:
    """A model's answer for all strata of a vintage.

    quantiles: (strata, horizons, levels)
    mean: (strata, horizons), if the model has one
    samples: (strata, horizons, draws), to be stored and scored by CRPS
    converged: False flags the fit in run.json and the report
    diagnostics: numbers or text about the fit, kept in fits.csv
    notes: sentences for the user; one that repeats over dates is shown once
    """

    quantiles: np.ndarray
    mean: np.ndarray | None = None
    samples: np.ndarray | None = None
    converged: bool = True
    diagnostics: Mapping[str, float | str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


class Model(ABC):
    """Subclass this as a frozen dataclass, whose fields are the model's parameters.

    `needs` may hold "counts" (whole numbers), "daily" (steps of a day) and names of covariates,
    such as "cases". Unless `forecasts` is true, a model is only asked for horizons whose reference
    date has had a chance to be reported.
    """

    needs: ClassVar[tuple[str, ...]] = ()
    forecasts: ClassVar[bool] = False

    @abstractmethod
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        """Predict the task from the vintage alone, taking all randomness from `rng`.

        Raise `InputError` if the data or parameters cannot work: that stops the run. Any other
        exception is recorded as a failure on this date.
        """

    def covers(self, vintage: Vintage) -> np.ndarray:
        """Which strata get a nowcast; values for the others are ignored. Shape (strata,)."""
        return np.ones(len(vintage.strata), dtype=bool)

    def files(self) -> list[Path]:
        """Files, other than its Python code, whose change must recompute cached nowcasts."""
        return []
