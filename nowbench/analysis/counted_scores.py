"""The rows of scores.parquet that count in an evaluation's summaries, and their groups.

Every summary and comparison starts here, whether it is made during the run or asked for later.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from nowbench.store.columns import name_in_tables
from nowbench.store.record import EvaluationRecord
from nowbench.store.result import OutputFolder, group_name, parts, strata_of
from nowbench_scoring.comparison import Period
from nowbench_scoring.missing import TasksDone, models_with_share, tasks_done, with_rule
from nowbench_scoring.scores import SCORE_COLUMNS, score_columns
from nowbench_scoring.table import TASK_COLUMNS
from nowbench_scoring.tally import ScoresByTask


class CountedScores:
    """One evaluation's scores under its rules for missing tasks, a row group at a time.

    tasks_done: for each target, the tasks that each model did. It is None if no rule needs them
    """

    def __init__(self, result: OutputFolder, evaluation: EvaluationRecord) -> None:
        self.evaluation, self._result = evaluation, result
        data = result.run["data"]
        self.period = Period(data["step"], result.run["task"]["window"])
        self._stratum_columns = data["stratum_columns"]
        self._task_columns = [*TASK_COLUMNS, *self._stratum_columns]
        groups = data.get("groups") or {"all": data["strata"]}
        self._groups = {name: set(map(tuple, strata)) for name, strata in groups.items()}
        self.tasks_done: dict[str | None, TasksDone] | None = None
        if evaluation["missing"] != "pairwise" or evaluation["min_share"]:
            self.tasks_done = self._count_tasks()

    def models(self, target: str | None) -> list[str]:
        """Return the models that take part for this target."""
        evaluation = self.evaluation
        if self.tasks_done is None:
            return list(evaluation["models"])
        done = self.tasks_done[target]
        return models_with_share(done, evaluation["min_share"] or 0, evaluation["baseline"])

    def __iter__(self) -> Iterator[tuple[str | None, pd.DataFrame]]:
        """Yield each row group's target, and its rows that count, as `in_groups` gives them.

        Their index is their position in the row group.
        """
        evaluation = self.evaluation
        for scores in self._row_groups():
            target = _target_of(scores)
            if self.tasks_done is not None:
                scores = with_rule(
                    scores,
                    self._task_columns,
                    score=evaluation["basis"],
                    rule=evaluation["missing"],
                    baseline=evaluation["baseline"],
                    models=self.models(target),
                )
            yield target, self.in_groups(scores)

    def in_groups(self, scores: pd.DataFrame) -> pd.DataFrame:
        """Return one target's rows with the column `group`.

        A row stands once for each group that its stratum is in, and so perhaps not at all.
        """
        names = self.evaluation["groups"]
        rows = {}  # by a group's position in `names`, the positions of its rows
        if len(scores):
            strata, stratum = strata_of(scores, self._stratum_columns)
            for group, members in self._groups.items():
                name = group_name(group, _target_of(scores))
                if name in names:
                    is_member = np.array([each in members for each in strata])
                    rows[names.index(name)] = np.flatnonzero(is_member[stratum])
        codes = np.repeat(list(rows), [len(own) for own in rows.values()]).astype(int)
        no_rows = np.zeros(0, int)  # np.concatenate needs at least one array
        grouped = scores.iloc[np.concatenate([no_rows, *rows.values()])]
        grouped = grouped.rename(columns={"group": name_in_tables("group")})
        return grouped.assign(group=pd.Categorical.from_codes(codes, pd.Index(names)))

    def by_task(
        self, scores: pd.DataFrame, compared: Sequence[str], more_keys: Sequence[str] = ()
    ) -> ScoresByTask:
        """Return rows from `in_groups`, ready to be tallied by group and any task columns."""
        tasks = ["group", *more_keys, *map(name_in_tables, self._task_columns)]
        names = score_columns(scores, [*compared, *self.evaluation["own_scores"]])
        usual, further = names[: len(SCORE_COLUMNS)], names[len(SCORE_COLUMNS) :]
        further.sort(key=lambda name: not name.startswith("coverage_"))  # coverages come first
        return ScoresByTask(scores, tasks, usual + further, compared)

    def _row_groups(self, columns: Sequence[str] | None = None) -> Iterator[pd.DataFrame]:
        """Yield this evaluation's row groups of scores.parquet, if there is such a file."""
        if (self._result.folder / "scores.parquet").exists():
            yield from parts(self._result, "scores", columns, self.evaluation["name"])

    def _count_tasks(self) -> dict[str | None, TasksDone]:
        """Return for each target the tasks that each model did. This reads the file once more."""
        basis = self.evaluation["basis"]
        done: dict[str | None, TasksDone] = defaultdict(TasksDone)
        for scores in self._row_groups(["model_id", *self._task_columns, basis]):
            done[_target_of(scores)] += tasks_done(scores, self._task_columns, basis)
        return done


def _target_of(scores: pd.DataFrame) -> str | None:
    """Return the label in the stratum column `target`, which all these rows share."""
    return str(scores["target"].iloc[0]) if "target" in scores else None
