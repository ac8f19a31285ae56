"""The task and nowcast dates that follow from the data where the user gives none."""

import datetime as dt
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from nowbench._support.errors import InputError, Place
from nowbench._support.files import mark_input
from nowbench._support.notes import note
from nowbench.core.archive import Archive
from nowbench.core.dataset import Dataset
from nowbench.core.delays import furthest_horizon, longest_delay, settling_steps
from nowbench.core.options import DateOptions, TaskOptions
from nowbench.core.releases import longest_outage
from nowbench.core.step import Step, from_day, to_day
from nowbench.core.task import Target, Task
from nowbench.formats.tables.cells import parse_date
from nowbench_scoring.table import Nowcasts

# The first and the last 2.5% of the cases are stragglers if they take up a fifth of the time.
STRAGGLING_CASES, STRAGGLING_TIME = 0.025, 0.2
# If this share of the cases would precede the first date, the study starts after an early share.
MOST_CASES, EARLY_CASES = 0.75, 0.1


def choose_target(dataset: Dataset | None, options: TaskOptions) -> Target:
    return options.target or (dataset.task.target if dataset and dataset.task else Target())


def choose_task(dataset: Dataset | None, first: dt.date | None, options: TaskOptions) -> Task:
    """Default horizons follow from the delays seen by the `first` nowcast date, not later ones."""
    default = dataset.task if dataset and dataset.task else Task()
    horizons, window = options.chosen_horizons, options.window
    if horizons is None and dataset and not dataset.task and first:
        vintage = dataset.archive.as_of(dataset.archive.version_on(first))
        limit = max(furthest_horizon(vintage.step), vintage.shortest_delay)
        horizons = tuple(range(0, -longest_delay(vintage, limit=limit) - 1, -1))
    if dataset and window and (summed := dataset.archive.window) > 1:
        if window not in (1, summed):
            raise InputError(
                f"Expected no --window {window}: these values are already sums over {summed} steps."
            )
        window = 1
    task = replace(options, window=window, horizons=horizons, max_horizon=None).over(default)
    if dataset and task.window > 1:
        dataset.archive.refuse_to_sum_rates(f"--window {task.window}")
    return task


def submitted_horizons(dataset: Dataset, submissions: Nowcasts) -> tuple[int, ...] | None:
    """Where the data set has no task of its own, models nowcast what the submissions do."""
    horizons = sorted(map(int, submissions.keys["horizon"].unique()), reverse=True)
    return None if dataset.task else tuple(horizon for horizon in horizons if horizon <= 0) or (0,)


def inside_data(archive: Archive, date: dt.date) -> dt.date:
    """A date may lie after the last version by as long as a reporting outage can last."""
    late = archive.step.between(archive.versions[-1].day, to_day(date))
    if date < archive.first_version or late > longest_outage(archive.step):
        raise InputError(
            f"The nowcast date {date} is outside the data: the versions run from "
            f"{archive.first_version} to {archive.last_version}."
        )
    return date


def named_dates(dataset: Dataset | None, options: DateOptions) -> tuple[dt.date, ...] | None:
    """The dates that --dates names, if it is given."""
    if not isinstance(options.dates, str):
        return _read_dates(options.dates) if isinstance(options.dates, Path) else options.dates
    if dataset is None:
        raise InputError("--dates versions needs data with versions: give them with --data.")
    return tuple(map(from_day, dataset.archive.version_days))


def choose_dates(dataset: Dataset, target: Target, options: DateOptions) -> tuple[dt.date, ...]:
    """Every day for daily data, and otherwise the dates of the versions, unless dates are given."""
    archive, start, end = dataset.archive, options.start, options.end
    if options.dates is None and dataset.dates:
        options = replace(options, dates=dataset.dates)
    if len(archive.versions) == 1:
        raise InputError(
            f"Expected several versions to replay, but {dataset.name} has only the one of "
            f"{archive.last_version}."
        )
    if start and end and end < start:
        raise InputError(f"Expected --from on or before --to, got {start} and {end}.")
    if options.dates is not None and options.dates != "versions":
        given = named_dates(dataset, options) or ()
        dates = [date for date in given if (start or date) <= date <= (end or date)]
        if not dates:
            raise InputError("Expected a date of --dates from --from to --to, got none.")
        return tuple(inside_data(archive, date) for date in dates)

    first, last = _span(dataset, target, *(d and inside_data(archive, d) for d in (start, end)))
    step, days = archive.step, np.array(archive.version_days)
    chosen = days[(days >= first) & (days <= last)]
    # Where reports come in nearly every day, one version in each step stands for the others.
    is_continuous = np.median(np.diff(days)) == 1 and len(chosen) > (last - first) / 2
    if options.dates is None and (step is Step.DAY or is_continuous):
        if end and not start:
            first = step.ceil(first, last)
        chosen = step.shift(first, np.arange(step.between(first, last) + 1))
    elif not chosen.size and start:
        if options.dates:
            raise InputError(f"Expected a version from {start} to {from_day(last)}, got none.")
        note(
            f"No version came out from {start} to {from_day(last)}, so {start} itself is replayed."
        )
        chosen = np.array([first])
    elif not chosen.size:
        chosen = days[days <= last][-1:]
    return tuple(map(from_day, chosen))


