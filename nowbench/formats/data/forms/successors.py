"""Running totals of strata that will be summed, when one vanishes and another takes its past."""

from collections.abc import Iterable, Sequence

import numpy as np

from nowbench._support.errors import first_few
from nowbench._support.notes import warn
from nowbench.core.vintage import Stratum
from nowbench.formats.data.transforms.renaming import renamed_strata
from nowbench.formats.options import DataOptions

FEWEST_DATES = 4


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
        self._has_restated = False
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
    def joined_strata(self) -> list[Stratum]:
        """The labels that the numbers in `joined` stand for."""
        return list(self._joined_numbers)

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
        earlier = before[stratum, column]
        growth = value - np.nan_to_num(earlier)
        # A version that gives only what changed means nothing by leaving a stratum out.
        restates = bool((value == earlier).any())
        self._has_restated |= restates
        absent = np.flatnonzero(~is_present)
        if not len(absent) or not (self._has_restated or self.options.rename):
            return absent[:0], absent[:0]
        held = np.nan_to_num(before[absent])
        dates = before.shape[1]
        is_gone = np.zeros(held.shape, bool)

        if len(self._joined_numbers) < len(self.strata):
            grown = _growth(self.joined[absent], self.joined[stratum], column, growth, dates)
            is_shared = (held != 0) & ~np.isnan(grown)
            newcomers = np.flatnonzero(is_present & np.isnan(before).all(axis=1))
            is_complete = restates | np.isin(self.joined[absent], self.joined[newcomers])
            telling = np.where(is_complete[:, None], is_shared, held != 0)
            has_moved = _has_moved(held, grown, telling) | self.options.dropped_is_zero
            self._unclaimed = absent[is_complete & ~has_moved & is_shared.any(axis=1)]
            is_gone = is_shared & has_moved[:, None]

        # A sum over a column of --strata does not say that its parts are one, so this is a guess.
        if len(self._summed_numbers) < len(self._joined_numbers) and self._has_restated:
            grown = _growth(self.summed[absent], self.summed[stratum], column, growth, dates)
            is_shared = (held != 0) & ~np.isnan(grown)
            telling = is_shared if restates else held != 0
            has_moved = _has_moved(held, grown, telling) & ~is_gone.any(axis=1)
            if self.options.dropped_is_zero:
                is_gone |= is_shared & has_moved[:, None]
            else:
                # A few recent dates grow anyway, as late reports come in.
                is_clear = has_moved & (telling.sum(axis=1) >= FEWEST_DATES)
                for old in set(absent[is_clear].tolist()) - self._heirs.keys():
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


def _growth(
    wanted: np.ndarray,
    sums: np.ndarray,
    column: np.ndarray,
    growth: np.ndarray,
    dates: int,
) -> np.ndarray:
    """Return how each `wanted` sum grew on each date, and NaN where the version lacks that date.

    The version's value i is part of the sum `sums[i]`, lies in `column[i]` and grew by `growth[i]`.
    """
    distinct, row_of_wanted = np.unique(wanted, return_inverse=True)
    used = np.isin(sums, distinct)
    place = np.searchsorted(distinct, sums[used]), column[used]
    grown = np.full((len(distinct), dates), np.nan)
    grown[place] = 0
    np.add.at(grown, place, growth[used])
    return grown[row_of_wanted]


def _has_moved(held: np.ndarray, grown: np.ndarray, telling: np.ndarray) -> np.ndarray:
    """Return for each row whether most `telling` dates grew by half of what it held, or more.

    In a complete version only the dates that it lists can tell, since it may show a window.
    """
    row, date = np.nonzero(telling)
    turns_up = grown[row, date] / held[row, date] >= 0.5
    return 2 * np.bincount(row, turns_up, len(held)) > np.bincount(row, minlength=len(held))
