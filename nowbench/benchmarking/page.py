"""The page of a benchmark: report.html and figures/."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from nowbench.analysis.tables import FINAL, FIRST, version_table
from nowbench.benchmarking import figures as plots
from nowbench.benchmarking.folder import BenchmarkFolder, DatasetRecord
from nowbench.benchmarking.leaderboards import SUBSETS
from nowbench.core.step import Step, from_day, from_days, to_days
from nowbench.plots.files import file_name
from nowbench.plots.styles import BASELINE_COLOUR, PALETTE, Styles
from nowbench.report.charts import Chart, ChartDrawer, FigureCache
from nowbench.report.html import PageTable, pictures, render, table
from nowbench.runner.options import RunOptions
from nowbench.study.experiment import Experiment

HEADINGS = {
    "model_id": "Model",
    "relative_wis": "Rel. WIS",
    "relative_wis_lower": "95% from",
    "relative_wis_upper": "95% to",
    "win_rate": "Win rate",
    "coverage_50": "50% cov.",
    "coverage_95": "95% cov.",
    "missing": "Missing",
    "seconds": "CPU seconds",
}
VERSIONS_SHOWN = 10
BUILT_IN_COLOUR, USERS_COLOUR = PALETTE[:2]


class _Roles(Styles):
    """Colours tell the user's models from the built-in ones, rather than each from each."""

    def __init__(self, result: BenchmarkFolder) -> None:
        super().__init__(baseline=result.run["baseline"])
        self._own = {model["id"] for model in result.run["models"] if model["named"]}

    def colour(self, model: str) -> str:
        if model == self.baseline:
            return BASELINE_COLOUR
        return USERS_COLOUR if model in self._own else BUILT_IN_COLOUR


def write_benchmark_report(
    result: BenchmarkFolder, experiments: Mapping[str, Experiment], options: RunOptions
) -> None:
    """Write report.html and its figures. `experiments` has that of each data set, by its name."""
    run = result.run
    styles = _Roles(result)
    names = [each["name"] for each in run["datasets"]]
    revisions = [_revisions(name, experiments[name]) for name in names]
    cache = FigureCache(None, "benchmark") if options.cache else None
    with ChartDrawer(result.folder / "figures", options.jobs, cache) as drawer:
        drawer.add([*_charts(result, styles), *revisions])
        saved = drawer.finish(progress=options.progress)
    figures = {figure["name"]: figure for figure in pictures(result.folder, saved)}
    subsets = {name: result.table(name) for name in SUBSETS if name in result.tables}
    scores = result.table("scores")
    render(
        "benchmark.html",
        result.folder,
        run=run,
        verdict=_verdict(result),
        leaderboard=_leaderboard_table(result.leaderboard, styles),
        subsets=[
            {
                "title": SUBSETS[name],
                "count": own["datasets"][0],
                "table": _leaderboard_table(own, styles),
            }
            for name, own in subsets.items()
        ],
        figures=figures,
        tuning=_tuning(result),
        cards=[
            _card(each, result.datasets) | {"picture": figures.get(file_name(chart.name))}
            for each, chart in zip(run["datasets"], revisions, strict=True)
        ],
        failures=table(_failures(result), styles),
        stored=sorted(set(scores.loc[scores["stored"], "version"])),
    )


def _verdict(result: BenchmarkFolder) -> list[str]:
    """Return sentences on who is first, and on where the user's first five models stand."""
    board, run = result.leaderboard, result.run
    named = [model["id"] for model in run["models"] if model["named"]]
    sentences = []
    for rank, row in enumerate(board.to_dict("records"), 1):
        if row["model_id"] == run["baseline"] or (rank > 1 and row["model_id"] not in named[:5]):
            continue
        place = "first" if rank == 1 else f"number {rank}"
        text = (
            f"{row['model_id']} is {place} of {len(board)} models, with {row['relative_wis']:.2f} "
            "times the error of making no correction."
        )
        if row["missing"] > 0.005:
            text += f" It has no nowcast for {row['missing']:.0%} of the targets."
        sentences.append(text)
    return sentences


def _leaderboard_table(board: pd.DataFrame, styles: Styles) -> PageTable:
    return table(board[list(HEADINGS)].dropna(axis=1, how="all"), styles, HEADINGS)


