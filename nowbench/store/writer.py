"""Write nowcasts.parquet and scores.parquet batch by batch."""

import json
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nowbench.core.step import to_days
from nowbench_scoring.table import OUTPUT_TYPES, Nowcasts

# In the long table each value has its own copy of the keys, and takes ten times its own memory. So
# nowcasts are written, and can be read back, in row groups of at most this many values.
VALUES_PER_ROW_GROUP = 1_000_000


class ParquetFile:
    """A Parquet file that is being written. Use it in a `with` block.

    The file appears with the first batch, and readers see plain text and date columns. A thread
    writes each batch while the caller makes the next one, so an error in writing is raised by the
    next call, or at the end of the block. pandas reads the `attributes` as its frame's `attrs`.
    """

    def __init__(self, path: Path, attributes: Mapping[str, Any] | None = None) -> None:
        self.path, self._attributes = path, attributes
        self._writer: pq.ParquetWriter | None = None
        self._thread = ThreadPoolExecutor(1)
        self._last_batch: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()
        if self._writer is not None:
            self._writer.close()
        self._wait_for_last_batch()

    def write_frame(self, frame: pd.DataFrame) -> None:
        """Append the frame as exactly one row group."""
        self._start_writing(map(_arrow_table, [frame]))  # `map` leaves the work to the thread

    def write_nowcasts(self, nowcasts: Nowcasts) -> None:
        """Append the nowcasts as a long table, with a row for each quantile, mean and draw.

        A large batch becomes several row groups. All values of one model for one task stay in the
        same row group, but another model's values for that task may be in another.
        """
        self._start_writing(_long_tables(nowcasts))

    def _start_writing(self, row_groups: Iterable[pa.Table]) -> None:
        """Hand the row groups to the thread. They come lazily, so that it also builds them."""
        self._wait_for_last_batch()
        self._last_batch = self._thread.submit(self._write, row_groups)

    def _wait_for_last_batch(self) -> None:
        """Wait until the thread is done, and raise any error that it met."""
        if self._last_batch is not None:
            self._last_batch.result()

    def _write(self, row_groups: Iterable[pa.Table]) -> None:
        for table in row_groups:
            if self._writer is None:
                self._writer = _open_writer(self.path, table.schema)
                if self._attributes:
                    metadata = {"PANDAS_ATTRS": json.dumps(self._attributes)}
                    self._writer.add_key_value_metadata(metadata)
            self._writer.write_table(table, row_group_size=max(len(table), 1))


def _open_writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    """Return the writer of a new file. It stores each value of a repeating column only once."""
    repeating = [field.name for field in schema if field.type != pa.float64()]
    return pq.ParquetWriter(
        path,
        schema,
        compression="zstd",
        use_dictionary=[*repeating, "output_type_id"],
        write_statistics=["nowcast_date", "evaluation"],
        store_schema=False,
    )


def _long_tables(nowcasts: Nowcasts) -> Iterator[pa.Table]:
    """Yield the long table in order, in pieces of at most VALUES_PER_ROW_GROUP rows."""
    draws = 0 if nowcasts.samples is None else nowcasts.samples.shape[1]
    values_per_task = len(nowcasts.levels) + draws + 2  # with a mean and a median
    tasks_per_piece = max(VALUES_PER_ROW_GROUP // values_per_task, 1)
    if len(nowcasts) <= tasks_per_piece:
        yield _long_table(nowcasts)
        return
    for start in range(0, len(nowcasts), tasks_per_piece):
        stop = min(start + tasks_per_piece, len(nowcasts))
        yield _long_table(nowcasts.take(np.arange(start, stop)))


def _long_table(nowcasts: Nowcasts) -> pa.Table:
    """Return the nowcasts with one row for each value."""
    row, output_type, output_type_id, value = nowcasts.long_arrays()
    columns = {name: _arrow_column(nowcasts.keys[name]).take(row) for name in nowcasts.keys}
    columns["output_type"] = pa.DictionaryArray.from_arrays(output_type, list(OUTPUT_TYPES))
    columns["output_type_id"] = pa.array(output_type_id, from_pandas=True)
    columns["value"] = pa.array(value)
    return pa.table(columns)


def _arrow_table(frame: pd.DataFrame) -> pa.Table:
    return pa.table({name: _arrow_column(frame[name]) for name in frame.columns})


def _arrow_column(column: pd.Series) -> pa.Array:
    """Return the column as text, dates, whole numbers or floats. NaN becomes null."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = pa.array(column.cat.categories.tolist(), pa.string())
        return pa.DictionaryArray.from_arrays(column.cat.codes.to_numpy(np.int32), labels)
    if column.dtype.kind == "M":
        return pa.array(to_days(column).astype(np.int32), pa.date32())
    dtype = np.int64 if column.dtype.kind == "i" else float
    return pa.array(column.to_numpy(dtype), from_pandas=True)
