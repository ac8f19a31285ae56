"""Choose among variants in a tuning period, and judge the choice in a later test period."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.notes import warn
from nowbench.catalog.specs import Spec
from nowbench.core.task import Target
from nowbench.study.experiment import Evaluation

TUNING, TEST = "tuning", "test"
CAPTION = (
    "The variant of each grid with the lowest mean WIS in the tuning period, judged on truth known "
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


def choices(summary: pd.DataFrame, specs: Sequence[Spec]) -> pd.DataFrame:
    """Per grid and group, the chosen variant. Variants that missed tasks cannot be chosen."""
    grid = summary["model_id"].map({spec.id: spec.grid for spec in specs})
    rows = []
    for (name, group), variants in summary.groupby([grid, "group"], sort=False):
        tuning = variants[variants["evaluation"] == TUNING].set_index("model_id")
        test = variants[variants["evaluation"] == TEST].set_index("model_id")["wis"]
        if len(tuning):
            chosen = tuning["wis"][tuning["n"] == tuning["n"].max()].idxmin()
            rows.append(
                {
                    "grid": name,
                    "group": group,
                    "model_id": chosen,
                    "tuning_wis": tuning["wis"][chosen],
                    "test_wis": test.get(chosen),
                    "test_rank": test.rank(method="min").get(chosen),
                    "variants": len(test),
                    "best_test_wis": test.min(),
                }
            )
    return pd.DataFrame(rows)
