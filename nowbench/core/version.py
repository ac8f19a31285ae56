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
        count = np.asarray(self.count)
        whole = np.int32 if np.abs(count).max(initial=0) < 2**31 else np.int64
        values = whole if count.dtype.kind in "iu" or (count == np.round(count)).all() else float
        types = {"stratum": np.int32, "reference": np.int32, "count": values}
        for name, dtype in types.items():
            own = np.array(getattr(self, name), dtype=dtype)  # type: ignore[call-overload]
            own.flags.writeable = False
            object.__setattr__(self, name, own)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for array in (self.stratum, self.reference, self.count):
            array.flags.writeable = False

    def select(self, keep: np.ndarray) -> "Version":
        """Only the strata for which `keep` is true, numbered anew."""
        own, position = keep[self.stratum], np.cumsum(keep) - 1
        return Version(self.day, position[self.stratum[own]], self.reference[own], self.count[own])

    @cached_property
    def strata_seen(self) -> int:
        return int(self.stratum.max(initial=-1)) + 1

    @cached_property
    def strata_with_fractions(self) -> frozenset[int]:
        is_whole = self.count.dtype.kind != "f"
        return frozenset(() if is_whole else self.stratum[self.count % 1 != 0].tolist())

    @cached_property
    def has_removals(self) -> bool:
        return bool((self.count < 0).any())

    @cached_property
    def first_reference(self) -> int:
        return int(self.reference.min(initial=self.day))

    @cached_property
    def last_reference(self) -> int | None:
        """The newest reference date whose count changed."""
        changed = self.reference[self.count != 0]
        return int(changed.max()) if changed.size else None

    @cached_property
    def volume(self) -> float:
        """The sum of its additions and removals."""
        return float(self.volume_by_stratum.sum())

    @cached_property
    def volume_by_stratum(self) -> np.ndarray:
        return np.bincount(self.stratum, np.abs(self.count))

    @cached_property
    def digest(self) -> bytes:
        digest = hashlib.sha256(f"{self.day} {self.count.dtype}".encode())
        for array in (self.stratum, self.reference, self.count):
            digest.update(array.data)
        return digest.digest()


@dataclass(frozen=True, eq=False)
class Cells:
    """On the day `report[i]`, `count[i]` was added to `stratum[i]` at the day `reference[i]`."""

    stratum: np.ndarray
    reference: np.ndarray
    report: np.ndarray
    count: np.ndarray

    @classmethod
    def of(cls, versions: Sequence[Version]) -> "Cells":
        """The changes of all these versions, in one table."""
        stratum, reference, count = (
            np.concatenate([np.zeros(0, np.int32), *(getattr(v, name) for v in versions)])
            for name in ("stratum", "reference", "count")
        )
        days = np.array([v.day for v in versions], np.int64)
        report = np.repeat(days, [len(v.count) for v in versions])
        return cls(stratum.astype(np.int64), reference, report, count)

    @classmethod
    def joined(cls, parts: "list[Cells]") -> "Cells":
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def is_first(self) -> np.ndarray:
        """Which rows are the first of their stratum and reference date."""
        first = np.zeros(len(self.count), bool)
        first[np.unique(self.stratum * 10**6 + self.reference, return_index=True)[1]] = True
        return first

    def take(self, rows: np.ndarray) -> "Cells":
        return Cells(*(column[rows] for column in vars(self).values()))
