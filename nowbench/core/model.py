"""What a model and an ensemble are: frozen dataclasses with one method."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from nowbench._support.values import check_parameters
from nowbench.core.task import Task
from nowbench.core.vintage import Vintage

Joint = Literal["none", "horizons", "strata"]  # from the least dependence to the most


@dataclass(frozen=True, eq=False)
class Nowcast:
    """A model's answer for all strata of a vintage.

    quantiles: (strata, horizons, levels). Leave them out to have them taken from the samples
    mean: (strata, horizons), if the model has one
    samples: (strata, horizons, draws), in any number. Beside quantiles they are always stored, so
        give them only if `task.samples` asks for some
    converged: False flags the fit in run.json and the report
    diagnostics: numbers or text about the fit, kept in fits.csv
    notes: sentences for the user; one that repeats over dates is shown once
    warnings: the same, for reasons not to rely on this nowcast
    joint: what one draw holds together: "horizons", or the "strata" too, or "none". By default it
        is "horizons" for samples alone, and "none" for samples beside quantiles
    errors: (strata, horizons, past nowcasts), in place of samples: how far earlier nowcasts were
        off, on any scale that treats them alike. Sample paths get their dependence from these
    """

    quantiles: np.ndarray = field(default_factory=lambda: np.zeros(0))
    mean: np.ndarray | None = None
    samples: np.ndarray | None = None
    converged: bool = True
    diagnostics: Mapping[str, float | str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    joint: Joint | None = None
    errors: np.ndarray | None = None


class Model(ABC):
    """Subclass this as a frozen dataclass, whose fields are the model's parameters.

    `needs` may hold "counts" (no rates), "daily" (steps of a day) and names of covariates,
    such as "cases". Unless `forecasts` is true, a model is only asked for horizons whose reference
    date has had a chance to be reported, and a shared step extends its paths from there.

    During a reporting outage, a model sees the version before it. One that forecasts sees the
    newest version all the same, unless it `skips_outages`. A model with `only_additions` cannot
    expect values to fall, and its user is warned where they do.
    """

    needs: ClassVar[tuple[str, ...]] = ()
    forecasts: ClassVar[bool] = False
    skips_outages: ClassVar[bool] = False
    only_additions: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_parameters(self)

    @abstractmethod
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        """Predict the task from the vintage alone, taking all randomness from `rng`.

        Raise `InputError` if the model does not suit these data: it is then skipped on this date,
        with your reason. Any other exception is recorded as a failure.
        """

    def covers(self, vintage: Vintage) -> np.ndarray:
        """Which strata get a nowcast; values for the others are ignored. Shape (strata,)."""
        return np.ones(len(vintage.strata), dtype=bool)

    def files(self) -> list[Path]:
        """Files, other than its Python code, whose change must recompute cached nowcasts."""
        return []


@dataclass(frozen=True, eq=False)
class Members:
    """The members' nowcasts of one date, NaN where a member gave none.

    Horizon 0 is the reference date `last_day`, in days since 1970-01-01.
    quantiles: (members, strata, horizons, levels)
    mean: (members, strata, horizons)
    """

    ids: tuple[str, ...]
    date: dt.date
    last_day: int
    quantiles: np.ndarray
    mean: np.ndarray


@dataclass(frozen=True)
class Ensemble(ABC):
    """`members` are model ids; by default, every model of the run but the baseline."""

    members: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_parameters(self)

    @abstractmethod
    def combine(
        self, today: Members, past: Sequence[Members], vintage: Vintage, task: Task
    ) -> Nowcast:
        """Combine today's nowcasts, leaving NaN where no member gave one.

        `past` holds the run's earlier nowcast dates within `lookback_days`, oldest first, on the
        same members and strata as `today`.
        """

    @property
    def lookback_days(self) -> int:
        return 0
