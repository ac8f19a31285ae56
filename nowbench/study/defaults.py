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
# If 75% of the cases would precede the first date, the study starts after the first 10% instead.
MOST_CASES, EARLY_CASES = 0.75, 0.1


def choose_target(dataset: Dataset | None, options: TaskOptions) -> Target:
    """Return the target that was given, else the data set's own, else the latest version."""
    if options.target:
        return options.target
    if dataset and dataset.task:
        return dataset.task.target
    return Target()


def choose_task(dataset: Dataset | None, first: dt.date | None, options: TaskOptions) -> Task:
    """Return the task that the options ask for, with the data set's own settings as defaults.

    Without either, the horizons cover the delays that were seen by the `first` nowcast date. Later
    ones must not count, or they would reach the models.
    """
    default = dataset.task if dataset and dataset.task else Task()
    horizons, window = options.chosen_horizons, options.window
    if horizons is None and dataset and not dataset.task and first:
        vintage = dataset.archive.as_of(dataset.archive.version_on(first))
        limit = max(furthest_horizon(vintage.step), vintage.shortest_delay)
        horizons = tuple(range(0, -longest_delay(vintage, limit=limit) - 1, -1))
    if dataset and window and dataset.archive.window > 1:
        summed = dataset.archive.window
        if window not in (1, summed):
            raise InputError(
                f"Expected no --window {window}: these values are already sums over {summed} steps."
            )
        window = 1  # nothing is left to sum
    task = replace(options, window=window, horizons=horizons, max_horizon=None).over(default)
    if dataset and task.window > 1:
        dataset.archive.refuse_to_sum_rates(f"--window {task.window}")
    return task


def submitted_horizons(dataset: Dataset, submissions: Nowcasts) -> tuple[int, ...] | None:
    """Return the submissions' horizons without forecasts, or None if the data set has a task."""
    if dataset.task:
        return None
    horizons = sorted(map(int, submissions.keys["horizon"].unique()), reverse=True)
    return tuple(horizon for horizon in horizons if horizon <= 0) or (0,)


def inside_data(archive: Archive, date: dt.date) -> dt.date:
    """Return the date, or raise an error if it lies outside the data.

    It may lie after the last version by as long as a reporting outage can last.
    """
    steps_after_data = archive.step.between(archive.versions[-1].day, to_day(date))
    if date < archive.first_version or steps_after_data > longest_outage(archive.step):
        raise InputError(
            f"The nowcast date {date} is outside the data: the versions run from "
            f"{archive.first_version} to {archive.last_version}."
        )
    return date


def named_dates(dataset: Dataset | None, options: DateOptions) -> tuple[dt.date, ...] | None:
    """Return the dates that --dates names: in a file, as a list, or by the word "versions"."""
    if isinstance(options.dates, Path):
        return _read_dates(options.dates)
    if not isinstance(options.dates, str):
        return options.dates
    if dataset is None:
        raise InputError("--dates versions needs data with versions: give them with --data.")
    return tuple(map(from_day, dataset.archive.version_days))


def choose_dates(dataset: Dataset, target: Target, options: DateOptions) -> tuple[dt.date, ...]:
    """Return the nowcast dates.

    Unless they are given, they are every day for daily data, and otherwise those of the versions.
    """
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
        dates = [date for date in given if (start or dt.date.min) <= date <= (end or dt.date.max)]
        if not dates:
            raise InputError("Expected a date of --dates from --from to --to, got none.")
        return tuple(inside_data(archive, date) for date in dates)

    for date in filter(None, (start, end)):
        inside_data(archive, date)
    first, last = _first_and_last_day(dataset, target, start, end)
    return tuple(map(from_day, _days_between(archive, first, last, options)))


def _days_between(archive: Archive, first: int, last: int, options: DateOptions) -> np.ndarray:
    """Return the nowcast days from `first` to `last`."""
    step, all_versions = archive.step, np.array(archive.version_days)
    versions = all_versions[(all_versions >= first) & (all_versions <= last)]
    has_daily_versions = (
        np.median(np.diff(all_versions)) == 1 and len(versions) > (last - first) / 2
    )
    if options.dates is None and (step is Step.DAY or has_daily_versions):
        # One day in each step. They are counted back from the end if only that was given.
        if options.end and not options.start:
            first = step.ceil(first, last)
        return step.shift(first, np.arange(step.between(first, last) + 1))
    if versions.size:
        return versions
    if not options.start:  # take the last version before the period
        return all_versions[all_versions <= last][-1:]
    period = f"from {options.start} to {from_day(last)}"
    if options.dates:
        raise InputError(f"Expected a version {period}, got none.")
    note(f"No version came out {period}, so {options.start} itself is replayed.")
    return np.array([first])


