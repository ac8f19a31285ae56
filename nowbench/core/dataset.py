"""A data set: an archive, with the defaults and names that go with it."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from nowbench.core.archive import Archive
from nowbench.core.options import Dates
from nowbench.core.task import Task
from nowbench.core.vintage import Stratum


class Strata(NamedTuple):
    """The strata of nowcasts that come without data. An archive has the same two fields."""

    stratum_columns: tuple[str, ...]
    strata: tuple[Stratum, ...]


@dataclass(frozen=True, eq=False)
class Dataset:
    """What `nowbench.load` returns, and what a `nowbench.datasets` entry point builds.

    groups: named sets of strata; without any, all strata form the group `all`
    task, start, end: the default task and the default first and last nowcast dates
    labels: readable names of strata, for figures
    quantity: what is counted, for axis labels
    about: a sentence on where the data come from, shown with every result
    parameters: default parameters by model name, for those that name strata
    warnings: the doubts that came up while it was read
    dates: the default nowcast dates, as for the option of that name
    """

    name: str
    archive: Archive
    groups: Mapping[str, tuple[Stratum, ...]] = field(default_factory=dict)
    task: Task | None = None
    start: dt.date | None = None
    end: dt.date | None = None
    labels: Mapping[Stratum, str] = field(default_factory=dict)
    quantity: str = "count"
    about: str = ""
    parameters: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    dates: Dates | None = None

    def label(self, stratum: Stratum) -> str:
        return self.labels.get(stratum) or ", ".join(stratum) or "all"
