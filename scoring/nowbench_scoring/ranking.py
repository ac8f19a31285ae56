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
    """Return each model's mean scores on one data set, over the targets that the baseline has.

        relative_wis = the model's mean WIS / the baseline's mean WIS

    `keys` name a target. Where a model has no WIS, it gets the baseline's scores, so that failing
    never pays. `missing` is the share of such targets.
    """
    filled = with_rule(scores, keys, "wis", "baseline", baseline, models)
    by_model = filled.groupby("model_id", observed=False)
    table = by_model[[*MEANS, "missing"]].mean().reset_index().astype({"model_id": str})
    table.insert(1, "n", by_model.size().to_numpy())
    baseline_wis = table["wis"][list(models).index(baseline)]
    relative = table["wis"] / baseline_wis
    table.insert(3, "relative_wis", relative.mask(table["wis"] == baseline_wis, 1))  # 0 / 0 too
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
        A row for each model. Its coverage and `missing` are averaged over the data sets, and its
        `seconds` are summed. With D data sets and M models, and r for the model's relative WIS on
        one data set,

            relative_wis = exp(sum of log(r) / D), with each r kept within 0.01 and 100
            win_rate = (wins + ties / 2) / (D * (M - 1))

        A win is a pair of a data set and another model in which this model has the lower r.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"dataset": ["a", "b"], "model_id": "m", "relative_wis": [0.2, 0.8]})
    >>> leaderboard(table)[["model_id", "relative_wis"]]
      model_id  relative_wis
    0        m           0.4
    """
    lacking = {"dataset", "model_id", "relative_wis"} - set(datasets)
    if lacking:
        raise ValueError(f"Expected the columns {sorted(lacking)}, got {list(datasets)}.")
    if datasets.empty or datasets.duplicated(["dataset", "model_id"]).any():
        raise ValueError("Expected one row for each data set and model.")

    def wide(column: str) -> pd.DataFrame:
        """Return the column with a row for each data set and a column for each model."""
        names = datasets.astype({"dataset": str, "model_id": str})
        return names.pivot(index="dataset", columns="model_id", values=column).astype(float)

    relative = wide("relative_wis").fillna(1)
    logs = np.log(relative.to_numpy().clip(*LIMITS))
    wins = _win_shares(relative.to_numpy())
    count = len(relative)
    times_drawn = np.random.default_rng(seed).multinomial(count, [1 / count] * count, RESAMPLES)
    weights = times_drawn / count

    table = pd.DataFrame(index=relative.columns)
    table[_with_bounds("relative_wis")] = np.exp(_mean_and_interval(logs, weights)).T
    table[_with_bounds("win_rate")] = _mean_and_interval(wins, weights).T
    for name in datasets.columns.intersection(["coverage_50", "coverage_95"]):
        table[name] = wide(name).mean()
    if "missing" in datasets:
        table["missing"] = wide("missing").fillna(1).mean()
    if "seconds" in datasets:
        table["seconds"] = wide("seconds").sum()
    table["datasets"] = count
    return table.reset_index().sort_values(["relative_wis", "model_id"], ignore_index=True)


def _with_bounds(name: str) -> list[str]:
    return [name, f"{name}_lower", f"{name}_upper"]


def _mean_and_interval(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return each model's mean over the data sets, and the ends of its 95% bootstrap interval.

    `values` is (data sets, models), `weights` is (resamples, data sets), and the result is
    (3, models). A single data set gives no interval.
    """
    bounds = np.quantile(weights @ values, [0.025, 0.975], axis=0)
    if len(values) == 1:
        bounds[:] = np.nan
    return np.vstack([values.mean(axis=0), bounds])


def _win_shares(relative: np.ndarray) -> np.ndarray:
    """Return the share of the other models that each beats, with a tie counting half.

    Both arrays have the shape (data sets, models).
    """
    others = relative.shape[1] - 1
    if not others:
        return np.full(relative.shape, np.nan)
    own = relative[:, :, None]
    other = relative[:, None, :]
    is_tied = np.isclose(own, other, rtol=TIE, atol=0) | np.isclose(other, own, rtol=TIE, atol=0)
    points = np.where(is_tied, 0.5, own < other).sum(axis=2) - 0.5  # less its tie with itself
    return points / others
