"""Complete and check an experiment before any work is spent on it."""

import datetime as dt
from collections import Counter
from collections.abc import Collection, Iterable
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
from nowbench.store.columns import refuse_reserved_scores, refuse_reserved_strata
from nowbench.study.data_warnings import announce
from nowbench.study.experiment import Evaluation, Experiment
from nowbench.study.settings import has_paths
from nowbench_scoring.scales import SCALES
from nowbench_scoring.scores import PATH_SCORES, SCORE_COLUMNS, coverage_levels, own_scores
from nowbench_scoring.table import TASK_COLUMNS, Nowcasts, row_codes


def plan(experiment: Experiment, seed: int | None) -> Experiment:
    """Return the experiment with its open settings filled in. A `seed` replaces its own."""
    _check_names(experiment)
    if seed is not None:
        experiment = replace(experiment, seed=seed)
    experiment = replace(experiment, baseline=_baseline(experiment))
    experiment = replace(experiment, specs=_completed_specs(experiment))
    if experiment.dataset and experiment.submissions is not None:
        aligned = aligned_with(experiment.submissions, experiment.dataset.archive)
        experiment = replace(experiment, submissions=aligned)
    evaluations = tuple(_completed_evaluation(each, experiment) for each in experiment.evaluations)
    announce(experiment)
    return _with_coverage_levels(replace(experiment, evaluations=evaluations))


def _check_names(experiment: Experiment) -> None:
    if not experiment.model_ids:
        raise InputError("Expected at least one model or submission, got none.")
    for model_id, count in Counter(experiment.model_ids).items():
        if count > 1:
            raise InputError(f"The model id '{model_id}' stands {count} times; ids must differ.")
    for name, count in Counter(each.name for each in experiment.evaluations).items():
        if count > 1:
            raise InputError(f"The evaluation '{name}' stands {count} times; names must differ.")
    refuse_reserved_strata(experiment.stratum_columns, is_scored=bool(experiment.evaluations))


def _baseline(experiment: Experiment) -> str | None:
    """Return the baseline that was named, else `frozen`, else the one model that is called one."""
    ids = experiment.model_ids
    if experiment.baseline is not None:
        if experiment.baseline not in ids:
            raise unknown("baseline", experiment.baseline, ids)
        return experiment.baseline
    frozen = [spec.id for spec in experiment.specs if spec.name.lower() == "frozen"]
    if frozen:
        return frozen[0]
    candidates = [name for name in ids if name == "frozen" or name.lower().endswith("baseline")]
    if len(candidates) == 1:
        return candidates[0]
    if experiment.evaluations:
        if candidates:
            advice = f"{' and '.join(candidates)} could each be it. Choose one"
        elif experiment.specs:
            advice = "Add the model frozen, or name one"
        else:
            advice = "Name one"
        note(
            "There is no baseline, so relative WIS is empty and pairwise relative WIS is relative "
            f"to the average model. {advice} with --baseline."
        )
    return None


def _completed_specs(experiment: Experiment) -> tuple[Spec, ...]:
    """Return the models with the data set's default parameters, and then the ensembles.

    An ensemble that names no members gets all models but the baseline.
    """
    defaults = experiment.dataset.parameters if experiment.dataset else {}
    models = [spec for spec in experiment.specs if not spec.is_ensemble]
    specs = [spec.with_defaults(defaults.get(spec.name, {})) for spec in models]

    ensembles = {spec.id: spec for spec in experiment.specs if spec.is_ensemble}
    available = [name for name in experiment.model_ids if name not in ensembles]
    usual_members = tuple(name for name in available if name != experiment.baseline)
    for spec in ensembles.values():
        specs.append(spec.with_members(usual_members, available))
        available.append(spec.id)  # a later ensemble may have this one as a member
    return tuple(specs)


def aligned_with(nowcasts: Nowcasts, archive: Archive) -> Nowcasts:
    """Return the nowcasts with the data's stratum columns, and horizons in the data's steps.

    A column that only one of the two has must not tell any strata apart.
    """
    keys, own, wanted = nowcasts.keys.copy(), nowcasts.stratum_columns, archive.stratum_columns
    shared = [name for name in own if name in wanted]
    if shared != own and len(row_codes(keys, shared)[1]) < len(row_codes(keys, own)[1]):
        raise _strata_differ(nowcasts, archive)
    for index, name in enumerate(wanted):
        if name not in keys:
            labels = list({stratum[index] for stratum in archive.strata})
            if len(labels) > 1:
                raise _strata_differ(nowcasts, archive)
            keys[name] = pd.Categorical.from_codes(np.zeros(len(keys), int), pd.Index(labels))
    target_days = dated_like(archive, to_days(keys["target_date"]))
    keys["target_date"] = from_days(target_days).astype("datetime64[s]")
    keys["horizon"] = horizons(to_days(keys["nowcast_date"]), target_days, archive.step)
    return replace(nowcasts, keys=keys[["model_id", *TASK_COLUMNS, *wanted]], observed=None)