def _charts(result: BenchmarkFolder, styles: Styles) -> Iterator[Chart]:
    """Yield the charts that compare the models over all data sets."""
    board, run = result.leaderboard, result.run
    colours = {model: styles.colour(model) for model in board["model_id"]}
    ranking_caption = "The ranking. Each model's error and win rate over all data sets."
    if len(run["datasets"]) > 1:
        ranking_caption += " Lines are 95% intervals from resampling the data sets."
    if USERS_COLOUR in colours.values():
        ranking_caption += " Your models are orange."
    tuned = {(name, m["id"]) for m in run["models"] for name in m["tuned_on"] or ()}
    pairs = zip(result.datasets["dataset"], result.datasets["model_id"], strict=True)
    scores = result.datasets.assign(tuned=[pair in tuned for pair in pairs])
    answered = scores[(scores["missing"] < 0.5) & (scores["model_id"] != run["baseline"])]
    charts = {
        "ranking": (plots.ranking, board, ranking_caption),
        "heat-map": (
            plots.heat_map,
            scores,
            "Each model on each data set. The number is the WIS relative to frozen, and the "
            "colour compares it with the best on that data set, which is bold. A dash means that "
            "the model gave no nowcast, and a star that it was tuned on these data.",
        ),
        "accuracy-by-time": (
            plots.accuracy_by_time,
            board,
            "Accuracy against computing time. Lower left is better. A model that skips data sets "
            "saves their time. Stored scores were timed on another machine.",
        ),
        "calibration": (
            plots.calibration,
            answered,
            "Calibration. Each dot is a data set on which the model nowcast most targets, and the "
            "black mark is their mean. Intervals are too narrow where it lies left of the dashed "
            "line. Values that never change are always covered, which lifts some dots.",
        ),
    }
    for name, (draw, numbers, caption) in charts.items():
        if len(numbers):
            yield Chart(name, caption, partial(draw, numbers, colours), numbers)


def _revisions(name: str, experiment: Experiment) -> Chart:
    """Return a chart of how the largest stratum was revised around its peak.

    It covers few enough dates that each version shows.
    """
    dataset, task, step = experiment.dataset, experiment.task, experiment.step
    assert dataset is not None
    days = to_days(list(experiment.dates))
    vintage = dataset.archive.as_of(experiment.dates[-1])
    rows = min(int(vintage.age(days[0])) + 2, vintage.span)
    values = np.nan_to_num(vintage.counts(rows))
    largest = int(values.sum(axis=1).argmax())
    stratum = vintage.strata[largest]
    peak = to_days(vintage.reference_dates(rows))[values[largest].argmax()]
    depth = 1 - min(task.horizons)  # the number of steps that a nowcast reaches back
    # Take the nowcast dates nearest to the peak, and show some of them at even distances.
    near = np.sort(days[np.argsort(np.abs(days - peak), kind="stable")[: VERSIONS_SHOWN * depth]])
    shown = near[np.unique(np.linspace(0, len(near) - 1, VERSIONS_SHOWN).round().astype(int))]
    numbers = version_table(
        dataset,
        list(from_days(shown)),
        stratum=stratum,
        window=task.window,
        final=str(task.target),
        start=from_day(step.shift(near[0], -depth)),
        end=from_day(near[-1]),
    )
    numbers = numbers[numbers["version"] != FIRST]
    # Keep only the newest steps of each version. An early date for the final one keeps all of it.
    version = to_days(numbers["version"].replace(FINAL, "1970-01-01").to_numpy("datetime64[D]"))
    numbers = numbers[step.between(to_days(numbers["target_date"]), version) <= depth]
    named = ", ".join(map(" ".join, zip(vintage.stratum_columns, stratum, strict=True)))
    label = ""
    if len(vintage.strata) > 1:
        label = f" ({dataset.labels.get(stratum, named)})"
    draw = partial(plots.revisions, numbers, f"{dataset.quantity}{label}")
    return Chart(f"revisions-{name}", f"Revisions of {name}", draw, numbers)


def _tuning(result: BenchmarkFolder) -> dict[str, list[str]]:
    """Return the models' ids, by the data sets of this benchmark that they were tuned on."""
    names = {each["name"] for each in result.run["datasets"]}
    found: dict[str, list[str]] = {}
    for model in result.run["models"]:
        if model["tuned_on"] is None:
            found.setdefault("unknown", []).append(model["id"])
        elif own := [name for name in model["tuned_on"] if name in names]:
            found.setdefault(", ".join(own), []).append(model["id"])
    return found


def _card(dataset: DatasetRecord, scores: pd.DataFrame) -> dict[str, Any]:
    """Return what the page says of one data set: its record, its task and its best models."""
    step = Step[dataset["step"].upper()]
    dates = dataset["nowcast_dates"]
    own = scores[scores["dataset"] == dataset["name"]]
    values = f"{step.adjective.capitalize()} {dataset['kind']}s"
    if dataset["strata"] > 1:
        values += f" in {dataset['strata']:,} strata"
    if dataset["window"] > 1:
        values += f", as sums over {step.text(dataset['window'])}"
    task = (
        f"{values}. {own['n'].iloc[0]:,} "
        f"targets on {len(dates):,} nowcast dates from {dates[0]} to {dates[-1]}, at horizons "
        f"{max(dataset['horizons'])} to {min(dataset['horizons'])}, with the target "
        f"{dataset['target']}."
    )
    best = own[own["missing"] < 1].sort_values("relative_wis", kind="stable").head(3)
    pairs = zip(best["model_id"], best["relative_wis"], strict=True)
    return {**dataset, "task": task, "best": ", ".join(f"{m} ({value:.2f})" for m, value in pairs)}


def _failures(result: BenchmarkFolder) -> pd.DataFrame:
    """Return the number of failed fits and the first error, for each data set and model."""
    errors = result.failures.groupby(["dataset", "model_id"], sort=False)["error"]
    return pd.DataFrame({"failed fits": errors.size(), "first error": errors.first()}).reset_index()
