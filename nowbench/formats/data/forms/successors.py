"""Running totals of strata that will be summed, when one vanishes and another takes its past."""

from collections.abc import Iterable, Sequence

import numpy as np

from nowbench._support.errors import first_few
from nowbench._support.notes import warn
from nowbench.core.vintage import Stratum
from nowbench.formats.data.transforms.renaming import renamed_strata
from nowbench.formats.options import DataOptions


class Successors:
    """Knows which strata --rename joins and which --strata sums, and follows those that vanish.

    A stratum that a version lacks is unchanged. But if its values have moved to another part of
    the same sum, they would count twice. Only that version and earlier ones decide this.
    """

    def __init__(self, columns: Sequence[str], kept: Sequence[str], options: DataOptions) -> None:
        self.columns = columns
        self.kept = [columns.index(column) for column in kept]
        self.options = options
        self.strata: list[Stratum] = []
        # For each stratum, the number of what it is part of: after --rename, and after --strata.
        self.joined = np.zeros(0, int)
        self.summed = np.zeros(0, int)
        self._joined_numbers: dict[Stratum, int] = {}
        self._summed_numbers: dict[Stratum, int] = {}
        self._heirs: dict[int, int] = {}  # of vanished strata that --rename does not join to them
        self._unclaimed = np.zeros(0, int)  # renamed strata that vanished, but keep their values

    def meet(self, strata: Sequence[Stratum]) -> None:
        """Take in all strata so far. Those of an earlier call must come first."""
        new = strata[len(self.strata) :]
        self.strata += new
        joined, summed = [], []
        for labels in renamed_strata(new, self.columns, self.options):
            kept = tuple(labels[index] for index in self.kept)
            joined.append(self._joined_numbers.setdefault(labels, len(self._joined_numbers)))
            summed.append(self._summed_numbers.setdefault(kept, len(self._summed_numbers)))
        self.joined = np.append(self.joined, np.array(joined, int))
        self.summed = np.append(self.summed, np.array(summed, int))

    @property
    def has_sums(self) -> bool:
        return len(self._summed_numbers) < len(self.strata)

    def handed_over(
        self, before: np.ndarray, stratum: np.ndarray, column: np.ndarray, value: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and columns of `before` whose values have moved to another stratum.

        `before` holds the values so far, by stratum and date. The other arrays are the version's
        values, and their places in `before`.
        """
        is_present = np.bincount(stratum, minlength=len(before)) > 0
        self._heirs = {old: new for old, new in self._heirs.items() if not is_present[old]}
        self._unclaimed = np.zeros(0, int)
        absent = np.flatnonzero(~is_present)
        absent = absent[np.nan_to_num(before[absent]).any(axis=1)]
        if not len(absent):
            return absent, absent
        held = np.nan_to_num(before[absent])
        earlier = before[stratum, column]
        # A version that gives only what changed does not mean anything by leaving a stratum out.
        is_complete = bool((value == earlier).any() or np.isnan(before[is_present]).all(1).any())
        growth = value - np.nan_to_num(earlier)

        def growth_of(sums: np.ndarray) -> np.ndarray:
            """Return how the sum of each absent stratum grew, or NaN on dates that it lacks."""
            wanted, row_of_absent = np.unique(sums[absent], return_inverse=True)
            rows = np.flatnonzero(np.isin(sums[stratum], wanted))
            place = np.searchsorted(wanted, sums[stratum[rows]]), column[rows]
            grown = np.full((len(wanted), before.shape[1]), np.nan)
            grown[place] = 0
            np.add.at(grown, place, growth[rows])
            return grown[row_of_absent]

        grown = growth_of(self.joined)
        is_shared = (held != 0) & ~np.isnan(grown)
        has_moved = _has_moved(held, grown, is_complete=is_complete)
        if self.options.dropped_is_zero:
            has_moved = is_shared.any(axis=1)
        if is_complete:
            self._unclaimed = absent[~has_moved & is_shared.any(axis=1)]
        is_gone = is_shared & has_moved[:, None]

        # A sum over a column of --strata does not say that its parts are one, so that is a guess.
        if len(self._summed_numbers) < len(self._joined_numbers):
            grown = growth_of(self.summed)
            may_have_moved = _has_moved(held, grown, is_complete=is_complete) & ~has_moved
            if self.options.dropped_is_zero:
                is_gone |= (held != 0) & ~np.isnan(grown) & may_have_moved[:, None]
            else:
                for old in set(absent[may_have_moved].tolist()) - self._heirs.keys():
                    is_kin = self.summed[stratum] == self.summed[old]
                    is_kin &= ~np.isnan(before[old, column])
                    self._heirs[old] = int(np.bincount(stratum[is_kin], growth[is_kin]).argmax())
        row, date = np.nonzero(is_gone)
        return absent[row], date

    def warn_of_double_counts(self, name: str) -> None:
        """Warn of strata that the newest version lacks, and whose values may count twice."""
        if self._heirs:
            pairs = [(self.strata[old], self.strata[new]) for old, new in self._heirs.items()]
            flags = dict.fromkeys(
                f"--rename '{old}={new}'"
                for pair in pairs
                for old, new in zip(*pair, strict=True)
                if old != new
            )
            gone, heirs = (self._names(own) for own in (self._heirs, self._heirs.values()))
            warn(
                f"{name}: {gone} vanished as the past of {heirs} grew by about as much, so the "
                f"sum counts that past twice. If they were merged or renamed, give "
                f"{first_few(flags, between=' ')}. If every version is complete, --dropped-is-zero "
                "does the same for all."
            )
        if len(self._unclaimed):
            warn(
                f"{name}: the newest version lacks {self._names(self._unclaimed.tolist())}, but "
                "what --rename joins to it did not grow by as much. So its last values are still "
                "added. If they are included already, they count twice: give --dropped-is-zero."
            )

    def _names(self, strata: Iterable[int]) -> str:
        return first_few(dict.fromkeys(f"({', '.join(self.strata[own])})" for own in strata))


def _has_moved(held: np.ndarray, grown: np.ndarray, *, is_complete: bool) -> np.ndarray:
    """Return for each row whether most of what it `held` turns up as growth, by at least half.

    In a complete version only the dates that it lists can tell, since it may show a window.
    """
    is_telling = held != 0
    if is_complete:
        is_telling &= ~np.isnan(grown)
    turns_up = is_telling & (grown * np.sign(held) >= np.abs(held) / 2)
    return 2 * turns_up.sum(axis=1) > is_telling.sum(axis=1)
