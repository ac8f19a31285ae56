"""Rules for the tasks that a model left out. `tasks` are the columns that name a task, and a
model did a task if it has a value in the column `score`."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import pandas as pd

from nowbench_scoring.table import row_codes

Rule = Literal["pairwise", "shared", "baseline"]


def with_least_share(
    scores: pd.DataFrame, tasks: Sequence[str], score: str, share: float, baseline: str | None
) -> pd.DataFrame:
    """Without the models that did less than this share of the tasks. The baseline stays."""
    if not 0 <= share <= 1:
        raise ValueError(f"Expected min_share from 0 to 1, got {share}.")
    done = scores[scores[score].notna()]
    counts = done["model_id"].value_counts()
    enough = counts.index[counts >= share * len(row_codes(done, tasks)[1]) - 1e-9]
    return scores[scores["model_id"].isin([*enough, baseline])] if share else scores


def with_rule(
    scores: pd.DataFrame,
    tasks: Sequence[str],
    score: str,
    rule: Rule,
    baseline: str | None,
    models: Sequence[str] | None = None,
) -> pd.DataFrame:
    """The rows that count. `models` are all that take part, even if they have no row here.

    Under the rule "baseline", the column `missing` is 1 where a row is a copy of the baseline's.
    """
    if rule not in get_args(Rule):
        raise ValueError(f"Expected missing to be one of {get_args(Rule)}, got '{rule}'.")
    if rule == "pairwise":
        return scores
    scores = scores[scores[score].notna()]
    ids = pd.Index(scores["model_id"].unique().tolist() if models is None else list(models))
    task, first = row_codes(scores, tasks)
    row = np.full((len(first), len(ids)), -1)
    row[task, ids.get_indexer(pd.Index(scores["model_id"]))] = np.arange(len(scores))
    if rule == "shared":
        return scores[row.min(axis=1, initial=0)[task] >= 0]
    if baseline is None:
        raise ValueError("Expected a baseline, whose scores stand in for the missing ones.")
    fallback = row[:, ids == baseline].max(axis=1, initial=-1)[:, None]
    row, fallback = row[fallback[:, 0] >= 0], fallback[fallback[:, 0] >= 0]
    model = pd.Categorical.from_codes(np.indices(row.shape)[1].ravel(), ids)
    filled = scores.iloc[np.where(row < 0, fallback, row).ravel()]
    return filled.assign(model_id=model, missing=(row < 0).ravel().astype(float))
