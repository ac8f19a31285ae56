"""Each row's nowcast date and target date, held against its horizon and its file's name."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nowbench._support.errors import InputError
from nowbench.core.archive import Archive
from nowbench.core.step import Step, from_day, to_day
from nowbench.core.task import MAX_STEPS
from nowbench.formats.submissions import findings
from nowbench.formats.submissions.hub import NOWCAST_DATES, TARGET_DATES
from nowbench.formats.submissions.rows import Rows, header_of
from nowbench_scoring.table import distinct_rows


class Timing(NamedTuple):
    """When each nowcast was made, and for when. Dates are days since 1970-01-01."""

    nowcast: np.ndarray
    target: np.ndarray
    step: np.ndarray  # the days in one step, or 0 if the table cannot tell
    stated: np.ndarray  # the horizon as the table gives it, or NaN


def horizons(nowcast: np.ndarray, target: np.ndarray, step: np.ndarray | int) -> np.ndarray:
    """Return the number of steps from each nowcast date to its target date.

    Steps are rounded up: on a Thursday, the week that ended last Sunday has horizon 0.
    """
    return _by_step(step, lambda own: -own.between(target, nowcast))


def _by_step(step: np.ndarray | int, compute: Callable[[Step], np.ndarray]) -> np.ndarray:
    """Return for each row what `compute` gives for that row's step."""
    steps = [own for own in Step if np.any(step == own)] or [Step.DAY]
    return np.select([step == own for own in steps], [compute(own) for own in steps])


def dated_like(archive: Archive, target: np.ndarray) -> np.ndarray:
    """Return the target dates as the data would date them.

    Months, quarters and years may be dated at their first day; the data date their last.
    """
    step, anchor = archive.step, archive.newest.first_day
    if not step.months:
        return target
    return np.where(step.floor(target - 1, anchor) == target - 1, step.ceil(target, anchor), target)


def read_dates(rows: Rows, *, has_truth: bool) -> Timing:
    """Return the dates and the step of each row, from whichever of them the table gives.

    Only a table with its own truth can be scored without dates.
    """
    nowcast_column, target_column = rows.claim(*NOWCAST_DATES), rows.claim(*TARGET_DATES)
    stated, step = _stated_horizon(rows)
    has_horizon = not np.isnan(stated).all()
    if not nowcast_column and (target_column or has_horizon):
        nowcast_column = rows.claim("reference_date")  # as the hubverse uses the word
    target_column = target_column or rows.claim("reference_date")
    nowcast = _nowcast_days(rows, nowcast_column)
    target = rows.dates(target_column) if target_column else None
    if nowcast is None and target is not None and has_horizon and rows.may_lack_nowcast_date:
        nowcast = _counted_back(rows, target, stated)
    if nowcast is not None and target is not None:
        step = _checked_step(rows, nowcast, target, stated, step)
        far = rows.usable & (
            np.abs(target - nowcast)
            > MAX_STEPS * np.where(step, step, Step.detect(target[rows.usable]))
        )
        rows.refuse(far, f"expected a target date within {MAX_STEPS} steps of the nowcast date.")
        return Timing(nowcast, target, step, stated)

    known = target if nowcast is None else nowcast
    if not (has_truth or (known is not None and has_horizon and step.all())):
        wanted = "nowcast_date or forecast_date" if nowcast is None else "target_date"
        raise InputError.at(
            header_of(rows.table),
            f"expected a column "
            f"{wanted}{', or a date in the name of the file' if nowcast is None else ''}, got "
            f"{', '.join(rows.table.columns)[:300]}. --nowcast-column maps other names.",
            option="--nowcast-column",
        )
    if known is None:
        known = np.zeros(len(rows), np.int64)
        rows.report(findings.ASSUMED, None, "there are no dates, so 1970-01-01 stands in for them.")
    elif not has_horizon:
        message = "there is only one date, so it is both the nowcast date and the target date."
        rows.report(findings.ASSUMED, None, message)
    if has_horizon:
        rows.refuse(np.isnan(stated) & rows.usable, "expected a horizon, got none.")
        if not step.all():
            step = np.full(len(rows), Step.detect(known[rows.usable]))
            message = f"the horizon has no unit, so a step is taken as {Step(step[0]).text(1)}."
            rows.report(findings.ASSUMED, None, message)
    ahead, unit = np.nan_to_num(stated).astype(np.int64), np.maximum(step, 1)
    if target is None:
        return Timing(known, _by_step(unit, lambda own: own.shift(known, ahead)), step, stated)
    return Timing(_by_step(unit, lambda own: own.shift(known, -ahead)), known, step, stated)


