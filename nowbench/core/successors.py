"""Find the stratum that took the place of one that vanished, by a new name or by a merger."""

from difflib import SequenceMatcher
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nowbench.core.releases import FEWEST_HABITS, USUAL_REPORTS, VERSIONS_COMPARED
from nowbench.core.version import Cells

if TYPE_CHECKING:
    from nowbench.core.reporting import Reporting

TOLERANCE = 0.25  # a gain is "as much" if it is within this share of what vanished
FEWEST_DATES = 3  # of the past must come again to count as restated
CLEAR_RISE = 5  # standard deviations of a stratum's reports


class Successor(NamedTuple):
    """The position of the stratum that took over.

    `restated_on` is the day of the version in which it took the other's past along, which then
    stands in the data twice. It is None if it took over only the new reports.
    """

    stratum: int
    restated_on: int | None


def find_successors(reporting: "Reporting", vanished: np.ndarray) -> dict[int, Successor]:
    """Return the likely successor of each of the `vanished` strata that has one."""
    vintage = reporting.vintage
    is_candidate = np.ones(len(vintage.strata), bool)
    is_candidate[vanished] = False
    is_candidate[[total.total for total in vintage.totals]] = False
    diagonals = vintage.releases.diagonals
    successors = {}
    for old in vanished.tolist():
        after = diagonals[diagonals < reporting.last_news[old]][::-1][:VERSIONS_COMPARED]
        before = diagonals[diagonals >= reporting.last_news[old]][:VERSIONS_COMPARED]
        if not after.size:
            continue
        found = _restating(reporting, old, is_candidate, before, after[0])
        found = found or _growing(reporting, old, is_candidate, before, after)
        if found:
            successors[old] = _most_alike(found, old, vintage.strata)
    return successors


def _restating(
    reporting: "Reporting", old: int, is_candidate: np.ndarray, before: np.ndarray, ago: int
) -> list[Successor]:
    """Return the strata whose past grew by that of `old`, date by date, on the diagonal `ago`."""
    vintage, volume = reporting.vintage, reporting.volume
    usual = np.median(volume[:, before], axis=1)
    # A backlog looks alike, so a stratum must be new or have been reporting.
    was_ready = (volume[:, before[0]] > 0) | ~volume[:, ago + 1 :].any(axis=1)
    jumped = (
        is_candidate & was_ready & (volume[:, ago] > usual + 2 * np.median(volume[old, before]))
    )
    if not jumped.any():
        return []
    cells = Cells.of([vintage.versions[i] for i in np.flatnonzero(vintage.releases.ago == ago)])
    lost = reporting.values[old]
    least = 0 if vintage.is_rate[old] else USUAL_REPORTS
    found = []
    for stratum in np.flatnonzero(jumped).tolist():
        own = cells.take(cells.stratum == stratum)
        age = vintage.age(own.reference)
        gained = np.bincount(age, own.count, len(lost))
        matches = np.abs(gained - lost) < TOLERANCE * lost
        enough = max(least, lost[: age.max() + 1].sum() / 2)
        if matches.sum() >= FEWEST_DATES and lost[matches].sum() >= enough:
            found.append(Successor(stratum, int(own.report[age.argmax()])))
    return found


def _growing(
    reporting: "Reporting",
    old: int,
    is_candidate: np.ndarray,
    before: np.ndarray,
    after: np.ndarray,
) -> list[Successor]:
    """Return the strata whose reports rose by those of `old`, from `before` to `after`."""
    volume = reporting.volume
    lost = volume[old, before].mean()
    earlier = volume[:, before]
    gained = volume[:, after].mean(axis=1) - earlier.mean(axis=1)
    is_new = ~volume[:, before[0] :].any(axis=1)
    noise = np.maximum(earlier.std(axis=1), volume[:, after].std(axis=1))
    if len(after) < FEWEST_HABITS:  # among many strata, one may well grow by as much just once
        noise *= 2
    is_clear = (gained > CLEAR_RISE * noise) & earlier.all(axis=1)
    tolerance = np.where(is_new, 2 * TOLERANCE, TOLERANCE)
    matches = is_candidate & (is_new | is_clear) & (np.abs(gained - lost) < tolerance * lost)
    return [Successor(stratum, None) for stratum in np.flatnonzero(matches).tolist()]


def _most_alike(found: list[Successor], old: int, strata: tuple[tuple[str, ...], ...]) -> Successor:
    """Return the successor whose labels are most like those of `old`."""

    def likeness(successor: Successor) -> float:
        old_name, new_name = " ".join(strata[old]), " ".join(strata[successor.stratum])
        return SequenceMatcher(None, old_name.lower(), new_name.lower()).ratio()

    return max(found, key=likeness)