def _strata_differ(nowcasts: Nowcasts, archive: Archive) -> InputError:
    own, wanted = nowcasts.stratum_columns, list(archive.stratum_columns)
    advice = "".join(
        f" Choose the {name} that the data are for with --where {name}=LABEL."
        for name in own
        if name not in wanted and nowcasts.keys[name].nunique() > 1
    )
    return InputError(
        f"The nowcasts have the stratum columns {own} and the data have {wanted}. Expected the "
        f"same, except for columns that tell no strata apart.{advice}"
    )


def _completed_evaluation(evaluation: Evaluation, experiment: Experiment) -> Evaluation:
    """Return the evaluation with its models, target, baseline and basis, once it is checked."""
    models = evaluation.models or {model_id: model_id for model_id in experiment.model_ids}
    columns = [*TASK_COLUMNS, *experiment.stratum_columns]
    by = [[name if name in columns else normalise(name) for name in own] for own in evaluation.by]
    evaluation = replace(evaluation, models=models, by=tuple(map(tuple, by)))
    _check_what_is_named(evaluation, experiment)
    _check_scale(evaluation, experiment)
    _check_target(evaluation, experiment)

    shown_ids = {source: shown for shown, source in models.items()}
    baseline = evaluation.baseline or shown_ids.get(experiment.baseline or "")
    if evaluation.missing == "baseline" and baseline is None:
        raise InputError("--missing baseline needs a baseline: name one with --baseline.")
    target = evaluation.target or experiment.task.target
    basis = evaluation.basis or _usual_basis(experiment)
    return replace(evaluation, target=target, baseline=baseline, basis=basis)


def _check_what_is_named(evaluation: Evaluation, experiment: Experiment) -> None:
    """Raise an error for a scale, score, model, group or column that does not exist."""
    where, models = f"the evaluation {evaluation.name}", evaluation.models or {}

    def check(kind: str, names: Iterable[str | None], choices: Collection[str]) -> None:
        for name in names:
            if name and name not in choices:
                raise unknown(kind, name, choices, where)

    if isinstance(evaluation.scale, str):
        check("scale", [evaluation.scale], SCALES)
    check("basis", [evaluation.basis], _possible_bases(evaluation, experiment))
    check("model", models.values(), experiment.model_ids)
    check("baseline", [evaluation.baseline], models)
    check("group", evaluation.groups or (), experiment.groups or ["all"])
    for columns in (*evaluation.by, *evaluation.leave_out):
        check("column", columns, [*TASK_COLUMNS, *experiment.stratum_columns])
    if len(set(models.values())) < len(models):
        raise InputError(f"Expected each model once in {where}.")
    refuse_reserved_scores(evaluation.scores, experiment.stratum_columns)


def _check_scale(evaluation: Evaluation, experiment: Experiment) -> None:
    if evaluation.scale == "per_100k":
        if experiment.dataset and experiment.dataset.archive.kind == "rate":
            raise InputError(
                "The scale per_100k is for counts, and these data are rates (see --kind)."
            )
        if not experiment.populations:
            raise InputError("The scale per_100k needs populations: give them with --populations.")
    if evaluation.log_offset and evaluation.scale != "log":
        raise InputError("--log-offset is for the log scale: add --scale log.")


def _check_target(evaluation: Evaluation, experiment: Experiment) -> None:
    where = f"the evaluation {evaluation.name}"
    needs_versions = evaluation.target or evaluation.versions or evaluation.known_by
    if needs_versions and experiment.dataset is None:
        raise InputError(f"A target or version in {where} needs data with versions (--data).")
    target = evaluation.target or experiment.task.target
    if target.version and experiment.dates:
        last = min(max(experiment.dates), evaluation.end or dt.date.max)
        if last > target.version:
            raise InputError(
                f"The nowcast date {last} is after the target {target} of {where}. "
                "Choose a later target, such as latest, or earlier dates."
            )


def _possible_bases(evaluation: Evaluation, experiment: Experiment) -> list[str]:
    """Return the scores that can rank the models, which are those of which less is better."""
    usual = [name for name in SCORE_COLUMNS if not name.startswith(("coverage", "bias"))]
    of_paths = PATH_SCORES if has_paths(experiment) else ()
    return [*usual, *of_paths, *own_scores(evaluation.scores)]


def _usual_basis(experiment: Experiment) -> str:
    """Return the score that ranks the models by default: the WIS, unless all give only points."""
    given = experiment.submissions
    if experiment.specs or given is None or given.samples is not None or len(given.levels):
        return "wis"
    return "se_mean" if given.median is None else "ae_median"


def _with_coverage_levels(experiment: Experiment) -> Experiment:
    """Return the experiment with the further levels that its coverages need from the models.

    The WIS keeps to the task's own levels.
    """
    task, evaluations = experiment.task, experiment.evaluations
    scores = [name for evaluation in evaluations for name in evaluation.scores]
    needed = {level for bounds in coverage_levels(scores).values() for level in bounds}
    further = needed - set(task.levels)
    if not (further and experiment.specs):
        return experiment
    if experiment.submissions is None:
        evaluations = tuple(replace(e, levels=e.levels or task.levels) for e in evaluations)
    task = replace(task, levels=(*task.levels, *further))
    return replace(experiment, task=task, evaluations=evaluations)
