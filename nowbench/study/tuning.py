"""Choose among variants in a tuning period, and judge the choice in a later test period."""

import datetime as dt
from dataclasses import replace

import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.notes import warn
from nowbench.core.dataset import Dataset
from nowbench.core.options import DateOptions
from nowbench.core.step import from_day, to_day
from nowbench.core.task import Target
from nowbench.study.defaults import choose_dates
from nowbench.study.experiment import Evaluation, Experiment

TUNING, TEST = "tuning", "test"
CAPTION = (
    "The variant of each grid with the best mean score in the tuning period, judged on truth known "
    "by its end, and how that variant ranks in the test period."
)


def split(
    base: Evaluation, target: Target, end: dt.date, test_start: dt.date | None
) -> tuple[Evaluation, Evaluation]:
    """Return the evaluations `tuning`, which knows no version after `end`, and `test`."""
    test_start = test_start or end + dt.timedelta(1)
    if test_start <= end:
        raise InputError(f"Expected the test period to start after {end}, got {test_start}.")
    tuning_target = target
    if target.delay is None and (target.version or dt.date.max) > end:
        tuning_target = Target()
        warn(
            f"The target {target} is not known on {end}, so tuning uses that day's version. Its "
            "recent values are incomplete, which favours low nowcasts; a delay target does not.",
        )
    base = replace(base, versions=())
    tuning = replace(
        base, name=TUNING, title="Tuning period", target=tuning_target, end=end, known_by=end
    )
    test = replace(base, name=TEST, title="Test period", target=target, start=test_start)
    return tuning, test


def dates_around(
    end: dt.date, dataset: Dataset, target: Target, when: DateOptions, dates: tuple[dt.date, ...]
) -> tuple[dt.date, ...]:
    """Return nowcast dates on both sides of `end`, the last day of the tuning period.

    Default dates start earlier if need be: halfway to the last date that has its truth by `end`.
    """
    archive = dataset.archive
    first_version = archive.versions[0].day
    wait = target.delay_steps(archive.step) or 0
    last_with_truth = archive.step.shift(to_day(end), -wait)
    halfway = (first_version + int(last_with_truth)) // 2
    is_start_given = when.start or when.dates or dataset.start
    if not is_start_given and first_version < halfway < to_day(dates[0]):
        dates = choose_dates(dataset, target, replace(when, start=from_day(halfway)))
    if not dates[0] <= end < dates[-1]:
        raise InputError(
            f"Expected --tune-until between the first and the last nowcast date, {dates[0]} and "
            f"{dates[-1]}, got {end}."
        )
    return dates


def choices(summary: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """Return the variant that tuning chooses for each grid and group. It is empty without tuning.

    A variant that missed tasks cannot be chosen. Without any grid, the choice is among all models.
    """
    tuned = [each for each in experiment.evaluations if each.name == TUNING and each.known_by]
    if not tuned:
        return pd.DataFrame()
    basis = tuned[0].ranked_by
    grids = {spec.id: spec.grid for spec in experiment.specs}
    if not any(grids.values()):
        grids = dict.fromkeys(grids, "all models")
    grid = summary["model_id"].map(grids)
    rows = []
    for (name, group), variants in summary.groupby([grid, "group"], sort=False):
        tuning = variants[variants["evaluation"] == TUNING].set_index("model_id")
        test = variants[variants["evaluation"] == TEST].set_index("model_id")
        if tuning.empty:
            continue
        did_all_tasks = tuning["n"] == tuning["n"].max()
        chosen = tuning.loc[did_all_tasks, basis].idxmin()
        row = {
            "grid": name,
            "group": group,
            "model_id": chosen,
            "tuning_wis": tuning["wis"][chosen],
            "test_wis": test["wis"].get(chosen),
            "test_rank": test[basis].rank(method="min").get(chosen),
            "variants": len(test),
            "best_test_wis": test["wis"].min(),
        }
        if basis != "wis":
            row[f"tuning_{basis}"] = tuning[basis][chosen]
            row[f"test_{basis}"] = test[basis].get(chosen)
        rows.append(row)
    return pd.DataFrame(rows)
