"""run.json: what was run, on which data, and what went wrong."""

import json
import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from nowbench.core.step import to_days
from nowbench.store.result import OUTPUT_FORMAT
from nowbench.store.writer import files_in
from nowbench.study.batches import Batches
from nowbench.study.evaluate import Evaluator
from nowbench.study.experiment import Experiment
from nowbench_scoring.table import row_codes

PACKAGES = ("nowbench", "numpy", "pandas", "scipy", "pyarrow", "scoringrules", "joblib")


def describe_run(experiment: Experiment, batches: Batches, seed: int) -> dict[str, Any]:
    task, submitted = experiment.task, experiment.submissions
    models: list[dict[str, Any]] = [
        {"id": model_id, "kind": "submission"}
        for model_id in ([] if submitted is None else submitted.model_ids)
    ]
    models += [
        {
            "id": spec.id,
            "kind": "ensemble" if spec.is_ensemble else "model",
            "name": spec.name,
            "parameters": spec.parameters,
            "grid": spec.grid,
            "varied": spec.varied,
        }
        for spec in experiment.specs
    ]
    return {
        "format_version": OUTPUT_FORMAT,
        "name": experiment.name,
        "title": experiment.title or experiment.name,
        "about": experiment.about,
        "packages": {"python": platform.python_version(), **{p: version(p) for p in PACKAGES}},
        "data": _describe_data(experiment),
        "task": {
            "window": task.window,
            "horizons": task.horizons,
            "levels": task.levels,
            "target": str(task.target),
        },
        "nowcast_dates": experiment.dates,
        "seed": seed,
        "baseline": experiment.baseline,
        "models": [model | {"label": experiment.labels.get(model["id"], "")} for model in models],
        "failures": [
            {"model_id": model_id, "nowcast_date": date, "error": error}
            for (model_id, date), error in sorted(batches.failures.items())
        ],
        "unconverged": [
            {"model_id": record["model_id"], "nowcast_date": record["nowcast_date"]}
            for record in batches.records
            if not record["converged"]
        ],
    }


def data_step(experiment: Experiment) -> int:
    """Without data, the step is a week if the submissions' target dates share a weekday."""
    if experiment.dataset:
        return experiment.dataset.archive.step
    assert experiment.submissions is not None
    keys = experiment.submissions.keys
    target = to_days(keys["target_date"])
    daily = (target - to_days(keys["nowcast_date"]) == keys["horizon"]).all()
    return 7 if np.ptp(target % 7) == 0 and (np.ptp(target) > 0 or not daily) else 1


def _describe_data(experiment: Experiment) -> dict[str, Any]:
    dataset, columns = experiment.dataset, experiment.stratum_columns
    described = {"step": data_step(experiment), "stratum_columns": columns}
    if dataset is None:
        assert experiment.submissions is not None
        keys = experiment.submissions.keys
        strata = keys[columns].iloc[row_codes(keys, columns)[1]].to_numpy(object).tolist()
        return {"name": None, "fingerprint": None, **described, "strata": sorted(strata)}
    archive = dataset.archive
    return {
        "name": dataset.name,
        "about": dataset.about,
        "quantity": dataset.quantity,
        "fingerprint": archive.as_of(archive.last_version).fingerprint,
        "first_version": archive.first_version,
        "last_version": archive.last_version,
        **described,
        "strata": archive.strata,
        "groups": dict(dataset.groups),
    }


def describe_evaluation(evaluator: Evaluator, overlap: int) -> dict[str, Any]:
    evaluation = evaluator.evaluation
    levels = {target: values.tolist() for target, values in evaluator.levels.items()}
    return {
        "name": evaluation.name,
        "title": evaluation.title,
        "target": str(evaluation.target) if evaluator.archive else "given with the nowcasts",
        "scale": evaluation.scale,
        "horizons": evaluation.horizons,
        "from": evaluation.start,
        "to": evaluation.end,
        "known_by": evaluation.known_by,
        "models": evaluation.models,
        "baseline": evaluation.baseline,
        "groups": list(evaluator.sums.tasks),
        "levels": levels.pop(None),
        "levels_by_target": levels,
        "leave_out": evaluation.leave_out,
        "by": evaluation.by,
        "versions": evaluation.versions,
        "overlap": overlap,
    }


def write_record(folder: Path, run: dict[str, Any], notes: Sequence[dict[str, str]]) -> None:
    files = sorted({*files_in(folder), "run.json"})
    text = json.dumps({**run, "notes": notes, "files": files}, indent=1, default=str)
    (folder / "run.json").write_text(text + "\n", "utf-8")
