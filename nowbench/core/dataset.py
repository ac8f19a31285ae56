"""A data set: an archive, with the defaults and names that go with it."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from nowbench._support.errors import InputError, first_few
from nowbench._support.names import with_labels
from nowbench._support.values import convert
from nowbench.core.archive import Archive
from nowbench.core.options import NowcastDates
from nowbench.core.step import DateLike, from_day
from nowbench.core.task import Task
from nowbench.core.version import Cells
from nowbench.core.vintage import Stratum

if TYPE_CHECKING:
    import pandas as pd

NAMED = 8  # strata


class Strata(NamedTuple):
    """The strata of nowcasts that come without data. An archive has the same two fields."""

    stratum_columns: tuple[str, ...]
    strata: tuple[Stratum, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """Data with all their versions, as `load` returns them. Printing it says what was read.

    Parameters
    ----------
    name : str
    archive : Archive
    groups : dict
        Named sets of strata. Without any, all strata form the group `all`.
    task : Task, optional
        The default task.
    start, end : date, optional
        The default first and last nowcast dates.
    labels : dict
        Readable names of strata, for figures.
    quantity : str
        What is counted, for the titles of axes.
    about : str
        A sentence on where the data come from, which is shown with every result.
    parameters : dict
        Default parameters by the name of a model, for parameters that name strata.
    warnings : tuple of str
        The doubts that came up while it was read.
    dates : optional
        The default nowcast dates, as for the option of that name.
    read_as : str
        Which form the file had, and what each of its columns was taken for.

    Examples
    --------
    >>> data = nb.load("simulated")
    >>> list(data.groups)
    ['total', 'regions']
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
    dates: NowcastDates | None = None
    read_as: str = ""

    def __repr__(self) -> str:
        archive, vintage = self.archive, self.archive.newest
        newest = max(version.last_reference or vintage.first_day for version in archive.versions)
        between = "; " if len(archive.stratum_columns) > 1 else ", "
        names = first_few(map(self.label, archive.strata), NAMED, between)
        by = " and ".join(archive.stratum_columns)
        facts = {
            "Read as": self.read_as,
            "Reference dates": f"{from_day(vintage.first_day)} to {from_day(newest)}",
            "Versions": f"{len(archive.versions):,}, from {archive.first_version} to "
            f"{archive.last_version}",
            "Strata": f"{len(archive.strata):,}, by {by}: {names}" if by else "",
            "Groups": ", ".join(self.groups),
        }
        lines = [f"{self.name}: {archive.step.adjective} {archive.kind}s", self.about]
        lines += [f"{name + ':':<17}{fact}" for name, fact in facts.items() if fact]
        return "\n".join(filter(None, [*lines, *(f"Warning: {text}" for text in self.warnings)]))

    def triangle(
        self,
        *,
        as_of: DateLike | None = None,
        max_delay: int | None = None,
        cumulative: bool = False,
        **labels: Any,
    ) -> "pd.DataFrame":
        """Give the reporting triangle: a row for each reference date and a column for each delay.

        Cells that are still to come are empty. Nothing is cleaned, so corrections are negative.

        Parameters
        ----------
        as_of : date, optional
            Show the data as they were known on this date. By default, the newest version.
        max_delay : int, optional
            The longest delay with a column of its own, in steps. Anything later is summed in a
            last column. By default, every delay at which something was reported has a column.
        cumulative : bool
            Give the running totals in place of the new reports.
        **labels
            Choose strata by their columns. If several remain, they stand one below the other.

        Examples
        --------
        >>> nb.load("simulated").triangle(region="total", max_delay=3).columns.tolist()
        [0, 1, 2, 3, 'later']
        """
        import pandas as pd

        columns = self.archive.stratum_columns
        chosen = with_labels(columns, self.archive.strata, labels)
        date = self.archive.version_on(as_of or self.archive.last_version)
        vintage = self.archive.select(chosen).as_of(date)
        cells = Cells.of(vintage.versions)
        delays = vintage.age(cells.reference) - vintage.releases.ago_of(cells.report)
        longest = int(delays[cells.count != 0].max(initial=0))
        last = longest if max_delay is None else convert(max_delay, int, "max_delay")
        if last < 0:
            raise InputError(f"Expected max_delay of 0 or more, got {max_delay}.")
        values = vintage.triangle(last, vintage.span, tail=last < longest)
        values = values.cumsum(axis=-1) if cumulative else values
        dates = pd.DatetimeIndex(vintage.reference_dates(vintage.span), name="reference_date")
        names = pd.Index([*range(last + 1), *["later"] * (last < longest)], name="delay")
        frames = [pd.DataFrame(own, dates, names) for own in values]
        if len(chosen) == 1:
            return frames[0]
        return pd.concat(frames, keys=vintage.strata, names=list(columns))

    def label(self, stratum: Stratum) -> str:
        """The readable name of a stratum."""
        return self.labels.get(stratum) or ", ".join(stratum) or "all"
