"""Sums of scores that can be added up batch by batch, and the means and ratios they give."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from nowbench_scoring.table import TASK_COLUMNS, column_codes, count_distinct, row_codes


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums of scores by the columns `by`. Tallies of different tasks add up.

    sums: per model, its `rows`, and each score's sum and count (`n_wis`, ...)
    pairs: per compared `score`, model and `other` model, the `n` shared tasks and the score
        summed over them, as `total` and `other_total`
    """

    by: tuple[str, ...]
    sums: pd.DataFrame
    pairs: pd.DataFrame
    scores: tuple[str, ...]
    compared: tuple[str, ...]

    @classmethod
    def add(cls, tallies: Sequence["Tally"], by: Sequence[str]) -> "Tally":
        """The sum of the tallies, over any of their columns that are not in `by`."""

        def total(frames: list[pd.DataFrame], keys: list[str]) -> pd.DataFrame:
            filled = [frame for frame in frames if len(frame)] or frames[:1]
            stacked = pd.concat(filled) if len(filled) > 1 else filled[0]
            cell, first = row_codes(stacked, keys)
            columns = {name: stacked[name].array[first] for name in keys}
            for name in stacked.columns.difference([*keys, *tallies[0].by], sort=False):
                values = stacked[name].to_numpy()
                columns[name] = np.bincount(cell, values).astype(values.dtype)
            return pd.DataFrame(columns)

        return replace(
            tallies[0],
            by=tuple(by),
            sums=total([tally.sums for tally in tallies], [*by, "model_id"]),
            pairs=total([tally.pairs for tally in tallies], [*by, "score", "model_id", "other"]),
        )

    def ratios(self) -> pd.DataFrame:
        """Each pair's ratio of mean scores over shared tasks; NaN if the other's is 0."""
        pairs = self.pairs
        ratio = _ratio(pairs["total"].to_numpy(), pairs["other_total"].to_numpy())
        return pairs[[*self.by, "model_id", "other", "n"]].assign(ratio=ratio, score=pairs["score"])

    def summary(self, baseline: str | None) -> pd.DataFrame:
        """Means, where `n` counts the tasks with a WIS (or all, for a model without one)."""
        sums = self.sums
        columns: dict[str, Any] = {name: sums[name] for name in (*self.by, "model_id")}
        columns["n"] = np.where(sums["n_wis"] > 0, sums["n_wis"], sums["rows"]).astype(int)
        for name in self.scores:
            columns[name] = _ratio(sums[name].to_numpy(), sums[f"n_{name}"].to_numpy())
        for score in self.compared:
            relative, pairwise = self._skill(score, baseline)
            columns |= {f"relative_{score}": relative, f"pairwise_relative_{score}": pairwise}
        if not np.isnan(crps := columns.pop("crps")).all():
            columns["crps"] = crps
        return pd.DataFrame(columns)

    def _skill(self, score: str, baseline: str | None) -> tuple[np.ndarray, np.ndarray]:
        """For each row of `sums`: the ratio to the baseline, and the pairwise relative skill.

        That is the geometric mean of the ratios to all models that share tasks, itself included,
        divided by the baseline's.
        """
        sums, pairs = self.sums, self.pairs[self.pairs["score"] == score]
        keys, rows = [*self.by, "model_id"], len(sums)
        # Each row of `sums` has keys of its own, so its number is its position.
        row = row_codes(pd.concat([sums[keys], pairs[keys]]), keys)[0][rows:]
        ratio = _ratio(pairs["total"].to_numpy(), pairs["other_total"].to_numpy())
        is_own = (pairs["model_id"] == pairs["other"]).to_numpy()
        compared = np.bincount(row, minlength=rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.bincount(row, np.log(np.where(is_own, 1, ratio)), rows)
        pairwise = np.exp(_ratio(logs, compared * (compared > 1)))

        relative, to_baseline = np.full(rows, np.nan), (pairs["other"] == baseline).to_numpy()
        relative[row[to_baseline]] = ratio[to_baseline]
        if baseline is not None:
            cell, is_baseline = (
                row_codes(sums, self.by)[0],
                (sums["model_id"] == baseline).to_numpy(),
            )
            scale = np.full(rows, np.nan)
            scale[cell[is_baseline]] = pairwise[is_baseline]
            pairwise = _ratio(pairwise, scale[cell] * ~np.isnan(relative))
        return relative, pairwise


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.nan)


