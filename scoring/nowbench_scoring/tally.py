"""Sums of scores, and the means and ratios that follow from them.

Unlike means, sums can be added up. So a study that is too large for memory is read in parts.

A task is one thing to nowcast: a stratum and target date, on one nowcast date. A cell is one
combination of values in the columns `by`, such as one horizon in one group. `ScoresByTask` turns a
part of the scores into a `Tally`, and `RunningTally` adds those of the parts up.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nowbench_scoring.table import row_codes

# How these columns of a tally combine. All others are summed.
EXTREMES = {"lowest_horizon": "min", "highest_horizon": "max"}
MOST_PARTS = 20  # a running tally adds its parts up once it has more, to save memory


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums of scores for each model, and for each value of the columns `by`.

    scores: the names of the scores
    sums: a row for each model. It has the number of rows `n_rows`, each score's sum and count
        (such as `wis` and `n_wis`), and the `lowest_horizon` and `highest_horizon`
    pairs: for each score that models are compared by, a row for each `model_id` and `other`. It
        has the number `n` of tasks that both did, and their `score_sum` and `other_score_sum` there
    """

    by: tuple[str, ...]
    scores: tuple[str, ...]
    sums: pd.DataFrame
    pairs: Mapping[str, pd.DataFrame]

    def summed_to(self, by: Sequence[str]) -> "Tally":
        """Return the tally summed over those of its columns that are not in `by`."""
        return add_up([self], by)

    def ratios(self, score: str) -> pd.DataFrame:
        """Return each pair's `ratio` of mean scores on the `n` tasks that both did."""
        pairs = self.pairs[score]
        return pairs[[*self.by, "model_id", "other", "n"]].assign(ratio=_pair_ratios(pairs))

    def summary(self, baseline: str | None) -> pd.DataFrame:
        """Return each model's mean scores, and its scores relative to the other models.

        `n` counts the tasks with a WIS, or all tasks of a model that has no WIS at all.
        """
        sums = self.sums
        columns: dict[str, Any] = {name: sums[name] for name in (*self.by, "model_id")}
        columns["n"] = sums["n_wis"].where(sums["n_wis"] > 0, sums["n_rows"])
        for score in self.scores:
            columns[score] = _ratio(sums[score], sums[f"n_{score}"])
        for score in self.pairs:
            relative, pairwise = self._relative_scores(score, baseline)
            columns[f"relative_{score}"] = relative
            columns[f"pairwise_relative_{score}"] = pairwise
        crps = columns.pop("crps")
        if crps.notna().any():  # only samples have one
            columns["crps"] = crps
        return pd.DataFrame(columns)

    def _relative_scores(self, score: str, baseline: str | None) -> tuple[pd.Series, pd.Series]:
        """Return the relative score and the pairwise relative score of each row of `sums`.

        Let r(i, j) be the ratio of the mean scores of models i and j on the tasks that both did,
        and b the baseline. The relative score is r(i, b). The pairwise relative score is
        s(i) / s(b), where s(i) is the geometric mean of r(i, j) over all models j that share a task
        with i, itself included. Without a baseline it is s(i).
        """
        sums, pairs, keys = self.sums, self.pairs[score], [*self.by, "model_id"]
        # Find the row in `sums` of each pair's model i, as R's match() would. Rows are numbered as
        # they first appear, and those of `sums` come first, so their numbers are their positions.
        codes, _ = row_codes(pd.concat([sums[keys], pairs[keys]]), keys)
        row_in_sums = codes[len(sums) :]
        ratio = _pair_ratios(pairs).set_axis(row_in_sums)

        is_with_baseline = (pairs["other"] == baseline).to_numpy()
        relative = ratio[is_with_baseline].reindex(sums.index)

        is_with_itself = (pairs["model_id"] == pairs["other"]).to_numpy()
        with np.errstate(divide="ignore"):
            log_ratios = ratio.mask(is_with_itself, 1).transform(np.log).groupby(level=0)
        rivals = log_ratios.size() - 1
        has_every_ratio = log_ratios.count() == log_ratios.size()
        # This is s(i). It is NaN if one of the ratios is, or if no other model shares a task.
        skill = log_ratios.mean().transform(np.exp).where(has_every_ratio & (rivals > 0))
        skill = skill.reindex(sums.index)
        if baseline is None:
            return relative, skill

        cell, _ = row_codes(sums, self.by)
        baseline_skill = skill.where(sums["model_id"] == baseline).groupby(cell).transform("first")
        return relative, _ratio(skill, baseline_skill).where(relative.notna())


