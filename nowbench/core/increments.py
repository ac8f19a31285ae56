"""A vintage as a long table of increments, which `nowbench.load` reads back as the same data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from nowbench.core.step import Step, from_days
from nowbench.core.version import Cells, Version

if TYPE_CHECKING:
    import pandas as pd

    from nowbench.core.vintage import Vintage


def increments_table(vintage: "Vintage") -> "pd.DataFrame":
    """Return the table that `Vintage.to_frame` describes."""
    import pandas as pd  # here, so that a worker starts without it

    cells = Cells.of([_with_a_row(version, vintage.first_day) for version in vintage.versions])
    table = pd.DataFrame(vars(cells))
    listings = informative_listings(vintage)
    if listings:
        listed = pd.DataFrame(vars(Cells.of(listings))).rename(columns={"count": "listed"})
        table = table.merge(listed, how="outer", on=["report", "stratum", "reference"]).fillna(0)

    labels = np.array(vintage.strata, dtype=object).reshape(len(vintage.strata), -1)
    columns: dict[str, Any] = {
        name: labels[table["stratum"], index] for index, name in enumerate(vintage.stratum_columns)
    }
    columns["reference_date"] = from_days(table["reference"])
    columns["report_date"] = from_days(table["report"])
    columns["count"] = table["count"].astype(cells.count.dtype)
    if listings:
        columns["nowbench_listed"] = table["listed"].astype(int)
    if vintage.window > 1:
        columns["nowbench_window"] = vintage.window
    if Step.detect(cells.reference) is not vintage.step:
        columns["nowbench_step"] = vintage.step.noun
    if vintage.declared_kind is not None:
        columns["nowbench_kind"] = vintage.declared_kind
    return pd.DataFrame(columns)


def informative_listings(vintage: "Vintage") -> tuple[Version, ...]:
    """Return the listings if they add to what the versions show, and otherwise none.

    They add nothing if each version listed every value up to its own date, since that is what a
    table of increments is taken to do.
    """
    listed, version_days = vintage.listed_cells, vintage.releases.days
    dates = vintage.span - vintage.releases.ago[-1]
    lists_every_value = len(listed.count) == len(vintage.strata) * dates
    if lists_every_value and vintage.shortest_delay == 0:
        earliest_version = version_days[np.searchsorted(version_days, listed.reference)]
        if (listed.report == earliest_version).all():
            return ()
    return vintage.listings or ()


def _with_a_row(version: Version, reference_day: int) -> Version:
    """Give a version without changes one row of 0, so that its date is not lost."""
    if version.count.size:
        return version
    return Version(version.day, np.zeros(1), np.array([reference_day]), np.zeros(1))
