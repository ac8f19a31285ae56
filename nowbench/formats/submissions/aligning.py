"""Bring submissions into line before they are joined: their columns, and their rounds."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nowbench._support.errors import Place
from nowbench._support.notes import note
from nowbench.core.step import Step
from nowbench.formats.submissions.findings import FAULT, SUPERSEDED, Finding
from nowbench.formats.submissions.hub_config import ABSENT
from nowbench.formats.submissions.submission import Submission
from nowbench.formats.tables import Labels
from nowbench_scoring.table import rows_by

ONE_FILE = 0.8  # files belong to weekly rounds if models have just one in this share of the weeks


def with_same_columns(submissions: Sequence[Submission]) -> list[Submission]:
    """Return the submissions with the stratum columns filled in that they may leave out.

    A file may lack a stratum column that its round does not use, or that has only one label.
    """
    labels: dict[str, set[str]] = {}
    for name, own in (item for submission in submissions for item in submission.strata.items()):
        labels.setdefault(name, set()).update(own.values)
    # Files that each lack a column of the other have a wrong name, and no optional column.
    are_optional = any(len(submission.strata) == len(labels) for submission in submissions)
    completed, assumed = [], Counter[tuple[str, str]]()
    for submission in submissions:
        strata, source = dict(submission.strata), submission.source
        round_ = source.hub.round_of(source.round_id) if source.hub else None
        for name in [name for name in labels if name not in strata]:
            if round_ and not round_.uses(name):
                label = ABSENT
            elif are_optional and len(labels[name]) == 1:
                (label,) = labels[name]
                assumed[name, label] += 1
            else:
                continue
            strata[name] = Labels.constant(label, len(submission.model.codes))
        completed.append(replace(submission, strata=strata))
    for (name, label), count in assumed.items():
        note(
            f"The column {name} is absent from {count:,} of the tables. They are taken to be for "
            f"'{label}', as all the others are.",
            "repaired",
        )
    return completed


def unlike_the_rest(submissions: Sequence[Submission]) -> dict[Submission, Finding]:
    """Return a fault for each submission whose stratum columns are not the most common ones."""
    columns = [frozenset(submission.strata) for submission in submissions]
    model = submissions[columns.index(Counter(columns).most_common(1)[0][0])]
    return {
        other: Finding(
            FAULT,
            Place(other.source.name, [1] if other.unit == "line" else []),
            f"expected the stratum columns {list(model.strata)}, as in {model.source.name}, got "
            f"{list(other.strata)}.",
        )
        for other in submissions
        if other.strata.keys() != model.strata.keys()
    }


def in_weekly_rounds(
    submissions: Sequence[Submission], findings: list[Finding]
) -> list[Submission]:
    """Return the submissions with one nowcast date for each weekly round.

    Where targets read like '1 wk ahead', teams date the same round on different weekdays.

    A round's tasks all get its last nowcast date. Of a model's several files, the last counts.
    """
    parts = [
        pd.DataFrame(
            {
                "file": index,
                "task": np.arange(len(s.model.codes)),
                "model": np.array(s.model.values)[s.model.codes],
                "round": s.dates.target - 7 * s.dates.stated,
                "day": s.dates.nowcast,
            }
        )[s.dates.step == Step.WEEK]
        for index, s in enumerate(submissions)
        if s.layout == "German hub" and (s.dates.step == Step.WEEK).any()
    ]
    if not parts:
        return list(submissions)
    tasks = pd.concat(parts, ignore_index=True)
    tasks["last"] = tasks.groupby("round")["day"].transform("max")
    by_model = tasks.groupby(["model", "round"])["day"]
    has_one = by_model.nunique() == 1
    if (tasks["last"] == tasks["day"]).all() or (
        (~has_one).sum() > 1 and has_one.mean() < ONE_FILE
    ):
        return list(submissions)
    tasks["kept"] = tasks["day"] == by_model.transform("max")
    note(
        "Files whose weekly targets count from the same week form one round, though their dates "
        "differ. All get the last of these dates as their nowcast date.",
        "repaired",
    )
    moved = list(submissions)
    for (index,), rows in rows_by(tasks, ["file"]):
        submission, own = moved[index], tasks.iloc[rows]
        days, kept = submission.dates.nowcast.copy(), np.ones(len(submission.model.codes), bool)
        days[own["task"]], kept[own["task"]] = own["last"], own["kept"]
        if not kept.all():
            place = submission.place(np.flatnonzero(~kept[submission.task]))
            findings.append(Finding(SUPERSEDED, place, "the model submitted again in this round."))
        moved[index] = replace(submission, dates=submission.dates._replace(nowcast=days)).take(kept)
    return [submission for submission in moved if len(submission.value)]
