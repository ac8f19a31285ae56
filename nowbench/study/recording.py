"""Describe a study and its fits: the entries of run.json, and the tables that go with them."""

import datetime as dt
import platform
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from nowbench._support.notes import Note
from nowbench.core.model import Joint
from nowbench.runner.code_hash import installed_version
from nowbench.runner.fit_warnings import by_model
from nowbench.runner.fits import Fit
from nowbench.runner.nowcast_table import history_table, known_table
from nowbench.store.csv_files import write_csv
from nowbench.store.record import (
    OUTPUT_FORMAT,
    DataRecord,
    EvaluationRecord,
    FitRecord,
    ModelRecord,
    RunRecord,
    Stopwatch,
    as_stored,
)
from nowbench.store.result import group_name
from nowbench.study.experiment import Experiment
from nowbench.study.scorer import Scorer
from nowbench_scoring.scales import scale_name
from nowbench_scoring.scores import own_scores

PACKAGES = ("nowbench", "numpy", "pandas", "scipy", "pyarrow", "scoringrules", "joblib")


def describe_run(
    experiment: Experiment, log: Sequence[Fit], notes: list[Note], stopwatch: Stopwatch
) -> RunRecord:
    """Return the record of a run whose models have been fitted.

    The later stages add their evaluations. The `notes` and the times go on growing in it.
    """
    task = experiment.task
    return RunRecord(
        format_version=OUTPUT_FORMAT,
        run_id=uuid.uuid4().hex,
        name=experiment.name,
        title=experiment.title or experiment.name,
        about=experiment.about,
        packages=package_versions(),
        data=as_stored(_describe_data(experiment)),
        task={
            "window": int(task.window),
            "horizons": list(map(int, task.horizons)),
            "levels": list(map(float, task.levels)),
            "target": str(task.target),
            "samples": int(task.samples),
        },
        nowcast_dates=list(map(str, experiment.dates)),
        seed=experiment.seed,
        baseline=experiment.baseline,
        models=as_stored(_describe_models(experiment, log)),
        failures=_describe_failures(log),
        skipped=[
            FitRecord(model_id=fit.model_id, nowcast_date=str(fit.date), reason=fit.problem)
            for own in by_model(fit for fit in log if fit.status == "skipped").values()
            for fit in own
        ],
        unconverged=[
            FitRecord(model_id=fit.model_id, nowcast_date=str(fit.date))
            for fit in log
            if not fit.converged
        ],
        fits_computed=sum(fit.origin == "computed" for fit in log),
        evaluations=[],
        captions={},
        times=stopwatch.times,
        warnings=[],
        notes=notes,
        files=[],
    )


def write_fit_tables(experiment: Experiment, log: Sequence[Fit], folder: Path) -> None:
    """Write tables/fits.csv. A run without scores also gets the data that its models saw."""
    rows = []
    for fit in log:
        if fit.status == "done":
            row = {"model_id": fit.model_id, "nowcast_date": fit.date}
            row |= {"seconds": fit.seconds, "converged": fit.converged}
            for name, value in fit.diagnostics.items():
                row.setdefault(name, value)  # a diagnostic cannot replace a column above
            rows.append(row)
    if rows:
        write_csv(pd.DataFrame(rows), folder / "tables" / "fits.csv")
    if experiment.dataset and not experiment.evaluations:
        archive, date, task = experiment.dataset.archive, experiment.dates[-1], experiment.task
        write_csv(known_table(archive, date, task), folder / "tables" / "known.csv")
        write_csv(history_table(archive, date, task), folder / "tables" / "history.csv")


def _describe_failures(log: Sequence[Fit]) -> list[FitRecord]:
    """Return the failed fits. Only each model's first traceback is kept, since they repeat."""
    records = []
    for fits in by_model(fit for fit in log if fit.status == "failed").values():
        first_traced = next((fit for fit in fits if fit.traceback), None)
        for fit in fits:
            record = FitRecord(model_id=fit.model_id, nowcast_date=str(fit.date), error=fit.problem)
            if fit is first_traced:
                record["traceback"] = fit.traceback
            records.append(record)
    return records


def package_versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that results depend on."""
    return {"python": platform.python_version(), **{n: installed_version(n) for n in PACKAGES}}


def _describe_models(experiment: Experiment, log: Sequence[Fit]) -> list[ModelRecord]:
    """Return a record for each submitted model, and then for each model and ensemble."""
    labels = experiment.labels
    fits = by_model(log)
    submitted = [] if experiment.submissions is None else experiment.submissions.model_ids
    records = [ModelRecord(id=i, kind="submission", label=labels.get(i, "")) for i in submitted]
    for spec in experiment.specs:
        records.append(
            ModelRecord(
                id=spec.id,
                kind="ensemble" if spec.is_ensemble else "model",
                name=spec.name,
                parameters=spec.parameters,
                grid=spec.grid,
                varied=dict(spec.varied),
                label=labels.get(spec.id, ""),
                joint=_weakest_joint(fits.get(spec.id, [])),
            )
        )
    return records


def _weakest_joint(fits: Sequence[Fit]) -> Joint | None:
    """Return what one draw covers on every date, or None if the model has no draws."""
    found = [fit.joint for fit in fits if fit.joint]
    weakest_first = get_args(Joint)
    return min(found, key=weakest_first.index, default=None)


def _describe_data(experiment: Experiment) -> DataRecord:
    """Return the record of the data. Without a data set, it has only what submissions tell."""
    dataset, columns = experiment.dataset, experiment.stratum_columns
    step = int(experiment.step)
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


def describe_evaluation(
    scorer: Scorer, targets: Sequence[str | None], unlisted: int
) -> EvaluationRecord:
    """Return the record of an evaluation that has scored these `targets`.

    The summaries then set its overlap, and drop those of its groups that have no task.
    """
    evaluation = scorer.evaluation
    levels: dict[Any, list[float]] = {t: own.tolist() for t, own in scorer.levels.items()}
    record: EvaluationRecord = {
        "name": evaluation.name,
        "title": evaluation.title,
        "target": str(evaluation.target) if scorer.archive else "given with the nowcasts",
        "scale": scale_name(evaluation.scale),
        "log_offset": evaluation.log_offset,
        "basis": evaluation.ranked_by,
        "own_scores": own_scores(evaluation.scores),
        "missing": evaluation.missing,
        "min_share": evaluation.min_share,
        "log_offsets": scorer.log_offsets,
        "horizons": None if evaluation.horizons is None else list(evaluation.horizons),
        "from": _date_text(evaluation.start),
        "to": _date_text(evaluation.end),
        "known_by": _date_text(evaluation.known_by),
        "models": dict(evaluation.models or {}),
        "baseline": evaluation.baseline,
        "groups": [group_name(group, target) for target in targets for group in scorer.groups],
        "levels": levels.pop(None),
        "levels_by_target": levels,
        "leave_out": [{k: list(v) for k, v in rule.items()} for rule in evaluation.leave_out],
        "by": list(map(list, evaluation.by)),
        "versions": list(map(str, evaluation.versions)),
        "overlap": 1,
        "unlisted": unlisted,
    }
    return as_stored(record)


def _date_text(date: dt.date | None) -> str | None:
    return None if date is None else str(date)