class ScoresByTask:
    """A table with one row for each model and task, ready to be tallied by any task columns.

    `tasks` are the columns that name a task. `names` are the scores to sum, and `compared` those
    of them that are also summed for each pair of models.
    """

    def __init__(
        self,
        scores: pd.DataFrame,
        tasks: Sequence[str],
        names: Sequence[str],
        compared: Sequence[str],
    ) -> None:
        # `_model` and `_task` give each row the number of its model and task, like R's factors.
        self._model, models = pd.factorize(scores["model_id"])
        self._models = pd.Index(models.tolist())
        self._task, first_rows = row_codes(scores, tasks)
        self.tasks = scores[list(tasks)].iloc[first_rows]
        self._scores = scores.reindex(columns=list(names)).astype(float)
        self._wide = {score: self._by_task_and_model(score) for score in compared}

    def tally(self, by: Sequence[str]) -> Tally:
        """Return the sums for each value of these task columns."""
        cell, first_tasks = row_codes(self.tasks, by)
        # `cell` is the number of each task's cell, and `cells` has the labels of each. They are
        # plain values, since categories would differ between the parts of a study.
        cells = pd.DataFrame({name: np.asarray(self.tasks[name].array[first_tasks]) for name in by})
        pairs = {score: self._pair_sums(wide, cell, cells) for score, wide in self._wide.items()}
        return Tally(tuple(by), tuple(self._scores.columns), self._sums(cell, cells), pairs)

    def _by_task_and_model(self, score: str) -> np.ndarray:
        """Return a score with the shape (tasks, models), and NaN where a model has none."""
        values = self._scores[score].to_numpy()
        wide = np.full((len(self.tasks), len(self._models)), np.nan)
        wide[self._task, self._model] = values
        if np.isfinite(wide).sum() < np.isfinite(values).sum():
            raise ValueError(f"Expected one score per model and {list(self.tasks)}, got repeats.")
        return wide

    def _sums(self, cell: np.ndarray, cells: pd.DataFrame) -> pd.DataFrame:
        """Return the table `Tally.sums`, given each task's cell and the labels of the cells."""
        # One number for both is quicker to group by. `divmod` takes it apart again.
        cell_and_model = cell[self._task] * len(self._models) + self._model
        scores = self._scores.groupby(cell_and_model)
        horizons = pd.Series(self._horizons()[self._task]).groupby(cell_and_model)
        extremes = {"lowest_horizon": horizons.min(), "highest_horizon": horizons.max()}
        sums = pd.concat([scores.sum(), scores.count().add_prefix("n_")], axis=1)
        sums = sums.assign(n_rows=scores.size(), **extremes)
        row_cell, row_model = np.divmod(sums.index.to_numpy(int), max(len(self._models), 1))
        labels = self._labels(cells, row_cell, row_model)
        return pd.concat([labels, sums.reset_index(drop=True)], axis=1)

    def _horizons(self) -> np.ndarray:
        """Return each task's horizon, or 0 where the tasks have no horizons that are numbers."""
        if "horizon" in self.tasks and self.tasks["horizon"].dtype.kind in "iuf":
            return self.tasks["horizon"].to_numpy(float)
        return np.zeros(len(self.tasks))

    def _pair_sums(self, wide: np.ndarray, cell: np.ndarray, cells: pd.DataFrame) -> pd.DataFrame:
        """Return one table of `Tally.pairs`, given a score with the shape (tasks, models).

        Let S be the scores of a cell, with 0 for a missing one, and D be 1 where there is a score.
        Then (D'D)[i, j] counts the tasks that models i and j both did, and (S'D)[i, j] sums the
        scores of i on them.
        """
        is_done = np.isfinite(wide)
        score, done = np.where(is_done, wide, 0), is_done.astype(float)
        tasks_by_cell = pd.Series(cell).groupby(cell).indices
        shape = (len(tasks_by_cell), len(self._models), len(self._models))
        shared, summed = np.zeros(shape), np.zeros(shape)
        for index in range(len(tasks_by_cell)):
            tasks = tasks_by_cell[index]
            shared[index] = done[tasks].T @ done[tasks]
            summed[index] = score[tasks].T @ done[tasks]
        row_cell, model, other = np.nonzero(shared)
        return self._labels(cells, row_cell, model).assign(
            other=self._models[other],
            n=shared[row_cell, model, other].astype(int),
            score_sum=summed[row_cell, model, other],
            other_score_sum=summed[row_cell, other, model],
        )

    def _labels(self, cells: pd.DataFrame, cell: np.ndarray, model: np.ndarray) -> pd.DataFrame:
        """Return the columns `by` and `model_id` for these numbers of cells and models."""
        labels = {name: cells[name].array[cell] for name in cells.columns}
        return pd.DataFrame(labels | {"model_id": self._models[model]})


