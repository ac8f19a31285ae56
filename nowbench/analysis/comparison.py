"""Summaries and comparisons that are made from a result's scores after its run."""

import math
from collections.abc import Iterator, Sequence

import pandas as pd

from nowbench.store.record import EvaluationRecord
from nowbench.store.result import OutputFolder, group_name, strata_of
from nowbench_scoring import compare, summarise
from nowbench_scoring.missing import with_rule
from nowbench_scoring.table import TASK_COLUMNS


def counted_scores(
    result: OutputFolder, evaluation: EvaluationRecord
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each group's name, and the scores behind its summary."""
    run, summary = result.run, result.summary
    columns, scores = (
        run["data"]["stratum_columns"],
        result.read("scores", evaluation=evaluation["name"]),
    )
    strata, position = strata_of(scores, columns)
    for name, members in (run["data"].get("groups") or {"all": run["data"]["strata"]}).items():
        held = set(map(tuple, members))
        own = scores[pd.Series([stratum in held for stratum in strata]).to_numpy(bool)[position]]
        for target, part in (
            own.groupby("target", observed=True) if "target" in own else [(None, own)]
        ):
            group = group_name(name, None if target is None else str(target))
            rows = (summary["evaluation"] == evaluation["name"]) & (summary["group"] == group)
            if models := summary.loc[rows, "model_id"].tolist():
                rule = evaluation["basis"], evaluation["missing"], evaluation["baseline"]
                part = part[part["model_id"].isin(models)]
                yield group, with_rule(part, [*TASK_COLUMNS, *columns], *rule, models)


def summary_by(result: OutputFolder, evaluation: EvaluationRecord, column: str) -> pd.DataFrame:
    parts = [
        _labelled(summarise(scores, by=[column], baseline=evaluation["baseline"]), group)
        for group, scores in counted_scores(result, evaluation)
    ]
    return pd.concat(parts, ignore_index=True)


def comparisons(
    result: OutputFolder, evaluation: EvaluationRecord, by: Sequence[str], score: str
) -> pd.DataFrame:
    parts = []
    for group, scores in counted_scores(result, evaluation):
        overlap = evaluation["overlap"]
        if "horizon" in by:  # within one horizon, only the windows overlap
            window, horizons = result.run["task"]["window"], scores["horizon"]
            overlap = math.ceil(overlap * window / (horizons.max() - horizons.min() + window))
        found, order = (
            compare(scores, overlap=overlap, by=by, score=score),
            [*by, "model_id", "other"],
        )
        parts.append(
            _labelled(
                found.sort_values(order, ascending=[name != "horizon" for name in order]), group
            )
        )
    return pd.concat(parts, ignore_index=True)


def _labelled(table: pd.DataFrame, group: str) -> pd.DataFrame:
    table = table.rename(columns={"group": "group_stratum"})
    table.insert(1, "group", group)
    return table
