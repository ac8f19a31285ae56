"""Mean scores and relative skill of a table of scores."""

from collections.abc import Sequence

import pandas as pd

from nowbench_scoring.missing import Rule, with_least_share, with_rule
from nowbench_scoring.scores import score_columns
from nowbench_scoring.tally import ScoreMatrix, Tally, task_columns

APART = ("evaluation", "target")  # never averaged together


def summarise(
    scores: pd.DataFrame,
    *,
    by: Sequence[str] = (),
    baseline: str | None = None,
    score: str = "wis",
    missing: Rule = "pairwise",
    min_share: float = 0,
) -> pd.DataFrame:
    """Average each model's scores, and set them against the baseline's.

    Parameters
    ----------
    scores : DataFrame
        From `score`, or the `scores` of a result. Different evaluations or targets in it are
        never averaged together.
    by : list of str
        Summarise separately for each value of these columns.
    baseline : str, optional
        The model that relative scores refer to.
    score : str
        A column that gets relative values, as the WIS and your own scores always do.
    missing : {"pairwise", "shared", "baseline"}
        What to do about tasks that a model left out: compare each pair on the tasks that both
        did, use only the tasks that all did, or give the model the baseline's scores there.
    min_share : float
        First leave out the models that did less than this share of the tasks.

    Returns
    -------
    DataFrame
        One row per model, with the number of tasks `n`, the mean scores, `relative_wis` and
        `pairwise_relative_wis`.

    Examples
    --------
    >>> import pandas as pd
    >>> scores = pd.DataFrame({"model_id": ["a", "b"], "horizon": 0, "wis": [8.0, 2.0]})
    >>> summarise(scores, baseline="a")[["model_id", "n", "wis", "relative_wis"]]
      model_id  n  wis  relative_wis
    0        a  1  8.0          1.00
    1        b  1  2.0          0.25
    """
    own = scores.attrs.get("own_scores", ())
    if missing != "pairwise" or min_share:
        names = score_columns(scores, [score])
        tasks, apart = task_columns(scores, names), [name for name in APART if name in scores]
        parts = [part for _, part in scores.groupby(apart, observed=True)] if apart else [scores]
        parts = [with_least_share(part, tasks, score, min_share, baseline) for part in parts]
        scores = pd.concat(with_rule(part, tasks, score, missing, baseline) for part in parts)
    return tally_of(scores, by, compared=["wis", score, *own]).summary(baseline)


def pairwise(scores: pd.DataFrame, *, by: Sequence[str] = (), score: str = "wis") -> pd.DataFrame:
    """Give the ratio of mean scores for each pair of models, on the tasks that both did.

    Parameters
    ----------
    scores : DataFrame
        From `score`, or the `scores` of a result.
    by : list of str
        Compare separately within each value of these columns.
    score : str
        The column to compare.

    Returns
    -------
    DataFrame
        For `model_id` against `other`: the number of tasks `n`, and the `ratio`.

    Examples
    --------
    >>> import pandas as pd
    >>> scores = pd.DataFrame({"model_id": ["a", "b"], "horizon": 0, "wis": [8.0, 2.0]})
    >>> pairwise(scores).query("model_id != other")
      model_id other  n  ratio
    1        a     b  1   4.00
    2        b     a  1   0.25
    """
    return tally_of(scores, by, compared=[score]).ratios().drop(columns="score")


def tally_of(scores: pd.DataFrame, by: Sequence[str], *more: str, compared: Sequence[str]) -> Tally:
    by = [by] if isinstance(by, str) else by
    for name in [*by, *(name for name in compared if name != "wis")]:
        if name not in scores:
            raise ValueError(f"Expected a column '{name}', got {list(scores)}.")
    apart = [name for name in APART if name in scores]
    columns = [*(name for name in dict.fromkeys([*apart, *by]) if name != "model_id"), *more]
    names = score_columns(scores, compared)
    return ScoreMatrix(scores, task_columns(scores, names, columns), names, compared).tally(columns)
