"""An evaluation's summary and tables, from its tallies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.step import Step
from nowbench.store.result import GROUP
from nowbench.study import tuning
from nowbench.study.evaluate import Evaluator
from nowbench.study.experiment import Experiment
from nowbench.study.score_sums import BY_DATE, BY_HORIZON
from nowbench_scoring.significance import RELIABLE_STRETCHES, SHORTEST_BLOCK, compare_tally
from nowbench_scoring.tally import Tally


@dataclass(frozen=True, eq=False)
class Summaries:
    """The tables by name, and for each evaluation its overlap: the number of successive nowcast
    dates whose errors are taken as dependent."""

    tables: dict[str, pd.DataFrame]
    captions: dict[str, str]
    overlaps: list[int]


def summarise(experiment: Experiment, evaluators: Sequence[Evaluator], seed: int) -> Summaries:
    made = [_tables(evaluator, experiment.step, seed) for evaluator in evaluators]
    tables = {
        name: pd.concat([own[name] for own, _ in made if name in own], ignore_index=True)
        for name in dict.fromkeys(name for own, _ in made for name in own)
    }
    captions = {}
    tuned = made and any(e.name == tuning.TUNING and e.known_by for e in experiment.evaluations)
    if tuned and len(chosen := tuning.choices(tables["summary"], experiment.specs)):
        tables["choices"], captions["choices"] = chosen, tuning.CAPTION
    return Summaries(tables, captions, [overlap for _, overlap in made])


def _tables(evaluator: Evaluator, step: Step, seed: int) -> tuple[dict[str, pd.DataFrame], int]:
    evaluation, groups = evaluator.evaluation, evaluator.sums.tasks
    evaluator.tell()
    if not groups:
        raise InputError(
            f"The evaluation {evaluation.name} has nothing to score: no nowcast in it has a truth"
            f"{' and a date that was listed on its day' * bool(evaluator.unlisted)}. "
            "Check that the strata, target dates and target match the data."
        )
    tallies = evaluator.sums.tallies()
    overlap = _overlap(tallies, evaluator.window, step)
    pairs = compare_tally(tallies[BY_DATE], overlap, seed)
    intervals = pairs.loc[
        pairs["other"] == evaluation.baseline, [GROUP, "model_id", "lower", "upper"]
    ]
    summary = Tally.add([tallies[BY_DATE]], [GROUP]).summary(evaluation.baseline)
    summary = summary.merge(intervals, how="left").rename(
        columns={"lower": "relative_wis_lower", "upper": "relative_wis_upper"}
    )
    _tell(evaluator, summary, pairs, overlap)

    def labelled(frame: pd.DataFrame, order: list[str]) -> pd.DataFrame:
        frame = frame.rename(columns={"group": "group_stratum", GROUP: "group"})
        rank = frame["group"].map({name: i for i, name in enumerate(groups)})
        order = ["group_stratum" if name == "group" else name for name in order]
        frame = frame.assign(**{GROUP: rank}).sort_values([GROUP, *order], kind="stable")
        frame.insert(0, "evaluation", evaluation.name)
        return frame.drop(columns=GROUP).reset_index(drop=True)

    others = {"pairwise": labelled(pairs, ["model_id", "other"])}
    for by, tally in tallies.items():
        table = tally.summary(evaluation.baseline)
        others[table_name(by)] = labelled(table, [*by, "model_id"])
    if (by_version := evaluator.sums.by_version()) is not None:
        others["by-version"] = labelled(by_version, ["version", "model_id"])
    return {"summary": labelled(summary, ["wis", "model_id"]), **others}, overlap


def table_name(by: Sequence[str]) -> str:
    safe = ("".join(c if c.isalnum() else "_" for c in name) for name in by)
    return f"by-{'-'.join(safe)}"


def _overlap(tallies: dict[tuple[str, ...], Tally], window: int, step: int) -> int:
    """Two nowcast dates overlap while their targets share a reference date, and within a week."""
    horizons = tallies[BY_HORIZON].sums["horizon"]
    days = max((horizons.max() - horizons.min() + window) * int(step), 7)
    dates = np.unique(tallies[BY_DATE].sums["nowcast_date"].to_numpy("datetime64[D]"))
    spacing = np.median(np.diff(dates).astype(int)) if len(dates) > 1 else step
    return max(int(np.ceil(days / spacing)), SHORTEST_BLOCK)


def _tell(evaluator: Evaluator, summary: pd.DataFrame, pairs: pd.DataFrame, overlap: int) -> None:
    evaluation = evaluator.evaluation
    where, baseline = f"Evaluation {evaluation.name}", evaluation.baseline
    tasks_by_group = evaluator.sums.tasks
    for group, rows in summary.groupby(GROUP, sort=False):
        tasks, scored = tasks_by_group[str(group)], rows[rows["wis"].notna()]
        short = [
            f"{model} {tasks - n:,}" for model, n in rows[["model_id", "n"]].to_numpy() if n < tasks
        ]
        if short:
            note(
                f"{where}, {group}: of {tasks:,} tasks, some models lack this many: "
                f"{', '.join(short)}. Their means cover other tasks; compare by relative WIS.",
                "missing",
            )
        empty = scored["pairwise_relative_wis"].isna() & (len(scored) > 1)
        empty |= scored["relative_wis"].isna() & (baseline is not None)
        if empty.any():
            cause = "no task is shared with the baseline or another model, or the WIS there is 0"
            note(
                f"{where}, {group}: a relative WIS of {', '.join(scored['model_id'][empty])} "
                f"cannot be formed and is empty: {cause}.",
                "missing",
            )
        if apart := len(scored) * (len(scored) - 1) - (pairs[GROUP] == group).sum():
            note(
                f"{where}, {group}: {apart // 2} pairs of models share no task, so pairwise "
                "relative WIS leaves them out.",
                "missing",
            )
        if (scored["dispersion"].isna()).any():
            note(f"{where}, {group}: the levels do not pair up, so the parts of the WIS are empty.")
    absent = [model for model in evaluation.models or {} if model not in set(summary["model_id"])]
    if absent:
        note(f"{where}: nothing to score for {', '.join(absent)}.", "missing")
    if len(pairs) and (dates := pairs["dates"].max()) < RELIABLE_STRETCHES * overlap:
        note(
            f"{where}: {dates} nowcast dates are too few to tell gains from luck, since errors "
            f"overlap for {overlap} dates. Intervals and tests are rough below "
            f"{RELIABLE_STRETCHES * overlap} dates, and empty below {2 * overlap}.",
        )
