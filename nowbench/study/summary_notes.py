"""Tell the user which rules shaped an evaluation's summary, and why some of it is empty."""

from collections.abc import Mapping

import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.analysis.counted_scores import CountedScores
from nowbench.store.record import EvaluationRecord
from nowbench.study.experiment import Evaluation
from nowbench_scoring.scores import coverage_levels
from nowbench_scoring.significance import TOO_SHORT, fewest_dates

RULES = {
    "shared": "only the tasks that all models did are summarised and compared",
    "baseline": "where a model left out a task that the baseline did, it gets the baseline's "
    "scores. The column missing gives the share of such tasks",
}


def tell_of_rules(counted: CountedScores) -> None:
    """Name the models that did too few tasks, and the rule for missing tasks."""
    evaluation = counted.evaluation
    for target, done in (counted.tasks_done or {}).items():
        left_out = [model for model in done.by_model if model not in counted.models(target)]
        if left_out:
            where = ", ".join(filter(None, [evaluation["name"], target]))
            shares = ", ".join(f"{model} ({done.share(model):.0%})" for model in left_out)
            note(
                f"Evaluation {where}: these models did less than "
                f"{100 * (evaluation['min_share'] or 0):g}% of the tasks, and are left out of the "
                f"summaries: {shares}.",
                "left out",
            )
    if evaluation["missing"] in RULES:
        note(f"Evaluation {evaluation['name']}: {RULES[evaluation['missing']]}.")


def nothing_to_score(counted: CountedScores) -> InputError:
    """Return the error for an evaluation in which no score counts."""
    evaluation = counted.evaluation
    has_models = any(map(counted.models, counted.tasks_done or ()))
    if evaluation["missing"] == "shared" and has_models:
        return InputError(
            "No task was done by all models, so --missing shared leaves nothing to score. Leave "
            "out the models with few tasks, as with --min-share 0.8."
        )
    needed = "a truth"
    if evaluation["unlisted"]:
        needed += " and a date that was listed on its day"
    return InputError(
        f"The evaluation {evaluation['name']} has nothing to score: no nowcast in it has "
        f"{needed}. Check that the strata, target dates and target match the data."
    )


def tell_of_gaps(
    evaluation: Evaluation, tasks: Mapping[str, int], summary: pd.DataFrame, pairs: pd.DataFrame
) -> None:
    """Explain the summary's empty cells, and say where models did different tasks.

    `tasks` is the number of tasks in each group, and `pairs` compare by the ranking score.
    """
    for group, count in tasks.items():
        rows, own_pairs = summary[summary["group"] == group], pairs[pairs["group"] == group]
        _tell_of_group(evaluation, group, count, rows, len(own_pairs))

    where = f"Evaluation {evaluation.name}"
    absent = [model for model in evaluation.models or {} if model not in set(summary["model_id"])]
    if absent and evaluation.missing == "pairwise" and not evaluation.min_share:
        note(f"{where}: there are no scores for {', '.join(absent)}.", "missing")
    for name, (low, high) in coverage_levels(list(evaluation.scores)).items():
        lacking = summary.loc[summary[name].isna(), "model_id"].unique()
        if len(lacking):
            note(
                f"{where}: {name} needs the levels {low:g} and {high:g}, so it is empty for "
                f"{', '.join(lacking)}.",
                "missing",
            )


def _tell_of_group(
    evaluation: Evaluation, group: str, tasks: int, rows: pd.DataFrame, ordered_pairs: int
) -> None:
    """Explain the gaps in one group's `rows` of the summary.

    `ordered_pairs` counts each pair of models that shares a task twice, once in each order.
    """
    where = f"Evaluation {evaluation.name}, {group}"
    basis = evaluation.ranked_by
    lacking = [
        f"{model} {tasks - n:,}" for model, n in rows[["model_id", "n"]].to_numpy() if n < tasks
    ]
    if lacking:
        note(
            f"{where}: of {tasks:,} tasks, some models lack this many: {', '.join(lacking)}. "
            "Their means cover other tasks; compare by relative WIS, or choose a rule with "
            "--missing.",
            "missing",
        )

    scored = rows[rows[basis].notna()]
    lacks_ratio = scored[f"pairwise_relative_{basis}"].isna() & (len(scored) > 1)
    if evaluation.baseline is not None:
        lacks_ratio |= scored[f"relative_{basis}"].isna()
    if lacks_ratio.any():
        note(
            f"{where}: a relative WIS of {', '.join(scored['model_id'][lacks_ratio])} cannot be "
            "formed and is empty: no task is shared with the baseline or another model, or the "
            "WIS there is 0.",
            "missing",
        )

    pairs_apart = (len(scored) * (len(scored) - 1) - ordered_pairs) // 2
    if pairs_apart:
        note(
            f"{where}: {pairs_apart} pairs of models share no task, so pairwise relative WIS "
            "leaves them out.",
            "missing",
        )
    if (scored["dispersion"].isna() & scored["wis"].notna()).any():
        note(f"{where}: the levels do not pair up, so the parts of the WIS are empty.")


def tell_if_too_short(evaluation: EvaluationRecord, pairs: pd.DataFrame) -> None:
    """Say so if no pair of models gets a verdict."""
    if pairs.empty or not (pairs["verdict"] == TOO_SHORT).all():
        return
    dates = pairs["dates"].max()
    needed = fewest_dates(evaluation["overlap"])
    length = "1 nowcast date" if dates == 1 else f"{dates} nowcast dates"
    advice = f"That takes at least {needed}." if dates < needed else "The scores vary too much."
    note(
        f"Evaluation {evaluation['name']}: with {length}, the study is too short to tell a better "
        f"model from a lucky one. {advice}"
    )
