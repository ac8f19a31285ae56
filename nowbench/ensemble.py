"""What an ensemble is: a frozen dataclass that combines other models' nowcasts."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nowbench.model import Nowcast
from nowbench.task import Task
from nowbench.vintage import Vintage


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
