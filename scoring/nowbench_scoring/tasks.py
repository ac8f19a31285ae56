"""Tell which columns of a user's table of scores say what was nowcast."""

import re
import warnings
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from nowbench_scoring.table import TASK_COLUMNS, column_codes, count_distinct

# A column with one of these words in its name describes the model, and not the task.
MODEL_WORDS = {
    *("model", "team", "method", "author", "institution", "organisation", "organization"),
    *("family", "kind", "type", "variant", "label", "comment", "ensemble", "baseline", "seconds"),
}


def task_columns(scores: pd.DataFrame, names: Sequence[str], by: Sequence[str] = ()) -> list[str]:
    """Return the columns that name a task, with those of `by`. `names` are the columns of scores.

    A user may have added a column that describes the model or the score, such as a team's name or
    a run time. Two things mark such a column. Without it, each model's rows can still be told
    apart. And without it, no two different observed values fall on one task.
    """
    columns = [name for name in scores.columns if name not in ("model_id", "observed", *names)]
    doubtful = [name for name in columns if name not in (*TASK_COLUMNS, "evaluation", *by)]
    if not doubtful:
        return columns

    @cache
    def codes(name: str) -> np.ndarray:
        return column_codes(scores[name])

    def distinct(names: Sequence[str]) -> int:
        """Return how many different combinations of values these columns have."""
        if not names:
            return min(len(scores), 1)
        return count_distinct([codes(name) for name in names])

    rows = distinct(["model_id", *columns])
    # The column with the most values goes first, since measured numbers tell rows apart by chance.
    for name in sorted(doubtful, key=lambda name: -scores[name].nunique()):
        rest = [other for other in columns if other != name]
        if distinct(["model_id", *rest]) < rows:  # it is needed to tell a model's rows apart
            continue
        if "observed" in scores:
            names_a_task = distinct(["observed", *rest]) > distinct(rest)
        else:
            joins_tasks = distinct(columns) > distinct(rest)
            names_a_task = joins_tasks and _may_name_a_stratum(scores[name])
            if names_a_task:
                warnings.warn(
                    f"The models differ in the column '{name}', so their scores count as those of "
                    "different tasks. If that column only describes the model, drop it.",
                    stacklevel=2,
                )
        if not names_a_task:
            columns = rest
    return columns


def _may_name_a_stratum(column: pd.Series) -> bool:
    """Return whether a column could be a place or the like, judged without observed values.

    In doubt it could: to compare two models on different places is worse than not to compare them.
    """
    words = re.findall("[a-z]+", str(column.name).lower())
    if MODEL_WORDS.intersection(words) or column.dtype.kind == "b":
        return False
    is_measurement = column.dtype.kind == "f" and (column.dropna() % 1 != 0).any()
    return not is_measurement
