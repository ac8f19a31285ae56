"""report.html: one file that needs nothing else."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from nowbench.analysis import newest
from nowbench.analysis.verdict import headline, method
from nowbench.analysis.views import readable
from nowbench.core.step import Step
from nowbench.plots.styles import Styles
from nowbench.report.charts import Chart
from nowbench.report.html import PageTable, pictures, render, table
from nowbench.report.opening import OPENING
from nowbench.store.record import EvaluationRecord, RunRecord, scale_text
from nowbench.store.result import OutputFolder

LEADERBOARD = {
    "model_id": "Model",
    "n": "n",
    "wis": "WIS",
    "dispersion": "Dispersion",
    "overprediction": "Over",
    "underprediction": "Under",
    "crps": "CRPS",
    "energy_score": "Energy score",
    "variogram_score": "Variogram score",
    "ae_median": "Abs. error",
    "coverage_50": "50% cov.",
    "coverage_95": "95% cov.",
    "bias": "Bias",
    "relative_wis": "Rel. WIS",
    "relative_wis_lower": "95% from",
    "relative_wis_upper": "95% to",
    "pairwise_relative_wis": "Pairwise",
}
PAIRS = {
    "model_id": "Model",
    "other": "Compared with",
    "n": "n",
    "ratio": "Ratio",
    "lower": "95% from",
    "upper": "95% to",
    "p_value": "p",
    "verdict": "Verdict",
}
ROWS_IN_ALL = 2000
NOTE_KINDS = {
    "missing": "Missing",
    "repaired": "Repaired",
    "left out": "Left out",
    "info": "Settings and findings",
}


def write_page(
    result: OutputFolder,
    styles: Styles,
    charts: Mapping[str, Chart],
    *,
    explorer: dict[str, Any],
    thinned: Sequence[str],
    has_data: bool,
) -> None:
    run = result.run
    notes = {
        title: [entry["text"] for entry in run["notes"] if entry["kind"] == kind]
        for kind, title in NOTE_KINDS.items()
    }
    figures = pictures(result.folder, charts)
    opening = next((figure for figure in figures if figure["name"] == OPENING), None)
    nowcasts = newest_values = None
    if newest.is_nowcast(run):
        rows = newest.nowcast_table(result)
        nowcasts = _nowcasts(
            rows.sort_values("target_date", ascending=False, kind="stable"), run, styles
        )
        newest_values = _nowcasts(newest.newest_rows(rows, run), run, styles)
    render(
        "report.html",
        result.folder,
        run=run,
        answer=headline(result),
        method=method(run),
        opening=opening,
        newest=newest_values,
        facts=_facts(run),
        evaluations=[_leaderboards(result, each, styles) for each in run["evaluations"]],
        nowcasts=nowcasts,
        explorer=explorer,
        figures=[figure for figure in figures if figure is not opening],
        intervals=_intervals(explorer["levels"]),
        tables=[_own_table(result, name, styles) for name in run["captions"]],
        failures=table(result.failures, styles),
        unconverged=table(_unconverged(run), styles),
        notes={title: texts for title, texts in notes.items() if texts},
        warnings=[entry["text"] for entry in run["notes"] if entry["kind"] == "warning"],
        problems=sum(entry["kind"] not in ("info", "warning") for entry in run["notes"]),
        thinned=thinned,
        has_data=has_data,
        models=table(_models(run), styles),
    )


def _own_table(result: OutputFolder, name: str, styles: Styles) -> dict[str, Any]:
    title = name.replace("-", " ").capitalize()
    caption = result.run["captions"][name].removeprefix(f"{title}. ")
    return {
        "name": name,
        "title": title,
        "caption": caption,
        "table": table(result.table(name), styles),
    }


def _intervals(levels: Sequence[float]) -> list[str]:
    return [f"{100 * (1 - 2 * level):.3g}%" for level in levels if level < 0.5]


def _nowcasts(rows: pd.DataFrame, run: RunRecord, styles: Styles) -> PageTable:
    cells = readable(rows, run)
    keys = ["model", "date", *run["data"]["stratum_columns"]]
    minor = ["P(rising)", "known", *(name for name in keys if cells[name].nunique() == 1)]
    headings = {name: name[0].upper() + name[1:].replace("_", " ") for name in cells.columns}
    shown = table(cells, styles, headings, essential=cells.columns.drop(minor).tolist())
    first = list(cells.columns).index("known")
    columns = [
        (title, first <= i < len(cells.columns) - 1, hidden)
        for i, (title, _, hidden) in enumerate(shown.columns)
    ]
    return replace(shown, columns=columns)


def _facts(run: RunRecord) -> dict[str, str]:
    data, task, dates = run["data"], run["task"], run["nowcast_dates"]
    facts = {
        "Data": data["name"] or "given with the nowcasts",
        "Strata": f"{len(data['strata']):,}",
    }
    if data["name"]:
        facts["Versions"] = f"{data['first_version']} to {data['last_version']}"
        facts["Window"] = Step(data["step"]).text(task["window"])
        facts["Target"] = task["target"]
    facts["Horizons"] = f"{max(task['horizons'])} to {min(task['horizons'])}"
    if len(dates) > 1:
        facts["Nowcast dates"] = f"{len(dates):,}, from {dates[0]} to {dates[-1]}"
    return facts


def _leaderboards(
    result: OutputFolder, evaluation: EvaluationRecord, styles: Styles
) -> dict[str, Any]:
    rows = result.summary[result.summary["evaluation"] == evaluation["name"]]
    styles = styles.within(evaluation["name"])
    most = max(ROWS_IN_ALL // len(result.summary.groupby(["evaluation", "group"])), 5)
    pairs = pd.DataFrame(columns=["evaluation", "group", "score", *PAIRS])
    if "pairwise" in result.tables:
        pairs = result.table("pairwise")
    # Each pair once, with the better model first.
    once = (pairs["ratio"] < 1) | ((pairs["ratio"] == 1) & (pairs["model_id"] < pairs["other"]))
    once &= (pairs["evaluation"] == evaluation["name"]) & (pairs["score"] == evaluation["basis"])
    pairs = pairs[once].sort_values(["p_value", "ratio"])
    columns = [
        *LEADERBOARD,
        *rows.columns.drop(["evaluation", "group", *LEADERBOARD], errors="ignore"),
    ]
    columns = [c for c in columns if c in rows and rows[c].notna().any()]
    columns = [c for c in columns if c != "se_mean" or c == evaluation["basis"]]
    settings = [f"target {evaluation['target']}", scale_text(evaluation)]
    if horizons := evaluation["horizons"]:
        settings.append(f"horizons {max(horizons)} to {min(horizons)}")
    named = {
        "from": evaluation["from"],
        "to": evaluation["to"],
        "truth known by": evaluation["known_by"],
        "baseline": evaluation["baseline"],
    }
    settings += [f"{name} {value}" for name, value in named.items() if value]
    essential = "model_id", evaluation["basis"], f"relative_{evaluation['basis']}", "coverage_95"
    return {
        "name": evaluation["name"],
        "title": evaluation["title"],
        "settings": ", ".join(settings),
        "groups": {
            group: (
                table(own[columns], styles, LEADERBOARD, most, essential),
                table(
                    pairs.loc[pairs["group"] == group, list(PAIRS)],
                    styles,
                    PAIRS,
                    most,
                    ("model_id", "other", "ratio", "verdict"),
                ),
            )
            for group, own in rows.groupby("group", sort=False)
        },
    }


def _unconverged(run: RunRecord) -> pd.DataFrame:
    fits = pd.DataFrame(run["unconverged"], columns=["model_id", "nowcast_date"])
    dates = fits.groupby("model_id", sort=False)["nowcast_date"]
    return dates.agg(fits="size", dates=", ".join).reset_index()


def _models(run: RunRecord) -> pd.DataFrame:
    rows = [
        {
            "model_id": model["id"],
            "kind": model["kind"],
            "method": model.get("name"),
            "parameters": ", ".join(f"{k}={v}" for k, v in model.get("parameters", {}).items()),
        }
        for model in run["models"]
    ]
    return pd.DataFrame(rows)
