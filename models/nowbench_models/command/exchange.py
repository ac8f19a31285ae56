"""The files that the model `command` exchanges with a program; see docs/models/command.md."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from nowbench import Nowcast, Task, Vintage
from nowbench.core.step import from_day, from_days
from nowbench.core.version import Cells
from nowbench_models.blocks import counted_delay

FORMAT_VERSION = 1
FILLED_DELAYS = 60  # days; later reports stay where they are
ANSWER = "nowcast.csv"
ANSWER_COLUMNS = ("stratum", "horizon", "output_type", "output_type_id", "value")
OUTPUT_TYPES = ("quantile", "mean", "sample")
Output = tuple[str, str]  # its type and id


def write_inputs(
    folder: Path, vintage: Vintage, task: Task, *, seed: int, fill_days_off: bool = True
) -> None:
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
        "samples": task.samples,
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
        "counts": _increments(vintage, numbers, fill_days_off),
        "versions": {"report_date": [from_day(version.day) for version in vintage.versions]},
        "holidays": {"stratum": [n for n, _ in holidays], "date": [day for _, day in holidays]},
    }
    if cases := vintage.covariates.get("cases"):
        own = np.zeros(len(cases.vintage.strata), int)
        own[cases.position[cases.available]] = numbers[cases.available]
        increments = _increments(cases.vintage, own, fill_days_off)
        tables["cases"] = {**increments, "window": np.full(len(increments["count"]), cases.window)}
    for name, columns in tables.items():
        _write(folder / f"{name}.csv", columns)


def write_filled_triangle(folder: Path, vintage: Vintage, task: Task) -> None:
    """Write filled.csv, which holds the cells of the filled triangle that are not 0."""
    usual = vintage.step.pick(daily=182, weekly=52, slower=52)
    max_delay = min(max(usual, counted_delay(vintage, task) or 0), vintage.span)
    cells, seen = vintage.filled_triangle(max_delay, vintage.span, tail=True)
    stratum, row, delay = np.nonzero(np.nan_to_num(cells))
    columns = {
        "stratum": stratum + 1,
        "reference_date": vintage.reference_dates(vintage.span)[row],
        "delay": delay,
        "count": cells[stratum, row, delay],
        "age": vintage.span - 1 - row,
        "seen": seen[stratum, row, delay].astype(int),
    }
    _write(folder / "filled.csv", columns)


def _write(path: Path, columns: Mapping[str, Iterable]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        cells = (c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values())
        writer.writerows(zip(*cells, strict=True))


def _with_days_off_filled(vintage: Vintage) -> Cells:
    """Return every change, with what waited over a stratum's days off moved back to those days.

    A program can tell a missing version from versions.csv, but not a stratum's day off.
    """
    cells = Cells.of(vintage.versions)
    has_days_off = np.array(
        vintage.reporting.days_off.any(axis=1) | vintage.releases.has_idle_weekday
    )
    if not has_days_off.any():
        return cells
    for total, parts in vintage.totals:
        has_days_off[total] |= has_days_off[list(parts)].any()
    shape = FILLED_DELAYS, vintage.span
    moved = vintage.filled_triangle(*shape, tail=True).cells - vintage.triangle(*shape, tail=True)
    running = np.nancumsum(moved, axis=-1) * has_days_off[:, None, None]
    running = running.round(9) if vintage.is_rate.any() else running.round()
    moved = np.diff(running, prepend=0)
    stratum, row, delay = np.nonzero(moved)
    reference = vintage.first_day + row
    days = vintage.releases.days
    report = days[np.searchsorted(days, reference + delay).clip(max=len(days) - 1)]
    both = Cells.joined([cells, Cells(stratum, reference, report, moved[stratum, row, delay])])
    keys = np.stack([both.report, both.stratum, both.reference])
    (report, stratum, reference), cell = np.unique(keys, axis=1, return_inverse=True)
    count = np.bincount(cell.ravel(), both.count).astype(cells.count.dtype)
    return Cells(stratum, reference, report, count)


def _increments(
    vintage: Vintage, numbers: np.ndarray, fill_days_off: bool
) -> dict[str, np.ndarray]:
    """Every change, for the strata whose number is not 0, with the delays of the triangle."""
    cells = (
        _with_days_off_filled(vintage.as_it_came) if fill_days_off else Cells.of(vintage.versions)
    )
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
    """Whatever is given must be there for all `asked` strata and horizons. Without samples, the
    quantiles must be given."""
    values: dict[Output, np.ndarray] = defaultdict(lambda: np.full(asked.shape, np.nan))
    with (folder / ANSWER).open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(file, restval="")
        if not set(ANSWER_COLUMNS) <= set(rows.fieldnames or ()):
            raise ValueError(
                f"{ANSWER}, line 1: expected the columns {', '.join(ANSWER_COLUMNS)}, "
                f"got {', '.join(rows.fieldnames or ['none'])}"
            )
        for row in rows:
            try:
                cell, own = _cell(row, len(asked), task), values[_output(row, task)]
                if not np.isnan(own[cell]):
                    raise ValueError("expected each value once, got a second one")
                own[cell] = _number(row, "value")
            except ValueError as error:
                raise ValueError(f"{ANSWER}, line {rows.line_num}: {error}") from None
    outputs = {kind: [key for key in values if key[0] == kind] for kind in OUTPUT_TYPES}
    if outputs["quantile"] or not outputs["sample"]:
        outputs["quantile"] = [("quantile", str(level)) for level in task.levels]
    expected = [key for keys in outputs.values() for key in keys]
    missing = np.isnan(np.dstack([values[key] for key in expected]))
    if (absent := np.argwhere(missing & asked[..., None])).size:
        stratum, horizon, output = absent[0]
        raise ValueError(
            f"{ANSWER} lacks {len(absent)} of its values, first the "
            f"{' '.join(expected[output]).strip()} of stratum {stratum + 1} at horizon "
            f"{task.horizons[horizon]}"
        )
    arrays = {kind: np.dstack([values[k] for k in keys]) for kind, keys in outputs.items() if keys}
    mean = arrays["mean"][..., 0] if "mean" in arrays else None
    return Nowcast(arrays.get("quantile", np.zeros(0)), mean, arrays.get("sample"))


def _cell(row: dict, strata: int, task: Task) -> tuple[int, int]:
    if None in row:
        raise ValueError("expected as many cells as the header has, got more")
    stratum, horizon = _number(row, "stratum"), _number(row, "horizon")
    if not (stratum.is_integer() and 1 <= stratum <= strata and horizon in task.horizons):
        raise ValueError(
            f"expected a row of targets.csv, got stratum {stratum:g} and horizon {horizon:g}"
        )
    return int(stratum) - 1, task.horizons.index(int(horizon))


def _output(row: dict, task: Task) -> Output:
    kind = row["output_type"]
    if kind not in OUTPUT_TYPES:
        raise ValueError(f"expected the output_type quantile, mean or sample, got '{kind}'")
    if kind != "quantile":
        return kind, row["output_type_id"].strip() if kind == "sample" else ""
    if (level := round(_number(row, "output_type_id"), 9)) not in task.levels:
        raise ValueError(f"expected a level of levels.csv, got {level}")
    return kind, str(level)


def _number(row: dict, column: str) -> float:
    try:
        number = float(row[column])
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number as {column}, got '{row[column]}'")
    return number
