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
    """By their path in the output folder."""
    natural = scores.loc[scores["scale"] == "natural", DATASET_COLUMNS]
    members = defaultdict(list)
    for each in run["datasets"]:
        subsets = [f"{each['kind']}s", Step[each["step"].upper()].adjective]
        for subset in subsets + ["outbreaks"] * each["outbreak"]:
            members[subset].append(each["name"])
    ranked = {
        "leaderboard.csv": natural,
        **{f"tables/{s}.csv": natural[natural["dataset"].isin(own)] for s, own in members.items()},
        "tables/log.csv": scores[scores["scale"] == "log"],
    }
    boards = {path: leaderboard(rows) for path, rows in ranked.items()}
    return {
        "datasets.csv": natural,
        "tables/scores.csv": scores,
        **{path: board.assign(partial=bool(run["partial"])) for path, board in boards.items()},
    }


def partial(ranked: Collection[str], left_out: Collection[str]) -> str:
    """Says which data sets a leaderboard lacks. Empty if it is the whole benchmark's."""
    suite = manifest_files()
    covered = sum(name in ranked for name in suite)
    if covered == len(suite) and not left_out:
        return ""
    text = (
        f"This leaderboard is partial: it has {covered} of the benchmark's {len(suite)} data sets"
    )
    text += f", and {len(ranked) - covered} of your own." if len(ranked) > covered else "."
    return text + f" It lacks {', '.join(left_out)}, which could not be used." * bool(left_out)
