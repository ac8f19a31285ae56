"""A data set: an archive, with the defaults and names that go with it."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from nowbench._support.errors import InputError, first_few
from nowbench._support.names import with_labels
from nowbench._support.notes import Note
from nowbench._support.values import convert
from nowbench.core.archive import Archive
from nowbench.core.options import NowcastDates
from nowbench.core.step import DateLike, from_day
from nowbench.core.task import Task
from nowbench.core.version import Cells
from nowbench.core.vintage import Stratum, Vintage

if TYPE_CHECKING:
    import pandas as pd

MOST_STRATA_NAMED = 8  # when a data set is printed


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
    notes : tuple of dict
        What else was noted while it was read, each with its `kind` and `text`.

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
    notes: tuple[Note, ...] = ()

    def __repr__(self) -> str:
        archive = self.archive
        lines = [f"{self.name}: {archive.step.adjective} {archive.kind}s"]
        if self.about:
            lines.append(self.about)
        lines += [f"{name + ':':<17}{fact}" for name, fact in self._facts().items() if fact]
        lines += [f"Warning: {text}" for text in self.warnings]
        return "\n".join(lines)

    def _facts(self) -> dict[str, str]:
        """Return what is printed about the data, by heading. What does not apply is empty."""
        archive = self.archive
        oldest = archive.newest.first_day
        newest = max(version.last_reference or oldest for version in archive.versions)
        separator = "; " if len(archive.stratum_columns) > 1 else ", "
        names = first_few(map(self.label, archive.strata), MOST_STRATA_NAMED, separator)
        columns = " and ".join(archive.stratum_columns)
        return {
            "Read as": self.read_as,
            "Reference dates": f"{from_day(oldest)} to {from_day(newest)}",
            "Versions": f"{len(archive.versions):,}, from {archive.first_version} to "
            f"{archive.last_version}",
            "Strata": f"{len(archive.strata):,}, by {columns}: {names}" if columns else "",
            "Groups": ", ".join(self.groups),
        }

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
        longest = _longest_reported_delay(vintage)
        last = longest if max_delay is None else convert(max_delay, int, "max_delay")
        if last < 0:
            raise InputError(f"Expected max_delay of 0 or more, got {max_delay}.")
        has_tail = last < longest
        values = vintage.triangle(last, vintage.span, tail=has_tail)
        if cumulative:
            values = values.cumsum(axis=-1)

        dates = pd.DatetimeIndex(vintage.reference_dates(vintage.span), name="reference_date")
        delays: list[int | str] = list(range(last + 1))
        if has_tail:
            delays.append("later")
        headings = pd.Index(delays, name="delay")
        frames = [pd.DataFrame(triangle, dates, headings) for triangle in values]
        if len(chosen) == 1:
            return frames[0]
        return pd.concat(frames, keys=vintage.strata, names=list(columns))

    def label(self, stratum: Stratum) -> str:
        """Return the readable name of a stratum."""
        return self.labels.get(stratum) or ", ".join(stratum) or "all"


def _longest_reported_delay(vintage: Vintage) -> int:
    cells = Cells.of(vintage.versions)
    delays = vintage.age(cells.reference) - vintage.releases.ago_of(cells.report)
    return int(delays[cells.count != 0].max(initial=0))
