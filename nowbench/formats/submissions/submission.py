"""Read one table of nowcasts into its tasks and their values."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nowbench._support.errors import InputError, Place, unknown
from nowbench._support.names import normalise
from nowbench.formats.submissions.dates import Timing, read_dates
from nowbench.formats.submissions.findings import (
    ASSUMED,
    EMPTY_LABEL,
    FAULT,
    OPEN_END,
    Finding,
)
from nowbench.formats.submissions.hub_config import ABSENT
from nowbench.formats.submissions.layouts import Output, Predictions, layout_of
from nowbench.formats.submissions.rows import Rows
from nowbench.formats.submissions.sources import NowcastSource
from nowbench.formats.tables import Decoding, Labels, Table, read_table
from nowbench.formats.threads import read_in_order
from nowbench_scoring.table import distinct_rows

REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "bemerkung", "kommentar")
Inspection = Callable[[Table, NowcastSource], Iterable[Finding]]


@dataclass(frozen=True, eq=False)
class Submission:
    """`model`, `strata`, `quantity` and `dates` have one entry per task; `task`, `output`, `value`,
    `line` and `observed` have one per value, with positions in the tasks and in `outputs`."""

    source: NowcastSource
    layout: str
    detected: tuple[str, ...]
    unit: str
    model: Labels
    strata: dict[str, Labels]
    quantity: dict[str, Labels]
    dates: Timing
    outputs: list[Output]
    task: np.ndarray
    output: np.ndarray
    value: np.ndarray
    line: np.ndarray
    observed: np.ndarray | None

    def place(self, values: np.ndarray) -> Place:
        return Place(self.source.name, self.line[values], self.unit)

    def take(self, tasks: np.ndarray) -> "Submission":
        """Return only the tasks for which this mask is true."""
        own = tasks[self.task]
        return replace(
            self,
            model=self.model.take(tasks),
            strata={name: labels.take(tasks) for name, labels in self.strata.items()},
            quantity={name: labels.take(tasks) for name, labels in self.quantity.items()},
            dates=Timing(*(column[tasks] for column in self.dates)),
            task=(np.cumsum(tasks, dtype=np.int32) - 1)[self.task[own]],
            output=self.output[own],
            value=self.value[own],
            line=self.line[own],
            observed=None if self.observed is None else self.observed[own],
        )


def read_submissions(
    sources: Sequence[NowcastSource],
    decoding: Decoding | None,
    columns: Mapping[str, str] | None,
    inspect: Inspection | None = None,
) -> Iterator[tuple[Submission | None, list[Finding]]]:
    """Yield for each source what can be read of it, if anything, and its findings."""

    def read(source: NowcastSource) -> tuple[Submission | None, list[Finding]]:
        findings: list[Finding] = []
        return _read(source, findings, decoding, columns or {}, inspect), findings

    return read_in_order(read, sources)


def _read(
    source: NowcastSource,
    findings: list[Finding],
    decoding: Decoding | None,
    columns: Mapping[str, str],
    inspect: Inspection | None,
) -> Submission | None:
    try:
        table = read_table(source.content, decoding, name=source.name)
        table = _renamed(table, columns)
        findings += inspect(table, source) if inspect else ()
        table = source.hub.with_usual_names(table) if source.hub else table
        layout = layout_of(table)
        rows = Rows(table, source, findings)
        values = layout.read(rows)
        return _gathered(rows, values, layout.name) if len(rows) else None
    except InputError as error:
        findings.append(Finding.of_error(source.name, error))
        return None


def _renamed(table: Table, columns: Mapping[str, str]) -> Table:
    names = {}
    for ours, theirs in columns.items():
        if normalise(theirs) in table:
            names[normalise(theirs)] = normalise(ours)
        elif normalise(ours) not in table:
            raise unknown("column", theirs, table.columns, table.name)
    return table.rename(names) if names else table


def _gathered(rows: Rows, values: Predictions, layout: str) -> Submission | None:
    model_column = rows.claim("model_id", "model")
    model = rows.table.text(model_column) if model_column else rows.constant(rows.model_id)
    if "" in model.values:
        rows.refuse(model.codes == model.values.index(""), "expected a model's name, got none.")
    folder = rows.source.model_folder
    for other in sorted(set(model.values) - {folder, ""}) if folder else ():
        message = f"expected {folder} as {model_column}, as in the folder's name, got '{other}'."
        rows.refuse(model.codes == model.values.index(other), message)
    model = Labels(model.codes, [name + rows.source.variant for name in model.values])
    truth_column = rows.claim("observed", "true_value", "oracle_value")
    observed = rows.numbers(truth_column)[0] if truth_column else None
    dates = read_dates(rows, has_truth=observed is not None)
    strata = _strata(rows, values)

    kept = np.flatnonzero(rows.usable[values.row] & (values.output >= 0))
    if not kept.size:
        return None
    row = values.row[kept]
    labelled = [model, *strata.values(), *rows.quantity.values()]
    keys = [dates.nowcast, dates.target, *(x.codes for x in labelled if len(x.values) > 1)]
    task, first = distinct_rows([key[row] for key in keys])
    first_rows = row[first]
    submission = Submission(
        source=rows.source,
        layout=layout,
        detected=tuple(rows.table.detected),
        unit=rows.table.unit,
        model=model.take(first_rows),
        strata={name: labels.take(first_rows) for name, labels in strata.items()},
        quantity={name: labels.take(first_rows) for name, labels in rows.quantity.items()},
        dates=Timing(*(column[first_rows] for column in dates)),
        outputs=values.outputs,
        task=task.astype(np.int32),
        output=values.output[kept],
        value=values.value[kept],
        line=rows.table.lines_of(row).astype(np.int32),
        observed=None if observed is None else observed[row],
    )
    labels = {model_column or "": model, **strata, **rows.quantity}
    outputs = [values.outputs[code] for code in submission.output[-2:]]
    report_cut(rows, labels.get(rows.table.columns[-1]), task, outputs, submission.value)
    return submission


def _strata(rows: Rows, values: Predictions) -> dict[str, Labels]:
    """Return the columns left over, but for those that would tear a task's values apart."""
    spread = sum(name in ("quantile", "sample") for name, _ in values.outputs) > 1
    tasks_span_rows = spread and len(values.row) == len(rows)
    strata = {}
    for name in rows.unclaimed:
        labels = rows.table.text(name)
        if name in REMARKS:
            rows.report(ASSUMED, None, f"the column {name} is taken for remarks, and ignored.")
        elif tasks_span_rows and len(labels.values) == len(rows):
            rows.report(ASSUMED, None, f"the column {name} differs in every row, and is ignored.")
        elif rows.source.hub and rows.source.hub.rounds:
            strata[name] = Labels.merged(labels.codes, [label or ABSENT for label in labels.values])
        else:
            strata[name] = labels
            if "" in labels.values and len(labels.values) > 1:
                empty = labels.codes == labels.values.index("")
                rows.report(EMPTY_LABEL, empty, f"no label in the column {name}.")
    return strata


