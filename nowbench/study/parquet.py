"""Write nowcasts.parquet and scores.parquet piece by piece."""

from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nowbench.dates import to_days
from nowbench_scoring.table import OUTPUT_TYPES, Nowcasts


class ParquetFile:
    """The file appears with the first piece. Readers see plain text and date columns."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._writer: pq.ParquetWriter | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._writer is not None:
            self._writer.close()

    def write_frame(self, frame: pd.DataFrame) -> None:
        self._write({name: _arrow(frame[name]) for name in frame})

    def write_nowcasts(self, nowcasts: Nowcasts) -> None:
        row, kind, ids, value = nowcasts.long_arrays()
        self._write(
            {
                **{name: _arrow(nowcasts.keys[name]).take(row) for name in nowcasts.keys},
                "output_type": pa.DictionaryArray.from_arrays(kind, list(OUTPUT_TYPES)),
                "output_type_id": pa.array(ids, from_pandas=True),
                "value": pa.array(value),
            }
        )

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
