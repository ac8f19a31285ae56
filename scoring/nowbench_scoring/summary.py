"""Mean scores and relative WIS of a table of scores."""

from collections.abc import Sequence

import pandas as pd

from nowbench_scoring.tally import ScoreMatrix


def summarise(
    scores: pd.DataFrame, *, by: Sequence[str] = (), baseline: str | None = None
) -> pd.DataFrame:
    """Per model and value of the columns `by`: `n`, the mean scores and both relative WIS.

    Scores of different evaluations or targets are never averaged together.
    """
    return ScoreMatrix(scores).tally(kept_apart(scores, by)).summary(baseline)


def pairwise(scores: pd.DataFrame, *, by: Sequence[str] = ()) -> pd.DataFrame:
    """For `model_id` and `other`: the `n` tasks that both did, and the `ratio` of their WIS."""
    return ScoreMatrix(scores).tally(kept_apart(scores, by)).ratios()


def kept_apart(scores: pd.DataFrame, by: Sequence[str]) -> list[str]:
    by = [by] if isinstance(by, str) else by
    apart = [name for name in ("evaluation", "target") if name in scores]
    return [name for name in dict.fromkeys([*apart, *by]) if name != "model_id"]
