"""The description of a study, whether it came from a file, the command line or Python."""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nowbench._support.errors import InputError
from nowbench.catalog.plugins import load_object
from nowbench.catalog.specs import Spec
from nowbench.core.archive import Archive
from nowbench.core.dataset import Dataset, Strata
from nowbench.core.options import ScoringOptions
from nowbench.core.step import Step, to_days
from nowbench.core.task import Target, Task
from nowbench.core.vintage import Stratum
from nowbench.store.result import strata_of
from nowbench_scoring.contributions import Average
from nowbench_scoring.missing import Rule
from nowbench_scoring.scales import Scale
from nowbench_scoring.scores import Further, further_scores, own_scores
from nowbench_scoring.table import Nowcasts


@dataclass(frozen=True, eq=False)
class Evaluation:
    """One way of scoring. Unset fields mean the experiment's own setting, or no restriction.

    start, end, dates: the nowcast dates to score
    models: the id to show, and the id of the nowcasts that it stands for
    known_by: take truth only from versions up to this date
    leave_out: each entry names values of key columns; targets that match all of them are left out
    by: columns to summarise by, besides horizon and nowcast date
    versions: also give the mean WIS with each of these versions taken as final

    `ScoringOptions` explains the fields from `log_offset` on.
    """

    name: str = "main"
    title: str = ""
    target: Target | None = None
    scale: Scale = "natural"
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
    log_offset: float | None = None
    scores: Further = field(default_factory=dict)
    basis: str | None = None
    missing: Rule = "pairwise"
    min_share: float | None = None
    contributions: Average | None = None

    @classmethod
    def of(cls, options: ScoringOptions, folder: Path = Path(), **others: Any) -> "Evaluation":
        """Return the evaluation with these options, and with `others` as its further fields.

        A score or scale that is given as FILE.py:function is loaded, with FILE in `folder`.
        """

        def loaded(item: Any) -> Any:
            if isinstance(item, str) and ":" in item:
                return load_object(item, folder)
            return item

        given = options.scores
        if isinstance(given, Mapping):
            given = {name: loaded(item) for name, item in given.items()}
        elif isinstance(given, list | tuple):
            given = [loaded(item) for item in given]
        else:
            given = [loaded(given)]
        try:
            scores = further_scores(given)
        except ValueError as error:
            raise InputError(str(error)) from None
        fields: dict[str, Any] = vars(options) | {"scale": loaded(options.scale), "scores": scores}
        # The option `baseline` sets that of the whole experiment. `plan` copies it to here.
        fields["baseline"] = None
        return cls(**fields | others)

    @property
    def ranked_by(self) -> str:
        """The score that ranks the models."""
        return self.basis or "wis"

    @property
    def compared(self) -> list[str]:
        """The scores that get relative values and tests."""
        return list(dict.fromkeys(["wis", self.ranked_by, *own_scores(self.scores)]))


@dataclass(frozen=True, eq=False)
class ReportSources:
    """What a report draws on, beside the output folder. A folder that is opened has none of it.

    figures: the experiment's own figures
    undrawn: the names of the evaluations that get no figures
    """

    dataset: Dataset | None = None
    submissions: Nowcasts | None = None
    figures: Callable[..., Any] | None = None
    undrawn: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Experiment:
    """A whole study: data, a task, models and submissions, and the ways to score them.

    dataset: without one, the submissions bring their own truth
    dates: the nowcast dates on which the models are fitted
    specs: the models and ensembles
    evaluations: a single nowcast has none
    groups, populations: those of the data set, or else of the submissions' strata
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
    groups: Mapping[str, tuple[Stratum, ...]] = field(default_factory=dict)
    populations: Mapping[Stratum, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.dataset:
            # This is how a frozen dataclass sets its own fields.
            object.__setattr__(self, "groups", self.dataset.groups)
            object.__setattr__(self, "populations", self.dataset.archive.populations)

    @cached_property
    def strata(self) -> Archive | Strata:
        """What holds the strata and their columns: the data, or else the submissions."""
        if self.dataset:
            return self.dataset.archive
        assert self.submissions is not None
        columns = self.submissions.stratum_columns
        distinct, _ = strata_of(self.submissions.keys, columns)
        return Strata(tuple(columns), tuple(sorted(distinct)))

    @property
    def report_sources(self) -> ReportSources:
        """What the report needs of this experiment."""
        undrawn = tuple(each.name for each in self.evaluations if not each.has_figures)
        return ReportSources(self.dataset, self.submissions, self.figures, undrawn)

    @property
    def model_ids(self) -> list[str]:
        """The ids of the submitted models, and then of those that are fitted."""
        submitted = [] if self.submissions is None else self.submissions.model_ids
        return [*submitted, *(spec.id for spec in self.specs)]

    @property
    def stratum_columns(self) -> list[str]:
        """The columns that name a stratum, such as region and age group."""
        if self.dataset is not None:
            return list(self.dataset.archive.stratum_columns)
        return [] if self.submissions is None else self.submissions.stratum_columns

    @property
    def step(self) -> Step:
        """The step of the data, or else the one that the submissions imply."""
        if self.dataset is not None:
            return self.dataset.archive.step
        assert self.submissions is not None
        return _implied_step(self.submissions)


def _implied_step(submissions: Nowcasts) -> Step:
    """Return the step between the target dates, or the one in which the horizons are counted."""
    keys = submissions.keys
    nowcast_days, target_days = to_days(keys["nowcast_date"]), to_days(keys["target_date"])
    fitting_the_horizons = [
        step for step in Step if (-step.between(target_days, nowcast_days) == keys["horizon"]).all()
    ]
    if np.ptp(target_days) == 0:  # a single target date has no spacing
        return min(fitting_the_horizons, default=Step.WEEK)
    spacing = Step.detect(target_days)
    if not spacing.months:
        return spacing
    # Target dates that are years apart may still belong to monthly data.
    return max((step for step in fitting_the_horizons if step <= spacing), default=spacing)
