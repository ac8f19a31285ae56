"""report.html: one file that needs nothing else."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from nowbench.dates import steps_text
from nowbench.plots.styles import Styles
from nowbench.report.cells import table
from nowbench.result import Result

LEADERBOARD = {
    "model_id": "Model",
    "n": "n",
    "wis": "WIS",
    "dispersion": "Spread",
    "overprediction": "Over",
    "underprediction": "Under",
    "crps": "CRPS",
    "ae_median": "Abs. error",
    "coverage_50": "50% cov.",
    "coverage_95": "95% cov.",
    "bias": "Bias",
    "relative_wis": "Rel. WIS",
    "relative_wis_lower": "95% from",
    "relative_wis_upper": "95% to",
    "pairwise_relative_wis": "Pairwise",
}
NOTE_KINDS = {
    "warning": "Warnings",
    "missing": "Missing",
    "repaired": "Repaired",
    "left out": "Left out",
    "info": "Settings and findings",
}
SCALES = {"natural": "natural scale", "log": "log scale", "per_100k": "per 100,000"}


def write_page(
    result: Result,
    styles: Styles,
    *,
    figures: Sequence[dict[str, Any]],
    explorer: dict[str, Any] | None,
    nowcasts: pd.DataFrame | None,
    thinned: Sequence[str],
) -> None:
    run = result.run
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    notes = {
        title: [entry["text"] for entry in run["notes"] if entry["kind"] == kind]
        for kind, title in NOTE_KINDS.items()
    }
    page = environment.get_template("report.html").render(
        run=run,
        styles=styles,
        facts=_facts(run),
        evaluations=[_leaderboards(result, each, styles) for each in run["evaluations"]],
        nowcasts=None if nowcasts is None else table(nowcasts, styles, {"model_id": "Model"}),
        explorer=explorer,
        figures=figures,
        tables=[
            {"name": name, "caption": caption, "table": table(result.table(name), styles)}
            for name, caption in run["captions"].items()
        ],
        failures=table(result.failures, styles),
        unconverged=table(_unconverged(run), styles),
        notes={title: texts for title, texts in notes.items() if texts},
        problems=sum(entry["kind"] != "info" for entry in run["notes"]),
        thinned=thinned,
        models=table(_models(run), styles),
    )
    (result.folder / "report.html").write_text(page, "utf-8")


def _facts(run: dict[str, Any]) -> dict[str, str]:
    data, task, dates = run["data"], run["task"], run["nowcast_dates"]
    facts = {
        "Data": data["name"] or "given with the nowcasts",
        "Strata": f"{len(data['strata']):,}",
    }
    if data["name"]:
        facts["Versions"] = f"{data['first_version']} to {data['last_version']}"
        facts["Window"] = steps_text(task["window"], data["step"])
        facts["Target"] = task["target"]
    facts["Horizons"] = f"{max(task['horizons'])} to {min(task['horizons'])}"
    if len(dates) > 1:
        facts["Nowcast dates"] = f"{len(dates):,}, from {dates[0]} to {dates[-1]}"
    return facts


def _leaderboards(result: Result, evaluation: dict[str, Any], styles: Styles) -> dict[str, Any]:
    rows = result.summary[result.summary["evaluation"] == evaluation["name"]]
    columns = [name for name in LEADERBOARD if name in rows and rows[name].notna().any()]
    settings = [f"target {evaluation['target']}", SCALES[evaluation["scale"]]]
    if horizons := evaluation["horizons"]:
        settings.append(f"horizons {max(horizons)} to {min(horizons)}")
    settings += [
        f"{key.replace('known_by', 'truth known by')} {evaluation[key]}"
        for key in ("from", "to", "known_by", "baseline")
        if evaluation[key]
    ]
    return {
        "name": evaluation["name"],
        "title": evaluation["title"],
        "settings": ", ".join(settings),
        "groups": {
            group: table(own[columns], styles, LEADERBOARD)
            for group, own in rows.groupby("group", sort=False)
        },
    }


def _unconverged(run: dict[str, Any]) -> pd.DataFrame:
    fits = pd.DataFrame(run["unconverged"], columns=["model_id", "nowcast_date"])
    dates = fits.groupby("model_id", sort=False)["nowcast_date"]
    return dates.agg(fits="size", dates=", ".join).reset_index()


def _models(run: dict[str, Any]) -> pd.DataFrame:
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
