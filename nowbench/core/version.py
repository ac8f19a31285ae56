"""One published version of a data set, stored as its changes from the version before."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Version:
    """On report date `day`, `count[i]` was added to `stratum[i]` at `reference[i]`.

    Dates are days since 1970-01-01. Each version owns its arrays and they are read-only, so a
    vintage can share earlier versions with the archive and still hold nothing of later ones.
    """

    day: int
    stratum: np.ndarray
    reference: np.ndarray
    count: np.ndarray

    def __post_init__(self) -> None:
        dtypes = {"stratum": np.int32, "reference": np.int32, "count": _count_dtype(self.count)}
        for name, dtype in dtypes.items():
            copy: np.ndarray = np.array(getattr(self, name), dtype=dtype)
            copy.flags.writeable = False
            object.__setattr__(self, name, copy)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Make the arrays read-only again after unpickling, as in a worker."""
        vars(self).update(state)
        for array in (self.stratum, self.reference, self.count):
            array.flags.writeable = False

    def select(self, keep: np.ndarray) -> "Version":
        """Return the version with only the strata for which `keep` is true, numbered anew."""
        rows = keep[self.stratum]
        new_position = np.cumsum(keep) - 1
        stratum = new_position[self.stratum[rows]]
        return Version(self.day, stratum, self.reference[rows], self.count[rows])

    @cached_property
    def strata_seen(self) -> int:
        """How many strata there must be: one more than the highest position that has a row."""
        return int(self.stratum.max(initial=-1)) + 1

    @cached_property
    def strata_with_fractions(self) -> frozenset[int]:
        """The positions of the strata that have a change which is no whole number."""
        if self.count.dtype.kind != "f":
            return frozenset()
        return frozenset(self.stratum[self.count % 1 != 0].tolist())

    @cached_property
    def has_removals(self) -> bool:
        return bool((self.count < 0).any())

    @cached_property
    def first_reference(self) -> int:
        """The oldest reference date that has a row; the version's own date if it has none."""
        return int(self.reference.min(initial=self.day))

    @cached_property
    def last_reference(self) -> int | None:
        """The newest reference date whose count changed; None if none did."""
        changed = self.reference[self.count != 0]
        return int(changed.max()) if changed.size else None

    @cached_property
    def volume(self) -> float:
        """The sum of the sizes of its changes: adding 5 and removing 2 gives 7."""
        return float(self.volume_by_stratum.sum())

    @cached_property
    def volume_by_stratum(self) -> np.ndarray:
        """The `volume` of each stratum. Shape (strata_seen,)."""
        return np.bincount(self.stratum, np.abs(self.count))

    @cached_property
    def digest(self) -> bytes:
        """A hash of the date and the changes."""
        digest = hashlib.sha256(f"{self.day} {self.count.dtype}".encode())
        for array in (self.stratum, self.reference, self.count):
            digest.update(array.data)
        return digest.digest()


def _count_dtype(count: np.ndarray) -> type:
    """Return float if some count has a fraction, and otherwise an integer type that holds all."""
    count = np.asarray(count)
    is_whole = count.dtype.kind in "iu" or (count == np.round(count)).all()
    if not is_whole:
        return float
    return np.int32 if np.abs(count).max(initial=0) < 2**31 else np.int64


@dataclass(frozen=True, eq=False)
class Cells:
    """The changes of several versions as one table, with an array for each column.

    On the day `report[i]`, `count[i]` was added to `stratum[i]` at the day `reference[i]`.
    """

    stratum: np.ndarray
    reference: np.ndarray
    report: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, versions: Sequence[Version]) -> "Cells":
        """Return the changes of all these versions, in their order."""
        empty = np.zeros(0, np.int32)  # so that there may be no version at all
        stratum = np.concatenate([empty, *(version.stratum for version in versions)])
        reference = np.concatenate([empty, *(version.reference for version in versions)])
        count = np.concatenate([empty, *(version.count for version in versions)])
        days = np.array([version.day for version in versions], np.int64)
        report = np.repeat(days, [len(version.count) for version in versions])
        return cls(stratum.astype(np.int64), reference, report, count)

    @classmethod
    def joined(cls, parts: "list[Cells]") -> "Cells":
        """Return the tables one below the other."""
        return cls(
            np.concatenate([part.stratum for part in parts]),
            np.concatenate([part.reference for part in parts]),
            np.concatenate([part.report for part in parts]),
            np.concatenate([part.count for part in parts]),
        )

    def is_first(self) -> np.ndarray:
        """Return whether each row is the first of its stratum and reference date."""
        _, first_rows = np.unique(pair_key(self.stratum, self.reference), return_index=True)
        is_first = np.zeros(len(self.count), bool)
        is_first[first_rows] = True
        return is_first

    def take(self, rows: np.ndarray) -> "Cells":
        """Return the rows chosen by a mask or by positions."""
        return Cells(self.stratum[rows], self.reference[rows], self.report[rows], self.count[rows])


def pair_key(stratum: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return one number for each pair of a stratum and a day. No data span a million days."""
    return stratum * 10**6 + day
