"""The files that the model `command` exchanges with a program; see docs/models/command.md."""

import csv
import math
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from nowbench import Nowcast, Task, Vintage
from nowbench.core.step import from_day, from_days
from nowbench.core.version import Cells

FORMAT_VERSION = 1
ANSWER = "nowcast.csv"
ANSWER_COLUMNS = ("stratum", "horizon", "output_type", "output_type_id", "value")


def write_inputs(folder: Path, vintage: Vintage, task: Task, *, seed: int) -> None:
    """Strata are numbered from 1, so that no program has to keep labels like `01` or `NA` whole."""
    numbers = np.arange(1, len(vintage.strata) + 1)
    settings = {
        "format_version": FORMAT_VERSION,
        "nowcast_date": vintage.date,
        "step": int(vintage.step),
        "window": task.window,
        "target": task.target,
        "history": vintage.history,
        "seed": seed,
        "kind": "rate" if vintage.is_rate.all() else "count",
    }
    labels = zip(vintage.stratum_columns, zip(*vintage.strata, strict=True), strict=True)
    holidays = [
        (n, day) for n, days in zip(numbers, vintage.holidays, strict=True) for day in sorted(days)
    ]
    known = vintage.known(task)
    stratum, column = np.nonzero(~np.isnan(known))  # a rate that was never published is not asked
    tables: dict[str, Mapping[str, Iterable]] = {
        "task": {name: [value] for name, value in settings.items()},
        "levels": {"level": task.levels},
        "targets": {
            "stratum": numbers[stratum],
            "horizon": np.array(task.horizons)[column],
            "target_date": from_days(vintage.target_days(task)[column]),
            "known": known[stratum, column],
            "last_delay": vintage.last_delays(task)[column, 0],
        },
        "strata": {
            "stratum": numbers,
            "population": ["" if np.isnan(p) else p for p in vintage.populations.tolist()],
            **{f"label_{column}": values for column, values in labels},
        },
        "counts": _increments(vintage, numbers),
        "versions": {"report_date": [from_day(version.day) for version in vintage.versions]},
        "holidays": {"stratum": [n for n, _ in holidays], "date": [day for _, day in holidays]},
    }
    if cases := vintage.covariates.get("cases"):
        own = np.zeros(len(cases.vintage.strata), int)
        own[cases.position[cases.available]] = numbers[cases.available]
        increments = _increments(cases.vintage, own)
        tables["cases"] = {**increments, "window": np.full(len(increments["count"]), cases.window)}
    for name, columns in tables.items():
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(columns)
            cells = (c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values())
            writer.writerows(zip(*cells, strict=True))


def _increments(vintage: Vintage, numbers: np.ndarray) -> dict[str, np.ndarray]:
    """Every change, for the strata whose number is not 0, with the delays of the triangle."""
    cells = Cells.of(vintage.versions)
    age = vintage.age(cells.reference)
    columns = {
        "stratum": numbers[cells.stratum],
        "reference_date": from_days(cells.reference),
        "report_date": from_days(cells.report),
        "delay": np.maximum(age - vintage.releases.ago_of(cells.report), 0),
        "count": cells.count,
        "age": age,
    }
    return {name: values[columns["stratum"] > 0] for name, values in columns.items()}


def read_answer(folder: Path, asked: np.ndarray, task: Task) -> Nowcast:
    """All quantiles of the `asked` strata and horizons must be there; the means all or none."""
    strata = len(asked)
    values = np.full((strata, len(task.horizons), len(task.levels) + 1), np.nan)
    with (folder / ANSWER).open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(file, restval="")
        if not set(ANSWER_COLUMNS) <= set(rows.fieldnames or ()):
            raise ValueError(
                f"{ANSWER}, line 1: expected the columns {', '.join(ANSWER_COLUMNS)}, "
                f"got {', '.join(rows.fieldnames or ['none'])}"
            )
        for row in rows:
            try:
                cell = _cell(row, strata, task)
                if not np.isnan(values[cell]):
                    raise ValueError("expected each value once, got a second one")
                values[cell] = _number(row, "value")
            except ValueError as error:
                raise ValueError(f"{ANSWER}, line {rows.line_num}: {error}") from None
    has_mean = not np.isnan(values[..., -1]).all()
    missing = np.isnan(values if has_mean else values[..., :-1])
    if (absent := np.argwhere(missing & asked[..., None])).size:
        stratum, horizon, output = absent[0]
        what = "mean" if output == len(task.levels) else f"quantile {task.levels[output]}"
        raise ValueError(
            f"{ANSWER} lacks {len(absent)} of its values, first the {what} of stratum "
            f"{stratum + 1} at horizon {task.horizons[horizon]}"
        )
    return Nowcast(values[..., :-1], values[..., -1] if has_mean else None)


def _cell(row: dict, strata: int, task: Task) -> tuple[int, int, int]:
    if None in row:
        raise ValueError("expected as many cells as the header has, got more")
    stratum, horizon = _number(row, "stratum"), _number(row, "horizon")
    if not (stratum.is_integer() and 1 <= stratum <= strata and horizon in task.horizons):
        raise ValueError(
            f"expected a row of targets.csv, got stratum {stratum:g} and horizon {horizon:g}"
        )
    if row["output_type"] == "mean":
        output = len(task.levels)
    elif row["output_type"] != "quantile":
        raise ValueError(f"expected the output_type quantile or mean, got '{row['output_type']}'")
    elif (level := round(_number(row, "output_type_id"), 9)) in task.levels:
        output = task.levels.index(level)
    else:
        raise ValueError(f"expected a level of levels.csv, got {level}")
    return int(stratum) - 1, task.horizons.index(int(horizon)), output


def _number(row: dict, column: str) -> float:
    try:
        number = float(row[column])
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number as {column}, got '{row[column]}'")
    return number
