"""What an evaluation's open settings come to: its levels, log offsets and groups."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError, first_few
from nowbench._support.notes import note
from nowbench.core.task import HUB_LEVELS
from nowbench.formats.submissions.round_levels import unasked_levels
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
    """Per target, the levels that all models and rounds use.

    The key None serves any other target.
    """
    if evaluation.levels is not None:
        return {None: np.unique(evaluation.levels)}
    sources = set((evaluation.models or {}).values())
    own = frozenset(experiment.task.levels)
    replayed = {spec.id: own for spec in experiment.specs if spec.id in sources}
    levels: dict[str | None, np.ndarray] = {None: np.array(experiment.task.levels)}
    submitted = experiment.submissions
    if submitted is None:
        return levels
    for target, rows in by_target(submitted):
        nowcasts = submitted if target is None else submitted.take(rows)
        used = levels_by_model(nowcasts)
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
        shared = _asked_in_every_round(shared, nowcasts, evaluation, where)
        for_samples = HUB_LEVELS if submitted.samples is not None else ()
        levels[target] = np.array(shared or for_samples)
    return levels


def _asked_in_every_round(
    levels: list[float], nowcasts: Nowcasts, evaluation: Evaluation, where: str
) -> list[float]:
    """Return the levels without those that one of the evaluation's rounds did not ask for."""
    is_scored = in_scope(nowcasts.keys, evaluation)
    is_unasked = unasked_levels(nowcasts) & is_scored[:, None] & np.isin(nowcasts.levels, levels)
    if not is_unasked.any():
        return levels
    unasked = nowcasts.levels[is_unasked.any(axis=0)]
    shared = [level for level in levels if level not in unasked]
    dates = sorted(nowcasts.keys["nowcast_date"][is_unasked.any(axis=1)].unique())
    rounds = first_few((f"{date:%Y-%m-%d}" for date in dates), 3)
    if not shared:
        raise InputError(
            f"{where}: the rounds share no quantile level (see {rounds}). Choose levels with "
            "--levels, or rounds with --from and --to."
        )
    note(
        f"{where}: the rounds use different quantile levels (there are fewer on {rounds}), so all "
        f"are scored on the {len(shared)} shared levels "
        f"{', '.join(f'{level:g}' for level in shared)}. --levels chooses others, and --from and "
        "--to choose rounds.",
        "left out",
    )
    return shared


def in_scope(keys: pd.DataFrame, evaluation: Evaluation) -> np.ndarray:
    """Return which rows have one of the evaluation's models, horizons and nowcast dates."""
    chosen = keys["model_id"].isin(list((evaluation.models or {}).values()))
    if evaluation.horizons is not None:
        chosen &= keys["horizon"].isin(evaluation.horizons)
    if evaluation.dates is not None:
        chosen &= keys["nowcast_date"].isin(pd.to_datetime(list(evaluation.dates)))
    if evaluation.start:
        chosen &= keys["nowcast_date"] >= pd.Timestamp(evaluation.start)
    if evaluation.end:
        chosen &= keys["nowcast_date"] <= pd.Timestamp(evaluation.end)
    return chosen.to_numpy(copy=True)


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
