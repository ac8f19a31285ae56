"""A benchmark's tables: the scores by data set, the leaderboard, and those of its subsets."""

from collections import defaultdict
from collections.abc import Collection

import pandas as pd

from nowbench.benchmarking.folder import BenchmarkRecord
from nowbench.catalog.manifests import manifest_files
from nowbench.core.step import Step
from nowbench_scoring.ranking import leaderboard

DATASET_COLUMNS = [
    *("dataset", "model_id", "n", "wis", "relative_wis"),
    *("coverage_50", "coverage_95", "missing", "seconds"),
]
# The titles of the further leaderboards, by the name of their table.
SUBSETS = {
    "counts": "Counts",
    "rates": "Rates",
    **{step.adjective: f"{step.adjective.capitalize()} data" for step in Step},
    "outbreaks": "Outbreaks",
    "log": "All data sets on the log scale",
}


def tables(scores: pd.DataFrame, run: BenchmarkRecord) -> dict[str, pd.DataFrame]:
    """Return all of a benchmark's tables, by their path in the output folder."""
    natural = scores.loc[scores["scale"] == "natural", DATASET_COLUMNS]
    datasets_by_subset = defaultdict(list)
    for dataset in run["datasets"]:
        counts_or_rates = f"{dataset['kind']}s"
        subsets = [counts_or_rates, Step[dataset["step"].upper()].adjective]
        if dataset["outbreak"]:
            subsets.append("outbreaks")
        for subset in subsets:
            datasets_by_subset[subset].append(dataset["name"])

    ranked = {"leaderboard.csv": natural}
    for subset, names in datasets_by_subset.items():
        ranked[f"tables/{subset}.csv"] = natural[natural["dataset"].isin(names)]
    ranked["tables/log.csv"] = scores[scores["scale"] == "log"]
    made = {"datasets.csv": natural, "tables/scores.csv": scores}
    for path, rows in ranked.items():
        made[path] = leaderboard(rows).assign(partial=bool(run["partial"]))
    return made


def partial(ranked: Collection[str], left_out: Collection[str]) -> str:
    """Return a sentence on the data sets that a leaderboard lacks, or nothing if it has all."""
    suite = manifest_files()
    covered = sum(name in ranked for name in suite)
    if covered == len(suite) and not left_out:
        return ""
    text = (
        f"This leaderboard is partial: it has {covered} of the benchmark's {len(suite)} data sets"
    )
    if len(ranked) > covered:
        text += f", and {len(ranked) - covered} of your own"
    text += "."
    if left_out:
        text += f" It lacks {', '.join(left_out)}, which could not be used."
    return text
