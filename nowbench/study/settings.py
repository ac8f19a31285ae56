"""What an evaluation's open settings come to: its levels, log offsets and groups."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError
from nowbench._support.notes import note
from nowbench.core.task import HUB_LEVELS
from nowbench.study.experiment import Evaluation, Experiment
from nowbench_scoring.scores import levels_by_model, shared_levels
from nowbench_scoring.table import Nowcasts, rows_by


def log_offsets(experiment: Experiment) -> dict[str, float]:
    """For each target that is a rate: a hundredth of its median value, in place of the usual 1."""
    if experiment.dataset:
        vintage = experiment.dataset.archive.newest
        values, rates = vintage.counts(vintage.span), vintage.is_rate
        keys = pd.DataFrame(list(vintage.strata), columns=list(vintage.stratum_columns))
    else:
        assert experiment.submissions is not None
        keys, values = (
            experiment.submissions.keys,
            np.asarray(experiment.submissions.observed, float),
        )
        values, rates = values[:, None], np.full(len(keys), True)
    targets = keys["target"].to_numpy() if "target" in keys else np.full(len(values), "")
    offsets = {}
    for target in np.unique(targets):
        own = (targets == target) & (values > 0).any(axis=1)
        positive = values[own][values[own] > 0]
        if positive.size and rates[own].all() and (experiment.dataset or (positive % 1).any()):
            offsets[str(target)] = float(f"{np.median(positive) / 100:.1g}")
    return offsets


def by_target(nowcasts: Nowcasts) -> Iterator[tuple[str | None, np.ndarray]]:
    """The rows of each value of the stratum column `target`, or all rows if there is none."""
    if "target" not in nowcasts.keys:
        yield None, np.arange(len(nowcasts))
    else:
        yield from ((key[0], rows) for key, rows in rows_by(nowcasts.keys, ["target"]))


def choose_levels(experiment: Experiment, evaluation: Evaluation) -> dict[str | None, np.ndarray]:
    """Per target, the levels that all models use. The key None serves any other target."""
    if evaluation.levels is not None:
        return {None: np.unique(evaluation.levels)}
    sources = set((evaluation.models or {}).values())
    own = frozenset(experiment.task.levels)
    replayed = {spec.id: own for spec in experiment.specs if spec.id in sources}
    levels: dict[str | None, np.ndarray] = {None: np.array(experiment.task.levels)}
    submitted = experiment.submissions
    for target, rows in [] if submitted is None else by_target(submitted):
        assert submitted is not None
        used = levels_by_model(submitted if target is None else submitted.take(rows))
        used = {model: found for model, found in used.items() if model in sources} | replayed
        shared = shared_levels(list(used.values()))
        where = f"Evaluation {evaluation.name}" + (f", {target}" if target else "")
        if used and not shared:
            raise InputError(f"{where}: the models share no quantile level. Choose with --levels.")
        if len(set(used.values())) > 1:
            fewest = min(used, key=lambda model: len(used[model]))
            note(
                f"{where}: the models use different quantile levels ({fewest} has the fewest), so "
                f"all are compared on the {len(shared)} shared levels "
                f"{', '.join(f'{level:g}' for level in shared)}. --levels chooses others.",
                "left out",
            )
        for_samples = HUB_LEVELS if submitted.samples is not None else ()
        levels[target] = np.array(shared or for_samples)
    return levels


def group_table(experiment: Experiment, evaluation: Evaluation) -> dict[str, np.ndarray]:
    """For each group, whether it holds each stratum. A last entry stands for unknown strata."""
    strata, groups = experiment.strata.strata, experiment.groups
    if not groups:
        return {"all": np.ones(len(strata) + 1, dtype=bool)}
    chosen = {name: set(groups[name]) for name in evaluation.groups or groups}
    return {name: np.array([*(s in held for s in strata), False]) for name, held in chosen.items()}


def has_paths(experiment: Experiment) -> bool:
    submitted = experiment.submissions is not None and experiment.submissions.samples is not None
    return len(experiment.task.horizons) > 1 and (submitted or experiment.task.samples > 0)
