"""The field: the models that every benchmark ranks, and the scores that ship with them."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from nowbench._support.toml_files import open_toml
from nowbench.benchmarking.folder import TEXT_COLUMNS
from nowbench.catalog.plugins import registered
from nowbench.store.csv_files import read_csv

FIELD_FORMAT = 1


class Fingerprints(NamedTuple):
    """Hashes of the data and the task. Stored scores are used only where both are the same."""

    data_fingerprint: str
    task_fingerprint: str


@dataclass(frozen=True, eq=False)
class Field:
    """The built-in models of the benchmark.

    tuned_on: for each model, the data sets on which its design was chosen
    scores: tables/scores.csv of a benchmark that ran them all
    """

    tuned_on: dict[str, list[str]]
    about: str
    scores: pd.DataFrame

    @property
    def model_ids(self) -> list[str]:
        """The ids of the field's models."""
        return list(self.tuned_on)

    @classmethod
    def installed(cls) -> "Field":
        """Return the fields of all installed packages as one."""
        tuned_on: dict[str, list[str]] = {}
        about, scores = [], []
        for entry in registered("field").values():
            path = Path(entry.load())
            top = open_toml(path, ("format_version", "about", "scores", "tuned_on"), FIELD_FORMAT)
            models = top.child("tuned_on", None)
            tuned_on |= {model: models.get(model, list[str]) for model in models.content}
            about.append(" ".join(top.get("about", str, "").split()))
            file = path.parent / top.require("scores", str)
            scores.append(read_csv(file, text=TEXT_COLUMNS, dates=()))
        stacked = pd.concat(scores) if scores else pd.DataFrame(columns=list(TEXT_COLUMNS))
        return cls(tuned_on, " ".join(about), stacked)

    def stored(self, fingerprints: Fingerprints) -> pd.DataFrame:
        """Return the scores that were made on exactly these data, with exactly this task."""
        is_same = (self.scores[list(fingerprints._fields)] == list(fingerprints)).all(axis=1)
        return self.scores[is_same & self.scores["model_id"].isin(self.model_ids)]
