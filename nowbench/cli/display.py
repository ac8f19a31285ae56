"""Results as plain text: tables on standard output, everything else on standard error."""

import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd

from nowbench.catalog.download import megabytes
from nowbench.core.step import Step
from nowbench.runner.cache import nowcast_folder
from nowbench.store.benchmark import BenchmarkResult
from nowbench.store.record import EvaluationRecord, FitRecord
from nowbench.store.result import Result
from nowbench_scoring.table import rows_by

TITLES = {"wis": "WIS", "crps": "CRPS", "ae_median": "abs. error", "se_mean": "sq. error"}
SHARES = {
    "win_rate": "win rate",
    "coverage_50": "cov. 50",
    "coverage_95": "cov. 95",
    "missing": "missing",
}
FAILURES_SHOWN = 20
NOWCAST_ROWS = 70


def result(result: Result) -> None:
    run = result.run
    if run["evaluations"]:
        _leaderboards(result)
    elif run["name"] == "nowcast" and "nowcasts.parquet" in run["files"]:
        _nowcast(result)
    _close([_failure(fit) for fit in run["failures"]], "run.json", result.folder)


def benchmark(result: BenchmarkResult) -> None:
    board, run = result.leaderboard, result.run
    count = len(run["datasets"])
    print(f"\nBenchmark on {count} data set{'s' * (count > 1)} (baseline {run['baseline']})")
    table = {
        "model": board["model_id"],
        "rel. WIS": _numbers(board["relative_wis"], significant=False),
        "95% interval": _intervals(board).fillna(""),
        **{title: board[name].map("{:.0%}".format, "ignore") for name, title in SHARES.items()},
        "CPU s": board["seconds"].map("{:,.1f}".format),
    }
    _print_table(pd.DataFrame(table).fillna(""), text_columns=1)
    if run["partial"]:
        print(run["partial"])
    failures = [f"{d['name']}: {_failure(fit)}" for d in run["datasets"] for fit in d["failures"]]
    _close(failures, "benchmark.json", result.folder)


def _failure(fit: FitRecord) -> str:
    return f"{fit['model_id']} on {fit['nowcast_date']}: {fit['error']}"


def _close(failures: list[str], record: str, folder: Path) -> None:
    for failure in failures[:FAILURES_SHOWN]:
        _tell(f"Failed: {failure}")
    if (more := len(failures) - FAILURES_SHOWN) > 0:
        _tell(f"... and {more} more failures, listed in {record}.")
    report = folder / "report.html"
    _tell(f"Open {report}" if report.exists() else f"Wrote {folder}")


def _intervals(rows: pd.DataFrame, score: str = "wis") -> pd.Series:
    bounds = zip(rows[f"relative_{score}_lower"], rows[f"relative_{score}_upper"], strict=True)
    return pd.Series([f"{a:.2f}-{b:.2f}" if a > 0 else None for a, b in bounds], rows.index)


def _leaderboards(result: Result) -> None:
    about = {evaluation["name"]: evaluation for evaluation in result.run["evaluations"]}
    labels = {model["id"]: model["label"] for model in result.run["models"]}
    if result.run["data"].get("about"):
        print(result.run["data"]["about"])
    for (name, group), positions in rows_by(result.summary, ["evaluation", "group"]):
        rows = result.summary.iloc[positions]
        settings = [f"target {about[name]['target']}"]
        settings += [f"baseline {baseline}"] if (baseline := about[name]["baseline"]) else []
        scale = [] if about[name]["scale"] == "natural" else [f"scale {about[name]['scale']}"]
        print(f"\n{name}: {group} ({', '.join(settings + scale)})")
        _print_table(_leaderboard(rows, about[name]), text_columns=1)
        for model_id in rows["model_id"]:
            if label := labels.get(about[name]["models"].get(model_id, "")):
                print(f"  {model_id}: {label}")


def _leaderboard(rows: pd.DataFrame, evaluation: EvaluationRecord) -> pd.DataFrame:
    basis = evaluation["basis"]
    scores = dict.fromkeys([basis, "wis", "crps", *evaluation["own_scores"]])
    titles = {name: TITLES.get(name, name) for name in scores}
    titles[f"relative_{basis}"], titles["interval"] = f"rel. {titles[basis]}", "95% interval"
    titles[f"pairwise_relative_{basis}"] = "pairwise"
    titles |= {c: c.replace("coverage_", "cov. ") for c in rows.filter(regex="^coverage_").columns}
    rows = rows.assign(interval=_intervals(rows, basis))
    table = {"model": rows["model_id"], "n": rows["n"]}
    for column, title in (titles | {"bias": "bias", "missing": "missing"}).items():
        if column in rows and rows[column].notna().any():
            table[title] = _numbers(rows[column], significant=column in scores)
    return pd.DataFrame(table)


