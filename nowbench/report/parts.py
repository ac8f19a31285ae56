"""Read a result's large tables part by part, so that memory does not grow with the study."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from nowbench.result import Result
from nowbench.vintage import Stratum
from nowbench_scoring.table import row_codes


def parts(
    result: Result, name: str, columns: Sequence[str] | None = None, evaluation: str | None = None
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
