"""One published version of a data set, stored as its changes from the version before."""

import hashlib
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
        whole = bool(np.all((count == np.round(count)) & (np.abs(count) < 2**31)))
        types = {"stratum": np.int32, "reference": np.int32, "count": np.int32 if whole else float}
        for name, dtype in types.items():
            own = np.array(getattr(self, name), dtype=dtype)  # type: ignore[call-overload]
            own.flags.writeable = False
            object.__setattr__(self, name, own)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for array in (self.stratum, self.reference, self.count):
            array.flags.writeable = False

    @cached_property
    def strata_seen(self) -> int:
        return int(self.stratum.max(initial=-1)) + 1

    @cached_property
    def first_reference(self) -> int:
        return int(self.reference.min(initial=self.day))

    @cached_property
    def last_reference(self) -> int | None:
        """The newest reference date whose count changed."""
        changed = self.reference[self.count != 0]
        return int(changed.max()) if changed.size else None

    @cached_property
    def digest(self) -> bytes:
        digest = hashlib.sha256(f"{self.day} {self.count.dtype}".encode())
        for array in (self.stratum, self.reference, self.count):
            digest.update(array.data)
        return digest.digest()
