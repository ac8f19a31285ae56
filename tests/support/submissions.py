"""Small tables of nowcasts and a small hub, and the command line run in this process."""

import json
import logging
import sys

import pandas as pd
import pytest

from nowbench.cli import main

LEVELS = (0.25, 0.5, 0.75)
HUB_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def task(values=(10, 20, 30), levels=LEVELS, *, model="a", horizon=0, date="2023-02-13", **more):
    """One nowcast in nowbench's own table. `more` gives strata or `observed`."""
    return pd.DataFrame(
        {
            "model_id": model,
            "nowcast_date": date,
            "target_date": f"{pd.Timestamp(date) + pd.Timedelta(days=horizon):%Y-%m-%d}",
            "horizon": horizon,
            **more,
            "output_type": "quantile",
            "output_type_id": list(levels),
            "value": list(values),
        }
    )


def stack(*tables):
    return pd.concat(tables, ignore_index=True)


def write(path, *tables, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    stack(*tables).to_csv(path, index=False, **options)
    return path


def german_file(horizons=range(0, -15, -1), date="2023-02-13", start=100):
    """A submission of the German hub, with a mean and seven quantiles from `start` in tens."""
    return pd.DataFrame(
        {
            "location": "DE",
            "age_group": "00+",
            "forecast_date": date,
            "target_end_date": f"{pd.Timestamp(date) + pd.Timedelta(days=horizon):%Y-%m-%d}",
            "target": f"{horizon} day ahead inc hosp",
            "type": "quantile" if level else "mean",
            "quantile": level,
            "value": start + 10 * index,
            "pathogen": "COVID-19",
        }
        for horizon in horizons
        for index, level in [(3, None), *enumerate(HUB_LEVELS)]
    )


def hub_rows(output_type="quantile", ids=LEVELS, values=(10, 20, 30), **changed):
    keys = {"reference_date": "2024-01-06", "target": "hosp", "horizon": 1, "location": "01"}
    keys |= {"target_end_date": "2024-01-13"} | changed
    return pd.DataFrame(
        keys | {"output_type": output_type, "output_type_id": list(ids), "value": list(values)}
    )


def hub_file(root, model, suffix="csv"):
    (root / "model-output" / model).mkdir(parents=True, exist_ok=True)
    return root / "model-output" / model / f"2024-01-06-{model}.{suffix}"


def make_hub(root):
    """A weekly hubverse hub without submissions. Its truth for hosp is 15 in 01 and 40 in NA."""
    allowed = {
        "reference_date": ["2024-01-06"],
        "target": ["hosp", "rate"],
        "horizon": [0, 1],
        "location": ["01", "NA"],
        "target_end_date": ["2024-01-06", "2024-01-13"],
    }
    counts = {"type": "double", "minimum": 0}
    samples = {"min_samples_per_task": 2, "max_samples_per_task": 4}
    model_task = {
        "task_ids": {name: {"required": None, "optional": own} for name, own in allowed.items()},
        "output_type": {
            "quantile": {"output_type_id": {"required": LEVELS}, "is_required": True},
            "mean": {"output_type_id": {"required": None}, "is_required": False},
            "sample": {"output_type_id_params": samples, "is_required": False},
        },
        "target_metadata": [{"target_keys": {"target": "hosp"}, "time_unit": "week"}],
    }
    for rule in model_task["output_type"].values():
        rule["value"] = counts
    (root / "hub-config").mkdir(parents=True)
    tasks = {"rounds": [{"round_id": "reference_date", "model_tasks": [model_task]}]}
    (root / "hub-config" / "tasks.json").write_text(json.dumps(tasks))
    (root / "hub-config" / "admin.json").write_text('{"file_format": ["csv", "parquet"]}')
    (root / "target-data").mkdir()
    (root / "target-data" / "oracle-output.csv").write_text(
        "target_end_date,target,location,output_type,output_type_id,oracle_value\n"
        "2024-01-13,hosp,01,quantile,NA,15\n"
        "2024-01-13,hosp,01,pmf,low,1\n"
        "2024-01-13,hosp,NA,quantile,NA,40\n"
        "2024-01-13,rate,01,quantile,NA,0.15\n"
    )
    return root


def command(capsys, *arguments):
    """The exit code, standard output and standard error of the command line."""
    logger = logging.getLogger("nowbench")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
        patch.setattr(sys, "argv", ["nowbench", *map(str, arguments)])
        patch.setattr(logger, "handlers", [])
        main()
    return stop.value.code or 0, *capsys.readouterr()
