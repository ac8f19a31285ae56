"""Complete and check an experiment before any work is spent on it."""

import datetime as dt
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from nowbench._support.errors import InputError, unknown
from nowbench._support.names import normalise
from nowbench._support.notes import note
from nowbench.catalog.specs import Spec
from nowbench.core.archive import Archive
from nowbench.core.step import from_days, to_days
from nowbench.formats.submissions.dates import dated_like, horizons
from nowbench.study.data_warnings import announce
from nowbench.study.experiment import Evaluation, Experiment
from nowbench.study.settings import has_paths
from nowbench_scoring.scales import SCALES
from nowbench_scoring.scores import PATH_SCORES, SCORE_COLUMNS, coverage_levels, own_scores
from nowbench_scoring.table import TASK_COLUMNS, VALUE_COLUMNS, Nowcasts, row_codes

RESERVED = {"evaluation", "model_id", "other", "n", *TASK_COLUMNS, *VALUE_COLUMNS, *SCORE_COLUMNS}


def plan(experiment: Experiment, seed: int | None) -> Experiment:
    """Return the experiment with its open settings filled in. A `seed` replaces its own."""
    if seed is not None:
        experiment = replace(experiment, seed=seed)
    ids = experiment.model_ids
    if not ids:
        raise InputError("Expected at least one model or submission, got none.")
    for model_id, count in Counter(ids).items():
        if count > 1:
            raise InputError(f"The model id '{model_id}' stands {count} times; ids must differ.")
    for name in RESERVED.intersection(experiment.stratum_columns):
        raise InputError(f"A stratum column cannot be named '{name}': the results use that name.")
    baseline = _baseline(experiment)
    experiment = replace(experiment, baseline=baseline, specs=_completed(experiment, baseline))
    if experiment.dataset and experiment.submissions is not None:
        aligned = _aligned(experiment.submissions, experiment.dataset.archive)
        experiment = replace(experiment, submissions=aligned)
    for name, count in Counter(e.name for e in experiment.evaluations).items():
        if count > 1:
            raise InputError(f"The evaluation '{name}' stands {count} times; names must differ.")
    evaluations = tuple(_checked(evaluation, experiment) for evaluation in experiment.evaluations)
    announce(experiment)
    return _with_coverage_levels(replace(experiment, evaluations=evaluations))


def _baseline(experiment: Experiment) -> str | None:
    ids = experiment.model_ids
    if experiment.baseline is not None:
        if experiment.baseline not in ids:
            raise unknown("baseline", experiment.baseline, ids)
        return experiment.baseline
    frozen = [spec.id for spec in experiment.specs if spec.name.lower() == "frozen"]
    named = [i for i in ids if i == "frozen" or i.lower().endswith("baseline")]
    if frozen or len(named) == 1:
        return (frozen or named)[0]
    if experiment.evaluations:
        advice = "Add the model frozen, or name one" if experiment.specs else "Name one"
        advice = f"{' and '.join(named)} could each be it. Choose one" if named else advice
        note(
            "There is no baseline, so relative WIS is empty and pairwise relative WIS is relative "
            f"to the average model. {advice} with --baseline."
        )
    return None


def _completed(experiment: Experiment, baseline: str | None) -> tuple[Spec, ...]:
    """Models get the data set's default parameters, and ensembles their members."""
    defaults = experiment.dataset.parameters if experiment.dataset else {}
    ensembles = [spec for spec in experiment.specs if spec.is_ensemble]
    available = [i for i in experiment.model_ids if i not in [spec.id for spec in ensembles]]
    everyone = tuple(i for i in available if i != baseline)
    specs = [
        s.with_defaults(defaults.get(s.name, {})) for s in experiment.specs if not s.is_ensemble
    ]
    for spec in ensembles:
        specs.append(spec.with_members(everyone, available))
        available.append(spec.id)
    return tuple(specs)


def _aligned(nowcasts: Nowcasts, archive: Archive) -> Nowcasts:
    """Give the nowcasts the data's stratum columns, and horizons in the data's steps."""
    keys, wanted = nowcasts.keys.copy(), archive.stratum_columns
    several = [n for n in nowcasts.stratum_columns if n not in wanted and keys[n].nunique() > 1]
    advice = "".join(
        f" Choose the {n} that the data are for with --where {n}=LABEL." for n in several
    )
    mismatch = InputError(
        f"The nowcasts have the stratum columns {nowcasts.stratum_columns} and the data have "
        f"{list(wanted)}. Expected the same, except for columns that tell no strata apart.{advice}"
    )
    shared = [name for name in nowcasts.stratum_columns if name in wanted]
    if len(shared) < len(nowcasts.stratum_columns):
        strata = (len(row_codes(keys, names)[1]) for names in (shared, nowcasts.stratum_columns))
        if len(set(strata)) > 1:
            raise mismatch
    for index, name in enumerate(wanted):
        if name not in keys:
            values = list({stratum[index] for stratum in archive.strata})
            if len(values) > 1:
                raise mismatch
            keys[name] = pd.Categorical.from_codes(np.zeros(len(keys), int), pd.Index(values))
    target = dated_like(archive, to_days(keys["target_date"]))
    keys["target_date"] = from_days(target).astype("datetime64[s]")
    keys["horizon"] = horizons(to_days(keys["nowcast_date"]), target, archive.step)
    return replace(nowcasts, keys=keys[["model_id", *TASK_COLUMNS, *wanted]], observed=None)