def _span(
    dataset: Dataset, target: Target, start: dt.date | None, end: dt.date | None
) -> tuple[int, int]:
    """By default the dates leave history before them and time for truth after them."""
    archive, step = dataset.archive, dataset.archive.step
    start = start or (dataset.start and min(dataset.start, end or dt.date.max))
    end = end or (dataset.end if dataset.end and (not start or dataset.end >= start) else None)
    if start and end:
        return to_day(start), to_day(end)
    first, last = _span_of_the_cases(archive)
    if end:
        return min(first, to_day(end)), to_day(end)
    final = archive.version_on(min(target.version or dt.date.max, archive.last_version))
    wait = target.delay_steps(step)
    settled = step.shift(
        to_day(final), -(settling_steps(archive.until(final)) if wait is None else wait)
    )
    if start:
        first, last = to_day(start), last if last > to_day(start) else settled
    elif settled < first:  # a short series must give up history, or nothing would have a truth
        first = max(
            int(step.shift(archive.versions[0].day, _fewest_steps(step))),
            (archive.versions[0].day + settled) // 2,
        )
        first = min(first, archive.versions[-1].day)
    # The next version of the same step has a truth too, even if it comes on a later day.
    return first, max(first, min(last, int(step.ceil(settled + 1, archive.newest.first_day)) - 1))


def _fewest_steps(step: Step) -> int:
    return step.pick(daily=7, weekly=2, slower=2)


def _span_of_the_cases(archive: Archive) -> tuple[int, int]:
    """The first and last default day, before any wait for the truth."""
    step, vintage = archive.step, archive.newest
    first, last = archive.versions[0].day, archive.versions[-1].day
    days = vintage.reference_dates(vintage.history).astype(int)
    cases = np.cumsum(np.nansum(np.abs(vintage.counts(vintage.history)), axis=0))

    def day_with(count: float) -> int:
        return int(
            np.clip(days[np.searchsorted(cases, count).clip(max=len(days) - 1)], first, last)
        )

    few = max(STRAGGLING_CASES * cases[-1], 1.5 * (archive.kind == "count" and cases[-1] > 10))
    early, late = day_with(few), day_with(cases[-1] - few)
    long = STRAGGLING_TIME * (last - first)
    first, last = early if early - first > long else first, late if last - late > long else last

    history = min(step.pick(daily=120, weekly=30, slower=24), 2 * step.between(first, last) // 3)
    start = int(step.shift(first, history))
    if start > day_with(MOST_CASES * cases[-1]):
        start = min(
            start, max(day_with(EARLY_CASES * cases[-1]), step.shift(first, _fewest_steps(step)))
        )
    if step is Step.WEEK:
        usual_weekday = Counter(day % 7 for day in archive.version_days).most_common(1)[0][0]
        start += (usual_weekday - start) % 7
    return min(start, last), last


def _read_dates(path: Path) -> tuple[dt.date, ...]:
    """A text file with one date on each line, perhaps below a header and among other cells."""
    mark_input(path)
    try:
        lines = path.read_text("utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise InputError(
            "Expected --dates to be 'versions', a list such as 2022-01-05,2022-01-12, or a text "
            f"file of dates. Cannot read {path}: {getattr(error, 'strerror', 'it is no text')}."
        ) from None
    days = set()
    for number, line in enumerate(lines, 1):
        cells = (cell.strip().strip('"') for cell in re.split("[,;\t]", line))
        found = {day for cell in cells if len(cell) > 5 and (day := parse_date(cell, None))}
        is_header = number == 1 and not re.search(r"\d{4}", line)
        if len(found) != 1 and line.strip() and not is_header:
            reason = f"expected one date like 2022-01-31, got '{line[:60]}'."
            raise InputError.at(Place(str(path), [number]), reason)
        days |= found
    if not days:
        raise InputError.at(path, "expected dates like 2022-01-31, got none.")
    return tuple(map(from_day, sorted(days)))
