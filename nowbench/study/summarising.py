"""The third stage of a run: summarise scores.parquet, a row group at a time."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from nowbench._support.notes import warn
from nowbench.analysis.counted_scores import CountedScores
from nowbench.store.columns import name_in_tables
from nowbench.store.csv_files import write_csv
from nowbench.store.record import EvaluationRecord
from nowbench.store.result import OutputFolder, in_group_order, table_name
from nowbench.study import summary_notes, tuning
from nowbench.study.experiment import Experiment
from nowbench.study.scorer import WITH
from nowbench.study.scoring import Scored
from nowbench_scoring.calibration import pit_counts, pit_histogram
from nowbench_scoring.comparison import compare_pairs, longest_overlap
from nowbench_scoring.table import rows_by
from nowbench_scoring.tally import RunningTally

BY_DATE, BY_HORIZON = ("nowcast_date",), ("horizon",)
CONTRIBUTIONS = (
    "What each member adds to the ensemble: its mean WIS with and without the member, on the tasks "
    "that the member did. A contribution above 0 means that the member helps, and the verdict says "
    "whether the ensemble is clearly better or worse with it."
)


def summarise(experiment: Experiment, evaluations: Sequence[Scored], result: OutputFolder) -> None:
    """Write summary.csv and the tables of scores, and complete the record of each evaluation."""
    run = result.run
    parts = defaultdict(list)  # by a table's name, the rows of each evaluation
    for scored, record in zip(evaluations, list(run["evaluations"]), strict=True):
        sums = _Sums(scored, CountedScores(result, record))
        if sums.tasks:
            for name, table in _tables(sums, record).items():
                parts[name].append(table)
        elif run["failures"]:
            # The failures explain why nothing was scored. An error here would hide them.
            run["evaluations"].remove(record)
        else:
            raise summary_notes.nothing_to_score(sums.counted)
    if not parts:
        return

    tables = {name: pd.concat(rows, ignore_index=True) for name, rows in parts.items()}
    summary = tables.pop("summary")
    write_csv(summary, result.folder / "summary.csv")
    if "contributions" in tables:
        run["captions"]["contributions"] = CONTRIBUTIONS
    choices = tuning.choices(summary, experiment)
    if len(choices):
        tables["choices"] = choices
        run["captions"]["choices"] = tuning.CAPTION
    for name, table in tables.items():
        write_csv(table, result.folder / "tables" / f"{name}.csv")


class _Sums:
    """All that is kept of one evaluation's scores while they are read.

    tasks: the number of tasks in each group that has any
    tallies: the sums of scores for each table such as by-horizon.csv, by that table's columns
    pit_counts, version_sums: the parts of calibration.csv and by-version.csv
    """

    def __init__(self, scored: Scored, counted: CountedScores) -> None:
        self.scored = scored
        self.counted = counted
        self.evaluation = scored.scorer.evaluation
        self.tasks: Counter[str] = Counter()
        self.tallies = {
            by: RunningTally(["group", *map(name_in_tables, by)])
            for by in (BY_DATE, BY_HORIZON, *self.evaluation.by)
        }
        self.pit_counts: list[pd.DataFrame] = []
        self.version_sums: list[pd.DataFrame] = []
        summary_notes.tell_of_rules(counted)
        for (target, scores), details in zip(counted, scored.details, strict=True):
            if len(scores):
                self._add_scores(scores)
                self._add_details(target, scores, details)

    def _add_scores(self, scores: pd.DataFrame) -> None:
        """Add one row group to the counts of tasks, and to each tally."""
        # The file also has empty columns, for the scores that only other evaluations asked for.
        evaluations = self.scored.scorer.experiment.evaluations
        empty = {name for each in evaluations for name in each.scores} - set(self.evaluation.scores)
        by_task = self.counted.by_task(scores.drop(columns=empty), self.evaluation.compared)
        for (group,), tasks in rows_by(by_task.tasks, ["group"]):
            self.tasks[group] += len(tasks)
        for tally in self.tallies.values():
            tally.add(by_task)

    def _add_details(self, target: str | None, scores: pd.DataFrame, details: pd.DataFrame) -> None:
        """Add one row group to the PIT histogram, and to the WIS against each version."""
        if "missing" in scores:  # copies of the baseline's rows say nothing about a model
            scores = scores[scores["missing"] == 0]
        keys = scores[["group", "model_id"]]
        details = details.iloc[scores.index]  # the index is each row's position in its row group
        levels = self.scored.scorer.levels  # by target, with the usual ones under None
        counts = pit_counts(keys, details, levels.get(target, levels[None]))
        self.pit_counts.append(counts.astype({"group": str, "model_id": str}))
        for version in map(str, dict.fromkeys(self.evaluation.versions)):
            wis = keys.assign(wis=details[version].to_numpy()).groupby(list(keys), observed=True)
            sums = wis["wis"].agg(n="count", wis="sum").reset_index().assign(version=version)
            self.version_sums.append(sums.astype({"group": str, "model_id": str}))


def _tables(sums: _Sums, record: EvaluationRecord) -> dict[str, pd.DataFrame]:
    """Return one evaluation's tables by name. Its record gains the groups and the overlap."""
    evaluation, period = sums.evaluation, sums.counted.period
    tallies = {by: tally.total() for by, tally in sums.tallies.items()}
    by_date = tallies[BY_DATE]
    record["groups"] = [group for group in record["groups"] if group in sums.tasks]
    record["overlap"] = longest_overlap(by_date, period)

    pairs = {score: compare_pairs(by_date, score, period) for score in evaluation.compared}
    summary = by_date.summed_to(["group"]).summary(evaluation.baseline)
    # The comparison with the baseline gives the interval of each relative score.
    for score, compared in pairs.items():
        ends = {"lower": f"relative_{score}_lower", "upper": f"relative_{score}_upper"}
        is_with_baseline = compared["other"] == evaluation.baseline
        intervals = compared.loc[is_with_baseline, ["group", "model_id", *ends]]
        summary = summary.merge(intervals.rename(columns=ends), how="left")
    summary_notes.tell_of_gaps(evaluation, sums.tasks, summary, pairs[evaluation.ranked_by])
    summary_notes.tell_if_too_short(record, pairs[evaluation.ranked_by])

    # Each table, and the columns that order its rows within a group.
    tables: dict[str, tuple[pd.DataFrame, list[str]]] = {
        "summary": (summary, [evaluation.ranked_by, "model_id"]),
        "pairwise": (_stacked_by_score(pairs), ["score", "model_id", "other"]),
    }
    calibration = pit_histogram(pd.concat(sums.pit_counts), ["group", "model_id"])
    if len(calibration):
        tables["calibration"] = calibration, ["model_id", "lower"]
    contributions = _contributions(sums)
    if contributions is not None:
        tables["contributions"] = contributions, []
    elif evaluation.contributions:
        warn("Contributions need two models with quantiles on the same task, beside the baseline.")
    for by, tally in tallies.items():
        _group, *columns = tally.by
        tables[table_name(by)] = tally.summary(evaluation.baseline), [*columns, "model_id"]
    if sums.version_sums:
        tables["by-version"] = _by_version(sums.version_sums), ["version", "model_id"]
    return {name: in_group_order(table, record, order) for name, (table, order) in tables.items()}


