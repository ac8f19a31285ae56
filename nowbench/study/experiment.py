"""The description of a study, whether it came from a file, the command line or Python."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nowbench.catalog.specs import Spec
from nowbench.core.dataset import Dataset
from nowbench.core.step import Step, to_days
from nowbench.core.task import Target, Task
from nowbench_scoring.table import Nowcasts


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One way of scoring. Unset fields mean the experiment's own setting, or no restriction.

    models: the id to show, and the id of the nowcasts that it stands for
    known_by: take truth only from versions up to this date
    leave_out: each entry names values of key columns; targets that match all of them are left out
    by: columns to summarise by, besides horizon and nowcast date
    versions: also give the mean WIS with each of these versions taken as final
    """

    name: str = "main"
    title: str = ""
    target: Target | None = None
    scale: str = "natural"
    horizons: tuple[int, ...] | None = None
    start: dt.date | None = None
    end: dt.date | None = None
    dates: tuple[dt.date, ...] | None = None
    known_by: dt.date | None = None
    models: Mapping[str, str] | None = None
    groups: tuple[str, ...] | None = None
    levels: tuple[float, ...] | None = None
    baseline: str | None = None
    leave_out: tuple[Mapping[str, tuple[Any, ...]], ...] = ()
    by: tuple[tuple[str, ...], ...] = ()
    versions: tuple[dt.date, ...] = ()
    has_figures: bool = True


@dataclass(frozen=True, eq=False)
class Experiment:
    """`dates` are those to replay. Without a data set, the submissions bring their own truth.

    tables, figures: the experiment's own additions to the output, given the result and data set
    """

    name: str
    dataset: Dataset | None
    task: Task
    dates: tuple[dt.date, ...] = ()
    specs: tuple[Spec, ...] = ()
    submissions: Nowcasts | None = None
    evaluations: tuple[Evaluation, ...] = ()
    baseline: str | None = None
    seed: int = 0
    title: str = ""
    about: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)
    tables: Callable[..., Any] | None = None
    figures: Callable[..., Any] | None = None

    @property
    def model_ids(self) -> list[str]:
        submitted = [] if self.submissions is None else self.submissions.model_ids
        return [*submitted, *(spec.id for spec in self.specs)]

    @property
    def stratum_columns(self) -> list[str]:
        if self.dataset is not None:
            return list(self.dataset.archive.stratum_columns)
        return [] if self.submissions is None else self.submissions.stratum_columns

    @property
    def step(self) -> Step:
        """Without data, the submissions' dates and horizons tell."""
        if self.dataset is not None:
            return self.dataset.archive.step
        assert self.submissions is not None
        keys = self.submissions.keys
        nowcast, target = to_days(keys["nowcast_date"]), to_days(keys["target_date"])
        longest = Step.detect(target) if np.ptp(target) else Step.YEAR
        fitting = [
            step
            for step in Step
            if step <= longest and (-step.between(target, nowcast) == keys["horizon"]).all()
        ]
        if np.ptp(target):
            return max(fitting) if longest.months and fitting else longest
        return min(fitting, default=Step.WEEK)
