"""A benchmark's output folder, and its record benchmark.json."""

from functools import cached_property
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import pandas as pd

from nowbench._support.notes import Note
from nowbench.store.csv_files import read_csv
from nowbench.store.record import BENCHMARK_RECORD, FitRecord, read_versioned
from nowbench.store.result import TableFolder

BENCHMARK_FORMAT = 1
TEXT_COLUMNS = ("dataset", "model_id", "scale", "data_fingerprint", "task_fingerprint", "version")


class DatasetRecord(TypedDict):
    """One data set. `teams` are the ids of its real-time nowcasts, which are not ranked."""

    name: str
    title: str
    credit: str
    step: str
    kind: str
    snapshots: bool | None
    outbreak: bool
    strata: int
    nowcast_dates: list[str]
    horizons: list[int]
    window: int
    target: str
    data_fingerprint: str
    task_fingerprint: str
    teams: list[str]
    failures: list[FitRecord]
    warnings: int


class EntrantRecord(TypedDict):
    """One model. `named` says whether the user asked for it.

    `tuned_on` is None for a model that is not built in, since nowbench cannot know.
    """

    id: str
    named: bool
    tuned_on: list[str] | None


class BenchmarkRecord(TypedDict):
    """The whole of benchmark.json.

    partial: a sentence on the data sets that the leaderboard lacks, or nothing
    left_out: for each data set that was asked for and could not be used, the reason
    """

    format_version: int
    run_id: NotRequired[str]
    packages: dict[str, str]
    seed: int
    baseline: str
    field: str
    about_field: str
    models: list[EntrantRecord]
    datasets: list[DatasetRecord]
    left_out: dict[str, str]
    partial: str
    times: dict[str, Any]
    warnings: list[str]
    notes: list[Note]
    files: list[str]


class BenchmarkFolder(TableFolder):
    """The results of a benchmark, as pandas frames. `run` is the content of benchmark.json."""

    run: BenchmarkRecord

    @cached_property
    def leaderboard(self) -> pd.DataFrame:
        """The ranking over all data sets, the best model first."""
        return self._csv(self._own_folder() / "leaderboard.csv")

    @cached_property
    def datasets(self) -> pd.DataFrame:
        """Each model's scores on each data set."""
        return self._csv(self._own_folder() / "datasets.csv")

    @property
    def failures(self) -> pd.DataFrame:
        """The fits that went wrong, with their error."""
        rows = [
            {"dataset": d["name"], **fit} for d in self.run["datasets"] for fit in d["failures"]
        ]
        return pd.DataFrame(rows, columns=["dataset", "model_id", "nowcast_date", "error"])

    def _read_record(self) -> BenchmarkRecord:
        return read_versioned(self.folder, BENCHMARK_RECORD, BENCHMARK_FORMAT)

    def _csv(self, path: Path) -> pd.DataFrame:
        return read_csv(path, text=TEXT_COLUMNS, dates=())


def dataset_folder(name: str) -> Path:
    """Return where a data set's own output folder lies within the benchmark's."""
    return Path("datasets", name)
