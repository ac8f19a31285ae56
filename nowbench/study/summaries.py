"""An evaluation's summary and tables, from its tallies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.notes import note, warn
from nowbench.core.step import Step
from nowbench.store.result import GROUP
from nowbench.study import tuning
from nowbench.study.evaluate import ENSEMBLE, Evaluator
from nowbench.study.experiment import Experiment
from nowbench.study.score_sums import BY_DATE, BY_HORIZON
from nowbench_scoring.scores import coverage_levels
from nowbench_scoring.significance import TOO_SHORT, Overlap, compare_tally, fewest_dates
from nowbench_scoring.tally import Tally

CONTRIBUTIONS = (
    "What each member adds to the ensemble: its mean WIS with and without the member, on the tasks "
    "that the member did. A contribution above 0 means that the member helps, and the verdict says "
    "whether the ensemble is clearly better or worse with it."
)


@dataclass(frozen=True, eq=False)
class Summaries:
    """The tables by name, and for each evaluation its overlap: the number of successive nowcast
    dates whose errors are taken as dependent."""

    tables: dict[str, pd.DataFrame]
    captions: dict[str, str]
    overlaps: list[int]


def summarise(experiment: Experiment, evaluators: Sequence[Evaluator]) -> Summaries:
    made = [_tables(evaluator, experiment.step) for evaluator in evaluators]
    tables = {
        name: pd.concat([own[name] for own, _ in made if name in own], ignore_index=True)
        for name in dict.fromkeys(name for own, _ in made for name in own)
    }
    captions = {"contributions": CONTRIBUTIONS} if "contributions" in tables else {}
    tuned = next(
        (e for e in experiment.evaluations if e.name == tuning.TUNING and e.known_by), None
    )
    if (
        made
        and tuned
        and len(chosen := tuning.choices(tables["summary"], experiment.specs, tuned.ranked_by))
    ):
        tables["choices"], captions["choices"] = chosen, tuning.CAPTION
    return Summaries(tables, captions, [overlap for _, overlap in made])


def _tables(evaluator: Evaluator, step: Step) -> tuple[dict[str, pd.DataFrame], int]:
    evaluation, groups = evaluator.evaluation, evaluator.sums.tasks
    evaluator.tell()
    if not groups and evaluation.missing == "shared" and any((evaluator.entrants or {}).values()):
        raise InputError(
            "No task was done by all models, so --missing shared leaves nothing to score. Leave "
            "out the models with few tasks, as with --min-share 0.8."
        )
    if not groups:
        raise InputError(
            f"The evaluation {evaluation.name} has nothing to score: no nowcast in it has a truth"
            f"{' and a date that was listed on its day' * bool(evaluator.unlisted)}. "
            "Check that the strata, target dates and target match the data."
        )
    tallies = evaluator.sums.tallies()
    overlap = _overlap(tallies[BY_HORIZON], evaluator.window, step)
    pairs = compare_tally(tallies[BY_DATE], overlap)
    summary = Tally.add([tallies[BY_DATE]], [GROUP]).summary(evaluation.baseline)
    for score in evaluation.compared:
        own = pairs[(pairs["other"] == evaluation.baseline) & (pairs["score"] == score)]
        names = {end: f"relative_{score}_{end}" for end in ("lower", "upper")}
        summary = summary.merge(own[[GROUP, "model_id", *names]].rename(columns=names), how="left")
    dates = tallies[BY_DATE].sums.groupby([GROUP, "model_id"])["nowcast_date"]
    longest = max(
        overlap({GROUP: group, "model_id": model, "other": model}, np.sort(own))
        for (group, model), own in dates
    )
    _tell(evaluator, summary, pairs[pairs["score"] == evaluation.ranked_by], longest)

    def labelled(frame: pd.DataFrame, order: list[str]) -> pd.DataFrame:
        frame = frame.rename(columns={"group": "group_stratum", GROUP: "group"})
        rank = frame["group"].map({name: i for i, name in enumerate(groups)})
        order = ["group_stratum" if name == "group" else name for name in order]
        frame = frame.assign(**{GROUP: rank}).sort_values([GROUP, *order], kind="stable")
        frame.insert(0, "evaluation", evaluation.name)
        return frame.drop(columns=GROUP).reset_index(drop=True)

    others = {"pairwise": labelled(pairs, ["score", "model_id", "other"])}
    if len(calibration := evaluator.sums.calibration()):
        others["calibration"] = labelled(calibration, ["model_id", "lower"])
    if evaluator.ensemble_sums.tasks:
        by_date = evaluator.ensemble_sums.tallies()[BY_DATE]
        others["contributions"] = labelled(_contributions(by_date, overlap), [])
    elif evaluation.contributions:
        warn("Contributions need two models with quantiles on the same task, beside the baseline.")
    for by, tally in tallies.items():
        table = tally.summary(evaluation.baseline)
        others[table_name(by)] = labelled(table, [*by, "model_id"])
    if (by_version := evaluator.sums.by_version()) is not None:
        others["by-version"] = labelled(by_version, ["version", "model_id"])
    return {
        "summary": labelled(summary, [evaluation.ranked_by, "model_id"]),
        **others,
    }, longest


def table_name(by: Sequence[str]) -> str:
    safe = ("".join(c if c.isalnum() else "_" for c in name) for name in by)
    return f"by-{'-'.join(safe)}"


def _overlap(by_horizon: Tally, window: int, step: int) -> Overlap:
    """How many of a pair's own nowcast dates have targets that share a reference date."""
    horizons = by_horizon.sums.groupby([GROUP, "model_id"])["horizon"]
    days = ((horizons.max() - horizons.min() + window) * int(step)).to_dict()

    def overlap(pair: Mapping[str, Any], dates: np.ndarray) -> int:
        spacing = np.diff(np.asarray(dates, "datetime64[D]")).astype(int)
        shared = min(days.get((pair[GROUP], pair[m]), np.inf) for m in ("model_id", "other"))
        return max(round(shared / np.median(spacing)), 1) if spacing.size else 1

    return overlap


