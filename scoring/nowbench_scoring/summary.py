"""Mean scores and relative WIS, from sums that can be added up piece by piece."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowbench_scoring.scores import SCORE_COLUMNS
from nowbench_scoring.table import row_codes


def summarise(
    scores: pd.DataFrame, *, by: Sequence[str] = (), baseline: str | None = None
) -> pd.DataFrame:
    """Per model and value of the columns `by`: `n`, the mean scores and both relative WIS.

    Scores of different evaluations or targets are never averaged together.
    """
    return Tally.of(scores, _kept_apart(scores, by)).summary(baseline)


def pairwise(scores: pd.DataFrame, *, by: Sequence[str] = ()) -> pd.DataFrame:
    """For `model_id` and `other`: the `n` tasks that both did, and the `ratio` of their WIS."""
    return Tally.of(scores, _kept_apart(scores, by)).ratios()


def _kept_apart(scores: pd.DataFrame, by: Sequence[str]) -> list[str]:
    by = [by] if isinstance(by, str) else by
    apart = [name for name in ("evaluation", "target") if name in scores]
    return [name for name in dict.fromkeys([*apart, *by]) if name != "model_id"]


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums of scores by the columns `by`. Tallies of different tasks add up.

    sums: per model, its `rows`, and each score's sum and count (`n_wis`, ...)
    pairs: per model and `other` model, the `n` shared tasks and the WIS summed over them, as
        `total` and `other_total`
    """

    by: tuple[str, ...]
    sums: pd.DataFrame
    pairs: pd.DataFrame

    @classmethod
    def of(cls, scores: pd.DataFrame, by: Sequence[str]) -> "Tally":
        cell, first = row_codes(scores, [*by, "model_id"])
        sums = {"rows": np.bincount(cell, minlength=len(first))}
        for name in SCORE_COLUMNS:
            values = scores[name].to_numpy(float) if name in scores else np.full(len(cell), np.nan)
            given = ~np.isnan(values)
            sums[name] = np.bincount(cell, np.where(given, values, 0), len(first))
            sums[f"n_{name}"] = np.bincount(cell, given, len(first))
        keys = _plain(scores[[*by, "model_id"]].iloc[first])
        return cls(tuple(by), pd.concat([keys, pd.DataFrame(sums)], axis=1), _pair_sums(scores, by))

    @classmethod
    def add(cls, tallies: Sequence["Tally"], by: Sequence[str]) -> "Tally":
        """The sum of the tallies, over any of their columns that are not in `by`."""
        dropped = [name for name in tallies[0].by if name not in by]

        def total(frames: list[pd.DataFrame], keys: list[str]) -> pd.DataFrame:
            stacked = pd.concat([frame for frame in frames if len(frame)] or frames[:1])
            grouped = stacked.drop(columns=dropped).groupby(keys, sort=False, dropna=False)
            return grouped.sum().reset_index()

        return cls(
            tuple(by),
            total([tally.sums for tally in tallies], [*by, "model_id"]),
            total([tally.pairs for tally in tallies], [*by, "model_id", "other"]),
        )

    def ratios(self) -> pd.DataFrame:
        """Each pair's ratio of mean WIS over shared tasks; NaN if the other's is 0."""
        pairs = self.pairs
        ratio = pairs["total"] / pairs["other_total"].where(pairs["other_total"] > 0)
        return pairs[[*self.by, "model_id", "other", "n"]].assign(ratio=ratio)

    def summary(self, baseline: str | None) -> pd.DataFrame:
        """Means, where `n` counts the tasks with a WIS (or all, for a model without quantiles).

        Relative WIS is the ratio to the baseline. Pairwise relative WIS is the geometric mean of
        the ratios to all models that share tasks, itself included, divided by the baseline's.
        """
        keys, sums = [*self.by, "model_id"], self.sums
        means = {
            name: sums[name] / sums[f"n_{name}"].where(lambda n: n > 0) for name in SCORE_COLUMNS
        }
        n = sums["n_wis"].where(sums["n_wis"] > 0, sums["rows"]).astype(int)
        crps = means.pop("crps")
        summary = sums[keys].assign(n=n, **means)

        ratios = self.ratios()
        own = ratios["model_id"] == ratios["other"]
        with np.errstate(divide="ignore"):
            log_ratio = np.log(ratios["ratio"].mask(own, 1.0))
        grouped = ratios.assign(log=log_ratio).groupby(keys, sort=False, dropna=False)["log"]
        skill = grouped.agg(["mean", "count", "size"]).reset_index()
        formed = (skill["count"] == skill["size"]) & (skill["size"] > 1)
        skill["skill"] = np.exp(skill["mean"].where(formed))

        to_baseline = ratios[ratios["other"] == baseline]
        summary["relative_wis"] = _looked_up(summary, to_baseline, keys, "ratio")
        relative_skill = _looked_up(summary, skill, keys, "skill")
        if baseline is not None:
            scale = _looked_up(summary, skill[skill["model_id"] == baseline], self.by, "skill")
            relative_skill /= np.where((scale > 0) & summary["relative_wis"].notna(), scale, np.nan)
        summary["pairwise_relative_wis"] = relative_skill
        return summary.assign(crps=crps) if crps.notna().any() else summary


def _looked_up(
    frame: pd.DataFrame, source: pd.DataFrame, keys: Sequence[str], column: str
) -> np.ndarray:
    if not len(source):
        return np.full(len(frame), np.nan)
    if not keys:
        return np.full(len(frame), source[column].iloc[0])
    joined = frame[list(keys)].merge(source[[*keys, column]], how="left", on=list(keys))
    return np.array(joined[column], dtype=float)


def _plain(keys: pd.DataFrame) -> pd.DataFrame:
    """Without categories, which would differ from piece to piece."""
    categorical = keys.select_dtypes("category").columns
    return keys.astype(dict.fromkeys(categorical, object)).reset_index(drop=True)


def _pair_sums(scores: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    task_columns = [name for name in scores if name not in ("model_id", "observed", *SCORE_COLUMNS)]
    task, task_row = row_codes(scores, task_columns)
    model, models = pd.factorize(scores["model_id"])
    wis = np.full((len(task_row), len(models)), np.nan)
    wis[task, model] = scores["wis"]
    if np.isfinite(wis).sum() < np.isfinite(scores["wis"]).sum():
        raise ValueError(f"Expected one score per model and {task_columns}, got repeats.")

    tasks = scores[list(by)].iloc[task_row]
    cell, cell_row = row_codes(tasks, by)
    wis = wis[np.argsort(cell, kind="stable")]
    done, wis = np.isfinite(wis).astype(float), np.nan_to_num(wis)
    totals, shared = np.zeros((2, len(cell_row), len(models), len(models)))
    ends = np.cumsum(np.bincount(cell))
    for index, rows in enumerate(map(slice, [0, *ends], ends)):
        totals[index], shared[index] = wis[rows].T @ done[rows], done[rows].T @ done[rows]
    where, one, other = np.nonzero(shared)
    names = np.asarray(models, dtype=object)
    return _plain(tasks.iloc[cell_row[where]]).assign(
        model_id=names[one],
        other=names[other],
        n=shared[where, one, other].astype(int),
        total=totals[where, one, other],
        other_total=totals[where, other, one],
    )
