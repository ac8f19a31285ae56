"""An output folder, opened for reading."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from nowbench._support.errors import InputError, unknown
from nowbench._support.names import column_among, normalise
from nowbench.core.vintage import Stratum
from nowbench.store.csv_files import read_csv
from nowbench.store.record import read_record
from nowbench_scoring.table import row_codes

GROUP = "__group__"  # until the tables are written, since users' strata may be called `group`
DATE_COLUMNS = ("nowcast_date", "target_date", "version")


class TableFolder(ABC):
    """A folder with CSV files under tables/."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).resolve()

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return sorted(path.stem for path in (self.folder / "tables").glob("*.csv"))

    def table(self, name: str) -> pd.DataFrame:
        """Read the table with this `name` from the folder's tables/, such as "by-horizon"."""
        if name not in self.tables and name.startswith("by-"):
            name = "-".join(map(normalise, name.split("-")))
        if name not in self.tables:
            raise unknown("table", name, self.tables)
        return self._csv(self.folder / "tables" / f"{name}.csv")

    @abstractmethod
    def _csv(self, path: Path) -> pd.DataFrame: ...


class OutputFolder(TableFolder):
    """The results in an output folder, as pandas frames that are read on first use.

    `run` is the content of run.json.
    """

    def __init__(self, folder: str | Path) -> None:
        super().__init__(folder)
        self.run = read_record(self.folder)

    @cached_property
    def nowcasts(self) -> pd.DataFrame:
        """All nowcasts, with one row for each quantile, mean or draw."""
        return self.read("nowcasts")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The scores of each model on each task."""
        return self.read("scores")

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The mean scores of each model in each group, the best first."""
        return self._csv(self._existing("summary.csv"))

    @property
    def failures(self) -> pd.DataFrame:
        """The fits that went wrong, with their error."""
        return pd.DataFrame(self.run["failures"], columns=["model_id", "nowcast_date", "error"])

    @property
    def skipped(self) -> pd.DataFrame:
        """The fits that a model could not make, with its reason."""
        return pd.DataFrame(self.run["skipped"], columns=["model_id", "nowcast_date", "reason"])

    def read(self, name: str, *, columns: list[str] | None = None, **equal: Any) -> pd.DataFrame:
        """Read part of a large result, without loading the rest.

        Parameters
        ----------
        name : {"nowcasts", "scores"}
        columns : list of str, optional
        **equal
            Keep the rows whose column has this value, or one of this list of values.

        Examples
        --------
        >>> today = nb.nowcast("simulated", "kit").read("nowcasts", horizon=0, region="total")
        """
        path = self._existing(f"{column_among(name, ('nowcasts', 'scores'), 'table')}.parquet")
        schema, filters = pq.read_schema(path), []
        columns = columns and [column_among(name, schema.names) for name in columns]
        for name, wanted in equal.items():
            column = column_among(name, schema.names)
            values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
            if column in DATE_COLUMNS:
                values = [pd.Timestamp(value).date() for value in values]
            filters.append((column, "in", values))
        text = [field.name for field in schema if field.type == "string"]
        table = pq.read_table(path, columns=columns, filters=filters or None, read_dictionary=text)
        frame = table.to_pandas(date_as_object=False)
        if own := [score for each in self.run["evaluations"] for score in each["own_scores"]]:
            frame.attrs["own_scores"] = own  # so that `summarise` knows these columns for scores
        return frame

    def _existing(self, name: str) -> Path:
        if not (self.folder / name).exists():
            why = "nothing was scored"
            for fit in self.run["failures"][:1]:
                why = f"{fit['model_id']} failed with {fit['error']}"
            raise InputError(f"This result has no {name}, since {why}.")
        return self.folder / name

    def _csv(self, path: Path) -> pd.DataFrame:
        labels = ["evaluation", "group", "model_id", "other", *self.run["data"]["stratum_columns"]]
        return read_csv(path, text=labels, dates=DATE_COLUMNS)


def parts(
    result: OutputFolder,
    name: str,
    columns: Sequence[str] | None = None,
    evaluation: str | None = None,
) -> Iterator[pd.DataFrame]:
    """Each row group of `nowcasts` or `scores`. It holds all models' rows for its tasks, and in
    `scores` only one evaluation."""
    path = result.folder / f"{name}.parquet"
    text = [field.name for field in pq.read_schema(path) if field.type == "string"]
    with pq.ParquetFile(path, read_dictionary=text) as file:
        for index in range(file.num_row_groups):
            if not file.metadata.row_group(index).num_rows:
                continue
            if evaluation is not None:
                own = file.read_row_group(index, ["evaluation"])["evaluation"][0]
                if own.as_py() != evaluation:
                    continue
            yield file.read_row_group(index, columns).to_pandas(date_as_object=False)


def strata_of(frame: pd.DataFrame, columns: Sequence[str]) -> tuple[list[Stratum], np.ndarray]:
    """The frame's distinct strata, and each row's position among them."""
    code, first = row_codes(frame, columns)
    return list(map(tuple, frame[list(columns)].iloc[first].to_numpy(object))), code


def group_name(group: str, target: str | None) -> str:
    """Each target is a group of its own, so targets are never averaged together."""
    if target is None:
        return group
    return target if group == "all" else f"{group}: {target}"