def _first_and_last_day(
    dataset: Dataset, target: Target, start: dt.date | None, end: dt.date | None
) -> tuple[int, int]:
    """Return the first and last nowcast day of a study.

    The user's dates go first, and then the data set's own. Without either, the study leaves history
    before it for the models, and time after it for the truth to come in.
    """
    archive, step = dataset.archive, dataset.archive.step
    if not start and dataset.start:
        start = min(dataset.start, end or dt.date.max)
    if not end and dataset.end and dataset.end >= (start or dt.date.min):
        end = dataset.end
    if start and end:
        return to_day(start), to_day(end)
    first, last = _days_with_cases(archive)
    if end:
        return min(first, to_day(end)), to_day(end)

    last_with_truth = _last_day_with_truth(archive, target)
    if start:
        first = to_day(start)
        if last <= first:
            last = last_with_truth
    elif last_with_truth < first:
        # No date would have a truth. So a short series starts earlier, with less history.
        first_version, last_version = archive.versions[0].day, archive.versions[-1].day
        earliest = int(step.shift(first_version, _fewest_steps(step)))
        halfway = (first_version + last_with_truth) // 2
        first = min(max(earliest, halfway), last_version)
    # A version later in the same step has a truth too.
    end_of_that_step = int(step.ceil(last_with_truth + 1, archive.newest.first_day)) - 1
    return first, max(first, min(last, end_of_that_step))


def _last_day_with_truth(archive: Archive, target: Target) -> int:
    """Return the last day whose value has reached the target, or else has had time to settle."""
    final = archive.version_on(min(target.version or dt.date.max, archive.last_version))
    wait = target.delay_steps(archive.step)
    if wait is None:
        wait = settling_steps(archive.until(final))
    return archive.step.shift(to_day(final), -wait)


def _fewest_steps(step: Step) -> int:
    """Return the least history that a model gets before the first nowcast date."""
    return step.pick(daily=7, weekly=2, slower=2)


def _days_with_cases(archive: Archive) -> tuple[int, int]:
    """Return the default first and last day, before any wait for the truth.

    Long stretches at either end that have only stragglers are left out. The first day then moves
    on, so that the models have some history to learn from.
    """
    step, vintage = archive.step, archive.newest
    first, last = archive.versions[0].day, archive.versions[-1].day
    days = vintage.reference_dates(vintage.history).astype(int)
    cumulative = np.cumsum(np.nansum(np.abs(vintage.counts(vintage.history)), axis=0))
    total = cumulative[-1]

    def day_reaching(cases: float) -> int:
        """Return the day by which so many cases have occurred, within the span of the versions."""
        position = min(int(np.searchsorted(cumulative, cases)), len(days) - 1)
        return int(np.clip(days[position], first, last))

    stragglers = STRAGGLING_CASES * total
    if archive.kind == "count" and total > 10:
        stragglers = max(stragglers, 1.5)  # a single case can always be one
    early, late = day_reaching(stragglers), day_reaching(total - stragglers)
    long_stretch = STRAGGLING_TIME * (last - first)
    if early - first > long_stretch:
        first = early
    if last - late > long_stretch:
        last = late

    usual_history = step.pick(daily=120, weekly=30, slower=24)
    start = int(step.shift(first, min(usual_history, 2 * step.between(first, last) // 3)))
    if start > day_reaching(MOST_CASES * total):  # it would miss most of an outbreak
        earliest = step.shift(first, _fewest_steps(step))
        start = min(start, max(day_reaching(EARLY_CASES * total), earliest))
    if step is Step.WEEK:
        usual_weekday = Counter(day % 7 for day in archive.version_days).most_common(1)[0][0]
        start += (usual_weekday - start) % 7
    return min(start, last), last


def _read_dates(path: Path) -> tuple[dt.date, ...]:
    """Return the dates in a text file. It has one on each line, maybe beside other cells."""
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
        parsed = (parse_date(cell, None) for cell in cells if len(cell) > 5)  # not a mere number
        found = {day for day in parsed if day}
        is_header = number == 1 and not re.search(r"\d{4}", line)
        if len(found) != 1 and line.strip() and not is_header:
            reason = f"expected one date like 2022-01-31, got '{line[:60]}'."
            raise InputError.at(Place(str(path), [number]), reason)
        days |= found
    if not days:
        raise InputError.at(path, "expected dates like 2022-01-31, got none.")
    return tuple(map(from_day, sorted(days)))
