"""Mean scores and relative skill of a table of scores."""

from collections.abc import Sequence

import pandas as pd

from nowbench_scoring.missing import Rule, models_with_share, tasks_done, with_rule
from nowbench_scoring.scores import score_columns
from nowbench_scoring.tally import ScoresByTask, Tally
from nowbench_scoring.tasks import task_columns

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
    compared = ["wis", score, *scores.attrs.get("own_scores", ())]
    if missing != "pairwise" or min_share:
        tasks = task_columns(scores, score_columns(scores, [score]))
        counted = []
        for part in _kept_apart(scores):
            models = models_with_share(tasks_done(part, tasks, score), min_share, baseline)
            counted.append(with_rule(part, tasks, score, missing, baseline, models))
        scores = pd.concat(counted)
    return tally_of(scores, by, compared=compared).summary(baseline)


def _kept_apart(scores: pd.DataFrame) -> list[pd.DataFrame]:
    """Return the scores of each evaluation and target."""
    apart = [name for name in APART if name in scores]
    if not apart:
        return [scores]
    return [part for _, part in scores.groupby(apart, observed=True, dropna=False)]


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
    refuse_clashes(by, ["other", "n", "ratio"])
    return tally_of(scores, by, compared=[score]).ratios(score)


def tally_of(scores: pd.DataFrame, by: Sequence[str], *, compared: Sequence[str]) -> Tally:
    """Return the tally of a user's table of scores, by evaluation, target and the columns `by`."""
    by = as_list(by)
    for name in [*by, *(name for name in compared if name != "wis")]:
        if name not in scores:
            raise ValueError(f"Expected a column '{name}', got {list(scores)}.")
    apart = [name for name in APART if name in scores]
    columns = [name for name in dict.fromkeys([*apart, *by]) if name != "model_id"]
    names = score_columns(scores, compared)
    tasks = task_columns(scores, names, columns)
    return ScoresByTask(scores, tasks, names, compared).tally(columns)


def refuse_clashes(by: Sequence[str], results: Sequence[str]) -> None:
    """Raise an error if one of the columns `by` has the name of a column of the result."""
    for name in as_list(by):
        if name in results:
            raise ValueError(f"The result has a column '{name}' of its own, so rename yours.")


def as_list(by: Sequence[str]) -> list[str]:
    """Return column names as a list, also if a single name is given by itself."""
    return [by] if isinstance(by, str) else list(by)
