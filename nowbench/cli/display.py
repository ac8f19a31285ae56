"""Results as plain text: tables on standard output, everything else on standard error."""

import sys
import textwrap
from pathlib import Path

import pandas as pd

from nowbench.analysis import views
from nowbench.analysis.text import PrintedTable, as_text
from nowbench.benchmarking.result import BenchmarkResult, printed_leaderboard
from nowbench.catalog.download import megabytes
from nowbench.core.step import Step
from nowbench.result import Result
from nowbench.runner.cache import nowcast_folder
from nowbench.store.record import FitRecord

FAILURES_SHOWN = 20


def result(result: Result) -> None:
    print(f"\n{as_text(views.of_result(result, plain=True))}")
    _tell(f"\n{views.answer(result)}")
    _close([_failure(fit) for fit in result.run["failures"]], "run.json", result.folder)


def benchmark(result: BenchmarkResult) -> None:
    print(f"\n{as_text(printed_leaderboard(result))}")
    datasets = result.run["datasets"]
    failures = [f"{d['name']}: {_failure(fit)}" for d in datasets for fit in d["failures"]]
    _close(failures, "benchmark.json", result.folder)


def _failure(fit: FitRecord) -> str:
    return f"{fit['model_id']} on {fit['nowcast_date']}: {fit['error']}"


def _close(failures: list[str], record: str, folder: Path) -> None:
    for failure in failures[:FAILURES_SHOWN]:
        _tell(f"Failed: {failure}")
    more = len(failures) - FAILURES_SHOWN
    if more > 0:
        _tell(f"... and {more} more failures, listed in {record}.")
    report = folder / "report.html"
    _tell(f"Open {report}" if report.exists() else f"Wrote {folder}")


def models(table: pd.DataFrame) -> None:
    for name, rows in table.groupby("model", sort=False):
        first = rows.iloc[0]
        details = " (ensemble)" if first["kind"] == "ensemble" else ""
        details += f" (needs {first['needs']})" if first["needs"] else ""
        print(f"{name}{details}: {first['summary']}")
        for row in rows[rows["parameter"] != ""].itertuples():
            setting = f"{row.parameter}={row.default}"
            text = f"{setting:<23} {row.meaning}"
            print(textwrap.fill(text, 100, initial_indent=" " * 4, subsequent_indent=" " * 28))
        print()


def datasets(table: pd.DataFrame) -> None:
    for row in table.to_dict("records"):
        origin = {True: "true snapshots", False: "rebuilt from one final file"}
        size = f"{megabytes(row['download_mb'])} to download"
        if row["fetched"]:
            size += " (fetched)"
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
        print(as_text([PrintedTable(table.assign(megabytes=table["megabytes"].round(1)), 2)]))
    print(
        f"{'Deleted' if cleared else 'Cached:'} {table['nowcasts'].sum():,} nowcasts "
        f"({table['megabytes'].sum():.1f} MB) in {nowcast_folder()}"
    )


def _tell(text: str) -> None:
    sys.stdout.flush()
    print(text, file=sys.stderr)
