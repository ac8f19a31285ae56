"""Hold one file against its own round in a hubverse hub's admin.json and tasks.json.

The file is taken as it stands, so rows that nowbench does not score are checked too.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nowbench._support.errors import Place, first_few
from nowbench.core.step import from_days
from nowbench.formats.submissions.findings import ERROR, Finding
from nowbench.formats.submissions.hub import TARGET_DATES, Hub
from nowbench.formats.submissions.hub_config import ABSENT, DATE, ModelTask, OutputRule, Round
from nowbench.formats.submissions.sources import NowcastSource
from nowbench.formats.tables import NO_DATE, Table
from nowbench_scoring.table import LEVEL_DIGITS, row_codes

Broken = tuple[Any, str]  # positions of rows (none for the whole file), and the message
WHOLE_FILE = np.zeros(0, int)
OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")
NAMED = 12  # absent tasks


def broken_rules(table: Table, source: NowcastSource) -> Iterator[Finding]:
    if source.hub:
        lines = np.asarray(table.lines)
        for rows, message in _broken(table, source, source.hub):
            yield Finding(ERROR, Place(table.name, lines[np.asarray(rows)], table.unit), message)


def _broken(table: Table, source: NowcastSource, hub: Hub) -> Iterator[Broken]:
    assert isinstance(source.content, Path)
    formats, round_id = hub.admin.get("file_format"), source.round_id
    if isinstance(formats, list) and source.content.suffix[1:] not in formats:
        yield WHOLE_FILE, f"expected the format {' or '.join(map(str, formats))}, as in admin.json."
    if round_id == source.stem:
        yield WHOLE_FILE, f"expected the name ROUND-{source.folder}, as its folder is the model's."
    if not hub.rounds or not set(OUTPUT_COLUMNS) <= set(table.columns):
        return
    round_ = hub.round_of(round_id)
    if round_ is None and round_id != source.stem:
        yield WHOLE_FILE, f"expected a round of tasks.json in the file's name, got '{round_id}'."
    round_ = round_ or _round_by_content(table, hub)

    names = round_.task_ids
    if (
        not {*filter(round_.uses, names)}
        <= {*table.columns}
        <= {*names, *OUTPUT_COLUMNS, "model_id"}
    ):
        yield WHOLE_FILE, f"expected the task ids {', '.join(sorted(names))}, as in tasks.json."
    names = [name for name in names if name in table]
    rows = pd.DataFrame({name: _cells(table, name, round_) for name in [*names, "output_type"]})
    # A date that differs from the file's name is found when the file is read.
    is_named = round_.column in names and round_id in round_.ids and not DATE.fullmatch(round_id)
    if is_named and (other := np.flatnonzero(rows[round_.column] != round_id)).size:
        yield other, f"expected {round_id} as {round_.column}, as in the file's name."

    following = {round_.column, *round_.derived}
    if round_.uses("horizon"):
        following |= {*TARGET_DATES, hub.date_columns[1]}
    best = _best_task(rows, round_.tasks)
    for index, task in enumerate(round_.tasks):
        own = rows[best == index]
        fits = np.ones(len(own), bool)
        for name in names:
            wrong = ~own[name].isin(_allowed(task, name)).to_numpy()
            fits &= ~wrong
            for label, at in own[wrong].groupby(name).groups.items():
                yield at, f"expected a {name} that tasks.json lists, got '{label}'."
        yield from _absent_tasks(own[fits], task, [name for name in names if name not in following])
        yield from _output_types(table, own, task, names)


def _round_by_content(table: Table, hub: Hub) -> Round:
    def fit(round_: Round) -> tuple[bool, int]:
        column = round_.column or ""
        is_own = column in table and not round_.ids.isdisjoint(_cells(table, column, round_))
        return is_own, -len(set(round_.task_ids) ^ set(table.columns))

    return max(hub.rounds, key=fit)


def _text(value: Any) -> str:
    """A number is spelled in one way, so that 1 and 1.0 agree."""
    if isinstance(value, int | float):
        return f"{round(value, LEVEL_DIGITS) + 0:.15g}"
    return ABSENT if value in (None, "") else str(value)


def _spelled(labels: Sequence[str], listed: Sequence[Any]) -> np.ndarray:
    """Cells are numbers where tasks.json lists numbers. Otherwise 01 and 1 differ."""
    texts, are_numbers = list(map(_text, labels)), any(isinstance(x, int | float) for x in listed)
    for index, label in enumerate(labels if are_numbers else ()):
        with suppress(ValueError):
            texts[index] = _text(float(label))
    return np.array(texts, object)


def _cells(table: Table, name: str, round_: Round) -> np.ndarray:
    listed = [task.ids[name] for task in round_.tasks if name in task.ids]
    codes, labels = table.text(name)
    cells = _spelled(labels, [value for own in listed for value in own.allowed])[codes]
    if any(own.are_dates for own in listed):
        days = table.dates(name, missing=True, problems=[])
        distinct, position = np.unique(days, return_inverse=True)
        cells = np.where(days == NO_DATE, cells, from_days(distinct).astype(str)[position])
    return cells


def _allowed(task: ModelTask, name: str) -> list[str]:
    return list(map(_text, task.ids[name].allowed if name in task.ids else ())) or [ABSENT]


def _best_task(rows: pd.DataFrame, tasks: list[ModelTask]) -> np.ndarray:
    """Each row must fit one of the model tasks, and is held against the one that it fits best."""
    misfits = np.zeros((len(tasks), len(rows)))
    for misfit, task in zip(misfits, tasks, strict=True):
        naming = {name for keys, _ in task.targets for name in keys}
        for name in rows.columns.drop("output_type"):
            wrong = ~rows[name].isin(_allowed(task, name)).to_numpy()
            misfit += wrong * (10 if name in naming else 2)
        misfit += ~rows["output_type"].isin(list(task.outputs)).to_numpy()
    return misfits.argmin(axis=0)


def _absent_tasks(rows: pd.DataFrame, task: ModelTask, names: list[str]) -> Iterator[Broken]:
    """Whatever a file has for one value of a task id, it must have for each required value.

    A model task may be left out altogether, unless each of its task ids has required values.
    """
    names = [name for name in names if _allowed(task, name) != [ABSENT]]
    required = {name: list(map(_text, task.ids[name].required)) for name in names}
    given = wanted = set(rows[names].drop_duplicates().itertuples(index=False, name=None))
    is_due = any(output.is_required for output in task.outputs.values())
    if not given and names and is_due and all(required.values()):
        wanted = {tuple(values[0] for values in required.values())}
    for at, values in enumerate(required.values()):
        wanted = wanted | {(*own[:at], value, *own[at + 1 :]) for own in wanted for value in values}
    if absent := sorted(wanted - given):
        shown = [at for at, name in enumerate(names) if len(_allowed(task, name)) > 1] or [0]
        listed = first_few((f"({', '.join(own[at] for at in shown)})" for own in absent), NAMED)
        columns = ", ".join(names[at] for at in shown)
        yield WHOLE_FILE, f"tasks.json requires these combinations of ({columns}): {listed}."


def _output_types(
    table: Table, rows: pd.DataFrame, task: ModelTask, names: list[str]
) -> Iterator[Broken]:
    if rows.empty:
        return
    number = pd.Series(row_codes(rows, names)[0], rows.index)
    for name, at in rows.groupby("output_type").groups.items():
        if name in task.outputs:
            yield from _values(table, number[at], str(name), task.outputs[str(name)])
        else:
            yield at, f"tasks.json does not allow the output type {name} here."
    for name in (name for name, output in task.outputs.items() if output.is_required):
        if len(lacking := number[~number.isin(number[rows["output_type"] == name])]):
            message = f"tasks.json requires the output type {name} for this task."
            yield lacking.drop_duplicates().index, message


def _values(table: Table, task: pd.Series, name: str, output: OutputRule) -> Iterator[Broken]:
    """`task` numbers the tasks of the rows of one output type, which are its index."""
    rows, (low, high) = task.index.to_numpy(), output.bounds
    value = table.numbers("value", problems=[])[rows]
    checks = {
        f"values of at least {low:g}": value < low,
        f"values of at most {high:g}": value > high,
        "whole numbers": (value % 1 > 0) & output.is_whole,
    }
    for expected, wrong in checks.items():
        if wrong.any():
            yield rows[wrong], f"expected {expected}, as in tasks.json."

    if name == "sample":
        (fewest, most), count = output.samples, task.map(task.value_counts())
        for found in count[(count < fewest) | (count > most)].unique():
            message = f"expected {fewest:g} to {most:g} samples, as in tasks.json, got {found}."
            yield task[count == found].drop_duplicates().index, message
    elif name not in ("mean", "median"):
        what = "level" if name == "quantile" else f"{name} id"
        codes, labels = table.text("output_type_id")
        ids = _spelled(labels, output.ids.allowed)[codes[rows]]
        for label in sorted(set(ids) - set(map(_text, output.ids.allowed))):
            yield rows[ids == label], f"expected a {what} that tasks.json lists, got {label}."
        numbers, first = np.unique(task, return_index=True)
        for label in map(_text, output.ids.required):
            if (lacking := first[~np.isin(numbers, task.to_numpy()[ids == label])]).size:
                yield (
                    rows[np.sort(lacking)],
                    f"tasks.json requires the {what} {label} for this task.",
                )
