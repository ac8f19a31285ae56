"""Tables that wait on disk for a later stage of the same run."""

import pickle
from collections.abc import Iterator
from pathlib import Path

import pandas as pd


class Spool:
    """A list of tables in a temporary file, which is read one table at a time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._length = 0

    def append(self, table: pd.DataFrame) -> None:
        """Add a table at the end."""
        with self._path.open("ab") as file:
            pickle.dump(table, file, pickle.HIGHEST_PROTOCOL)
        self._length += 1

    def __iter__(self) -> Iterator[pd.DataFrame]:
        if self._length:
            with self._path.open("rb") as file:
                for _ in range(self._length):
                    yield pickle.load(file)