def _checked(evaluation: Evaluation, experiment: Experiment) -> Evaluation:
    where, dataset = f"the evaluation {evaluation.name}", experiment.dataset
    models = evaluation.models or {model_id: model_id for model_id in experiment.model_ids}
    columns = [*TASK_COLUMNS, *experiment.stratum_columns]
    by = [[name if name in columns else normalise(name) for name in own] for own in evaluation.by]
    evaluation = replace(evaluation, by=tuple(map(tuple, by)))
    named = {
        "scale": ([] if callable(evaluation.scale) else [evaluation.scale], SCALES),
        "basis": (filter(None, [evaluation.basis]), _bases(evaluation, experiment)),
        "model": (models.values(), experiment.model_ids),
        "baseline": (filter(None, [evaluation.baseline]), models),
        "group": (evaluation.groups or (), experiment.groups or ["all"]),
        "column": (
            [n for names in (*evaluation.by, *evaluation.leave_out) for n in names],
            columns,
        ),
    }
    for kind, (names, choices) in named.items():
        for name in names:
            if name not in choices:  # type: ignore[operator]
                raise unknown(kind, name, choices, where)
    if len(set(models.values())) < len(models):
        raise InputError(f"Expected each model once in {where}.")
    if evaluation.scale == "per_100k" and dataset and dataset.archive.kind == "rate":
        raise InputError("The scale per_100k is for counts, and these data are rates (see --kind).")
    if evaluation.scale == "per_100k" and not experiment.populations:
        raise InputError("The scale per_100k needs populations: give them with --populations.")
    if evaluation.log_offset and evaluation.scale != "log":
        raise InputError("--log-offset is for the log scale: add --scale log.")
    for name in RESERVED.union(columns, ["group", "missing", "rows"]) & set(evaluation.scores):
        raise InputError(f"A score cannot be named '{name}': the results use that name.")
    if dataset is None and (evaluation.target or evaluation.versions or evaluation.known_by):
        raise InputError(f"A target or version in {where} needs data with versions (--data).")

    shown = {source: shown for shown, source in models.items()}
    target = evaluation.target or experiment.task.target
    last = min(max(experiment.dates), evaluation.end or dt.date.max) if experiment.dates else None
    if target.version and last and last > target.version:
        raise InputError(
            f"The nowcast date {last} is after the target {target} of {where}. "
            "Choose a later target, such as latest, or earlier dates."
        )
    baseline = evaluation.baseline or shown.get(experiment.baseline or "")
    if evaluation.missing == "baseline" and baseline is None:
        raise InputError("--missing baseline needs a baseline: name one with --baseline.")
    basis = evaluation.basis or _usual_basis(experiment)
    return replace(evaluation, models=models, target=target, baseline=baseline, basis=basis)


def _bases(evaluation: Evaluation, experiment: Experiment) -> list[str]:
    """The scores of which less is better."""
    usual = [name for name in SCORE_COLUMNS if not name.startswith(("coverage", "bias"))]
    paths = PATH_SCORES if has_paths(experiment) else ()
    return [*usual, *paths, *own_scores(evaluation.scores)]


def _usual_basis(experiment: Experiment) -> str:
    """The WIS, unless all nowcasts are points."""
    given = experiment.submissions
    if experiment.specs or given is None or given.samples is not None or len(given.levels):
        return "wis"
    return "se_mean" if given.median is None else "ae_median"


def _with_coverage_levels(experiment: Experiment) -> Experiment:
    """Models are also asked for the levels that a coverage needs. The WIS keeps to the task's."""
    task, evaluations = experiment.task, experiment.evaluations
    names = [name for evaluation in evaluations for name in evaluation.scores]
    more = {level for pair in coverage_levels(names).values() for level in pair} - {*task.levels}
    if not (more and experiment.specs):
        return experiment
    if experiment.submissions is None:
        evaluations = tuple(replace(e, levels=e.levels or task.levels) for e in evaluations)
    task = replace(task, levels=(*task.levels, *more))
    return replace(experiment, task=task, evaluations=evaluations)
