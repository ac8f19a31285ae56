"""Cases without a reference date: say what they cost, or impute one."""

from dataclasses import replace

import numpy as np

from nowbench._support import limits
from nowbench.core.step import Step
from nowbench.core.version import Cells
from nowbench.formats.data.changes import distinct_days
from nowbench.formats.options import DataOptions
from nowbench.formats.tables import NO_DATE, Table

FEWEST_DONORS, RECENT_DAYS = 20, 28
WORTH_A_WARNING = 0.01
MOST_LOTS_OF_A_ROW = 100_000
MOST_LOTS = 10 * 10**6
GOLDEN_RATIO = (1 + 5**0.5) / 2


def with_undated(table: Table, dated: Cells, undated: Cells, options: DataOptions) -> Cells:
    """Return the `dated` cases, and any `undated` ones that --impute-reference-dates can date."""
    undated = undated.take(undated.count > 0)
    if options.impute_reference_dates and len(dated.count):
        imputed, undated = _imputed(dated, undated, table.name)
        dated = Cells.joined([dated, imputed])
        text = (
            f"{table.name}: {imputed.count.sum():,.0f} cases got an imputed reference date. They "
            "count in the truth too, and the intervals ignore that their dates are uncertain."
        )
        if len(imputed.count):
            table.note(text, "repaired")
    if len(undated.count):
        _note_the_loss(table, dated, undated, options)
    return dated


def _note_the_loss(table: Table, dated: Cells, undated: Cells, options: DataOptions) -> None:
    """Say what share of the cases is left out, overall and in the last weeks."""
    since = max(dated.report.max(initial=NO_DATE), undated.report.max()) - RECENT_DAYS

    def share(first: int) -> float:
        lost, kept = (np.abs(c.count[c.report >= first]).sum() for c in (undated, dated))
        return lost / max(lost + kept, 1e-300)

    overall = share(NO_DATE)
    is_telling = np.abs(dated.count[dated.report >= since]).sum() >= FEWEST_DONORS
    recent = share(since) if is_telling else overall
    cases = undated.count.sum()
    lacking = f"{table.name}: {cases:,.10g} cases ({overall:.0%}) have no reference date"
    if options.impute_reference_dates:
        table.note(f"{lacking} and cannot be given one: left out.", "left out")
        return
    if max(overall, recent) < WORTH_A_WARNING:
        return
    lately = ""
    if abs(recent - overall) > 0.05:
        lately = f", and those of the last weeks about {recent:.0%}"
    can_impute = (undated.report != NO_DATE).any()
    advice = (
        "--impute-reference-dates gives them one, from the delays known when they were reported."
        if can_impute
        else "They can be imputed only where the cases have a column report_date."
    )
    effect = f"So the nowcasts and the truth are about {overall:.0%} too low{lately}."
    table.note(f"{lacking} and are left out. {effect} {advice}", "warning")


def _imputed(dated: Cells, undated: Cells, name: str) -> tuple[Cells, Cells]:
    """Return the cases with imputed reference dates, and those that cannot be given one.

    Each case takes the delay of a donor: a dated case that was reported on the same day or shortly
    before. Seen back from their report date, delays are not truncated, and nothing later is used.
    Cases get no date if they came before any donor, or if their count is no whole number.
    """
    donors = dated.take((dated.count > 0) & (dated.report >= dated.reference))
    possible = (undated.report >= donors.report.min(initial=2**31)) & (undated.count % 1 == 0)
    cases = _in_lots(undated.take(possible), name)
    if not len(cases.count):
        return cases, undated
    cases = cases.take(np.lexsort((cases.report, cases.stratum)))
    # A day's cases are spread evenly over its donors, from a start that depends on the day alone.
    key = cases.stratum * 10**6 + cases.report
    first, end = np.searchsorted(key, key), np.searchsorted(key, key, "right")
    before = np.append(0, cases.count.cumsum())
    within = before[:-1] - before[first] + cases.count * (cases.report * GOLDEN_RATIO % 1)
    position = within / (before[end] - before[first])

    own, is_enough = _donor(donors, donors.stratum, cases.stratum, cases.report, position)
    pooled, _ = _donor(donors, 0 * donors.stratum, 0 * cases.stratum, cases.report, position)
    donor = donors.take(np.where(is_enough, own, pooled))
    step = Step.detect(distinct_days(dated.reference))
    reference = step.shift(donor.reference, step.between(donor.report, cases.report))
    imputed = Cells(cases.stratum, reference, cases.report, cases.count)
    return imputed, undated.take(~possible)


def _in_lots(cells: Cells, name: str) -> Cells:
    """Return a row for each case. A very large row gives equal lots instead, to save memory."""
    cases = cells.count.astype(np.int64)
    lots = np.minimum(cases, MOST_LOTS_OF_A_ROW)
    limits.check_size(name, int(lots.sum()), MOST_LOTS, "cases to impute")
    row = np.repeat(np.arange(len(lots)), lots)
    place = np.arange(len(row)) - (lots.cumsum() - lots)[row]
    size = (cases // lots)[row] + (place < (cases % lots)[row])
    return replace(cells.take(row), count=size.astype(float))


def _donor(
    donors: Cells, pools: np.ndarray, pool: np.ndarray, report: np.ndarray, position: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each case's donor, and whether its pool has enough recent ones.

    The donor is at the case's `position`, from 0 to 1, among the newest donors of the pool.
    """
    order = np.lexsort((donors.reference, donors.report, pools))
    key, before = (pools * 10**6 + donors.report)[order], np.append(0, donors.count[order].cumsum())

    def cases_before(day: np.ndarray | int) -> np.ndarray:
        return before[np.searchsorted(key, pool * 10**6 + day)]

    end = cases_before(report + 1)
    # Whole days count, so that no delay is preferred.
    oldest = np.searchsorted(
        before, np.maximum(end - FEWEST_DONORS, cases_before(-(10**5))), "right"
    )
    start = before[np.searchsorted(key, key[(oldest - 1).clip(max=len(key) - 1)])]
    chosen = np.searchsorted(before, start + position * (end - start), "right") - 1
    is_enough = end - cases_before(report - RECENT_DAYS) >= FEWEST_DONORS
    return order[chosen.clip(max=len(order) - 1)], is_enough