def _contributions(by_date: Tally, overlap: Overlap) -> pd.DataFrame:
    """From the sums of the ensemble, and under each member's id of the ensemble without it."""
    pairs = Tally.add([by_date], [GROUP]).pairs.merge(compare_tally(by_date, overlap))
    pairs = pairs[pairs["model_id"] == ENSEMBLE]
    table = pairs[[GROUP, "other", "n"]].rename(columns={"other": "model_id"})
    table["wis_with"] = pairs["total"] / pairs["n"]
    table["wis_without"] = pairs["other_total"] / pairs["n"]
    table["contribution"] = table["wis_without"] - table["wis_with"]
    return table.assign(verdict=pairs["verdict"]).sort_values("contribution", ascending=False)


def _tell(evaluator: Evaluator, summary: pd.DataFrame, pairs: pd.DataFrame, overlap: int) -> None:
    evaluation = evaluator.evaluation
    where, baseline = f"Evaluation {evaluation.name}", evaluation.baseline
    tasks_by_group, basis = evaluator.sums.tasks, evaluation.ranked_by
    for group, rows in summary.groupby(GROUP, sort=False):
        tasks, scored = tasks_by_group[str(group)], rows[rows[basis].notna()]
        short = [
            f"{model} {tasks - n:,}" for model, n in rows[["model_id", "n"]].to_numpy() if n < tasks
        ]
        if short:
            note(
                f"{where}, {group}: of {tasks:,} tasks, some models lack this many: "
                f"{', '.join(short)}. Their means cover other tasks; compare by relative WIS, "
                "or choose a rule with --missing.",
                "missing",
            )
        empty = scored[f"pairwise_relative_{basis}"].isna() & (len(scored) > 1)
        empty |= scored[f"relative_{basis}"].isna() & (baseline is not None)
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
        if (scored["dispersion"].isna() & scored["wis"].notna()).any():
            note(f"{where}, {group}: the levels do not pair up, so the parts of the WIS are empty.")
    absent = [model for model in evaluation.models or {} if model not in set(summary["model_id"])]
    if absent and evaluator.entrants is None:
        note(f"{where}: there are no scores for {', '.join(absent)}.", "missing")
    for name, (low, high) in coverage_levels(list(evaluation.scores)).items():
        if len(lacking := summary.loc[summary[name].isna(), "model_id"].unique()):
            note(
                f"{where}: {name} needs the levels {low:g} and {high:g}, so it is empty for "
                f"{', '.join(lacking)}.",
                "missing",
            )
    if len(pairs) and (pairs["verdict"] == TOO_SHORT).all():
        dates, needed = pairs["dates"].max(), fewest_dates(overlap)
        advice = f"That takes at least {needed}." if dates < needed else "The scores vary too much."
        note(
            f"{where}: with {dates} nowcast date{'s' * int(dates > 1)}, the study is too short to "
            f"tell a better model from a lucky one. {advice}"
        )
