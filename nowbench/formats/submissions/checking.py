"""Everything that is wrong with a set of submissions, in one pass."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError, Place
from nowbench._support.notes import set_aside
from nowbench.core.dataset import Dataset
from nowbench.core.step import from_day, to_days
from nowbench.core.task import HUB_LEVELS, MAX_STEPS, Task
from nowbench.formats.submissions.aligning import unlike_the_rest, with_same_columns
from nowbench.formats.submissions.dates import dated_like
from nowbench.formats.submissions.findings import ERROR, LISTED, WARNING, Finding, Issue
from nowbench.formats.submissions.hub import Hub
from nowbench.formats.submissions.hub_rules import broken_rules
from nowbench.formats.submissions.merging import Merged, merge
from nowbench.formats.submissions.model_columns import without_model_columns
from nowbench.formats.submissions.observations import observe
from nowbench.formats.submissions.periods import warn_of_other_periods
from nowbench.formats.submissions.reading import Given, as_list, tables_in
from nowbench.formats.submissions.round_levels import unasked_levels
from nowbench.formats.submissions.submission import Submission, read_submissions
from nowbench.formats.tables import Decoding
from nowbench_scoring.table import Nowcasts, row_codes, rows_by


def check(
    sources: Given | Sequence[Given],
    dataset: Dataset | None = None,
    *,
    decoding: Decoding | None = None,
    columns: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Return the problems, with their `file`, `line` (if any), `severity` and `message`."""
    findings: list[Finding] = []
    submissions = []
    tables = [
        replace(table, hub=None) if table.hub and not _is_readable(table.hub, findings) else table
        for table in tables_in(as_list(sources), findings)
    ]
    read = read_submissions(tables, decoding, columns, broken_rules)
    for source, (submission, own) in zip(tables, read, strict=True):
        findings += own
        if submission:
            submissions.append(submission)
        elif not any(finding.issue.severity == "error" for finding in own):
            findings.append(Finding(WARNING, Place(source.name), "nothing here can be scored."))
    if submissions:
        submissions = with_same_columns(submissions)
        unlike = unlike_the_rest(submissions)
        findings += unlike.values()
        merged = merge([s for s in submissions if s not in unlike], findings)
        observed = observe(merged, findings, decoding, outside=False)
        nowcasts = merged.nowcasts(observed)
        findings += [*_crossing(merged, nowcasts), *_negative(merged)]
        findings += _missing_levels(merged, nowcasts)
        findings += _as_scored(merged, nowcasts, dataset)
    return _frame(findings)


def _as_scored(merged: Merged, nowcasts: Nowcasts, dataset: Dataset | None) -> Iterator[Finding]:
    """Yield what `score` would warn of or refuse, once it has the nowcasts and the data."""
    first_file = merged.submissions[0].source.name
    refusal = None
    with set_aside([]) as said:
        try:
            nowcasts = without_model_columns(nowcasts, dataset.archive if dataset else None)
        except InputError as error:
            refusal = Finding(ERROR, Place(first_file), str(error))
        if dataset:
            warn_of_other_periods(nowcasts, dataset)
    yield from (Finding(WARNING, Place(first_file), each["text"]) for each in said)
    if refusal:
        yield refusal
    elif dataset:
        yield from _against_data(merged, nowcasts, dataset)


def _is_readable(hub: Hub, findings: list[Finding]) -> bool:
    try:
        return hub.rounds is not None
    except InputError as error:
        findings.append(Finding.of_error(str(hub.root / "hub-config" / "tasks.json"), error))
        return False


def _has_own_rules(submission: Submission) -> bool:
    """Return whether a hub's tasks.json says which values are allowed and which levels needed."""
    return bool(submission.source.hub and submission.source.hub.rounds)


def _crossing(merged: Merged, nowcasts: Nowcasts) -> Iterator[Finding]:
    levels = nowcasts.levels
    for row, column in np.argwhere(nowcasts.crossing()):
        values = nowcasts.quantiles[row]
        lower = np.nanargmax(values[:column])
        here, there = (merged.place(merged.origin[row, at]) for at in (column, lower))
        other = f"{there.unit} {there.lines[0]}" if there.file == here.file else there
        message = (
            f"quantiles cross: {values[column]:.12g} at the level {levels[column]:g} is below "
            f"{values[lower]:.12g} at the level {levels[lower]:g} ({other})."
        )
        yield Finding(ERROR, here, message)


def _negative(merged: Merged) -> Iterator[Finding]:
    for submission in merged.submissions:
        if _has_own_rules(submission):
            continue
        if (negative := np.flatnonzero(submission.value < 0)).size:
            message = "expected a value of 0 or more, got a negative one."
            yield Finding(ERROR, submission.place(negative), message)


