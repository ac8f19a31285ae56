"""One small reader for each layout of a table of nowcasts."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench.core.step import UNITS, Step
from nowbench.formats import Format, recognise
from nowbench.formats.submissions import findings
from nowbench.formats.submissions.hub import TARGET_DATES
from nowbench.formats.submissions.rows import Rows, header_of
from nowbench.formats.tables import Labels, Table
from nowbench.formats.tables.cells import is_missing
from nowbench_scoring.table import LEVEL_DIGITS, OUTPUT_TYPES, distinct_rows

UNSCORED_TYPES = ("cdf", "pmf")
LEVEL_COLUMNS = ("quantile_level", "quantile")
_TYPE_COLUMNS = {"type", "output_type", "output_type_id"}
_TARGET_TEXT = re.compile(r"([-+]?\d{1,4}) (day|wk|week|month|quarter|year)s? ahead (.+)")
_LEVEL_COLUMN = re.compile(r"q(\d\d?(?:\.\d+)?)")
_LOWER_BOUND = re.compile(r"lower(?:_?([1-9]\d))?")  # perhaps with the interval's width in percent
_BESIDE_INTERVALS = ("known", "sd", "probability_rising", "trend")
_RESPINOW_NAME = re.compile(r"([a-z]+)-([a-z]+)-(.+-.+)")

Output = tuple[str, float | str | None]  # an output type, with its level or its sample's id


class Predictions(NamedTuple):
    """Value i stands in row `row[i]` and is the output `outputs[output[i]]`; -1 is unusable."""

    row: np.ndarray
    output: np.ndarray
    outputs: list[Output]
    value: np.ndarray


def own_table(rows: Rows) -> Predictions:
    """Return the predictions in nowbench's table, which is also the hubverse's."""
    timing = [name for name in ("horizon", *TARGET_DATES) if name in rows.table]
    if rows.source.hub and (timing or rows.source.hub.rounds):
        undated = np.ones(len(rows), bool)
        for name in timing:
            undated &= _missing(rows, name)
        rows.skip(undated, findings.NO_TARGET_DATE, "no horizon and no target date.")
    return _long(rows, "output_type", "output_type_id")


def german_hub(rows: Rows) -> Predictions:
    values = _long(rows, "type", "quantile")
    rows.claim("target")
    codes, texts = rows.table.text("target")
    parts = [_TARGET_TEXT.fullmatch(" ".join(text.lower().split())) for text in texts]
    for code, text in enumerate(texts):
        if parts[code] is None:
            rows.refuse(
                codes == code, f"expected a target like '-3 day ahead inc hosp', got '{text}'."
            )
    horizon = np.array([int(part[1]) if part else 0 for part in parts], int)
    step = np.array([UNITS[part[2][0]] if part else Step.WEEK for part in parts], int)
    rows.horizon = horizon[codes], step[codes]
    _claim_quantity(rows, "pathogen", "disease")
    rows.quantity["unit"] = Labels.merged(codes, [Step(s).adjective for s in step])
    rows.quantity["kind"] = Labels.merged(codes, [part[3] if part else "" for part in parts])
    return values


def respinow(rows: Rows) -> Predictions:
    """Return the predictions in a RESPINOW file, which is named date-source-disease-team-model."""
    values = _long(rows, "type", "quantile")
    _claim_quantity(rows, "pathogen", "disease")
    if match := _RESPINOW_NAME.fullmatch(rows.source.title):
        rows.model_id = match[3]
        rows.quantity["series"] = rows.constant(f"{match[1]} {match[2]}")
    return values


def scoringutils(rows: Rows) -> Predictions:
    """Return the quantiles, samples or points in a table of scoringutils.

    It may have rows that hold only an observation.
    """
    column = rows.claim("predicted", "prediction", "value") or ""
    rows.skip(_missing(rows, column), findings.MISSING_VALUE, f"no value in the column {column}.")
    _claim_quantity(rows, "pathogen", "disease", "target_type", "target_variable", "scale")
    if level := rows.claim(*LEVEL_COLUMNS):
        for restated in ("interval_range", "range", "boundary"):
            rows.claim(restated)
        return _outputs(rows, rows.constant("quantile"), level, column)
    if sample := rows.claim("sample_id", "sample"):
        return _outputs(rows, rows.constant("sample"), sample, column)
    message = "without quantile_level or sample_id, each prediction counts as a mean and a median."
    rows.report(findings.ASSUMED, None, message)
    return _wide(rows, [(column, ("mean", None)), (column, ("median", None))])


def epinowcast(rows: Rows) -> Predictions:
    """Return the predictions in epinowcast's summary: a row per target, with q5, q95 and so on."""
    columns: list[tuple[str, Output]] = [
        (name, ("quantile", round(float(match[1]) / 100, LEVEL_DIGITS)))
        for name in rows.table.columns
        if (match := _LEVEL_COLUMN.fullmatch(name))
    ]
    columns += [("mean", ("mean", None))] if "mean" in rows.table else []
    if "median" in rows.table and "q50" not in rows.table:
        columns.append(("median", ("quantile", 0.5)))
    unused = ["median", "sd", "mad", "rhat", "ess_bulk", "ess_tail", "group", ".group", "holiday"]
    unused += ["confirm", "max_confirm", "new_confirm", "cum_prop_reported", "prop_reported"]
    unused += ["delay", "report_date"] if "nowcast_date" in rows.table else ["delay"]
    for name in [*unused, *(name for name, _ in columns)]:
        rows.claim(name)
    return _wide(rows, columns)


