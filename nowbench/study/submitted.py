"""The experiment behind `score`: submitted nowcasts, their truth, and the part that is wanted."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nowbench._support.errors import InputError, unknown
from nowbench._support.names import normalise
from nowbench._support.notes import note
from nowbench.core.dataset import Dataset
from nowbench.core.options import DateOptions, ScoringOptions, TaskOptions
from nowbench.formats.data.loading import load
from nowbench.formats.data.sources.side_tables import read_populations
from nowbench.formats.data.transforms import selection
from nowbench.formats.options import Condition, DataOptions, Decoding
from nowbench.formats.submissions.model_columns import without_model_columns
from nowbench.formats.submissions.periods import warn_of_other_periods
from nowbench.study import defaults
from nowbench.study.experiment import Evaluation, Experiment
from nowbench.study.frozen_baseline import FROZEN, with_frozen
from nowbench_scoring.table import Nowcasts

WITHOUT_DATA = ("where", "groups", "populations")


def refuse_idle_options(reading: Mapping[str, Any], used: Sequence[str] = ()) -> None:
    """Without data, most data options would have nothing to act on."""
    options = DataOptions.of(reading, "data option")
    for name in options.names():
        if options.gives(name) and name not in (*Decoding.names(), *used):
            raise InputError(f"{options.flag(name)} is for data: give them with --data.")


def submitted_experiment(
    nowcasts: Nowcasts,
    data: Any,
    reading: Mapping[str, Any],
    models: Sequence[str],
    choices: TaskOptions,
    when: DateOptions,
    scoring: ScoringOptions,
) -> Experiment:
    options = DataOptions.of(reading, "data option")
    dataset, checked = (None, ()) if data is None else _loaded(data, reading, nowcasts)
    if dataset is None and nowcasts.observed is None:
        raise InputError("These nowcasts bring no truth of their own: give it with --data.")
    if dataset is None and (choices.target or choices.window):
        raise InputError("--target and --window need data with versions: give them with --data.")
    conditions = [c for c in options.where if not dataset or c.column in nowcasts.stratum_columns]
    makes_baseline = scoring.baseline == FROZEN and FROZEN not in nowcasts.model_ids
    if models:
        baseline = [scoring.baseline] if scoring.baseline and not makes_baseline else []
        conditions.append(Condition("model_id", (*models, *baseline)))
    nowcasts = _chosen(nowcasts, conditions, checked)

    evaluation = Evaluation.of(
        scoring,
        horizons=choices.chosen_horizons,
        start=when.start,
        end=when.end,
        dates=defaults.named_dates(dataset, when),
        levels=choices.levels,
    )
    kept = [normalise(name) for names in evaluation.by for name in names]
    nowcasts = without_model_columns(nowcasts, dataset.archive if dataset else None, kept)
    if dataset and not choices.window:
        warn_of_other_periods(nowcasts, dataset)
    submitted = TaskOptions(
        target=choices.target,
        window=choices.window,
        horizons=tuple(sorted(nowcasts.keys["horizon"].unique(), reverse=True)),
        levels=tuple(level for level in nowcasts.levels if 0 < level < 1) or None,
    )
    task = defaults.choose_task(dataset, None, submitted)
    if makes_baseline:
        nowcasts = with_frozen(nowcasts, dataset, task)
    experiment = Experiment(
        name="score",
        title="Scores of submitted nowcasts",
        dataset=dataset,
        task=task,
        submissions=nowcasts,
        evaluations=(evaluation,),
        baseline=scoring.baseline,
    )
    if dataset:
        return experiment
    strata = experiment.strata
    populations = read_populations(strata, options) if options.gives("populations") else {}
    return replace(experiment, groups=selection.groups(strata, options), populations=populations)


def _loaded(
    data: Any, reading: Mapping[str, Any], nowcasts: Nowcasts
) -> tuple[Dataset, tuple[Condition, ...]]:
    """The data, and the conditions that hold for them: all but those on a column that only the
    nowcasts have."""
    where = DataOptions.of(reading).where
    try:
        return load(data, **reading), where
    except InputError as error:
        kind, name = error.unknown or ("", "")
        rest = tuple(condition for condition in where if condition.column != name)
        if not (kind.endswith("column") and name in nowcasts.stratum_columns and rest != where):
            raise
    return _loaded(data, {**reading, "where": rest}, nowcasts)


def _chosen(
    nowcasts: Nowcasts, conditions: Sequence[Condition], checked: Sequence[Condition]
) -> Nowcasts:
    """The labels of the `checked` conditions were found in the data, and need not be here too."""
    kept, columns = np.ones(len(nowcasts), bool), ["model_id", *nowcasts.stratum_columns]
    for condition in conditions:
        if condition.column not in columns:
            raise unknown("column", condition.column, columns, "--where")
        column = nowcasts.keys[condition.column]
        labels = set(column.unique())
        if condition not in checked:
            condition.check(labels, "--model" if condition.column == "model_id" else "--where")
        if condition not in checked or len(labels) > 1:
            kept &= column.isin(condition.chosen(labels)).to_numpy()
    if not kept.any():
        raise InputError("Expected a nowcast that meets all of --where and --model, got none.")
    if kept.all():
        return nowcasts
    note(f"The choice of models and strata keeps {kept.sum():,} of the {len(kept):,} nowcasts.")
    nowcasts = nowcasts.take(kept)
    keys = nowcasts.keys.assign(
        **{n: nowcasts.keys[n].cat.remove_unused_categories() for n in columns}
    )
    used = ~np.isnan(nowcasts.quantiles).all(axis=0)
    levels, quantiles = nowcasts.levels[used], nowcasts.quantiles[:, used]
    return replace(nowcasts, keys=keys, levels=levels, quantiles=quantiles)
