"""The running sums of an evaluation's scores, from which its tables are made."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nowbench.store.result import GROUP, group_name
from nowbench_scoring.calibration import pit_histogram
from nowbench_scoring.scores import score_columns
from nowbench_scoring.tally import ScoreMatrix, Tally

BY_DATE, BY_HORIZON = ("nowcast_date",), ("horizon",)
PART = "__part__"


class ScoreSums:
    """Sums of scores for each group. `groups` says of each stratum whether a group holds it.

    A stratum may be in several groups. To add each score only once, the strata that belong to
    exactly the same groups are summed together, as one part for each target. A group's sum is then
    the sum of its parts.
    """

    def __init__(
        self,
        groups: Mapping[str, np.ndarray],
        by: Sequence[tuple[str, ...]],
        compared: Sequence[str],
    ) -> None:
        self._names, self._compared = list(groups), compared
        held = np.column_stack(list(groups.values()))
        self._patterns, self._pattern_of = np.unique(held, axis=0, return_inverse=True)
        self._targets: dict[str | None, int] = {}
        self._tallies: dict[tuple[str, ...], list[Tally]] = {
            columns: [] for columns in (BY_DATE, BY_HORIZON, *by)
        }
        self._tasks: Counter[int] = Counter()
        self._version_sums: list[pd.DataFrame] = []
        self._pit_counts: list[pd.DataFrame] = []

    def parts(self, rows: pd.DataFrame, stratum: np.ndarray, target: str | None) -> pd.DataFrame:
        """The rows, with the part that each belongs to."""
        offset = self._targets.setdefault(target, len(self._targets)) * len(self._patterns)
        return rows.assign(**{PART: offset + self._pattern_of[stratum]})

    def add(self, scores: pd.DataFrame, stratum: np.ndarray, target: str | None) -> None:
        if scores.empty:
            return
        scores, names = self.parts(scores, stratum, target), score_columns(scores, self._compared)
        tasks = [name for name in scores.columns if name not in ("model_id", "observed", *names)]
        matrix = ScoreMatrix(scores, tasks, names, self._compared)
        self._tasks.update(dict(enumerate(np.bincount(matrix.tasks[PART]).tolist())))
        for by, tallies in self._tallies.items():
            tallies.append(matrix.tally([PART, *by]))
            if len(tallies) >= 20:
                tallies[:] = [Tally.add(tallies, [PART, *by])]

    def add_versions(self, keys: pd.DataFrame, wis_by_version: pd.DataFrame) -> None:
        if len(wis_by_version.columns):
            wis = wis_by_version.groupby([keys[PART], keys["model_id"]], observed=True)
            sums = pd.DataFrame({"total": wis.sum().stack(), "n": wis.count().stack()})
            sums = sums.rename_axis([PART, "model_id", "version"]).reset_index()
            self._version_sums.append(sums.astype({"model_id": object}))

    def add_calibration(self, counts: pd.DataFrame) -> None:
        self._pit_counts.append(counts.astype({"model_id": object}))

    def calibration(self) -> pd.DataFrame:
        """The PIT histogram of each group and model."""
        counts = self._members().merge(pd.concat(self._pit_counts))
        return pit_histogram(counts, [GROUP, "model_id"])

    def _members(self) -> pd.DataFrame:
        """Each group's parts."""
        pairs = [
            (offset * len(self._patterns) + pattern, group_name(name, target))
            for target, offset in self._targets.items()
            for name, holds in zip(self._names, self._patterns.T, strict=True)
            for pattern in np.flatnonzero(holds)
        ]
        return pd.DataFrame(pairs, columns=[PART, GROUP])

    @property
    def tasks(self) -> Counter[str]:
        """The number of tasks in each group that has any."""
        counts: Counter[str] = Counter()
        for part, group in self._members().itertuples(index=False):
            counts[group] += self._tasks[part]
        return +counts

    def tallies(self) -> dict[tuple[str, ...], Tally]:
        """By group and each set of columns."""
        members = self._members()
        grouped = {}
        for by, tallies in self._tallies.items():
            parts = Tally.add(tallies, [PART, *by]) if len(tallies) > 1 else tallies[0]
            sums, pairs = members.merge(parts.sums), members.merge(parts.pairs)
            named = replace(parts, by=(GROUP, *parts.by), sums=sums, pairs=pairs)
            grouped[by] = Tally.add([named], [GROUP, *by])
        return grouped

    def by_version(self) -> pd.DataFrame | None:
        """`n` and the mean `wis` by group, version and model."""
        if not self._version_sums:
            return None
        sums = self._members().merge(pd.concat(self._version_sums)).drop(columns=PART)
        sums = sums.groupby([GROUP, "version", "model_id"]).sum()
        return sums.assign(wis=sums["total"] / sums["n"]).drop(columns="total").reset_index()
