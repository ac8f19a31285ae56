"""Choose among variants in a tuning period, and judge the choice in a later test period."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.notes import warn
from nowbench.catalog.specs import Spec
from nowbench.core.dataset import Dataset
from nowbench.core.options import DateOptions
from nowbench.core.step import from_day, to_day
from nowbench.core.task import Target
from nowbench.study.defaults import choose_dates
from nowbench.study.experiment import Evaluation

TUNING, TEST = "tuning", "test"
CAPTION = (
    "The variant of each grid with the best mean score in the tuning period, judged on truth known "
    "by its end, and how that variant ranks in the test period."
)


def split(
    base: Evaluation, target: Target, end: dt.date, test_start: dt.date | None
) -> tuple[Evaluation, Evaluation]:
    """The evaluations `tuning`, which knows no version after `end`, and `test`."""
    test_start = test_start or end + dt.timedelta(1)
    if test_start <= end:
        raise InputError(f"Expected the test period to start after {end}, got {test_start}.")
    known = target
    if target.delay is None and (target.version or dt.date.max) > end:
        known = Target()
        warn(
            f"The target {target} is not known on {end}, so tuning uses that day's version. Its "
            "recent values are incomplete, which favours low nowcasts; a delay target does not.",
        )
    base = replace(base, versions=())
    return (
        replace(base, name=TUNING, title="Tuning period", target=known, end=end, known_by=end),
        replace(base, name=TEST, title="Test period", target=target, start=test_start),
    )


def dates_around(
    end: dt.date, dataset: Dataset, target: Target, when: DateOptions, dates: tuple[dt.date, ...]
) -> tuple[dt.date, ...]:
    """The nowcast dates, some of them for tuning. Default ones start earlier if need be."""
    archive = dataset.archive
    settled = archive.step.shift(to_day(end), -(target.delay_steps(archive.step) or 0))
    halfway = (archive.versions[0].day + int(settled)) // 2
    if not (when.start or when.dates or dataset.start) and archive.versions[
        0
    ].day < halfway < to_day(dates[0]):
        dates = choose_dates(dataset, target, replace(when, start=from_day(halfway)))
    if not dates[0] <= end < dates[-1]:
        raise InputError(
            f"Expected --tune-until between the first and the last nowcast date, {dates[0]} and "
            f"{dates[-1]}, got {end}."
        )
    return dates


def choices(summary: pd.DataFrame, specs: Sequence[Spec], basis: str) -> pd.DataFrame:
    """Per grid and group, the chosen variant. Variants that missed tasks cannot be chosen.

    Without any grid, the choice is among all models.
    """
    grids = {spec.id: spec.grid for spec in specs}
    grid = summary["model_id"].map(
        grids if any(grids.values()) else dict.fromkeys(grids, "all models")
    )
    rows = []
    for (name, group), variants in summary.groupby([grid, "group"], sort=False):
        tuning = variants[variants["evaluation"] == TUNING].set_index("model_id")
        test = variants[variants["evaluation"] == TEST].set_index("model_id")
        if len(tuning):
            chosen = tuning[basis][tuning["n"] == tuning["n"].max()].idxmin()
            rows.append(
                {
                    "grid": name,
                    "group": group,
                    "model_id": chosen,
                    "tuning_wis": tuning["wis"][chosen],
                    "test_wis": test["wis"].get(chosen),
                    "test_rank": test[basis].rank(method="min").get(chosen),
                    "variants": len(test),
                    "best_test_wis": test["wis"].min(),
                }
            )
    return pd.DataFrame(rows)
