"""What a hubverse hub's admin.json and tasks.json ask of each file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nowbench.core.step import from_days
from nowbench.formats.options import normalise
from nowbench.formats.submissions.dates import NOWCAST_DATES, TARGET_DATES
from nowbench.formats.submissions.findings import ERROR, Finding
from nowbench.formats.submissions.hub import Hub
from nowbench.formats.submissions.submission import Submission
from nowbench_scoring.table import LEVEL_DIGITS, OUTPUT_TYPES

Broken = tuple[np.ndarray, str]  # positions of values (none for the whole file), and the message
WHOLE_FILE = np.zeros(0, int)


def broken_rules(submission: Submission, hub: Hub) -> Iterator[Finding]:
    for values, message in (*_file_name(submission, hub), *_tasks(submission, hub)):
        yield Finding(ERROR, submission.place(values), message)


def _file_name(submission: Submission, hub: Hub) -> Iterator[Broken]:
    source = submission.source
    assert isinstance(source.content, Path)
    formats = hub.admin.get("file_format")
    if isinstance(formats, list) and source.content.suffix[1:] not in formats:
        yield WHOLE_FILE, f"expected the format {' or '.join(map(str, formats))}, as in admin.json."
    if not source.stem.endswith(f"-{source.folder}"):
        yield WHOLE_FILE, f"expected the name ROUND-{source.folder}, as its folder is the model's."


def _tasks(submission: Submission, hub: Hub) -> Iterator[Broken]:
    """Each task must fit one of the model tasks; the one that fits it best is held against it."""
    rounds = [r for r in hub.rounds if submission.source.stem.startswith(f"{r.get('round_id')}-")]
    specs = [spec for round_ in rounds or hub.rounds for spec in round_["model_tasks"]]
    if not specs:
        return
    columns = _task_ids(submission)
    ids = [
        {hub.renames.get(name, normalise(name)): rule for name, rule in spec["task_ids"].items()}
        for spec in specs
    ]
    names = {name for own in ids for name in own}
    used = {name for own in ids for name, rule in own.items() if _listed(rule)}
    if not used <= set(submission.columns) or not set(submission.strata) <= names:
        yield WHOLE_FILE, f"expected the task ids {', '.join(sorted(names))}, as in tasks.json."
    forbidden = [
        {
            name: ~np.isin(columns[name], _listed(rule) or ["", "NA"])
            for name, rule in own.items()
            if name in columns
        }
        for own in ids
    ]
    tasks = len(submission.model.codes)
    misfits = [sum(own.values(), np.zeros(tasks, int)) for own in forbidden]
    types = np.array([name for name, _ in submission.outputs])[submission.output]
    best = np.argmin(
        [
            2 * misfit[submission.task] + ~np.isin(types, list(spec["output_type"]))
            for misfit, spec in zip(misfits, specs, strict=True)
        ],
        axis=0,
    )
    for index, spec in enumerate(specs):
        if not (own := best == index).any():
            continue
        for name, wrong in forbidden[index].items():
            for label in np.unique(columns[name][wrong]):
                values = np.flatnonzero(own & (wrong & (columns[name] == label))[submission.task])
                if values.size:
                    yield values, f"expected a {name} that tasks.json lists, got '{label}'."
        for name in forbidden[index]:
            given = set(columns[name][submission.task[own]].tolist())
            if absent := [x for x in _listed(ids[index][name], ("required",)) if x not in given]:
                yield WHOLE_FILE, f"tasks.json requires the {name} {', '.join(absent)[:200]}."
        for name in np.unique(types[own]):
            values = np.flatnonzero(own & (types == name))
            if name in spec["output_type"]:
                yield from _outputs(submission, values, name, spec["output_type"][name])
            else:
                yield values, f"tasks.json does not allow the output type {name} here."
        for name, rule in spec["output_type"].items():
            if rule.get("is_required") and name in OUTPUT_TYPES:
                lacking = ~np.isin(submission.task, submission.task[types == name])
                if (values := _firsts(submission, np.flatnonzero(own & lacking))).size:
                    yield values, f"tasks.json requires the output type {name} for this task."


def _outputs(
    submission: Submission, values: np.ndarray, name: str, rule: dict[str, Any]
) -> Iterator[Broken]:
    value, bounds = submission.value[values], rule.get("value", {})
    checks = {
        f"values of at least {bounds.get('minimum')}": value < bounds.get("minimum", -np.inf),
        f"values of at most {bounds.get('maximum')}": value > bounds.get("maximum", np.inf),
        "whole numbers": (value % 1 > 0) & (bounds.get("type") == "integer"),
    }
    for expected, wrong in checks.items():
        if wrong.any():
            yield values[wrong], f"expected {expected}, as in tasks.json."

    task, output = submission.task[values], submission.output[values]
    if name == "sample":
        limits = rule.get("output_type_id_params", {})
        fewest, most = limits.get("min_samples_per_task", 1), limits.get("max_samples_per_task")
        count = np.bincount(task)[task]
        for wrong in np.unique(count[(count < fewest) | (count > (most or np.inf))]):
            message = f"expected {fewest} to {most} samples, as in tasks.json, got {wrong}."
            yield _firsts(submission, values[count == wrong]), message
    elif name == "quantile":
        level = np.array([x if kind == name else np.nan for kind, x in submission.outputs])[output]
        allowed, required = (
            np.round(np.array(_listed(rule.get("output_type_id", {}), parts), float), LEVEL_DIGITS)
            for parts in (("required", "optional"), ("required",))
        )
        for wrong in np.setdiff1d(level, allowed):
            yield values[level == wrong], f"expected a level that tasks.json lists, got {wrong:g}."
        for wanted in required:
            if (lacking := ~np.isin(task, task[level == wanted])).any():
                message = f"tasks.json requires the level {wanted:g} for this task."
                yield _firsts(submission, values[lacking]), message


def _task_ids(submission: Submission) -> dict[str, np.ndarray]:
    """Each task's cells as text, under the file's column names."""
    dates = submission.dates
    columns = {name: np.array(own.values)[own.codes] for name, own in submission.strata.items()}
    for names, days in [(NOWCAST_DATES, dates.nowcast), (TARGET_DATES, dates.target)]:
        present = [name for name in (*names, "reference_date") if name in submission.columns]
        if free := [name for name in present if name not in columns]:
            columns[free[0]] = from_days(days).astype(str)
    if "horizon" in submission.columns:
        columns["horizon"] = np.array(["" if np.isnan(h) else str(int(h)) for h in dates.stated])
    return columns


def _listed(rule: dict[str, Any], parts: tuple[str, ...] = ("required", "optional")) -> list[str]:
    return [str(value) for part in parts for value in rule.get(part) or ()]


def _firsts(submission: Submission, values: np.ndarray) -> np.ndarray:
    """The first of these values in each task."""
    return np.sort(values[np.unique(submission.task[values], return_index=True)[1]])
