"""A whole hubverse hub, after version 6.0.0 of its schemas."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nowbench._support.notes import note, warn
from nowbench.core.step import Step
from nowbench.formats.export.names import refuse_reserved, unit_name
from nowbench.store.record import ModelRecord, RunRecord
from nowbench.store.result import OutputFolder
from nowbench_scoring.table import row_codes, rows_by

SCHEMAS = "https://raw.githubusercontent.com/hubverse-org/schemas/main/v6.0.0"
METADATA = ("model_id", "team_abbr", "model_abbr", "model_name")


def write(result: OutputFolder, nowcasts: pd.DataFrame, ids: dict[str, str], folder: Path) -> None:
    """Files are Parquet, in which labels like `01` and `NA` stay text for every reader."""
    run, strata = result.run, result.run["data"]["stratum_columns"]
    refuse_reserved(strata, ["model"])
    added = {} if "target" in strata else {"target": _target_name(run)}
    labels = [*added, *strata]
    nowcasts = nowcasts.assign(
        **{k: pd.Categorical([v]).repeat(len(nowcasts)) for k, v in added.items()}
    )
    task_ids = ["nowcast_date", "target_date", "horizon", *labels]

    compound = {model["id"]: _compound(model, task_ids, labels) for model in run["models"]}
    nowcasts["output_type_id"] = _sample_ids(nowcasts, compound)
    table = _arrow(nowcasts[[*task_ids, "output_type", "output_type_id", "value"]])
    for (model_id, date), rows in rows_by(nowcasts, ["model_id", "nowcast_date"]):
        name = ids[model_id]
        _write_parquet(
            table.take(rows), folder / "model-output" / name / f"{date:%Y-%m-%d}-{name}.parquet"
        )
    for model_id, name in ids.items():
        fields = zip(METADATA, (name, *name.split("-"), model_id), strict=True)
        lines = "".join(
            f"{key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in fields
        )
        _write_text(lines, folder / "model-metadata" / f"{name}.yml")

    configs = {
        "admin": _admin(run),
        "tasks": _tasks(run, nowcasts, task_ids, compound),
        "model-metadata-schema": {
            "$schema": "https://json-schema.org/draft/2020-12/schema",
            "type": "object",
            "properties": {key: {"type": "string"} for key in METADATA},
            "required": METADATA,
        },
    }
    if (oracle := _oracle(result)) is not None:
        _write_parquet(
            _arrow(oracle.assign(**added)), folder / "target-data" / "oracle-output.parquet"
        )
        configs["target-data"] = {
            "schema_version": f"{SCHEMAS}/target-data-schema.json",
            "observable_unit": ["target_date", *labels],
            "date_col": "target_date",
        }
    for name, config in configs.items():
        _write_text(json.dumps(config, indent=2) + "\n", folder / "hub-config" / f"{name}.json")
    note("Before you publish the hub, put its maintainer, repository and time zone in admin.json.")


def _compound(model: ModelRecord, task_ids: list[str], labels: list[str]) -> list[str]:
    """Return the task ids between whose values the model's samples are independent."""
    joint = {"strata": ["nowcast_date", "target"], "horizons": ["nowcast_date", *labels]}
    return joint.get(model.get("joint") or "none", task_ids)


def _sample_ids(nowcasts: pd.DataFrame, compound: Mapping[str, list[str]]) -> np.ndarray:
    """Return the ids of the samples, as a hub needs them.

    In a hub, values with the same id are one joint draw. So independent ones get their own.
    """
    ids = nowcasts["output_type_id"].to_numpy(float, copy=True)
    drawn = np.flatnonzero(nowcasts["output_type"] == "sample")
    samples = nowcasts.iloc[drawn]
    for (model_id, _), rows in rows_by(samples, ["model_id", "nowcast_date"]):
        unit, own = row_codes(samples.iloc[rows], compound[model_id])[0], drawn[rows]
        ids[own] += unit * ids[own].max()
    return ids


def _target_name(run: RunRecord) -> str:
    window, unit = run["task"]["window"], unit_name(run["data"]["step"])
    return f"{unit} inc count" if window == 1 else f"{window} {unit} inc count"


def _time_unit(step: Step) -> dict[str, Any]:
    """Return the step as the hubverse names it. Its schema knows no unit above a month."""
    if step > Step.MONTH:
        return {"is_step_ahead": False}
    return {"is_step_ahead": True, "time_unit": step.noun}


