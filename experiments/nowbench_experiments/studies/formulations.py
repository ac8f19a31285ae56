"""The tables and figures of the experiment `epinowcast`."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from nowbench import Dataset, Result, plots
from nowbench_experiments.studies.diagnostics import fit_summary

# The authors' Stan fits, from github.com/epiforecasts/eval-germany-sp-nowcasting (MIT): the mean
# WIS of their nowcasts under the evaluation `natural`, and their median minutes for one of the
# same nowcast dates. Their files are not among the sources that nowbench fetches.
AUTHORS = pd.DataFrame(
    [
        ("fixed", 172.4, 32.5, 30),
        ("report-weekday", 161.1, 31.9, 43),
        ("stratum", 171.4, 34.4, 51),
        ("stratum-week", 175.0, 34.9, 65),
        ("week-by-stratum", 189.4, 36.7, 92),
        ("independent-week", 155.0, 26.0, 55),
        ("independent", 158.9, 26.2, 142),
        ("independent-41", 158.9, 26.2, 142),
    ],
    columns=["model_id", "national", "age", "stan_median_minutes"],
)


def tables(result: Result, dataset: Dataset) -> Iterator[tuple[str, str, pd.DataFrame]]:
    yield (
        "against-authors",
        "Mean WIS of each formulation, beside that of the authors' Stan fits from 22 November 2021 "
        "to 29 April 2022. A ratio below 1 favours the replay.",
        against_authors(result.summary).round(4),
    )
    yield (
        "fit-summary",
        "Convergence, and the time for one nowcast date beside that of the authors' Stan fits.",
        fit_summary(result).merge(AUTHORS[["model_id", "stan_median_minutes"]]),
    )


def against_authors(summary: pd.DataFrame) -> pd.DataFrame:
    keys = ["group", "model_id"]
    theirs = AUTHORS.melt("model_id", ["national", "age"], "group", "wis_authors")
    natural, log = (summary[summary["evaluation"] == scale] for scale in ("natural", "log"))
    table = theirs.merge(natural).merge(log[[*keys, "wis"]], on=keys, suffixes=("", "_log"))
    table["ratio"] = table["wis"] / table["wis_authors"]
    return table[[*keys, "n", "wis", "wis_authors", "ratio", "wis_log", "coverage_95"]]


def figures(
    result: Result, dataset: Dataset
) -> Iterator[tuple[str, str, Callable[[], Figure], pd.DataFrame]]:
    styles = plots.Styles.of(result)
    order = [model["id"] for model in result.run["models"] if model["id"] != result.run["baseline"]]
    table = result.table("by-age_group")
    for scale, by_age in table[table["model_id"].isin(order)].groupby("evaluation", sort=False):
        draw = partial(
            plots.facets,
            plots.scores,
            by_age,
            by="age_group",
            sharey="row",
            models=order,
            styles=styles,
        )
        caption = f"Mean WIS on the {scale} scale by age group; 00+ is all ages."
        yield f"formulations-age-{scale}", caption, draw, by_age