def _nowcast(result: Result) -> None:
    """The median and the widest interval, on as many of the newest dates as fit a screen."""
    table, levels = result.nowcasts, result.run["task"]["levels"]
    keys = ["model_id", *result.run["data"]["stratum_columns"], "target_date"]
    shown = table[table["output_type_id"].isin([levels[0], 0.5, levels[-1]])]
    shown = shown[shown["output_type"] == "quantile"]
    wide = shown.pivot(index=keys, columns="output_type_id", values="value")
    wide = wide.rename(columns=lambda level: "median" if level == 0.5 else f"{100 * level:g}%")
    known = result.table("known").set_index(keys[1:])["known"]
    wide = wide.reset_index().astype(dict.fromkeys(keys[:-1], str)).join(known, on=keys[1:])
    dates = sorted(wide["target_date"].unique())
    newest = dates[-max(NOWCAST_ROWS * len(dates) // len(wide), 1) :]
    wide = wide.loc[
        wide["target_date"].isin(newest), [*keys, "known", *wide.columns[len(keys) : -1]]
    ]
    digits = _decimals(wide["known"].dropna().to_numpy(), result.run["data"].get("kind"))
    for column in wide.columns[len(keys) :]:
        wide[column] = wide[column].map(f"{{:.{digits}f}}".format, na_action="ignore").fillna("")
    print(f"\n{result.run['title']}")
    _print_table(wide.assign(target_date=wide["target_date"].dt.date), text_columns=len(keys))
    if len(newest) < len(dates):
        print(f"The newest {len(newest)} of {len(dates)} target dates; nowcasts.parquet has all.")


def _decimals(known: np.ndarray, kind: str | None) -> int:
    """None for counts. Otherwise enough to show three digits of a small one among the values."""
    sizes = np.abs(known[known != 0])
    if not sizes.size or (kind == "count" and not (known % 1).any()):
        return 0
    return int(np.clip(2 - np.floor(np.log10(np.quantile(sizes, 0.1))), 1, 15))


def _numbers(values: pd.Series, *, significant: bool) -> pd.Series:
    if values.dtype.kind != "f":
        return values.fillna("")
    pattern = "{:.3f}" if not significant or values.min() >= 1 else "{:#.4g}"
    return values.map(pattern.format, na_action="ignore").fillna("")


def _print_table(table: pd.DataFrame, *, text_columns: int) -> None:
    columns = []
    for index, name in enumerate(table):
        cells = [str(name), *map(str, table[name])]
        justify = str.ljust if index < text_columns else str.rjust
        width = max(map(len, cells))
        columns.append([justify(cell, width) for cell in cells])
    for cells_of_row in zip(*columns, strict=True):
        print("  ".join(cells_of_row).rstrip())


def models(table: pd.DataFrame) -> None:
    for name, rows in table.groupby("model", sort=False):
        first = rows.iloc[0]
        details = " (ensemble)" if first["kind"] == "ensemble" else ""
        details += f" (needs {first['needs']})" if first["needs"] else ""
        print(f"{name}{details}: {first['summary']}")
        for row in rows[rows["parameter"] != ""].itertuples():
            text = f"{f'{row.parameter}={row.default}':<23} {row.meaning}"
            print(textwrap.fill(text, 100, initial_indent=" " * 4, subsequent_indent=" " * 28))
        print()


def datasets(table: pd.DataFrame) -> None:
    for row in table.to_dict("records"):
        origin = {True: "true snapshots", False: "rebuilt from one final file"}
        size = f"{megabytes(row['download_mb'])} to download" + " (fetched)" * row["fetched"]
        facts = (
            f"{Step[row['step'].upper()].adjective} {row['kind']}s" if row["step"] else "",
            f"nowcasts from {row['start']} to {row['end']}",
            origin.get(row["snapshots"], ""),
            size,
        )
        print(f"{row['name']}: {row['disease']} {row['quantity']}, {row['place']}")
        print(f"    {'; '.join(filter(None, facts))}")
        print(f"    {row['credit']}; licence: {row['licence']}")


def problems(table: pd.DataFrame) -> None:
    for row in table.itertuples():
        line = "" if row.line is pd.NA else f":{row.line!s}"
        print(f"{row.file}{line}: {row.severity}: {row.message}")
    errors = (table["severity"] == "error").sum()
    _tell(f"Errors: {errors}. Warnings: {len(table) - errors}.")


def cache(table: pd.DataFrame, *, cleared: bool) -> None:
    if len(table):
        _print_table(table.assign(megabytes=table["megabytes"].round(1)), text_columns=2)
    print(
        f"{'Deleted' if cleared else 'Cached:'} {table['nowcasts'].sum():,} nowcasts "
        f"({table['megabytes'].sum():.1f} MB) in {nowcast_folder()}"
    )


def _tell(text: str) -> None:
    sys.stdout.flush()
    print(text, file=sys.stderr)