LONG_FILE = 100  # values; a shorter file may be typed by hand, and uneven on purpose


def report_cut(
    rows: Rows, labels: Labels | None, task: np.ndarray, outputs: list[Output], value: np.ndarray
) -> None:
    """Report a file whose last row has no line end, and so may be cut short.

    It is a fault if the last label, task or value is unlike the others, and otherwise a warning.
    `labels` is the last column, if it holds any. `outputs` are those of the last two values.
    """
    path = rows.source.content
    if rows.table.unit != "line" or not isinstance(path, Path) or _ends_well(path):
        return
    cut = len(task) > LONG_FILE and (_has_short_task(task) or _has_low_value(task, outputs, value))
    if labels and len(task) > 2 and np.sum(task == task[-1]) == 1:
        before, final = (labels.values[code] for code in labels.codes[[max(len(rows) - 2, 0), -1]])
        cut |= before.startswith(final) and before != final
    last = np.array([len(rows) - 1])
    if cut:
        message = "expected a whole last row with a line end. The file seems to be cut short."
        rows.report(FAULT, last, message)
    else:
        rows.report(OPEN_END, last, "there is no line end, so the last cell may be cut short.")


def _ends_well(path: Path) -> bool:
    """Return whether the file ends with a line end, or cannot be judged by that.

    A gzip file has a check sum instead, and a pipe cannot be read again.
    """
    if not path.is_file():
        return True
    with path.open("rb") as file:
        if file.read(2) == b"\x1f\x8b":
            return True
        file.seek(-4, os.SEEK_END)
        return file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def _has_short_task(task: np.ndarray) -> bool:
    sizes = np.bincount(task)
    return len(sizes) > 1 and np.count_nonzero(sizes <= sizes[task[-1]]) == 1


def _has_low_value(task: np.ndarray, outputs: list[Output], value: np.ndarray) -> bool:
    """Return whether the last quantile is missing, or has lost a digit."""
    (_, lower), (_, upper) = outputs
    if task[-1] != task[-2] or not (isinstance(lower, float) and isinstance(upper, float)):
        return False
    return bool((upper > lower and value[-1] < value[-2] / 2) or np.isnan(value[-1]))
