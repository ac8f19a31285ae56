"""Rank models over many data sets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from nowbench_scoring.missing import with_rule

LIMITS = (0.01, 100)  # so that no single data set decides the ranking
RESAMPLES = 10_000
TIE = 1e-9  # the relative difference that rounding alone can make
MEANS = ("wis", "coverage_50", "coverage_95")


def filled_means(
    scores: pd.DataFrame, keys: Sequence[str], models: Sequence[str], baseline: str
) -> pd.DataFrame:
    """Each model's mean scores on one data set, over the targets that the baseline has.

    `keys` name a target. Where a model has no WIS, it gets the baseline's scores, so that failing
    never pays. `missing` is the share of such targets.
    """
    filled = with_rule(scores, keys, "wis", "baseline", baseline, models)
    by_model = filled.groupby("model_id", observed=False)
    table = by_model[[*MEANS, "missing"]].mean().reset_index().astype({"model_id": str})
    table.insert(1, "n", by_model.size().to_numpy())
    reference = table["wis"][list(models).index(baseline)]
    table.insert(3, "relative_wis", (table["wis"] / reference).mask(table["wis"] == reference, 1))
    return table


def leaderboard(datasets: pd.DataFrame, *, seed: int = 0) -> pd.DataFrame:
    """Rank models over many data sets, the best first.

    Parameters
    ----------
    datasets : DataFrame
        A table like a benchmark's datasets.csv. It needs the columns `dataset`, `model_id` and
        `relative_wis`. A model without a value on a data set counts as 1 there, like the baseline.
    seed : int
        For the 95% intervals, which come from resampling the data sets.

    Returns
    -------
    DataFrame
        `relative_wis` is the geometric mean over data sets, of values kept within 0.01 and 100.
        `win_rate` is the share of pairs of a data set and another model in which the model is
        better; a tie counts half. Coverage and `missing` are averaged, and `seconds` are summed.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"dataset": ["a", "b"], "model_id": "m", "relative_wis": [0.2, 0.8]})
    >>> leaderboard(table)[["model_id", "relative_wis"]]
      model_id  relative_wis
    0        m           0.4
    """
    if lacking := {"dataset", "model_id", "relative_wis"} - set(datasets):
        raise ValueError(f"Expected the columns {sorted(lacking)}, got {list(datasets)}.")
    if datasets.empty or datasets.duplicated(["dataset", "model_id"]).any():
        raise ValueError("Expected one row for each data set and model.")

    def wide(column: str) -> pd.DataFrame:
        names = datasets.astype({"dataset": str, "model_id": str})
        return names.pivot(index="dataset", columns="model_id", values=column).astype(float)

    relative = wide("relative_wis").fillna(1)
    logs = np.log(relative.to_numpy().clip(*LIMITS))
    wins = _win_shares(relative.to_numpy())
    count = len(relative)
    weights = np.random.default_rng(seed).multinomial(count, [1 / count] * count, RESAMPLES) / count

    table = pd.DataFrame(index=relative.columns)
    for name, values, back in (("relative_wis", logs, np.exp), ("win_rate", wins, np.asarray)):
        bounds = np.quantile(weights @ values, [0.025, 0.975], axis=0)
        table[name] = back(values.mean(axis=0))
        table[f"{name}_lower"], table[f"{name}_upper"] = back(bounds) if count > 1 else [np.nan] * 2
    for name in datasets.columns.intersection(["coverage_50", "coverage_95"]):
        table[name] = wide(name).mean()
    if "missing" in datasets:
        table["missing"] = wide("missing").fillna(1).mean()
    if "seconds" in datasets:
        table["seconds"] = wide("seconds").sum()
    table["datasets"] = count
    return table.reset_index().sort_values(["relative_wis", "model_id"], ignore_index=True)


def _win_shares(relative: np.ndarray) -> np.ndarray:
    """The share of the other models that each beats. Shape (data sets, models)."""
    own, other = relative[:, :, None], relative[:, None, :]
    tied = np.isclose(own, other, rtol=TIE, atol=0) | np.isclose(other, own, rtol=TIE, atol=0)
    points = np.where(tied, 0.5, own < other).sum(axis=2) - 0.5  # less its tie with itself
    others = relative.shape[1] - 1
    return points / others if others else np.full(relative.shape, np.nan)
