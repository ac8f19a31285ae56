"""A whole hubverse hub, after version 6.0.0 of its schemas."""

import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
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
from nowbench.store.result import OutputFolder, parts
from nowbench_scoring.table import row_codes, rows_by

SCHEMAS = "https://raw.githubusercontent.com/hubverse-org/schemas/main/v6.0.0"
METADATA = ("model_id", "team_abbr", "model_abbr", "model_name")
# Columns of the outline. No stratum column has a space in its name.
DRAWS, PART, SHIFT = " draws", " part", " id shift"


def write(result: OutputFolder, ids: dict[str, str], folder: Path) -> None:
    """Files are Parquet, in which labels like `01` and `NA` stay text for every reader."""
    run, strata = result.run, result.run["data"]["stratum_columns"]
    refuse_reserved(strata, ["model"])
    added = {} if "target" in strata else {"target": _target_name(run)}
    labels = [*added, *strata]
    task_ids = ["nowcast_date", "target_date", "horizon", *labels]

    compound = {model["id"]: _compound(model, task_ids, labels) for model in run["models"]}
    outline = _outline(_parts(result, added))
    outline[SHIFT] = _id_shifts(outline, compound)
    _write_model_output(_parts(result, added), outline, task_ids, ids, folder / "model-output")
    for model_id, name in ids.items():
        fields = zip(METADATA, (name, *name.split("-"), model_id), strict=True)
        lines = "".join(
            f"{key}: {json.dumps(value, ensure_ascii=False)}\n" for key, value in fields
        )
        _write_text(lines, folder / "model-metadata" / f"{name}.yml")

    configs = {
        "admin": _admin(run),
        "tasks": _tasks(run, outline, task_ids, compound),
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


def _parts(result: OutputFolder, added: Mapping[str, str]) -> Iterator[pd.DataFrame]:
    """Yield the nowcasts a row group at a time, since all their draws may not fit into memory."""
    for part in parts(result, "nowcasts"):
        for name, label in added.items():
            part[name] = pd.Categorical([label]).repeat(len(part))
        yield part


def _outline_rows(part: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's place in this part's outline, and the first row for each place."""
    keys = part.drop(columns=["output_type_id", "value"])
    is_draw = part["output_type"] == "sample"
    keys["output_type_id"] = part["output_type_id"].fillna(0).mask(is_draw, 0)
    return row_codes(keys, list(keys.columns))


def _outline(pieces: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Return the nowcasts without their values, and with one row for all draws of a task.

    That row has the highest of their ids, and their number in DRAWS. PART numbers the pieces.
    """
    outlines = []
    for index, part in enumerate(pieces):
        place, first = _outline_rows(part)
        highest = part["output_type_id"].groupby(place).max().to_numpy()
        rows = part.iloc[first].drop(columns="value")
        own: dict[str, Any] = {"output_type_id": highest, DRAWS: np.bincount(place), PART: index}
        outlines.append(rows.assign(**own))
    return pd.concat(outlines, ignore_index=True)


def _id_shifts(outline: pd.DataFrame, compound: Mapping[str, list[str]]) -> np.ndarray:
    """Return what is added to the sample ids of each row of the outline.

    In a hub, values with the same id are one joint draw. So independent ones get their own.
    """
    shifts = np.zeros(len(outline))
    drawn = np.flatnonzero(outline["output_type"] == "sample")
    samples = outline.iloc[drawn]
    for (model_id, _), rows in rows_by(samples, ["model_id", "nowcast_date"]):
        own = samples.iloc[rows]
        shifts[drawn[rows]] = row_codes(own, compound[model_id])[0] * own["output_type_id"].max()
    return shifts


def _write_model_output(
    pieces: Iterable[pd.DataFrame],
    outline: pd.DataFrame,
    task_ids: list[str],
    ids: Mapping[str, str],
    folder: Path,
) -> None:
    """Write a file for each model and nowcast date. It stays open until its last part has come."""
    file_keys = ["model_id", "nowcast_date"]
    last_part = outline.groupby(file_keys, observed=True)[PART].max().to_dict()
    writers: dict[Any, pq.ParquetWriter] = {}
    with ExitStack() as open_files:
        for index, part in enumerate(pieces):
            shifts = outline[SHIFT][outline[PART] == index].to_numpy()
            part["output_type_id"] += shifts[_outline_rows(part)[0]]
            table = _arrow(part[[*task_ids, "output_type", "output_type_id", "value"]])
            for key, rows in rows_by(part, file_keys):
                if key not in writers:
                    model_id, date = key
                    path = folder / ids[model_id] / f"{date:%Y-%m-%d}-{ids[model_id]}.parquet"
                    path.parent.mkdir(parents=True, exist_ok=True)
                    writers[key] = open_files.enter_context(pq.ParquetWriter(path, table.schema))
                writers[key].write_table(table.take(rows))
                if index == last_part[key]:
                    writers[key].close()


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
        draws = rows.groupby(["model_id", *task_ids], observed=True)[DRAWS].sum()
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
