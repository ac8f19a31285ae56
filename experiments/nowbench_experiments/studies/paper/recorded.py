"""The hub's ensembles, rebuilt from the members that it recorded for each day and stratum."""

import csv
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from nowbench import Members, Task, Vintage
from nowbench.core.vintage import Stratum
from nowbench_experiments.studies.paper.sources import HUB_SUBMISSIONS
from nowbench_experiments.studies.paper.submissions import SHORT_NAMES
from nowbench_models.ensembles import Mean, Median


@dataclass(frozen=True)
class RecordedMean(Mean):
    """A member counts where the hub recorded the team whose name starts its id."""

    def included(self, today: Members, vintage: Vintage, task: Task) -> np.ndarray:
        recorded = recorded_members(HUB_SUBMISSIONS.get() / HUB_SUBMISSIONS.paths[-1])[
            str(today.date)
        ]
        teams = [model_id.partition("-")[0] for model_id in today.ids]
        return np.array([[team in recorded[column(s)] for s in vintage.strata] for team in teams])


@dataclass(frozen=True)
class RecordedMedian(RecordedMean, Median):
    pass


def column(stratum: Stratum) -> str:
    """DE.BB or age.80., as R spelled the headers."""
    location, age = stratum
    return re.sub(r"\W", ".", location if age == "00+" else f"age.{age}")


@cache
def recorded_members(path: Path) -> dict[str, dict[str, set[str]]]:
    """Short names by nowcast date and column."""
    with path.open(encoding="utf-8", newline="") as file:
        return {
            row.pop("forecast_date"): {
                name: {SHORT_NAMES.get(team, team) for team in cell.split(";")}
                for name, cell in row.items()
            }
            for row in csv.DictReader(file)
        }
