"""The recent triangle of each stratum, as `su` and `epinowcast` fit it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nowbench import InputError, Task, Vintage
from nowbench.core.step import to_days
from nowbench_models.blocks.defaults import default_max_delay, require_history
from nowbench_models.blocks.triangles import carry_back_negatives, late_notes, started_ago

SUNDAY = 6
DEFAULT_ROWS = {1: 56, 7: 15}


@dataclass(frozen=True, eq=False)
class StratumCells:
    """One stratum's cells, (rows, delays). Delays count from the data's shortest one.

    counts: what was seen, one count for each row and version
    seen_in: (counts, rows * delays), 1 where a cell is part of a count. After a gap between
        versions, a count holds several cells.
    row, delay: where each count was seen
    week: each row's week, in whole weeks that end on the newest row; the oldest is 0
    reference_weekday: (rows, 7) indicators, Monday first
    report_weekday: the same for each hazard, (rows, delays - 1, 7). In weekly data both have
        0 weekdays in place of 7.
    """

    shape: tuple[int, int]
    counts: np.ndarray
    seen_in: sparse.csr_array
    row: np.ndarray
    delay: np.ndarray
    week: np.ndarray
    reference_weekday: np.ndarray
    report_weekday: np.ndarray


def spans(
    vintage: Vintage,
    task: Task,
    max_delay: int | None,
    history: int | None,
    *,
    days: int,
) -> tuple[int, int, tuple[str, ...]]:
    """Maximum delay, history and notes. `days` is the model's maximum delay in the hub."""
    notes = tuple[str, ...]()
    if max_delay is None:
        max_delay, notes = default_max_delay(vintage, task, days=days)
        if history is not None and 1 < history <= max_delay:
            max_delay = history - 1
            notes += ("The maximum delay was shortened to fit the history.",)
    if history is not None and history <= max_delay:
        raise InputError(
            f"max_delay={max_delay} needs a history of at least {max_delay + 1}, got {history}."
        )
    require_history(vintage, history or max_delay + 1)
    wanted = history or max(DEFAULT_ROWS[vintage.step], round(1.4 * max_delay))
    if wanted > vintage.history:
        notes += ("The history was shortened to fit the data.",)
    return max_delay, min(wanted, vintage.history), notes + late_notes(vintage, max_delay + 1)


def longest_counted(vintage: Vintage, task: Task, history: int) -> int:
    """The longest delay in the history that is part of a target: that of a window's oldest step."""
    target = task.target.delay_steps(vintage.step)
    return history if target is None else min(target + task.window - 1, history)


def recent_reports(
    vintage: Vintage, max_delay: int, history: int, *, longest: int = 0, holidays: bool = False
) -> dict[int, StratumCells]:
    """The reports of each stratum that has any, by its position.

    The last cell of a row also holds what has come in at longer delays, up to `longest`.
    With `holidays`, a public holiday counts as a Sunday.
    """
    shortest = vintage.shortest_delay
    if max_delay <= shortest:
        return {}
    rows, delays = history - shortest, max_delay + 1 - shortest
    cleaned = np.nan_to_num(carry_back_negatives(vintage.triangle(history, history)))
    cleaned = cleaned[:, :rows, shortest:]
    counted = max(longest, max_delay) + 1 - shortest
    cleaned[..., delays - 1] = cleaned[..., delays - 1 : counted].sum(axis=-1)

    weekday = _weekdays(vintage, history, max_delay, holidays)
    diagonal = np.add.outer(np.arange(rows), np.arange(delays - 1))
    weeks_ago = np.arange(rows)[::-1] * vintage.step // 7
    reports = {}
    for stratum, published in enumerate(_published(vintage, rows)):
        cell, seen_in = _cells_by_version(published, delays, counted)
        counts = cleaned[stratum, :, :delays].ravel()[cell]
        if counts.any():
            reports[stratum] = StratumCells(
                shape=(rows, delays),
                counts=counts,
                seen_in=seen_in,
                row=cell // delays,
                delay=cell % delays,
                week=weeks_ago[0] - weeks_ago,
                reference_weekday=weekday[stratum, :rows],
                report_weekday=weekday[stratum, shortest + diagonal],
            )
    return reports


def _weekdays(vintage: Vintage, history: int, ahead: int, holidays: bool) -> np.ndarray:
    """Indicators for the history and the steps ahead. Shape (strata, steps, 7 or 0)."""
    dates = vintage.reference_dates(history)[0] + vintage.step * np.arange(history + ahead)
    weekday = np.where(vintage.is_holiday(dates) & holidays, SUNDAY, (to_days(dates) + 3) % 7)
    return np.eye(7, 7 if vintage.step == 1 else 0)[weekday]


def _published(vintage: Vintage, rows: int) -> np.ndarray:
    """Whether each of the last steps had a version with the stratum. Shape (strata, rows)."""
    return vintage.published(rows) & (np.arange(rows)[::-1] <= started_ago(vintage)[:, None])


def _cells_by_version(
    published: np.ndarray, delays: int, counted: int
) -> tuple[np.ndarray, sparse.csr_array]:
    """The flat cells that hold a count, and the matrix `seen_in`.

    Cells that a gap holds back beyond the first `counted` delays are never seen.
    """
    rows, versions = len(published), np.flatnonzero(published)
    row, delay = np.divmod(np.arange(rows * delays), delays)
    due = np.flatnonzero(row + delay <= versions.max(initial=-1))
    shown_at = versions[np.searchsorted(versions, (row + delay)[due])] - row[due]
    due, shown_at = due[shown_at < counted], shown_at[shown_at < counted]
    shown_in = row[due] * delays + np.minimum(shown_at, delays - 1)
    cell, count = np.unique(shown_in, return_inverse=True)
    return cell, sparse.csr_array((np.ones(len(due)), (count, due)), (len(cell), rows * delays))