def _stated_horizon(rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    column = rows.claim("horizon")
    if rows.horizon is not None:
        return rows.horizon[0].astype(float), rows.horizon[1]
    stated = rows.numbers(column)[0] if column else np.full(len(rows), np.nan)
    for horizon in np.unique(stated[(stated > np.floor(stated)) | (np.abs(stated) > MAX_STEPS)]):
        message = f"expected a whole horizon from -{MAX_STEPS} to {MAX_STEPS}, got {horizon:g}."
        rows.refuse(stated == horizon, message)
        stated[stated == horizon] = np.nan
    hub = rows.source.hub
    return stated, hub.steps(rows.table) if hub else np.zeros(len(rows), int)


def _nowcast_days(rows: Rows, column: str | None) -> np.ndarray | None:
    named = rows.source.day
    if column is None and rows.source.run:
        return np.full(len(rows), to_day(rows.source.run["nowcast_dates"][0]))
    if column is None:
        return None if named is None else np.full(len(rows), named)
    days = rows.dates(column)
    if named is not None and rows.source.stem.startswith(str(from_day(named))):
        for day in sorted(set(days[(days != named) & rows.usable].tolist())):
            message = f"expected {from_day(named)} as {column}, as in the file's name, got"
            rows.report(findings.OTHER_NAME, days == day, f"{message} {from_day(day)}.")
    return days


def _counted_back(rows: Rows, target: np.ndarray, stated: np.ndarray) -> np.ndarray | None:
    """Return the nowcast dates that the horizons imply, or None if their unit is in doubt."""
    rows.refuse(np.isnan(stated) & rows.usable, "expected a horizon, got none.")
    ahead, usable = np.nan_to_num(stated).astype(np.int64), rows.usable
    step = Step.detect(target[usable])
    nowcast = step.shift(target, -ahead)
    # Dates a week apart may also come from a daily series that is nowcast once a week. A wrong unit
    # could date a nowcast too late, and so show the baseline data that came after it.
    is_daily = step is Step.DAY and len(np.unique(target[usable])) > 1
    fits_better = len(np.unique(nowcast[usable])) < len(np.unique((target - ahead)[usable]))
    if ahead[usable].any() and not (is_daily or fits_better):
        return None
    message = f"the nowcast date is taken as the target date less the horizon, in {step.noun}s."
    if step is Step.DAY:
        rows.report(findings.CONVENTION, None, message)
    else:
        message += (
            " A nowcast may have been made some days later, with more data than --baseline frozen "
            "then gets. Give its date in a column nowcast_date or in the file's name."
        )
        rows.report(findings.ASSUMED, None, message)
    return nowcast


def _checked_step(
    rows: Rows, nowcast: np.ndarray, target: np.ndarray, stated: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Return each row's step, as its target's horizons and dates imply it.

    A horizon that this step cannot explain is a fault.
    """
    given = rows.usable & ~np.isnan(stated)
    if not given.any():
        return step
    if not step.all():
        errors = {each: (horizons(nowcast, target, each) - stated)[given] for each in Step}
        if not errors[Step.DAY].any() and not errors[Step.WEEK].any():
            return step
        kind = rows.table.codes("target") if "target" in rows.table else np.zeros(len(rows), int)
        step = np.ones(len(rows), int)
        for own in np.unique(kind[given]):
            days = np.unique(target[given & (kind == own)])
            # Only dates at the turn of a month can stand for months, quarters or years.
            monthly = all(from_day(day + 1).day <= 2 for day in days)
            possible = [each for each in Step if monthly or not each.months]
            fits = {each: _fit(errors[each][kind[given] == own]) for each in possible}
            step[kind == own] = max(fits, key=fits.__getitem__)
    counted = horizons(nowcast, target, step)
    wrong = np.flatnonzero(given & (counted != stated))
    if not wrong.size:
        return step
    # Teams count weeks in different ways, and a hub may count from each place's newest data.
    shift = counted - stated
    if rows.horizon is None:
        is_shifted = np.ptp(stated[given]) > 0 and set(np.unique(shift[given])) in ({1}, {-1})
    else:  # from Tuesday on, '1 wk ahead' is the week after this one
        is_shifted = bool((shift[wrong] == 1).all() and (stated[wrong] > 0).all())
    if rows.source.hub or (is_shifted and step[wrong].min() > 1):
        message = "the horizons count from another step than the dates do; the dates are used."
        rows.report(findings.OTHER_COUNTING, wrong, message)
        return step
    number, first = distinct_rows([nowcast[wrong], target[wrong], stated[wrong].astype(int)])
    groups = np.split(wrong[np.argsort(number, kind="stable")], np.cumsum(np.bincount(number))[:-1])
    for row, same in zip(wrong[first], groups, strict=True):
        rows.refuse(
            same,
            f"expected the horizon {counted[row]}, as the target date {from_day(target[row])} is "
            f"{Step(step[row]).text(counted[row])} from the nowcast date "
            f"{from_day(nowcast[row])}, got {stated[row]:g}.",
        )
    return step


def _fit(errors: np.ndarray) -> tuple[int, int]:
    """Return how many horizons fit a step after a constant shift, and how many fit as they are.

    The shift is allowed for, so that it is not taken for another step.
    """
    return np.sum(errors == np.median(errors)), np.sum(errors == 0)
