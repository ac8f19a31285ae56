"""Summaries and comparisons by other columns than those that a run has written."""

from collections.abc import Sequence

import pandas as pd

from nowbench.analysis.counted_scores import CountedScores
from nowbench.store.columns import name_in_tables
from nowbench.store.record import EvaluationRecord
from nowbench.store.result import OutputFolder, in_group_order
from nowbench_scoring.comparison import COMPARISON_COLUMNS, compare_pairs
from nowbench_scoring.tally import RunningTally


def summary_by(result: OutputFolder, evaluation: EvaluationRecord, column: str) -> pd.DataFrame:
    """Return an evaluation's summary for each value of a task column."""
    counted = CountedScores(result, evaluation)
    column = name_in_tables(column)
    compared = list(dict.fromkeys(["wis", evaluation["basis"], *evaluation["own_scores"]]))
    tally = RunningTally(["group", column])
    for _, scores in counted:
        tally.add(counted.by_task(scores, compared))
    summary = tally.total().summary(evaluation["baseline"])
    return in_group_order(summary, evaluation, [column, "model_id"])


def comparisons(
    result: OutputFolder, evaluation: EvaluationRecord, by: Sequence[str], score: str
) -> pd.DataFrame:
    """Return the table of tables/pairwise.csv for one score, for each value of the columns `by`."""
    if "target" in result.run["data"]["stratum_columns"]:
        by = ["target", *by]
    columns = [name_in_tables(name) for name in dict.fromkeys(by)]
    # A stratum column such as `ratio` stands as `ratio_stratum`, like `group` in all summaries.
    copies = {f"{name}_stratum": name for name in columns if name in COMPARISON_COLUMNS}
    by = [f"{name}_stratum" if name in COMPARISON_COLUMNS else name for name in columns]

    counted = CountedScores(result, evaluation)
    tally = RunningTally(["group", *by, "nowcast_date"])
    for _, scores in counted:
        scores = scores.assign(**{copy: scores[name] for copy, name in copies.items()})
        tally.add(counted.by_task(scores, [score], list(copies)))
    table = compare_pairs(tally.total(), score, counted.period)
    order = [*by, "model_id", "other"]
    ascending = [name != "horizon" for name in order]  # horizons run 0, -1, -2 and so on
    table = table.sort_values(order, ascending=ascending)
    return in_group_order(table, evaluation, [])
