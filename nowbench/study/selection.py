"""Which nowcasts an evaluation scores, on which levels, and in which groups."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from nowbench.dataset import Dataset
from nowbench.errors import InputError
from nowbench.notes import note
from nowbench.study.experiment import Evaluation, Experiment
from nowbench_scoring.scores import levels_by_model, shared_levels
from nowbench_scoring.table import Nowcasts

GROUP = "__group__"  # until the tables are written, since users' strata may be called `group`


def in_scope(keys: pd.DataFrame, evaluation: Evaluation) -> np.ndarray:
    chosen = keys["model_id"].isin(list((evaluation.models or {}).values()))
    if evaluation.horizons is not None:
        chosen &= keys["horizon"].isin(evaluation.horizons)
    if evaluation.start:
        chosen &= keys["nowcast_date"] >= pd.Timestamp(evaluation.start)
    if evaluation.end:
        chosen &= keys["nowcast_date"] <= pd.Timestamp(evaluation.end)
    return chosen.to_numpy(copy=True)


def matches(keys: pd.DataFrame, rule: Mapping[str, tuple[Any, ...]]) -> np.ndarray:
    matched = np.ones(len(keys), dtype=bool)
    for name, values in rule.items():
        wanted = pd.to_datetime(values) if keys[name].dtype.kind == "M" else values
        matched &= keys[name].isin(wanted).to_numpy()
    return matched


def by_target(nowcasts: Nowcasts) -> Iterator[tuple[str | None, np.ndarray]]:
    """The rows of each value of the stratum column `target`, or all rows if there is none."""
    if "target" not in nowcasts.keys:
        yield None, np.arange(len(nowcasts))
    else:
        yield from nowcasts.keys.groupby("target", observed=True).indices.items()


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
        levels[target] = np.array(shared)
    return levels


def group_table(dataset: Dataset | None, evaluation: Evaluation) -> dict[str, np.ndarray]:
    """For each group, whether it holds each stratum. A last entry stands for unknown strata."""
    strata = dataset.archive.strata if dataset else ()
    if dataset is None or not dataset.groups:
        return {"all": np.ones(len(strata) + 1, dtype=bool)}
    chosen = {name: set(dataset.groups[name]) for name in evaluation.groups or dataset.groups}
    return {name: np.array([*(s in held for s in strata), False]) for name, held in chosen.items()}


def group_name(group: str, target: str | None) -> str:
    """Each target is a group of its own, so targets are never averaged together."""
    if target is None:
        return group
    return target if group == "all" else f"{group}: {target}"
