"""Write an output folder: its large tables batch by batch, and all of it out of sight."""

import ctypes
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nowbench._support.errors import InputError
from nowbench._support.files import work_folder
from nowbench.core.step import to_days
from nowbench_scoring.table import OUTPUT_TYPES, Nowcasts

OWN_NAMES = ("run.json", "summary.csv", "nowcasts.parquet", "scores.parquet", "report.html")


@contextmanager
def staged(out: Path) -> Iterator[tuple[Path, Path]]:
    """Yield a folder that replaces `out` if the block succeeds, and one for scratch files."""
    out = out.expanduser().resolve()
    if out.exists() and not out.is_dir():
        raise InputError(f"Expected --out to be a folder, but {out} is a file.")
    if (out / "run.json").exists() and not _is_ours(out):
        raise InputError(f"{out / 'run.json'} is not nowbench's. Choose another --out.")
    # Beside `out` where possible, so that the two folders can trade places.
    home = out if out.is_dir() and not _can_swap(out) else out.parent
    existing = next(folder for folder in (home, *home.parents) if folder.exists())
    with ExitStack() as stack:
        try:
            work = stack.enter_context(work_folder(existing))
        except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
            raise InputError(f"Cannot write to {out}: {error.strerror}.") from None
        new, scratch = work / "new", work / "scratch"
        new.mkdir()
        scratch.mkdir()
        yield new, scratch
        _publish(new, out)


def files_in(folder: Path) -> list[str]:
    return sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if not p.is_dir())


def _is_ours(out: Path) -> bool:
    with suppress(OSError, ValueError, TypeError):
        return "format_version" in json.loads((out / "run.json").read_text("utf-8"))
    return True  # damaged, and so worth replacing


def _earlier_files(out: Path) -> set[str]:
    """What an earlier run wrote here. Anything else in the folder is the user's, and stays."""
    listed: list[str] = []
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = list(json.loads((out / "run.json").read_text("utf-8"))["files"])
    return {name for name in [*OWN_NAMES, *listed] if (out / name).resolve().is_relative_to(out)}


def _can_swap(out: Path) -> bool:
    if Path.cwd().is_relative_to(out) or out.is_mount() or not os.access(out.parent, os.W_OK):
        return False
    earlier = _earlier_files(out)
    folders = {parent.as_posix() for name in earlier for parent in Path(name).parents}
    own = earlier | folders
    return all(path.relative_to(out).as_posix() in own for path in out.rglob("*"))


def _publish(new: Path, out: Path) -> None:
    for name in files_in(new):
        with (new / name).open("rb+") as file:
            os.fsync(file.fileno())  # a full network disk may only show here
    if not out.exists():
        out.parent.mkdir(parents=True, exist_ok=True)
        new.rename(out)
    elif _can_swap(out):
        _swap(new, out)
    else:
        # File by file among the user's own. Without run.json, a folder does not pass for whole.
        for name in sorted(_earlier_files(out), key=lambda name: name != "run.json"):
            (out / name).unlink(missing_ok=True)
        for name in sorted(files_in(new), key=lambda name: name == "run.json"):
            (out / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(new / name, out / name)


def _swap(new: Path, out: Path) -> None:
    if sys.platform == "linux":
        here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE: both move in one step
        rename = getattr(ctypes.CDLL(None), "renameat2", None)
        if rename and rename(here, bytes(new), here, bytes(out), exchange) == 0:
            return
    out.rename(new.with_name("old"))
    try:
        new.rename(out)
    except BaseException:
        new.with_name("old").rename(out)
        raise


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
        self._submit(lambda: {name: _arrow(frame[name]) for name in frame})

    def write_nowcasts(self, nowcasts: Nowcasts) -> None:
        keys = {name: _arrow(nowcasts.keys[name]) for name in nowcasts.keys}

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
