"""Describe a study for its run.json."""

import datetime as dt
import platform
from collections.abc import Mapping
from typing import Any

from nowbench.runner.code_hash import installed_version
from nowbench.runner.fits import Fits
from nowbench.store.record import (
    OUTPUT_FORMAT,
    DataRecord,
    EvaluationRecord,
    FitRecord,
    ModelRecord,
    RunRecord,
)
from nowbench.study.evaluate import Evaluator
from nowbench.study.experiment import Experiment
from nowbench_scoring.scales import scale_name
from nowbench_scoring.scores import own_scores

PACKAGES = ("nowbench", "numpy", "pandas", "scipy", "pyarrow", "scoringrules", "joblib")


def describe_run(experiment: Experiment, fits: Fits | None, seed: int) -> RunRecord:
    """All that is known once the models have run. The rest is filled in later."""
    task = experiment.task
    failures, skipped = (fits.failures, fits.skipped) if fits else ({}, {})
    return RunRecord(
        format_version=OUTPUT_FORMAT,
        name=experiment.name,
        title=experiment.title or experiment.name,
        about=experiment.about,
        packages=package_versions(),
        data=_describe_data(experiment),
        task={
            "window": task.window,
            "horizons": list(task.horizons),
            "levels": list(task.levels),
            "target": str(task.target),
            "samples": task.samples,
        },
        nowcast_dates=list(map(str, experiment.dates)),
        seed=seed,
        baseline=experiment.baseline,
        models=_describe_models(experiment, fits.joint if fits else {}),
        failures=[
            FitRecord(model_id=model_id, nowcast_date=str(date), error=error)
            | _traceback(fits, model_id, date)
            for (model_id, date), error in sorted(failures.items())
        ],
        skipped=[
            FitRecord(model_id=model_id, nowcast_date=str(date), reason=reason)
            for (model_id, date), reason in sorted(skipped.items())
        ],
        unconverged=[
            FitRecord(model_id=record["model_id"], nowcast_date=str(record["nowcast_date"]))
            for record in (fits.records if fits else ())
            if not record["converged"]
        ],
        fits_computed=len(fits.computed) if fits else 0,
        evaluations=[],
        captions={},
        times={},
        warnings=[],
        notes=[],
        files=[],
    )


def _traceback(fits: Fits | None, model_id: str, date: dt.date) -> Any:
    first = fits.tracebacks.get(model_id) if fits else None
    return {"traceback": first[1]} if first and first[0] == date else {}


def package_versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{n: installed_version(n) for n in PACKAGES}}


def _describe_models(experiment: Experiment, joint: Mapping[str, str]) -> list[ModelRecord]:
    submitted = [] if experiment.submissions is None else experiment.submissions.model_ids
    label = {model_id: experiment.labels.get(model_id, "") for model_id in experiment.model_ids}
    return [ModelRecord(id=i, kind="submission", label=label[i]) for i in submitted] + [
        ModelRecord(
            id=spec.id,
            kind="ensemble" if spec.is_ensemble else "model",
            name=spec.name,
            parameters=spec.parameters,
            grid=spec.grid,
            varied=dict(spec.varied),
            label=label[spec.id],
            joint=joint.get(spec.id),
        )
        for spec in experiment.specs
    ]


def _describe_data(experiment: Experiment) -> DataRecord:
    dataset, columns, step = experiment.dataset, experiment.stratum_columns, int(experiment.step)
    strata = list(map(list, experiment.strata.strata))
    groups = {name: list(map(list, own)) for name, own in experiment.groups.items()}
    if dataset is None:
        return DataRecord(
            name=None,
            fingerprint=None,
            step=step,
            stratum_columns=columns,
            strata=strata,
            groups=groups,
        )
    archive = dataset.archive
    return DataRecord(
        name=dataset.name,
        about=dataset.about,
        quantity=dataset.quantity,
        kind=archive.kind,
        fingerprint=archive.newest.fingerprint,
        first_version=str(archive.first_version),
        last_version=str(archive.last_version),
        step=step,
        stratum_columns=columns,
        strata=strata,
        groups=groups,
        labels=list(map(dataset.label, archive.strata)),
        populations=list(map(archive.populations.get, archive.strata)),
    )


def describe_evaluation(evaluator: Evaluator, overlap: int) -> EvaluationRecord:
    evaluation = evaluator.evaluation
    levels: dict[Any, list[float]] = {t: own.tolist() for t, own in evaluator.levels.items()}
    return {
        "name": evaluation.name,
        "title": evaluation.title,
        "target": str(evaluation.target) if evaluator.archive else "given with the nowcasts",
        "scale": scale_name(evaluation.scale),
        "log_offset": evaluation.log_offset,
        "basis": evaluation.ranked_by,
        "own_scores": own_scores(evaluation.scores),
        "missing": evaluation.missing,
        "min_share": evaluation.min_share,
        "log_offsets": evaluator.log_offsets,
        "horizons": None if evaluation.horizons is None else list(evaluation.horizons),
        "from": _text(evaluation.start),
        "to": _text(evaluation.end),
        "known_by": _text(evaluation.known_by),
        "models": dict(evaluation.models or {}),
        "baseline": evaluation.baseline,
        "groups": list(evaluator.sums.tasks),
        "levels": levels.pop(None),
        "levels_by_target": levels,
        "leave_out": [{k: list(v) for k, v in rule.items()} for rule in evaluation.leave_out],
        "by": list(map(list, evaluation.by)),
        "versions": list(map(str, evaluation.versions)),
        "overlap": overlap,
        "unlisted": evaluator.unlisted,
    }


def _text(date: dt.date | None) -> str | None:
    return None if date is None else str(date)
