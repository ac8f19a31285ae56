"""What a result shows when it is printed."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nowbench.analysis import newest
from nowbench.analysis.text import Alert, Block, PrintedTable, decimals
from nowbench.analysis.verdict import headline
from nowbench.store.record import EvaluationRecord, RunRecord
from nowbench.store.result import OutputFolder
from nowbench_scoring.table import rows_by

TITLES = {"wis": "WIS", "crps": "CRPS", "ae_median": "abs. error", "se_mean": "sq. error"}
NOWCAST_ROWS = 30


def of_result(result: OutputFolder, *, plain: bool = False) -> Iterator[Block]:
    """`plain` is for standard output, whose columns and numbers scripts rely on."""
    run = result.run
    if run["evaluations"]:
        yield from _leaderboards(result)
    elif newest.is_nowcast(run) and (result.folder / "nowcasts.parquet").exists():
        yield from _nowcast(result, plain=plain)


def answer(result: OutputFolder) -> str:
    return " ".join(headline(result))


def alerts(run: Mapping[str, Any]) -> Iterator[Alert]:
    yield from (Alert(f"Warning: {text}") for text in run["warnings"])
    yield from (Alert(fit["traceback"]) for fit in run.get("failures", ()) if "traceback" in fit)


def _leaderboards(result: OutputFolder) -> Iterator[Block]:
    about = {evaluation["name"]: evaluation for evaluation in result.run["evaluations"]}
    labels = {model["id"]: model["label"] for model in result.run["models"]}
    yield from filter(None, [result.run["data"].get("about")])
    for (name, group), positions in rows_by(result.summary, ["evaluation", "group"]):
        rows, evaluation = result.summary.iloc[positions], about[name]
        settings = [f"target {evaluation['target']}"]
        settings += [f"baseline {baseline}"] if (baseline := evaluation["baseline"]) else []
        settings += [f"scale {scale}"] if (scale := evaluation["scale"]) != "natural" else []
        yield PrintedTable(
            _leaderboard(rows, evaluation), 1, f"{name}: {group} ({', '.join(settings)})"
        )
        own = {model: labels.get(evaluation["models"].get(model, "")) for model in rows["model_id"]}
        if footnotes := [f"  {model}: {label}" for model, label in own.items() if label]:
            yield "\n".join(footnotes)


def _leaderboard(rows: pd.DataFrame, evaluation: EvaluationRecord) -> pd.DataFrame:
    basis = evaluation["basis"]
    scores = dict.fromkeys([basis, "wis", "crps", *evaluation["own_scores"]])
    titles = {name: TITLES.get(name, name) for name in scores}
    titles[f"relative_{basis}"], titles["interval"] = f"rel. {titles[basis]}", "95% interval"
    titles[f"pairwise_relative_{basis}"] = "pairwise"
    titles |= {c: c.replace("coverage_", "cov. ") for c in rows.filter(regex="^coverage_").columns}
    rows = rows.assign(interval=intervals_as_text(rows, basis))
    table = {"model": rows["model_id"], "n": rows["n"]}
    for column, title in (titles | {"bias": "bias", "missing": "missing"}).items():
        if column in rows and rows[column].notna().any():
            table[title] = numbers_as_text(rows[column], significant=column in scores)
    return pd.DataFrame(table)


def intervals_as_text(rows: pd.DataFrame, score: str) -> pd.Series:
    bounds = zip(rows[f"relative_{score}_lower"], rows[f"relative_{score}_upper"], strict=True)
    return pd.Series([f"{a:.2f}-{b:.2f}" if a > 0 else None for a, b in bounds], rows.index)


def numbers_as_text(values: pd.Series, *, significant: bool) -> pd.Series:
    if values.dtype.kind != "f":
        return values.fillna("")
    pattern = "{:.3f}" if not significant or values.min() >= 1 else "{:#.4g}"
    return values.map(pattern.format, na_action="ignore").fillna("")


def _nowcast(result: OutputFolder, *, plain: bool) -> Iterator[Block]:
    """As many of the newest dates as fit a screen."""
    run, table = result.run, newest.nowcast_table(result)
    dates = sorted(table["target_date"].unique())
    ahead = max(table["horizon"].max(), 0)
    shown = dates[-max(NOWCAST_ROWS * len(dates) // len(table), 1 + ahead) :]
    strata = ["model_id", *run["data"]["stratum_columns"]]
    series = table.groupby(strata, sort=False)
    size = newest.sizes(series["known"].transform("max"), run)
    rows = table.iloc[np.lexsort((series.ngroup(), -size))]
    cells = (_plain if plain else readable)(rows[rows["target_date"].isin(shown)], run)
    yield PrintedTable(cells, list(cells.columns).index("known"), run["title"])
    if len(shown) < len(dates):
        yield (
            f"These are the newest {len(shown)} of {len(dates)} dates. nowcast.csv or "
            "to_frame() has all."
        )


def _plain(table: pd.DataFrame, run: RunRecord) -> pd.DataFrame:
    low, high = newest.interval_levels(run)
    titles = {"known": "known", "lower": f"{100 * low:g}%", "median": "median"}
    titles["upper"] = f"{100 * high:g}%"
    pattern = f"{{:.{decimals(table['known'], run['data'].get('kind'))}f}}"
    values = {
        titles[name]: table[name].map(pattern.format).replace("nan", "NA")
        for name in (titles if low < high else ["known", "median"])
    }
    keys = table[["model_id", *run["data"]["stratum_columns"]]]
    return keys.assign(target_date=table["target_date"].dt.date, **values)


def readable(table: pd.DataFrame, run: RunRecord) -> pd.DataFrame:
    """Rows of a `nowcast_table`, as text."""
    digits = decimals(table["known"], run["data"].get("kind"))

    def text(column: str, pattern: str = f"{{:,.{digits}f}}") -> pd.Series:
        return table[column].map(pattern.format, na_action="ignore").astype(object).fillna("")

    cells = table[["model_id", *run["data"]["stratum_columns"]]].rename(
        columns={"model_id": "model"}
    )
    cells = cells.assign(
        date=table["target_date"].dt.date, known=text("known"), median=text("median")
    )
    low, high = newest.interval_levels(run)
    if low < high:
        cells[f"{100 * (high - low):.3g}% interval"] = text("lower") + " to " + text("upper")
    if "median_per_100k" in table:
        pattern = f"{{:,.{decimals(table['median_per_100k'], 'rate')}f}}"
        cells["per 100,000"] = text("median_per_100k", pattern)
    return cells.assign(
        **{
            "P(rising)": text("probability_rising", "{:.0%}").replace(
                {"100%": ">99%", "0%": "<1%"}
            ),
            "trend": table["trend"],
        }
    )