def _stacked_by_score(pairs: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the comparisons by all scores as one table, with the column `score` after `ratio`."""
    stacked = pd.concat(pairs.values(), ignore_index=True)
    scores = np.repeat(list(pairs), [len(own) for own in pairs.values()])
    stacked.insert(list(stacked.columns).index("ratio") + 1, "score", scores)
    return stacked


def _by_version(version_sums: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return `n` and the mean WIS by group, version and model."""
    sums = pd.concat(version_sums).groupby(["group", "version", "model_id"]).sum()
    return sums.assign(wis=sums["wis"] / sums["n"]).reset_index()


def _contributions(sums: _Sums) -> pd.DataFrame | None:
    """Return for each group and member the ensemble's mean WIS with it and without it."""
    # The ensembles with and without a member stand as two models, and are compared like any two.
    counted = sums.counted
    tally = RunningTally(["group", "member_id", "nowcast_date"])
    for scores in sums.scored.ensembles:
        tally.add(counted.by_task(counted.in_groups(scores), ["wis"], ["member_id"]))
    if tally.is_empty:
        return None
    by_date = tally.total()
    pairs = by_date.summed_to(["group", "member_id"]).pairs["wis"]
    pairs = pairs.merge(compare_pairs(by_date, "wis", counted.period))
    pairs = pairs[pairs["model_id"] == WITH]
    table = pairs[["group", "member_id", "n"]].rename(columns={"member_id": "model_id"})
    table["wis_with"] = pairs["score_sum"] / pairs["n"]
    table["wis_without"] = pairs["other_score_sum"] / pairs["n"]
    table["contribution"] = table["wis_without"] - table["wis_with"]
    table["verdict"] = pairs["verdict"]
    return table.sort_values("contribution", ascending=False)