def _admin(run: RunRecord) -> dict[str, Any]:
    return {
        "schema_version": f"{SCHEMAS}/admin-schema.json",
        "name": run["title"],
        "maintainer": "unspecified",
        "contact": {},
        "repository": {"host": "github", "owner": "unspecified", "name": "unspecified"},
        "file_format": ["parquet"],
        "timezone": "Atlantic/Reykjavik",  # on UTC all year; the schema has no UTC
    }


def _tasks(
    run: RunRecord, nowcasts: pd.DataFrame, task_ids: list[str], compound: Mapping[str, list[str]]
) -> dict[str, Any]:
    """Return one model task for each target, which allows what occurs."""
    model_tasks = [
        {
            "task_ids": {
                name: {"required": None, "optional": _occurring(own[name])} for name in task_ids
            },
            "output_type": {
                name: {
                    **_output_ids(str(name), rows, task_ids, compound),
                    "is_required": False,
                    "value": {"type": "double"},
                }
                for name, rows in own.groupby("output_type", observed=True)
            },
            "target_metadata": [
                {
                    "target_id": str(target)[:30],
                    "target_name": str(target)[:100],
                    "target_units": run["data"].get("quantity", "unspecified")[:100],
                    "target_keys": {"target": target},
                    "target_type": "continuous",
                    **_time_unit(Step(run["data"]["step"])),
                }
            ],
        }
        for target, own in nowcasts.groupby("target", observed=True)
    ]
    round_ = {
        "round_id_from_variable": True,
        "round_id": "nowcast_date",
        "model_tasks": model_tasks,
        "submissions_due": {"relative_to": "nowcast_date", "start": 0, "end": 1},
    }
    return {
        "schema_version": f"{SCHEMAS}/tasks-schema.json",
        "rounds": [round_],
        "output_type_id_datatype": "double",
        "derived_task_ids": ["target_date"],
    }


def _output_ids(
    name: str, rows: pd.DataFrame, task_ids: list[str], compound: Mapping[str, list[str]]
) -> dict[str, Any]:
    if name == "sample":
        draws = rows.groupby(["model_id", *task_ids], observed=True).size()
        limits = {
            "min_samples_per_task": int(draws.min()),
            "max_samples_per_task": int(draws.max()),
        }
        return {
            "output_type_id_params": {
                "type": "integer",
                **limits,
                # A hub takes samples that hold more together than it asks for, but not less.
                "compound_taskid_set": max(
                    (compound[model] for model in rows["model_id"].unique()), key=len
                ),
            }
        }
    if name != "quantile":
        return {"output_type_id": {"required": None}}
    if rows["output_type_id"].value_counts().nunique() > 1:
        warn(
            "The nowcasts differ in their quantile levels. tasks.json can only require them all, "
            "so files with fewer will not pass the hub's validation.",
        )
    return {"output_type_id": {"required": _occurring(rows["output_type_id"])}}


def _occurring(column: pd.Series) -> list:
    values = sorted(column.drop_duplicates().tolist())
    return [f"{date:%Y-%m-%d}" for date in values] if column.dtype.kind == "M" else values


def _oracle(result: OutputFolder) -> pd.DataFrame | None:
    """Return the truth of the first evaluation on the natural scale."""
    natural = [e for e in result.run.get("evaluations", []) if e["scale"] == "natural"]
    if not natural or not (result.folder / "scores.parquet").exists():
        note("The hub has no target data: there are no scores on the natural scale.", "missing")
        return None
    name, target = natural[0]["name"], natural[0]["target"]
    note(f"The oracle output is the truth of the evaluation {name} (target: {target}).")
    columns = ["target_date", *result.run["data"]["stratum_columns"], "observed"]
    scores = result.read("scores", columns=columns, evaluation=name)
    return scores.drop_duplicates().rename(columns={"observed": "oracle_value"})


def _arrow(frame: pd.DataFrame) -> pa.Table:
    types = {"M": pa.date32(), "i": pa.int32(), "f": pa.float64()}
    return pa.table(
        {
            n: pa.array(c, from_pandas=True).cast(types.get(c.dtype.kind, pa.string()))
            for n, c in frame.items()
        }
    )


def _write_parquet(table: pa.Table, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, path)


def _write_text(text: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")
