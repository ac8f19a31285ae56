"""Rules for the tasks that a model left out.

`tasks` are the columns that name a task. A model did a task if its row has a value in the column
`score`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
import pandas as pd

from nowbench_scoring.table import row_codes, rows_by

Rule = Literal["pairwise", "shared", "baseline"]
NO_ROW = -1


@dataclass(frozen=True)
class TasksDone:
    """How many tasks each model did, and how many at least one model did.

    The counts for two parts of a table can be added with `+`.
    """

    by_model: Counter[str] = field(default_factory=Counter)
    by_any: int = 0

    def __add__(self, other: "TasksDone") -> "TasksDone":
        return TasksDone(self.by_model + other.by_model, self.by_any + other.by_any)

    def share(self, model: str) -> float:
        """Return the share that this model did, of the tasks that any model did."""
        return self.by_model[model] / self.by_any


def tasks_done(scores: pd.DataFrame, tasks: Sequence[str], score: str) -> TasksDone:
    """Count the tasks that each model did."""
    done = scores[scores[score].notna()]
    by_model = {model: len(rows) for (model,), rows in rows_by(done, ["model_id"])}
    _, first_row_of_each_task = row_codes(done, tasks)
    return TasksDone(Counter(by_model), len(first_row_of_each_task))


def models_with_share(done: TasksDone, share: float, baseline: str | None) -> list[str]:
    """Return the models that did at least this share of the tasks. The baseline always stays."""
    if not 0 <= share <= 1:
        raise ValueError(f"Expected min_share from 0 to 1, got {share}.")
    return [
        model for model in done.by_model if model == baseline or done.share(model) >= share - 1e-9
    ]


def with_rule(
    scores: pd.DataFrame,
    tasks: Sequence[str],
    score: str,
    rule: Rule,
    baseline: str | None,
    models: Sequence[str],
) -> pd.DataFrame:
    """Return the rows that count, for the `models` that take part.

    "pairwise" keeps all their rows, and "shared" those of the tasks that all of them did.
    "baseline" keeps the baseline's tasks, and copies its row for each model that lacks one. The
    column `missing` is then 1 for such a copy.
    """
    if rule not in get_args(Rule):
        raise ValueError(f"Expected missing to be one of {get_args(Rule)}, got '{rule}'.")
    scores = scores[scores["model_id"].isin(models)]
    if rule == "pairwise":
        return scores

    scores = scores[scores[score].notna()]
    ids = pd.Index(list(models))
    task, first_rows = row_codes(scores, tasks)
    # This matrix says for each task and model in which row of `scores` its scores stand.
    row = np.full((len(first_rows), len(ids)), NO_ROW)
    row[task, ids.get_indexer(pd.Index(scores["model_id"]))] = np.arange(len(scores))
    if rule == "shared":
        is_done_by_all = (row != NO_ROW).all(axis=1)
        return scores[is_done_by_all[task]]

    if baseline is None:
        raise ValueError("Expected a baseline, whose scores stand in for the missing ones.")
    # This is the baseline's column. `max` gives NO_ROW throughout if it is not among the models.
    baseline_row = row[:, ids == baseline].max(axis=1, initial=NO_ROW)
    has_baseline = baseline_row != NO_ROW
    row, baseline_row = row[has_baseline], baseline_row[has_baseline]
    is_missing = row == NO_ROW
    filled = scores.iloc[np.where(is_missing, baseline_row[:, None], row).ravel()]
    model = pd.Categorical.from_codes(np.tile(np.arange(len(ids)), len(row)), ids)
    return filled.assign(model_id=model, missing=is_missing.ravel().astype(float))
