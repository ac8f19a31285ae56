"""Every version of a data set."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import dropwhile
from typing import TYPE_CHECKING

import numpy as np

from nowbench._support.errors import InputError
from nowbench.core.step import DateLike, Step, from_day, from_days, to_date, to_day
from nowbench.core.version import Cells, Version
from nowbench.core.vintage import Covariate, Kind, Stratum, Total, Vintage

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Archive:
    """All versions of a data set, stored as their changes. It is the `archive` of a `Dataset`.

    Parameters
    ----------
    stratum_columns, strata
        The columns that name a stratum, and the labels of each. Strata stand in order of first
        appearance, so those of any vintage come first.
    step : int
        The usual days between two reference dates: 1, 7, 30, 91 or 365.
    versions
        The changes on each report date.
    window : int
        It is above 1 where each value is already a sum over that many steps.
    covariates, holidays, populations
        Other series by name, and the holidays and the population of each stratum.
    totals
        Pairs of a stratum and the strata that sum to it.
    listed
        A 1 for each value on the date of the version that first gave it, and a -1 where one was
        withdrawn. Values that it lacks are unknown. Without it, what is absent is 0.
    declared_kind : {"count", "rate"}, optional
        It overrules the rule that fractions are rates.

    Examples
    --------
    >>> increments = nb.load("simulated").archive.to_frame()
    >>> increments.columns.tolist()
    ['region', 'reference_date', 'report_date', 'count']
    """

    stratum_columns: tuple[str, ...]
    strata: tuple[Stratum, ...]
    step: Step
    versions: tuple[Version, ...]
    window: int = 1
    covariates: Mapping[str, "Archive"] = field(default_factory=dict)
    holidays: Mapping[Stratum, frozenset[dt.date]] = field(default_factory=dict)
    populations: Mapping[Stratum, float] = field(default_factory=dict)
    totals: tuple[tuple[Stratum, tuple[Stratum, ...]], ...] = ()
    listed: tuple[Version, ...] | None = None
    declared_kind: Kind | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "step", Step.of(self.step))

    @classmethod
    def from_arrays(
        cls,
        *,
        stratum_columns: Sequence[str],
        strata: Sequence[Stratum],
        stratum: np.ndarray,
        reference: np.ndarray,
        report: np.ndarray,
        count: np.ndarray,
        step: int,
        version_days: Sequence[int] = (),
    ) -> "Archive":
        """Build from increments: positions in `strata`, and dates as days since 1970-01-01.

        Rows of one cell are summed. Every report date is a version and every stratum exists from
        its first row, even if the count there is 0. `version_days` adds later versions that
        changed nothing.
        """
        if not len(count):
            raise InputError("Expected at least one count, got none.")
        stratum, reference, report = (np.asarray(a, np.int64) for a in (stratum, reference, report))
        if (report < reference).any():
            raise InputError("Expected no report date before its reference date.")
        step = Step.of(step)
        origin = reference.min()
        dates = np.flatnonzero(np.bincount(reference - origin)) + origin
        if (step.floor(dates, origin) != dates).any():
            raise InputError(f"Expected reference dates {step.text(1)} apart.")
        never = np.iinfo(np.int64).max
        first_report = np.full(len(strata), never)
        np.minimum.at(first_report, stratum, report)
        order = sorted(
            np.flatnonzero(first_report < never).tolist(),
            key=lambda s: (first_report[s], strata[s]),
        )
        position = np.zeros(len(strata), np.int64)
        position[order] = np.arange(len(order))

        span = report.max() - origin + 1
        shape = (span, len(order), span)
        cell = ((report - origin) * len(order) + position[stratum]) * span + reference - origin
        if (np.asarray(count) == 1).all():  # a line list; counting is ten times as quick
            cell, count = np.unique(cell, return_counts=True)
        else:
            cell, inverse = np.unique(cell, return_inverse=True)
            count = np.bincount(inverse, weights=count)
        report, stratum, reference = np.unravel_index(cell, shape)

        keep, first_row = count != 0, np.full(len(order), len(cell))
        np.minimum.at(first_row, stratum, np.arange(len(cell)))
        keep[first_row] = True  # a stratum's first row marks its start
        days = np.union1d(
            np.flatnonzero(np.bincount(report)), np.array(version_days, np.int64) - origin
        )
        days = days[days >= report[0]]
        starts = np.searchsorted(report, days)
        versions = []
        for day, start, end in zip(days, starts, [*starts[1:], len(cell)], strict=True):
            rows = start + np.flatnonzero(keep[start:end])
            versions.append(
                Version(int(day + origin), stratum[rows], reference[rows] + origin, count[rows])
            )
        labels = tuple(tuple(strata[s]) for s in order)
        return cls(tuple(stratum_columns), labels, step, tuple(versions))

    def __repr__(self) -> str:
        return (
            f"Archive({len(self.strata)} strata, {self.step.adjective}, "
            f"{len(self.versions)} versions from {self.first_version} to {self.last_version})"
        )

    @cached_property
    def version_days(self) -> list[int]:
        return [version.day for version in self.versions]

    @property
    def first_version(self) -> dt.date:
        return from_day(self.versions[0].day)

    @property
    def last_version(self) -> dt.date:
        return from_day(self.versions[-1].day)

    @cached_property
    def newest(self) -> Vintage:
        return self.as_of(self.last_version)

    @cached_property
    def kind(self) -> Kind:
        """`rate` if every stratum that is not all zeros holds rates, and otherwise `count`."""
        is_rate = self.newest.is_rate
        if not is_rate.any():
            return "count"
        cells = Cells.of(self.versions)
        return "rate" if is_rate[cells.stratum[cells.count != 0]].all() else "count"

    def refuse_to_sum_rates(self, what: str) -> None:
        if self.kind == "rate":
            why = "" if self.declared_kind else ", since they hold fractions"
            raise InputError(
                f"{what} would sum rates, and these data are rates{why}. If the values can be "
                "added up, as amounts and weighted counts can, give --kind count."
            )

    def version_on(self, date: DateLike) -> dt.date:
        """The date of the last version published on or before `date`."""
        known = bisect_right(self.version_days, to_day(date))
        if not known:
            raise InputError(
                f"No data were known on {to_date(date)}: the versions run from "
                f"{self.first_version} to {self.last_version}."
            )
        return from_day(self.version_days[known - 1])

    def as_of(self, date: DateLike) -> Vintage:
        """The data as known on `date`."""
        date = to_date(date)
        versions = self.versions[: bisect_right(self.version_days, to_day(self.version_on(date)))]
        strata = self.strata[: max(version.strata_seen for version in versions)]
        position = {stratum: index for index, stratum in enumerate(strata)}
        totals = [
            Total(position[total], tuple(position[part] for part in parts if part in position))
            for total, parts in self.totals
            if total in position
        ]
        return Vintage(
            date=date,
            step=self.step,
            stratum_columns=self.stratum_columns,
            strata=strata,
            versions=versions,
            window=self.window,
            covariates={
                name: Covariate.align(covariate.as_of(date), strata)
                for name, covariate in self.covariates.items()
                if covariate.first_version <= date
            },
            holidays=tuple(self.holidays.get(stratum, frozenset()) for stratum in strata),
            populations=np.array([self.populations.get(s, np.nan) for s in strata], float),
            totals=tuple(total for total in totals if total.parts),
            listings=self.listed and tuple(v for v in self.listed if v.day <= versions[-1].day),
            declared_kind=self.declared_kind,
        )

    def select(self, strata: Sequence[Stratum]) -> "Archive":
        """The same archive with only these strata."""
        chosen = set(strata)
        keep = np.array([stratum in chosen for stratum in self.strata])
        if not keep.any():
            raise InputError("Expected at least one of the chosen strata in the data, got none.")
        if keep.all():
            return self
        kept = partial(Version.select, keep=keep)
        return replace(
            self,
            strata=tuple(stratum for stratum in self.strata if stratum in chosen),
            versions=tuple(dropwhile(lambda v: not v.count.size, map(kept, self.versions))),
            totals=tuple(pair for pair in self.totals if chosen >= {pair[0], *pair[1]}),
            listed=self.listed and tuple(v for v in map(kept, self.listed) if v.count.size),
        )

    def until(self, date: DateLike) -> "Archive":
        """The same archive without the versions after `date`."""
        known = self.as_of(date)
        return replace(self, versions=known.versions, listed=known.listings)

    def to_frame(self) -> "pd.DataFrame":
        """The long table of increments."""
        return self.newest.to_frame()

    def missing_versions(self) -> np.ndarray:
        """The dates on which a version was due, a step after the one before, but none came."""
        days = np.array(self.version_days)
        gaps = np.maximum(np.round(np.diff(days) / self.step).astype(int) - 1, 0)
        missing = [
            self.step.shift(d, np.arange(1, n + 1)) for d, n in zip(days, gaps, strict=False)
        ]
        return from_days(np.concatenate([np.zeros(0, int), *missing]))
