"""Read one table of nowcasts into its tasks and their values."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from nowbench.errors import InputError, unknown
from nowbench.formats.headers import normalise
from nowbench.formats.nowcasts.dating import Dates, read_dates
from nowbench.formats.nowcasts.findings import ASSUMED, EMPTY_LABEL, Finding, Place
from nowbench.formats.nowcasts.layouts import Output, Values, recognise
from nowbench.formats.nowcasts.rows import Rows, distinct_rows
from nowbench.formats.nowcasts.sources import Source
from nowbench.formats.nowcasts.truncation import report_cut
from nowbench.formats.tables import Decoding, Labels, Table, read_table

REMARKS = ("comment", "comments", "note", "notes", "remark", "remarks", "bemerkung", "kommentar")
THREADS = 2  # parsing runs in parallel, and is about half of the work; more would only wait


@dataclass(frozen=True, eq=False)
class Submission:
    """`model`, `strata`, `quantity` and `dates` have one entry per task; `task`, `output`, `value`,
    `line` and `observed` have one per value, with positions in the tasks and in `outputs`."""

    source: Source
    layout: str
    columns: list[str]
    detected: tuple[str, ...]
    unit: str
    model: Labels
    strata: dict[str, Labels]
    quantity: dict[str, Labels]
    dates: Dates
    outputs: list[Output]
    task: np.ndarray
    output: np.ndarray
    value: np.ndarray
    line: np.ndarray
    observed: np.ndarray | None

    def place(self, values: np.ndarray) -> Place:
        return Place(self.source.name, self.line[values], self.unit)


def read_submissions(
    sources: Sequence[Source], decoding: Decoding | None, columns: Mapping[str, str] | None
) -> Iterator[tuple[Submission | None, list[Finding]]]:
    """For each source in turn: what can be read, if anything, and what was found on the way."""

    def read(source: Source) -> tuple[Submission | None, list[Finding]]:
        findings: list[Finding] = []
        return _read(source, findings, decoding, columns or {}), findings

    with ThreadPoolExecutor(THREADS) as pool:
        yield from pool.map(read, sources)


def _read(
    source: Source, findings: list[Finding], decoding: Decoding | None, columns: Mapping[str, str]
) -> Submission | None:
    try:
        table = read_table(source.content, decoding, name=source.name)
        table = _renamed(table, columns, source)
        layout, reader = recognise(table)
        rows = Rows(table, source, findings)
        values = reader(rows)
        return _gathered(rows, values, layout) if len(rows) else None
    except InputError as error:
        findings.append(Finding.of_error(source.name, error))
        return None


def _renamed(table: Table, columns: Mapping[str, str], source: Source) -> Table:
    names = {} if source.hub is None or "target" in table else dict(source.hub.renames)
    for ours, theirs in columns.items():
        if normalise(theirs) in table:
            names[normalise(theirs)] = normalise(ours)
        elif normalise(ours) not in table:
            raise unknown("column", theirs, table.columns, table.name)
    if not names:
        return table
    displaced = [name for name in names.values() if name in table and name not in names]
    return table.drop(displaced).rename(names)


def _gathered(rows: Rows, values: Values, layout: str) -> Submission | None:
    model_column = rows.claim("model_id", "model")
    model = rows.table.text(model_column) if model_column else rows.constant(rows.model_id)
    if "" in model.values:
        rows.refuse(model.codes == model.values.index(""), "expected a model's name, got none.")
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

    def per_task(labels: Labels) -> Labels:
        return Labels(labels.codes[row[first]], labels.values)

    submission = Submission(
        source=rows.source,
        layout=layout,
        columns=rows.table.columns,
        detected=tuple(rows.table.detected),
        unit=rows.table.unit,
        model=per_task(model),
        strata={name: per_task(labels) for name, labels in strata.items()},
        quantity={name: per_task(labels) for name, labels in rows.quantity.items()},
        dates=Dates(*(column[row[first]] for column in dates)),
        outputs=values.outputs,
        task=task.astype(np.int32),
        output=values.output[kept],
        value=values.value[kept],
        line=rows.lines[row].astype(np.int32),
        observed=None if observed is None else observed[row],
    )
    labels = {model_column or "": model, **strata, **rows.quantity}
    outputs = [values.outputs[code] for code in submission.output[-2:]]
    report_cut(rows, labels.get(rows.table.columns[-1]), task, outputs, submission.value)
    return submission


def _strata(rows: Rows, values: Values) -> dict[str, Labels]:
    """The columns left over, but for those that would tear a task's values apart."""
    spread = sum(name in ("quantile", "sample") for name, _ in values.outputs) > 1
    tasks_span_rows = spread and len(values.row) == len(rows)
    strata = {}
    for name in rows.unclaimed:
        labels = rows.table.text(name)
        if name in REMARKS:
            rows.report(ASSUMED, None, f"the column {name} is taken for remarks, and ignored.")
        elif tasks_span_rows and len(labels.values) == len(rows):
            rows.report(ASSUMED, None, f"the column {name} differs in every row, and is ignored.")
        else:
            strata[name] = labels
            if "" in labels.values and len(labels.values) > 1:
                empty = labels.codes == labels.values.index("")
                rows.report(EMPTY_LABEL, empty, f"no label in the column {name}.")
    return strata