def intervals(rows: Rows) -> Predictions:
    """Return the predictions in a published table: a row per target, with its interval's bounds.

    nowbench's own nowcast.csv is such a table.
    """
    columns: list[tuple[str, Output]] = []
    for lower, upper, width in _bounds(rows.table.columns):
        tail = (1 - (width or 95) / 100) / 2
        columns.append((lower, ("quantile", round(tail, LEVEL_DIGITS))))
        columns.append((upper, ("quantile", round(1 - tail, LEVEL_DIGITS))))
        if width is None:
            _assume_95_percent(rows)
    if "median" in rows.table:
        columns.append(("median", ("quantile", 0.5)))
    if "mean" in rows.table:
        columns.append(("mean", ("mean", None)))
    for name in [*_BESIDE_INTERVALS, "median", "lower", "upper", *dict(columns)]:
        rows.claim(name)
        rows.claim(f"{name}_per_100k")
    run = rows.source.run
    if run and (window := run["task"]["window"]) > 1:
        message = f"its values are sums over {window} steps, so score it with --window {window}."
        rows.report(findings.CONVENTION, None, message)
    rows.may_lack_nowcast_date = True
    return _wide(rows, columns)


def _bounds(columns: Collection[str]) -> list[tuple[str, str, int | None]]:
    """Return each interval's two columns, and its width in percent if their names state it."""
    found = []
    for lower in columns:
        match, upper = _LOWER_BOUND.fullmatch(lower), lower.replace("lower", "upper")
        if match and upper in columns:
            found.append((lower, upper, int(match[1]) if match[1] else None))
    return found


def _assume_95_percent(rows: Rows) -> None:
    run = rows.source.run
    if run and not {0.025, 0.975} <= set(run["task"]["levels"]):
        raise InputError.at(
            rows.table.name,
            "expected lower and upper to bound a 95% interval, but the run that wrote them had "
            f"other levels. Score its whole folder, {Path(rows.table.name).parent}, instead.",
        )
    message = (
        "lower and upper are read as a 95% interval. If it is another, such as 90%, give "
        "--nowcast-column lower_90=lower --nowcast-column upper_90=upper."
    )
    rows.report(findings.CONVENTION, None, message)


def _has_intervals(columns: set[str]) -> bool:
    return bool(_bounds(columns)) and not columns & {"output_type", "output_type_id"}


def _is_scoringutils(columns: set[str]) -> bool:
    predicts = columns & {"predicted", "prediction"} or columns >= {"quantile_level", "value"}
    return bool(predicts) and not columns & _TYPE_COLUMNS


def _is_epinowcast(columns: set[str]) -> bool:
    return len(list(filter(_LEVEL_COLUMN.fullmatch, columns))) > 1 and not columns & _TYPE_COLUMNS


# Each is detected by the set of a table's columns.
LAYOUTS = [
    Format("nowbench or hubverse", {"output_type", "output_type_id", "value"}.issubset, own_table),
    Format("German hub", {"type", "quantile", "value", "target"}.issubset, german_hub),
    Format("RESPINOW", {"type", "quantile", "value"}.issubset, respinow),
    Format("scoringutils", _is_scoringutils, scoringutils),
    Format("epinowcast", _is_epinowcast, epinowcast),
    Format("interval", _has_intervals, intervals),
]


def layout_of(table: Table) -> Format[Predictions]:
    if layout := recognise(LAYOUTS, set(table.columns)):
        return layout
    raise InputError.at(
        header_of(table),
        f"expected the columns output_type, output_type_id and value "
        "(nowbench, hubverse); type, quantile and value (German hub, RESPINOW); quantile_level "
        "and predicted (scoringutils); or median, lower and upper. "
        f"Got {', '.join(table.columns)[:300]}. "
        "--nowcast-column maps other names.",
        option="--nowcast-column",
    )


