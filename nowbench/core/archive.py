"""Every version of a data set."""

import datetime as dt
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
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
    unfinished : Archive, optional
        Where shorter steps were summed into these, what was reported before its step had ended.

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
    unfinished: "Archive | None" = None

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
        _check_spacing(reference, step)
        order = _order_of_appearance(strata, stratum, report)
        cells = _sum_by_cell(Cells(stratum, reference, report, np.asarray(count)), order)
        versions = _split_into_versions(cells, len(order), version_days)
        labels = tuple(tuple(strata[index]) for index in order)
        return cls(tuple(stratum_columns), labels, step, versions)

    def __repr__(self) -> str:
        return (
            f"Archive({len(self.strata)} strata, {self.step.adjective}, "
            f"{len(self.versions)} versions from {self.first_version} to {self.last_version})"
        )

    @cached_property
    def version_days(self) -> list[int]:
        """The date of each version, in days since 1970-01-01."""
        return [version.day for version in self.versions]

    @property
    def first_version(self) -> dt.date:
        return from_day(self.versions[0].day)

    @property
    def last_version(self) -> dt.date:
        return from_day(self.versions[-1].day)

    @cached_property
    def newest(self) -> Vintage:
        """The data as known on the date of the last version."""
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
        """Raise an error if the data are rates. `what` names the option that would sum them."""
        if self.kind == "rate":
            why = "" if self.declared_kind else ", since they hold fractions"
            raise InputError(
                f"{what} would sum rates, and these data are rates{why}. If the values can be "
                "added up, as amounts and weighted counts can, give --kind count."
            )

    def version_on(self, date: DateLike) -> dt.date:
        """Return the date of the last version published on or before `date`."""
        published = bisect_right(self.version_days, to_day(date))
        if not published:
            raise InputError(
                f"No data were known on {to_date(date)}: the versions run from "
                f"{self.first_version} to {self.last_version}."
            )
        return from_day(self.version_days[published - 1])

    def as_of(self, date: DateLike) -> Vintage:
        """Return the data as known on `date`, without any later version, stratum or listing."""
        date = to_date(date)
        version_day = to_day(self.version_on(date))
        versions = self.versions[: bisect_right(self.version_days, version_day)]
        strata = self.strata[: max(version.strata_seen for version in versions)]
        listings = None
        if self.listed is not None:
            listings = tuple(listing for listing in self.listed if listing.day <= version_day)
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
            totals=self._totals_among(strata),
            listings=listings,
            declared_kind=self.declared_kind,
        )

    def _totals_among(self, strata: Sequence[Stratum]) -> tuple[Total, ...]:
        """Return the totals that are among these strata with some of their parts, by position."""
        position = {stratum: index for index, stratum in enumerate(strata)}
        totals = []
        for total, parts in self.totals:
            present = tuple(position[part] for part in parts if part in position)
            if total in position and present:
                totals.append(Total(position[total], present))
        return tuple(totals)

    def select(self, strata: Sequence[Stratum]) -> "Archive":
        """Return the archive with only these strata. It starts when the first of them appears."""
        chosen = set(strata)
        keep = np.array([stratum in chosen for stratum in self.strata])
        if not keep.any():
            raise InputError("Expected at least one of the chosen strata in the data, got none.")
        if keep.all():
            return self
        versions = (version.select(keep) for version in self.versions)
        listed = None
        if self.listed is not None:
            listings = (listing.select(keep) for listing in self.listed)
            listed = tuple(listing for listing in listings if listing.count.size)
        return replace(
            self,
            strata=tuple(stratum for stratum in self.strata if stratum in chosen),
            versions=tuple(dropwhile(lambda version: not version.count.size, versions)),
            totals=tuple(
                (total, parts) for total, parts in self.totals if chosen >= {total, *parts}
            ),
            listed=listed,
        )

    def until(self, date: DateLike) -> "Archive":
        """Return the archive without the versions after `date`."""
        known = self.as_of(date)
        return replace(self, versions=known.versions, listed=known.listings)

    def to_frame(self) -> "pd.DataFrame":
        """Return the long table of increments, which `nowbench.load` reads back."""
        return self.newest.to_frame()

    def missing_versions(self) -> np.ndarray:
        """Return the dates on which a version was due, a step after the last, but none came."""
        days = np.array(self.version_days)
        steps_apart = np.round(np.diff(days) / self.step).astype(int)
        missing = [
            self.step.shift(day, np.arange(1, steps))
            for day, steps in zip(days[:-1], steps_apart, strict=True)
        ]
        return from_days(np.concatenate([np.zeros(0, int), *missing]))


def _distinct_days(days: np.ndarray) -> np.ndarray:
    """Return what `np.unique` would, without sorting millions of rows."""
    first = days.min()
    return first + np.flatnonzero(np.bincount(days - first))


def _check_spacing(reference: np.ndarray, step: Step) -> None:
    days = _distinct_days(reference)
    if (step.floor(days, days[0]) != days).any():
        raise InputError(f"Expected reference dates {step.text(1)} apart.")


def _order_of_appearance(
    strata: Sequence[Stratum], stratum: np.ndarray, report: np.ndarray
) -> list[int]:
    """Return the positions of the strata that have rows, by first report date and then by label."""
    never = np.iinfo(np.int64).max
    first_report = np.full(len(strata), never)
    np.minimum.at(first_report, stratum, report)
    with_rows = np.flatnonzero(first_report < never).tolist()
    return sorted(with_rows, key=lambda index: (first_report[index], strata[index]))


def _sum_by_cell(rows: Cells, order: list[int]) -> Cells:
    """Return one summed row for each report date, stratum and reference date, sorted by these.

    The strata are numbered anew: `order[0]` becomes 0, and so on.
    """
    strata = len(order)
    new_position = np.zeros(max(order) + 1, np.int64)
    new_position[order] = np.arange(strata)
    origin = rows.reference.min()
    span = rows.report.max() - origin + 1
    # Each row's position in an array of the shape (span, strata, span), which is never built.
    cell = (rows.report - origin) * strata + new_position[rows.stratum]
    cell *= span
    cell += rows.reference - origin
    if (rows.count == 1).all():  # a line list; counting is ten times as quick
        cell, count = np.unique(cell, return_counts=True)
    else:
        cell, cell_of_row = np.unique(cell, return_inverse=True)
        count = np.bincount(cell_of_row, weights=rows.count)
    report, stratum, reference = np.unravel_index(cell, (span, strata, span))
    report += origin
    reference += origin
    return Cells(stratum, reference, report, count)


def _split_into_versions(
    cells: Cells, strata: int, more_days: Sequence[int]
) -> tuple[Version, ...]:
    """Return a version for each report date of the sorted cells, and for later `more_days`.

    Changes of 0 are dropped, except in a stratum's first row, which marks its start.
    """
    size = len(cells.count)
    first_row = np.full(strata, size)
    np.minimum.at(first_row, cells.stratum, np.arange(size))
    keep = cells.count != 0
    keep[first_row] = True

    days = np.union1d(_distinct_days(cells.report), np.array(more_days, np.int64))
    days = days[days >= cells.report[0]]
    starts = np.searchsorted(cells.report, days)
    versions = []
    for day, start, stop in zip(days, starts, [*starts[1:], size], strict=True):
        rows = start + np.flatnonzero(keep[start:stop])
        versions.append(
            Version(int(day), cells.stratum[rows], cells.reference[rows], cells.count[rows])
        )
    return tuple(versions)
