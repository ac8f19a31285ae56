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

# What one draw of a model's samples covers, from the least dependence to the most: a single value,
# all horizons of one stratum, or all strata too.
Joint = Literal["none", "horizons", "strata"]


@dataclass(frozen=True, eq=False)
class Nowcast:
    """A model's answer for all strata of a vintage.

    Parameters
    ----------
    quantiles : array
        Its shape is (strata, horizons, levels). Leave it out to have it taken from the samples.
    mean : array, optional
        Its shape is (strata, horizons).
    samples : array, optional
        Its shape is (strata, horizons, draws), with any number of draws. Beside quantiles they are
        always stored, so give them only if `task.samples` asks for some.
    converged : bool
        False flags the fit in run.json and the report.
    diagnostics : dict
        Numbers or text about the fit, which are kept in fits.csv.
    notes, warnings : tuple of str
        Sentences for the user. Warnings are reasons not to rely on this nowcast. A sentence that
        repeats over dates is shown once.
    joint : {"horizons", "strata", "none"}, optional
        Whether one draw is a path over all horizons, over all strata too, or neither. By default it
        is "horizons" for samples alone, and "none" for samples beside quantiles.
    errors : array, optional
        In place of samples: how far earlier nowcasts were off, on any scale that treats them alike.
        Its shape is (strata, horizons, past nowcasts). Sample paths get their dependence from it.

    Examples
    --------
    >>> import numpy as np
    >>> answer = nb.Nowcast(np.array([[[10, 20, 30]]]), notes=("It ignores weekdays.",))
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

    Set `repairs = True`, or make that a field, to get what the built-in models get: the vintage's
    `triangle` has its gaps filled in, and wild values in your nowcast are capped. With False, the
    model gets the data as they came even during an outage.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> @dataclass(frozen=True)
    ... class Scaled(nb.Model):
    ...     factor: float = 1.5
    ...     def nowcast(self, vintage, task, rng):
    ...         more = self.factor * np.array(task.levels)
    ...         return nb.Nowcast(vintage.known(task)[..., None] * (1 + more))
    >>> now = nb.nowcast("simulated", Scaled(factor=2))
    """

    needs: ClassVar[tuple[str, ...]] = ()
    forecasts: ClassVar[bool] = False
    skips_outages: ClassVar[bool] = False
    only_additions: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_parameters(self)

    @property
    def uses_repairs(self) -> bool | None:
        """The model's `repairs`, or None if it says nothing about them."""
        repairs = getattr(self, "repairs", None)
        return bool(repairs) if isinstance(repairs, bool | np.bool) else None

    @abstractmethod
    def nowcast(self, vintage: Vintage, task: Task, rng: np.random.Generator) -> Nowcast:
        """Predict the task from the vintage alone, taking all randomness from `rng`.

        Raise `InputError` if the model does not suit these data: it is then skipped on this date,
        with your reason. Any other exception is recorded as a failure.
        """

    def covers(self, vintage: Vintage) -> np.ndarray:
        """Return which strata get a nowcast. The others' values are ignored. Shape (strata,)."""
        return np.ones(len(vintage.strata), dtype=bool)

    def files(self) -> list[Path]:
        """Return the files, besides its Python code, whose change makes cached nowcasts stale."""
        return []


@dataclass(frozen=True, eq=False)
class Members:
    """The nowcasts that an ensemble combines on one date, with NaN where a member gave none.

    Parameters
    ----------
    ids : tuple of str
        The members' ids.
    date : date
        The nowcast date.
    last_day : int
        The reference date of horizon 0, in days since 1970-01-01.
    quantiles : array
        Its shape is (members, strata, horizons, levels).
    mean : array
        Its shape is (members, strata, horizons).

    Examples
    --------
    >>> import datetime, numpy as np
    >>> values = np.ones((2, 1, 1, 7))
    >>> today = nb.Members(("a", "b"), datetime.date(1970, 1, 1), 0, values, values[..., 0])
    """

    ids: tuple[str, ...]
    date: dt.date
    last_day: int
    quantiles: np.ndarray
    mean: np.ndarray


@dataclass(frozen=True)
class Ensemble(ABC):
    """Subclass this as a frozen dataclass to combine the nowcasts of other models.

    Parameters
    ----------
    members : tuple of str
        The ids of the models. By default, every model of the run but the baseline.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> @dataclass(frozen=True)
    ... class Highest(nb.Ensemble):
    ...     def combine(self, today, past, vintage, task):
    ...         return nb.Nowcast(np.nanmax(today.quantiles, axis=0))
    >>> now = nb.nowcast("simulated", ["kit", "sz", Highest()])
    """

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
        """How many days of earlier nowcasts `combine` gets as `past`."""
        return 0
