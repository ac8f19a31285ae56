"""The tables and figures of `all-models`: each replay beside its team's submission."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from nowbench import Dataset, Result, plots
from nowbench_experiments.datasets.german_hub import GERMANY
from nowbench_experiments.studies.diagnostics import fit_summary

TEAMS = {
    "epinowcast": "Epiforecasts",
    "ilm": "ILM",
    "kit": "KIT",
    "lmu": "LMU",
    "rivm": "RIVM",
    "rki": "RKI",
    "su": "SU",
    "sz": "SZ",
    "mean": "MeanEnsemble",
    "median": "MedianEnsemble",
}
STRATUM = ["location", "age_group"]
TASK = ["nowcast_date", "horizon", *STRATUM]


def tables(result: Result, dataset: Dataset) -> Iterator[tuple[str, str, pd.DataFrame]]:
    yield (
        "against-teams",
        "Mean WIS and 95% coverage of each replay and of its team's submission, on the tasks that "
        "both did. A ratio below 1 favours the replay.",
        against_teams(result, dataset).round(3),
    )
    yield (
        "national-medians",
        "The median absolute difference between a replay's national medians and its team's, in "
        "percent of the team's, over all nowcast dates and horizons.",
        national_medians(result).round(2),
    )
    yield "fit-summary", "Convergence, and seconds for one nowcast date.", fit_summary(result)


def against_teams(result: Result, dataset: Dataset) -> pd.DataFrame:
    """Where a team gave no nowcasts in a group, or there is no team, the replay stands alone."""
    groups = pd.DataFrame(
        [(*stratum, name) for name, strata in dataset.groups.items() for stratum in strata],
        columns=[*STRATUM, "group"],
    )
    submitted, rows = set(TEAMS.values()), []
    for model_id in (m["id"] for m in result.run["models"] if m["id"] not in submitted):
        scores = result.read(
            "scores",
            columns=["evaluation", "model_id", *TASK, "wis", "coverage_95"],
            model_id=[model_id, TEAMS.get(model_id, model_id)],
        ).dropna(subset="wis")
        own = scores["model_id"] == model_id
        both = scores[own].merge(
            scores[~own], how="left", on=["evaluation", *TASK], suffixes=("", "_team")
        )
        for key, part in both.merge(groups).groupby(["evaluation", "group"], observed=True):
            shared = part.dropna(subset="wis_team")
            team, tasks = (TEAMS[model_id], shared) if len(shared) else (None, part)
            means = tasks[["wis", "wis_team", "coverage_95", "coverage_95_team"]].mean()
            labels = dict(zip(["evaluation", "group"], key, strict=True))
            rows.append({**labels, "model_id": model_id, "team": team, "n": len(tasks), **means})
    table = pd.DataFrame(rows)
    table.insert(7, "ratio", table["wis"] / table["wis_team"])
    return result.summary[["evaluation", "group", "model_id"]].merge(table)


def national_medians(result: Result) -> pd.DataFrame:
    medians = result.read(
        "nowcasts",
        columns=["model_id", "nowcast_date", "horizon", "value"],
        output_type="quantile",
        output_type_id=0.5,
        **dict(zip(STRATUM, GERMANY, strict=True)),
    ).pivot(index=["nowcast_date", "horizon"], columns="model_id", values="value")
    rows = []
    for model_id, team in TEAMS.items():
        if model_id in medians and team in medians:
            percent = 100 * (medians[model_id] / medians[team] - 1).abs()
            rows.append((model_id, team, percent.count(), percent.median()))
    return pd.DataFrame(rows, columns=["model_id", "team", "n", "percent"])


def figures(
    result: Result, dataset: Dataset
) -> Iterator[tuple[str, str, Callable[[], Figure], pd.DataFrame]]:
    ids = [model["id"] for model in result.run["models"]]
    pairs = [model_id for pair in TEAMS.items() for model_id in pair if model_id in ids]
    order = list(dict.fromkeys([*pairs, *ids]))
    # The palette has ten colours, so in this order each team gets that of its replay.
    styles = plots.Styles(
        [*TEAMS, *TEAMS.values(), *ids],
        baseline=result.run["baseline"],
        labels={model["id"]: model["label"] for model in result.run["models"]},
    )
    for evaluation in result.run["evaluations"]:
        name = evaluation["name"]
        summary = result.summary[result.summary["evaluation"] == name]
        draw = partial(
            plots.facets,
            plots.scores,
            summary,
            height=0.8 + 0.17 * len(order),
            sharey="row",
            models=order,
            styles=styles,
        )
        caption = f"{evaluation['title']}: the mean WIS of each replay, above that of its team."
        yield f"teams-{name}", caption, draw, summary