def _missing_levels(merged: Merged, nowcasts: Nowcasts) -> Iterator[Finding]:
    """Yield a finding wherever tasks lack quantile levels that are usual.

    Tasks are alike if they share their file, model and target. A task has an error if it lacks a
    level that half of those like it have. A file gets a warning if its tasks lack a level that half
    of all tasks for their target have. No task lacks a level that its round did not ask for.
    """
    given = merged.origin[:, : len(merged.levels)] >= 0
    has_any = np.asarray(given.any(axis=1))
    given |= unasked_levels(nowcasts)
    keys = merged.keys.filter(["model_id", "target"])
    keys = keys.assign(file=np.searchsorted(merged.starts, merged.first_origin, "right") - 1)
    target = row_codes(keys, ["target"] if "target" in keys else [])[0]
    overall = pd.DataFrame(given[has_any]).groupby(target[has_any]).mean() >= 0.5
    for key, like in rows_by(keys, list(keys.columns)):
        submission, rows = merged.submissions[key[-1]], like[has_any[like]]
        if _has_own_rules(submission) or not rows.size:
            continue
        message = "this task has no quantiles, which others have."
        yield from _at_tasks(merged, like[~has_any[like]], WARNING, message)
        common = given[rows].mean(axis=0) >= 0.5
        for column in np.flatnonzero(common & ~given[rows].all(axis=0)):
            message = f"this task lacks the level {merged.levels[column]:g}, which others have."
            yield from _at_tasks(merged, rows[~given[rows, column]], ERROR, message)
        usual = set(merged.levels[overall.loc[target[rows[0]]].to_numpy()].tolist())
        usual |= set(HUB_LEVELS) if submission.layout == "German hub" else set()
        if absent := sorted(usual - set(merged.levels[common].tolist())):
            model, listed = keys["model_id"].iat[rows[0]], ", ".join(f"{x:g}" for x in absent)
            message = f"{model} lacks the usual levels {listed} here."
            yield Finding(WARNING, Place(submission.source.name), message)


def _against_data(merged: Merged, nowcasts: Nowcasts, dataset: Dataset) -> Iterator[Finding]:
    archive, keys = dataset.archive, nowcasts.keys
    wanted, own = archive.stratum_columns, nowcasts.stratum_columns
    shared = [index for index, name in enumerate(wanted) if name in own]
    position = {tuple(s[i] for i in shared): index for index, s in enumerate(archive.strata)}
    if len(position) < len(archive.strata) or any(
        keys[name].nunique() > 1 for name in own if name not in wanted
    ):
        message = f"expected the data's stratum columns {list(wanted)}, got {own}."
        yield from (Finding(ERROR, Place(s.source.name), message) for s in merged.submissions)
        return
    names = [wanted[index] for index in shared]
    code, first = row_codes(keys, names)
    labels = [tuple(row) for row in keys[names].iloc[first].to_numpy(object)]
    for number, label in enumerate(labels):
        if label not in position:
            message = f"expected a stratum of the data, got '{', '.join(label)}'."
            yield from _at_tasks(merged, np.flatnonzero(code == number), ERROR, message)
    stratum = np.array([position.get(label, -1) for label in labels])[code]

    first_day, target = archive.newest.first_day, dated_like(archive, to_days(keys["target_date"]))
    no_such_date = (archive.step.floor(target, first_day) != target) | (target < first_day)
    for day in np.unique(target[no_such_date]):
        message = (
            f"expected one of the data's {archive.step.adjective} reference "
            f"dates, which start on {from_day(first_day)}, got the target date {from_day(day)}."
        )
        yield from _at_tasks(merged, np.flatnonzero(target == day), ERROR, message)
    yield from _below_known(merged, nowcasts, dataset, np.where(no_such_date, -1, stratum))


def _below_known(
    merged: Merged, nowcasts: Nowcasts, dataset: Dataset, stratum: np.ndarray
) -> Iterator[Finding]:
    """Yield a warning for each median below what was known on its nowcast date.

    It is no error, since downward corrections do occur.
    """
    archive = dataset.archive
    if len(archive.versions) == 1:  # final values do not say what was known before
        return
    target = dated_like(archive, to_days(nowcasts.keys["target_date"]))
    column = np.full(len(nowcasts), len(merged.levels) + 1)
    column[~np.isnan(nowcasts.at_levels([0.5])[:, 0])] = np.searchsorted(merged.levels, 0.5)
    median = merged.values[np.arange(len(column)), column]
    days = to_days(nowcasts.keys["nowcast_date"])
    for day in np.unique(days):
        date, rows = from_day(day), np.flatnonzero(days == day)
        if date < archive.first_version or (date - archive.last_version).days >= archive.step:
            message = (
                f"the nowcast date {date} is outside the data's versions, "
                f"{archive.first_version} to {archive.last_version}."
            )
            for place in merged.places(merged.first_origin[rows]):
                yield Finding(WARNING, place._replace(lines=place.lines[:1]), message)
            continue
        vintage = archive.as_of(date)
        age = vintage.age(target[rows])
        seen = (stratum[rows] >= 0) & (stratum[rows] < len(vintage.strata))
        seen &= (age >= 0) & (age <= MAX_STEPS)
        rows, age = rows[seen], age[seen]
        horizons = tuple(range(0, -age.max(initial=0) - 1, -1))
        task = Task(window=dataset.task.window if dataset.task else 1, horizons=horizons)
        known = vintage.known(task)[stratum[rows], age]
        for at in np.flatnonzero(median[rows] < known - 1e-9):
            row = rows[at]
            message = f"the median {median[row]:.12g} is below {known[at]:.12g}, known on {date}."
            yield Finding(WARNING, merged.place(merged.origin[row, column[row]]), message)


def _at_tasks(merged: Merged, rows: np.ndarray, issue: Issue, message: str) -> Iterator[Finding]:
    return (Finding(issue, place, message) for place in merged.places(merged.first_origin[rows]))


def _frame(findings: Sequence[Finding]) -> pd.DataFrame:
    problems = []
    for issue, (file, lines, unit), message in findings:
        if len(lines) > LISTED:
            message += (
                f" The same goes for {len(lines) - 1:,} more {unit}s, up to {unit} {max(lines)}."
            )
            lines = lines[:1]
        problems += [(file, line, issue.severity, message) for line in list(lines) or [None]]
    frame = pd.DataFrame(problems, columns=["file", "line", "severity", "message"])
    frame = frame.astype({"line": "Int64"}).drop_duplicates()
    return frame.sort_values(
        ["file", "line"], kind="stable", na_position="first", ignore_index=True
    )
