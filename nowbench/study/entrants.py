"""Which models take part, where a rule for missing tasks has to know that beforehand."""

from collections.abc import Callable, Iterable

from nowbench._support.notes import note, set_aside
from nowbench.study.evaluate import Evaluator, needs_entrants
from nowbench_scoring.table import Nowcasts

RULES = {
    "shared": "only the tasks that all models did are summarised and compared",
    "baseline": "where a model left out a task that the baseline did, it gets the baseline's "
    "scores. The column missing gives the share of such tasks",
}


def with_entrants(evaluator: Evaluator, tables: Callable[[], Iterable[Nowcasts]]) -> Evaluator:
    """Scores everything once, to count the tasks of each model, and returns a fresh evaluator."""
    evaluation = evaluator.evaluation
    if not needs_entrants(evaluation):
        return evaluator
    with set_aside([]):
        for table in tables():
            list(evaluator.score(table))
    where, share, entrants = f"Evaluation {evaluation.name}", evaluation.min_share or 0, {}
    for target, done in evaluator.done.items():
        shares = {model: n / done[None] for model, n in done.items() if model is not None and n}
        few = [m for m, own in shares.items() if own < share - 1e-9 and m != evaluation.baseline]
        entrants[target] = [model for model in shares if model not in few]
        if few:
            note(
                f"{where}{f', {target}' if target else ''}: these models did less than "
                f"{100 * share:g}% of the tasks, and are left out of the summaries: "
                f"{', '.join(f'{model} ({shares[model]:.0%})' for model in few)}.",
                "left out",
            )
    if evaluation.missing in RULES:
        note(f"{where}: {RULES[evaluation.missing]}.")
    return Evaluator(evaluator.experiment, evaluation, entrants)