class RunningTally:
    """The tally by the columns `by` of a table that comes in parts, each with tasks of its own."""

    def __init__(self, by: Sequence[str]) -> None:
        self._by = by
        self._tallies: list[Tally] = []

    @property
    def is_empty(self) -> bool:
        """Whether no task has been added."""
        return not self._tallies

    def add(self, scores: ScoresByTask) -> None:
        """Add one part of the table."""
        if len(scores.tasks):
            self._tallies.append(scores.tally(self._by))
        if len(self._tallies) > MOST_PARTS:
            self._tallies = [self.total()]

    def total(self) -> Tally:
        """Return the tally of all parts. There must be at least one."""
        if len(self._tallies) == 1:
            return self._tallies[0]
        return add_up(self._tallies, self._by)


def add_up(tallies: Sequence[Tally], by: Sequence[str]) -> Tally:
    """Return the sum of tallies of different tasks, for each value of the columns `by`."""
    first = tallies[0]
    summed_over = [name for name in first.by if name not in by]

    def total(frames: list[pd.DataFrame], keys: list[str]) -> pd.DataFrame:
        # An empty frame could change the types of the columns, so it is used only if all are.
        with_rows = [frame for frame in frames if len(frame)] or frames[:1]
        stacked = pd.concat(with_rows, ignore_index=True).drop(columns=summed_over)
        groups = stacked.groupby(keys, sort=False, dropna=False)
        added = groups.sum()
        for name, extreme in EXTREMES.items():
            if name in added:
                added[name] = groups[name].agg(extreme)
        return added.reset_index()

    sums = total([tally.sums for tally in tallies], [*by, "model_id"])
    pairs = {
        score: total([tally.pairs[score] for tally in tallies], [*by, "model_id", "other"])
        for score in first.pairs
    }
    return Tally(tuple(by), first.scores, sums, pairs)


def _pair_ratios(pairs: pd.DataFrame) -> pd.Series:
    """Return each pair's ratio of sums. Both cover the same tasks, so it is that of the means."""
    return _ratio(pairs["score_sum"], pairs["other_score_sum"])


def _ratio(numerator: pd.Series, denominator: pd.Series) -> pd.Series:
    """Return the ratio, or NaN where the denominator is not above 0."""
    return numerator / denominator.where(denominator > 0)