def task_columns(scores: pd.DataFrame, names: Sequence[str], by: Sequence[str] = ()) -> list[str]:
    """The columns that say which task a score is for, with those of `by`. `names` are scores.

    A user may have added columns that describe the model or the score, such as a team's name or a
    ratio. They are known by telling apart neither a model's rows nor different observed values.
    """
    columns = [name for name in scores.columns if name not in ("model_id", "observed", *names)]
    optional = [name for name in columns if name not in (*TASK_COLUMNS, "evaluation", *by)]

    @cache
    def codes(name: str) -> np.ndarray:
        return column_codes(scores[name])

    def count(names: Sequence[str]) -> int:
        return count_distinct([codes(name) for name in names]) if names else min(len(scores), 1)

    # The column with the most values goes first, since measured numbers tell rows apart by chance.
    rows = count(["model_id", *columns]) if optional else 0
    truth = ["observed"] if "observed" in scores else []
    for name in sorted(optional, key=lambda name: -scores[name].nunique()):
        rest = [other for other in columns if other != name]
        if count(["model_id", *rest]) == rows and count([*truth, *rest]) == count(rest):
            columns = rest
    return columns


class ScoreMatrix:
    """The scores of these `names`, laid out by model and task. The `columns` name a task."""

    def __init__(
        self,
        scores: pd.DataFrame,
        columns: Sequence[str],
        names: Sequence[str],
        compared: Sequence[str],
    ) -> None:
        self._model, models = pd.factorize(scores["model_id"])
        self._task, first = row_codes(scores, columns)
        self._models = pd.Index(models.tolist())
        self.tasks = scores[list(columns)].iloc[first]
        absent = np.full(len(scores), np.nan)
        self._scores = {n: scores[n].to_numpy(float) if n in scores else absent for n in names}
        self._compared = {}
        for name in compared:
            values = self._compared[name] = np.full((len(first), len(models)), np.nan)
            values[self._task, self._model] = self._scores[name]
            if np.isfinite(values).sum() < np.isfinite(self._scores[name]).sum():
                raise ValueError(f"Expected one score per model and {columns}, got repeats.")

    def tally(self, by: Sequence[str]) -> Tally:
        cell, first = row_codes(self.tasks, by)
        # Plain values, since categories would differ from batch to batch.
        keys = {name: np.asarray(self.tasks[name].array[first]) for name in by}
        pairs = pd.concat([self._pairs(name, cell, keys) for name in self._compared])
        names = tuple(self._scores), tuple(self._compared)
        return Tally(tuple(by), self._sums(cell, keys), pairs.reset_index(drop=True), *names)

    def _sums(self, cell: np.ndarray, keys: dict[str, np.ndarray]) -> pd.DataFrame:
        place = cell[self._task] * len(self._models) + self._model
        rows = np.bincount(place)
        used = np.flatnonzero(rows)
        where, model = np.divmod(used, len(self._models))
        sums = {name: values[where] for name, values in keys.items()}
        sums |= {"model_id": self._models[model], "rows": rows[used]}
        for name, values in self._scores.items():
            missing = np.isnan(values)
            sums[name] = np.bincount(place, np.where(missing, 0, values))[used]
            sums[f"n_{name}"] = (rows - np.bincount(place[missing], minlength=len(rows)))[used]
        return pd.DataFrame(sums)

    def _pairs(self, score: str, cell: np.ndarray, keys: dict[str, np.ndarray]) -> pd.DataFrame:
        own = self._compared[score][np.argsort(cell, kind="stable")]
        done = np.isfinite(own)
        own, done = np.where(done, own, 0), done.astype(float)
        ends = np.cumsum(np.bincount(cell))
        totals, shared = np.zeros((2, len(ends), len(self._models), len(self._models)))
        for index, rows in enumerate(map(slice, [0, *ends], ends)):
            totals[index], shared[index] = own[rows].T @ done[rows], done[rows].T @ done[rows]
        where, one, other = np.nonzero(shared)
        return pd.DataFrame(
            {
                **{name: values[where] for name, values in keys.items()},
                "score": score,
                "model_id": self._models[one],
                "other": self._models[other],
                "n": shared[where, one, other].astype(int),
                "total": totals[where, one, other],
                "other_total": totals[where, other, one],
            }
        )
