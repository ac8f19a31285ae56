"""Join submissions into one table with a row per model and task, and find repeats and conflicts."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from nowbench._support import limits
from nowbench._support.errors import Place
from nowbench._support.notes import note
from nowbench.core.step import Step, from_days
from nowbench.formats.submissions.dates import horizons
from nowbench.formats.submissions.findings import FAULT, LIKE_LABEL, LISTED, REPEAT, Finding
from nowbench.formats.submissions.submission import Submission
from nowbench.formats.tables import Labels
from nowbench_scoring.table import Nowcasts, distinct_rows, numbered_draws

MAX_LEVELS = 1001
MAX_VALUES = 200 * 10**6
SAME = 1e-12  # relative; a value may have lost its last digits in a CSV file


@dataclass(frozen=True, eq=False)
class Merged:
    """`values` has the columns: each level, the mean, the median, each draw.

    `origin` has the same shape, and counts through the values of all submissions; -1 is none.
    `rows[i]` holds the row of each task of submission i.
    """

    submissions: Sequence[Submission]
    rows: list[np.ndarray]
    keys: pd.DataFrame
    levels: np.ndarray
    values: np.ndarray
    origin: np.ndarray
    starts: np.ndarray
    sample_ids: np.ndarray

    def place(self, origin: int) -> Place:
        index = int(np.searchsorted(self.starts, origin, "right")) - 1
        return self.submissions[index].place(np.array([origin - self.starts[index]]))

    def places(self, origins: np.ndarray) -> Iterator[Place]:
        """Yield one place for each file that these values come from."""
        index = np.searchsorted(self.starts, origins, "right") - 1
        for own in np.unique(index):
            yield self.submissions[own].place(np.sort(origins[index == own]) - self.starts[own])

    @cached_property
    def first_origin(self) -> np.ndarray:
        """The origin of each row's first value."""
        return self.origin.view(np.uint32).min(axis=1).astype(np.int64)  # unsigned, -1 is largest

    def describe(self, row: int) -> str:
        """Return a row in words, such as 'kit, nowcast date 2022-01-31, target date 2022-01-30'."""
        model, nowcast, target, _, *strata = (column.iat[row] for _, column in self.keys.items())
        labels = [
            f"{name} {label}" for name, label in zip(self.keys.columns[4:], strata, strict=True)
        ]
        dates = [f"nowcast date {nowcast.date()}", f"target date {target.date()}"]
        return ", ".join([model, *dates, *labels])

    def nowcasts(self, observed: np.ndarray | None) -> Nowcasts:
        count = len(self.levels)
        median, samples = self.values[:, count + 1].copy(), self.values[:, count + 2 :].copy()
        return Nowcasts(
            self.keys,
            self.levels,
            self.values[:, :count].copy(),
            self.values[:, count].copy(),
            None if np.isnan(median).all() else median,
            samples if samples.size else None,
            observed,
            self.sample_ids if samples.size else None,
        )


def merge(submissions: Sequence[Submission], findings: list[Finding]) -> Merged:
    keys, rows = _keys(submissions)
    outputs = {output for submission in submissions for output in submission.outputs}
    levels = np.array(sorted(level for name, level in outputs if name == "quantile"), float)  # type: ignore[type-var]
    limits.check_size("The table of nowcasts", len(levels), MAX_LEVELS, "quantile levels")
    draws, sample_ids = _draws(submissions, rows, len(keys))
    width = len(levels) + 2 + max(int(draw.max(initial=-1)) + 1 for draw in draws)
    limits.check_size("The table of nowcasts", len(keys) * width, MAX_VALUES, "values")

    starts = np.cumsum([0, *(len(submission.value) for submission in submissions)])
    shape = len(keys), width
    merged = Merged(
        submissions,
        rows,
        keys,
        levels,
        np.full(shape, np.nan),
        np.full(shape, -1, np.int32),
        starts,
        sample_ids,
    )
    column_of: dict = {("quantile", level): i for i, level in enumerate(levels.tolist())}
    column_of |= {("mean", None): len(levels), ("median", None): len(levels) + 1}
    for index, submission in enumerate(submissions):
        column = np.array([column_of.get(o, -1) for o in submission.outputs])[submission.output]
        column[column < 0] = len(levels) + 2 + draws[index]
        _enter(merged, index, rows[index][submission.task] * width + column, findings)
    findings += _like_labels(merged)
    return merged


def _like_labels(merged: Merged) -> Iterator[Finding]:
    """Yield a finding for labels that differ only in case or spacing. They stay apart."""
    for name, column in merged.keys.select_dtypes("category").items():
        usual: dict[str, str] = {}
        for label in column.value_counts().index:
            plain = "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
            if usual.setdefault(plain, label) != label:
                message = f"the {name} {label!r} is kept apart from {usual[plain]!r}."
                for place in merged.places(merged.first_origin[(column == label).to_numpy()]):
                    yield Finding(LIKE_LABEL, place, message)