def _long(rows: Rows, type_column: str, id_column: str) -> Predictions:
    for name in (type_column, id_column, "value"):
        rows.claim(name)
    _skip_points_beside_medians(rows, type_column)
    codes, texts = rows.table.text(type_column)
    for text in [text for text in texts if text.lower() not in (*OUTPUT_TYPES, "point")]:
        issue = findings.UNKNOWN_TYPE if text else findings.FAULT
        message = f"expected the type quantile, mean, median or sample, got '{text}'."
        if text.lower() in UNSCORED_TYPES:
            issue, message = findings.OTHER_TYPE, f"the type {text} is not scored."
        rows.skip(codes == texts.index(text), issue, message)
        codes, texts = rows.table.text(type_column)
    types = [text.lower() for text in texts]
    if "point" in types:
        message = "a value of the type point counts as the median, unless the level 0.5 is given."
        rows.report(findings.CONVENTION, None, message)
        types = ["median" if name == "point" else name for name in types]
    return _outputs(rows, Labels.merged(codes, types), id_column, "value")


def _skip_points_beside_medians(rows: Rows, type_column: str) -> None:
    """A point stands in for the median, so it gives way where its task has a row of that type."""
    codes, texts = rows.table.text(type_column)
    types = np.array([text.lower() for text in texts])
    if "point" in types and "median" in types:
        keys = [rows.table.codes(name) for name in rows.unclaimed]
        task = distinct_rows([np.zeros(len(rows), int), *keys])[0]
        has_median = np.isin(task, task[(types == "median")[codes]])
        message = "the type point is not scored beside a median."
        rows.skip((types == "point")[codes] & has_median, findings.OTHER_TYPE, message)


def _outputs(rows: Rows, types: Labels, id_column: str, value_column: str) -> Predictions:
    output = np.full(len(rows), -1, np.int32)
    outputs: list[Output] = []
    for code, name in enumerate(types.values):
        chosen = np.flatnonzero(types.codes == code)
        ids: list[float | str | None]
        if name == "quantile":
            own, ids = _levels(rows, id_column, chosen)
        elif name == "sample":
            rows.refuse(
                chosen[_missing(rows, id_column)[chosen]], "expected a sample id, got none."
            )
            codes, texts = rows.table.text(id_column)
            own, used = pd.factorize(codes[chosen])
            ids = [texts[position] for position in used]
        else:
            own, ids = np.zeros(len(chosen), int), [None]
        output[chosen] = np.where(own < 0, -1, own + len(outputs))
        outputs += [(name, each) for each in ids]
    return Predictions(np.arange(len(rows)), output, outputs, _values(rows, value_column))


def _levels(rows: Rows, column: str, chosen: np.ndarray) -> tuple[np.ndarray, list]:
    """Return each chosen row's position among the quantile levels, or -1, and these levels."""
    reported = len(rows.findings)
    levels = rows.numbers(column)[0][chosen]  # quick, as it copies no table; but ids can be text
    if len(rows.findings) > reported or np.isnan(levels).any():
        del rows.findings[reported:]
        levels = rows.numbers(column, needed=True, among=chosen)[0]
    cell = rows.table.codes(column)[chosen]
    of_cell = np.full(cell.max() + 1, np.nan)
    of_cell[cell] = levels
    for code in np.flatnonzero((of_cell < 0) | (of_cell > 1)):
        message = f"expected a quantile level from 0 to 1 in the column {column}"
        rows.refuse(chosen[cell == code], f"{message}, got {of_cell[code]:g}.")
        of_cell[code] = np.nan
    valid = ~np.isnan(of_cell)
    position = np.where(valid, np.cumsum(valid) - 1, -1)
    return position[cell], of_cell[valid].round(LEVEL_DIGITS).tolist()


def _wide(rows: Rows, columns: list[tuple[str, Output]]) -> Predictions:
    values = {name: _values(rows, name) for name in dict(columns)}
    return Predictions(
        np.tile(np.arange(len(rows)), len(columns)),
        np.repeat(np.arange(len(columns), dtype=np.int32), len(rows)),
        [output for _, output in columns],
        np.concatenate([values[name] for name, _ in columns]),
    )


def _values(rows: Rows, column: str) -> np.ndarray:
    values, bad = rows.numbers(column)
    rows.report(
        findings.MISSING_VALUE, np.isnan(values) & ~bad, f"no value in the column {column}."
    )
    return values


def _missing(rows: Rows, column: str) -> np.ndarray:
    codes, texts = rows.table.text(column)
    return np.array([is_missing(text) for text in texts], bool)[codes]


def _claim_quantity(rows: Rows, *names: str) -> None:
    while name := rows.claim(*names):
        rows.quantity[name] = rows.table.text(name)
