"""Write nowcasts.parquet and scores.parquet batch by batch."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nowbench.core.step import to_days
from nowbench_scoring.table import OUTPUT_TYPES, Nowcasts


class ParquetFile:
    """The file appears with the first batch. Readers see plain text and date columns.

    A thread writes each batch while the next one is made.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._writer: pq.ParquetWriter | None = None
        self._thread = ThreadPoolExecutor(1)
        self._writing = self._thread.submit(lambda: None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()
        if self._writer is not None:
            self._writer.close()
        self._writing.result()

    def write_frame(self, frame: pd.DataFrame) -> None:
        self._submit(lambda: {name: _arrow(frame[name]) for name in frame.columns})

    def write_nowcasts(self, nowcasts: Nowcasts) -> None:
        keys = {name: _arrow(nowcasts.keys[name]) for name in nowcasts.keys.columns}

        def columns() -> dict[str, pa.Array]:
            row, kind, ids, value = nowcasts.long_arrays()
            return {
                **{name: column.take(row) for name, column in keys.items()},
                "output_type": pa.DictionaryArray.from_arrays(kind, list(OUTPUT_TYPES)),
                "output_type_id": pa.array(ids, from_pandas=True),
                "value": pa.array(value),
            }

        self._submit(columns)

    def _submit(self, columns: Callable[[], dict[str, pa.Array]]) -> None:
        self._writing.result()
        self._writing = self._thread.submit(lambda: self._write(columns()))

    def _write(self, columns: dict[str, pa.Array]) -> None:
        table = pa.table(columns)
        if self._writer is None:
            repeating = [f.name for f in table.schema if f.type != pa.float64()]
            self._writer = pq.ParquetWriter(
                self.path,
                table.schema,
                compression="zstd",
                use_dictionary=[*repeating, "output_type_id"],
                write_statistics=["nowcast_date", "evaluation"],
                store_schema=False,
            )
        self._writer.write_table(table, row_group_size=len(table) or None)


def _arrow(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = pa.array(column.cat.categories.tolist(), pa.string())
        return pa.DictionaryArray.from_arrays(column.cat.codes.to_numpy(np.int32), labels)
    if column.dtype.kind == "M":
        return pa.array(to_days(column).astype(np.int32), pa.date32())
    return pa.array(
        column.to_numpy(np.int64 if column.dtype.kind == "i" else float), from_pandas=True
    )
