"""An output folder, opened for reading."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from nowbench._support.errors import InputError, unknown
from nowbench._support.names import column_among, normalise
from nowbench.core.vintage import Stratum
from nowbench.store.columns import name_in_tables
from nowbench.store.csv_files import read_csv
from nowbench.store.location import Location
from nowbench.store.record import EvaluationRecord, RunRecord, read_record
from nowbench_scoring.table import row_codes

DATE_COLUMNS = ("nowcast_date", "target_date", "version")
# In these tables a column such as `ratio` holds numbers, even if a stratum column has its name.
TABLES_WITHOUT_STRATA = ("summary", "pairwise", "calibration", "contributions", "choices", "fits")


class TableFolder(ABC):
    """A folder with a record, which is read at once, and tables, which are read when asked for."""

    run: Any

    def __init__(self, folder: str | Path | Location) -> None:
        self._location = Location.of(folder)
        self._is_finished = True
        self.run = self._read_record()

    @classmethod
    def _unfinished(cls, folder: Path, run: Any) -> Self:
        """Return the result in a folder that is still being written, and has no record yet."""
        result = cls.__new__(cls)  # without `__init__`, which would read the record
        result._location = Location.of(folder)
        result._is_finished = False
        result.run = run
        return result

    @property
    def folder(self) -> Path:
        """The folder that holds the result's files."""
        return self._location.path

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return sorted(path.stem for path in (self._own_folder() / "tables").glob("*.csv"))

    def table(self, name: str) -> pd.DataFrame:
        """Read the table with this `name` from the folder's tables/, such as "by-horizon"."""
        names = self.tables
        if name not in names and name.startswith("by-"):
            name = "-".join(map(normalise, name.split("-")))
        if name not in names:
            raise unknown("table", name, names)
        return self._csv(self.folder / "tables" / f"{name}.csv")

    def _own_folder(self) -> Path:
        """Return the folder, or raise an error if it no longer holds this result."""
        if not self._is_finished:
            return self.folder
        try:
            is_replaced = _identity(self._read_record()) != _identity(self.run)
        except InputError:
            raise InputError(
                f"This result is no longer in {self.folder}. If you moved that folder, open it "
                f"again with nowbench.{type(self).__name__}(folder)."
            ) from None
        if is_replaced:
            raise InputError(
                f"This result is gone, since a later run has replaced it in {self.folder}. To keep "
                "the results of several runs, give each its own `out`."
            )
        return self.folder

    @abstractmethod
    def _read_record(self) -> Any:
        """Return the record that the folder holds now."""

    @abstractmethod
    def _csv(self, path: Path) -> pd.DataFrame:
        """Read one of the folder's tables, with its labels as text."""


def _identity(run: Any) -> tuple[object, object]:
    """Return what tells one run from another. Older records have no id, only their start."""
    return run.get("run_id"), run.get("times", {}).get("started")


class OutputFolder(TableFolder):
    """The results in an output folder, as pandas frames that are read on first use.

    `run` is the content of run.json.
    """

    run: RunRecord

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
        name = column_among(name, ("nowcasts", "scores"), "table")
        path = self._existing(f"{name}.parquet")
        schema = pq.read_schema(path)
        if columns:
            columns = [column_among(column, schema.names) for column in columns]
        filters = [_filter(column_among(key, schema.names), value) for key, value in equal.items()]
        table = pq.read_table(
            path, columns=columns, filters=filters or None, read_dictionary=_text_columns(schema)
        )
        frame = table.to_pandas(date_as_object=False)
        if name == "scores":
            frame.attrs |= period_attributes(self.run)
            own = [score for each in self.run["evaluations"] for score in each["own_scores"]]
            if own:
                frame.attrs["own_scores"] = own  # or `summarise` would take them for task columns
        return frame

    def _existing(self, name: str) -> Path:
        """Return the path of one of the result's files, or raise an error that says why not."""
        path = self._own_folder() / name
        if path.exists():
            return path
        if name in self.run["files"]:
            why = f"it has been deleted from {self.folder}"
        elif self.run["failures"]:
            first = self.run["failures"][0]
            why = f"{first['model_id']} failed with {first['error']}"
        else:
            why = "nothing was scored"
        raise InputError(f"This result has no {name}, since {why}.")

    def _read_record(self) -> RunRecord:
        return read_record(self.folder)

    def _csv(self, path: Path) -> pd.DataFrame:
        labels = ["evaluation", "group", "model_id", "other"]
        if path.stem not in TABLES_WITHOUT_STRATA:
            labels += map(name_in_tables, self.run["data"]["stratum_columns"])
        return read_csv(path, text=labels, dates=DATE_COLUMNS)


def period_attributes(run: RunRecord) -> dict[str, int]:
    """Return what `nowbench_scoring.compare` must know of scores, and cannot see in them."""
    return {"step": run["data"]["step"], "window": run["task"]["window"]}


def _filter(column: str, wanted: Any) -> tuple[str, str, list[Any]]:
    """Return pyarrow's filter for the rows that have this value, or one of this list."""
    values = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    if column in DATE_COLUMNS:
        values = [pd.Timestamp(value).date() for value in values]
    return column, "in", values


def _text_columns(schema: Any) -> list[str]:
    return [field.name for field in schema if field.type == "string"]


def parts(
    result: OutputFolder,
    name: str,
    columns: Sequence[str] | None = None,
    evaluation: str | None = None,
) -> Iterator[pd.DataFrame]:
    """Yield each row group of `nowcasts` or `scores`, or only those of one `evaluation`.

    A row group is a block of rows that a Parquet file can read by itself. One of `scores` holds all
    models' rows for its tasks, in one evaluation and target. One of `nowcasts` holds all values of
    a model for a task, but maybe not the other models'.
    """
    path = result._existing(f"{name}.parquet")
    with pq.ParquetFile(path, read_dictionary=_text_columns(pq.read_schema(path))) as file:
        for index in range(file.num_row_groups):
            if not file.metadata.row_group(index).num_rows:
                continue
            if evaluation is not None:
                of_first_row = file.read_row_group(index, ["evaluation"])["evaluation"][0]
                if of_first_row.as_py() != evaluation:
                    continue
            yield file.read_row_group(index, columns).to_pandas(date_as_object=False)


def strata_of(frame: pd.DataFrame, columns: Sequence[str]) -> tuple[list[Stratum], np.ndarray]:
    """Return the frame's distinct strata, and each row's position among them."""
    code, first = row_codes(frame, columns)
    return list(map(tuple, frame[list(columns)].iloc[first].to_numpy(object))), code


def group_name(group: str, target: str | None) -> str:
    """Return a group's name for one target. Targets are never averaged together."""
    if target is None:
        return group
    return target if group == "all" else f"{group}: {target}"


def in_group_order(
    table: pd.DataFrame, evaluation: EvaluationRecord, then_by: Sequence[str]
) -> pd.DataFrame:
    """Return an evaluation's table with its name in front, sorted by group and further columns."""
    table = table.assign(group=pd.Categorical(table["group"], evaluation["groups"]))
    table = table.sort_values(["group", *then_by], kind="stable", ignore_index=True)
    table.insert(0, "evaluation", evaluation["name"])
    return table.astype({"group": str})


def table_name(by: Sequence[str]) -> str:
    """Return the name of the summary by these columns, such as "by-horizon"."""
    safe = ("".join(c if c.isalnum() else "_" for c in name) for name in by)
    return f"by-{'-'.join(safe)}"