def _enter(merged: Merged, index: int, cell: np.ndarray, findings: list[Finding]) -> None:
    """Enter one submission's values into their cells, and report repeats and conflicts.

    The first value given for a cell stays. A missing one keeps only its origin.
    """
    submission, values, origin = (
        merged.submissions[index],
        merged.values.ravel(),
        merged.origin.ravel(),
    )
    value, own = submission.value, np.arange(*merged.starts[index : index + 2])
    given, free = ~np.isnan(value), np.isnan(values[cell])
    origin[cell[free & ~given]] = own[free & ~given]
    new = np.flatnonzero(free & given)[::-1]
    values[cell[new]], origin[cell[new]] = value[new], own[new]
    again = np.flatnonzero(given & (origin[cell] != own))
    if not again.size:
        return
    same = np.isclose(value[again], values[cell[again]], rtol=SAME, atol=0)
    if same.sum() > LISTED:
        message = f"repeats an earlier row, such as {merged.place(origin[cell[again[same][0]]])}."
        findings.append(Finding(REPEAT, submission.place(again[same]), message))
    else:
        for at in again[same]:
            message = f"repeats {merged.place(origin[cell[at]])}."
            findings.append(Finding(REPEAT, submission.place(np.array([at])), message))
    for count, at in enumerate(again[~same]):
        if count == LISTED:  # wording each of millions would take minutes
            message = "expected one value, got one that differs from an earlier row's."
            findings.append(Finding(FAULT, submission.place(again[~same][count:]), message))
            break
        name, detail = submission.outputs[submission.output[at]]
        message = (
            f"expected one value for the {name}{'' if detail is None else f' {detail}'} of "
            f"{merged.describe(cell[at] // merged.values.shape[1])}, got {value[at]:.15g} here "
            f"and {values[cell[at]]:.15g} in {merged.place(origin[cell[at]])}."
        )
        findings.append(Finding(FAULT, submission.place(np.array([at])), message))


def _keys(submissions: Sequence[Submission]) -> tuple[pd.DataFrame, list[np.ndarray]]:
    model = Labels.joined([submission.model for submission in submissions])
    strata = {n: Labels.joined([s.strata[n] for s in submissions]) for n in submissions[0].strata}
    if target := _target(submissions, strata.get("target")):
        strata["target"] = target
    nowcast, day, step, _ = map(np.concatenate, zip(*(s.dates for s in submissions), strict=True))
    row, first = distinct_rows([model.codes, nowcast, day, *(s.codes for s in strata.values())])
    nowcast, day = nowcast[first], day[first]
    step = np.where(step[first] > 0, step[first], step.max() or Step.detect(day))

    def categorical(labels: Labels) -> pd.Categorical:
        codes, used = pd.factorize(labels.codes[first], sort=True)
        return pd.Categorical.from_codes(codes, pd.Index([labels.values[code] for code in used]))

    keys = {
        "model_id": categorical(model),
        "nowcast_date": from_days(nowcast).astype("datetime64[s]"),
        "target_date": from_days(day).astype("datetime64[s]"),
        "horizon": horizons(nowcast, day, step),
        **{name: categorical(labels) for name, labels in strata.items()},
    }
    ends = np.cumsum([len(submission.model.codes) for submission in submissions])
    return pd.DataFrame(keys), np.split(row, ends[:-1])


def _target(submissions: Sequence[Submission], target: Labels | None) -> Labels | None:
    """Return labels that tell pathogens or kinds of target apart, or None if there is only one.

    They form the column `target`, which is never pooled.
    """
    parts = []
    for name in dict.fromkeys(name for s in submissions for name in s.quantity):
        absent = [Labels.constant("", len(s.model.codes)) for s in submissions]
        labels = Labels.joined(
            [s.quantity.get(name, a) for s, a in zip(submissions, absent, strict=True)]
        )
        used = {labels.values[code] for code in np.flatnonzero(np.bincount(labels.codes))}
        if len(used - {""}) > 1:
            parts.append(labels)
    if not parts:
        return None
    parts += [target] if target else []
    codes, first = distinct_rows([part.codes for part in parts])
    names = [" ".join(part.values[part.codes[row]] for part in parts).strip() for row in first]
    note(f"The nowcasts have several targets, which are kept apart: {', '.join(names)[:300]}.")
    return Labels.merged(codes, names)


def _draws(
    submissions: Sequence[Submission], rows: list[np.ndarray], count: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the result of `numbered_draws`, with the positions split by submission."""
    tasks, ids = [], []
    for submission, row in zip(submissions, rows, strict=True):
        is_sample = np.array([name == "sample" for name, _ in submission.outputs])
        chosen = is_sample[submission.output] if is_sample.any() else slice(0)
        tasks.append(row[submission.task[chosen]])
        ids.append(Labels(submission.output[chosen], [str(i) for _, i in submission.outputs]))
    draw, sample_ids = numbered_draws(np.concatenate(tasks), Labels.joined(ids).codes, count)
    return np.split(draw, np.cumsum([len(task) for task in tasks])[:-1]), sample_ids
