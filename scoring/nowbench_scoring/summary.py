"""Mean scores and relative WIS of a table of scores."""

from collections.abc import Sequence

import pandas as pd

from nowbench_scoring.tally import ScoreMatrix, Tally


def summarise(
    scores: pd.DataFrame, *, by: Sequence[str] = (), baseline: str | None = None
) -> pd.DataFrame:
    """Per model and value of the columns `by`: `n`, the mean scores and both relative WIS.

    Scores of different evaluations or targets are never averaged together.
    """
    return tally_of(scores, by).summary(baseline)


def pairwise(scores: pd.DataFrame, *, by: Sequence[str] = ()) -> pd.DataFrame:
    """For `model_id` and `other`: the `n` tasks that both did, and the `ratio` of their WIS."""
    return tally_of(scores, by).ratios()


def tally_of(scores: pd.DataFrame, by: Sequence[str], *more: str) -> Tally:
    """Evaluations and targets are always kept apart."""
    by = [by] if isinstance(by, str) else by
    apart = [name for name in ("evaluation", "target") if name in scores]
    columns = [*(name for name in dict.fromkeys([*apart, *by]) if name != "model_id"), *more]
    return ScoreMatrix(scores, columns).tally(columns)
