"""Programs written against a release must go on working. The files in stored/ are never edited."""

import json
import os
import subprocess
import sys
from dataclasses import fields
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

import nowbench
from support import surface

RELEASE = Path(__file__).with_name("stored") / "8736b47"
RELEASED = json.loads((RELEASE / "surface.json").read_text("utf-8"))

ATTRIBUTES = {
    "Result": "summary scores nowcasts failures tables table read",
    "Archive": "as_of select to_frame strata stratum_columns step first_version last_version",
    "Dataset": "archive name groups labels task",
    "Vintage": "triangle counts known reference_dates published history covariates is_holiday "
    "populations totals date step strata stratum_columns to_frame",
    "Task": "window horizons levels target rows",
    "Target": "version delay_steps",
    "Model": "needs forecasts nowcast covers files",
    "Nowcast": "quantiles mean samples converged diagnostics notes",
    "Ensemble": "members combine lookback_days",
    "Members": "ids date last_day quantiles mean",
}
# What the experiment files of the release name, and users' copies of them too.
PATHS = [
    "formulations:tables",
    "formulations:figures",
    "teams:tables",
    "teams:figures",
    "paper.tables:tables",
    "paper.figures:figures",
    "paper.submissions:repaired",
    "paper.recorded:RecordedMean",
    "paper.recorded:RecordedMedian",
    "german_hub:load",
    "simulated:load",
]


def test_every_released_function_takes_its_arguments_with_their_defaults():
    now = surface.callables()
    for name, then in RELEASED["callables"].items():
        # An argument that was required may have gained a default.
        required = {argument for argument, _, default in then if default is None}
        now[name] = [[a, position, None if a in required else d] for a, position, d in now[name]]
        by_position = [argument for argument in then if argument[1]]
        assert now[name][: len(by_position)] == by_position, name
        assert all(argument in now[name] for argument in then), name
        assert all(default is not None for _, _, default in now[name][len(then) :]), name


def test_every_released_attribute_is_there():
    for name, attributes in ATTRIBUTES.items():
        cls = getattr(nowbench, name)
        there = {*dir(cls), *getattr(cls, "__dataclass_fields__", ())}
        assert set(attributes.split()) <= there, name


@pytest.mark.parametrize("part", [surface.flags, surface.plugins])
def test_every_released_flag_and_name_is_there(part):
    now = part()
    for name, then in RELEASED[part.__name__].items():
        assert set(then) <= set(now[name]), name


def test_every_released_model_keeps_its_path_and_parameters():
    for path, then in RELEASED["parameters"].items():
        now = [[field.name, repr(field.default)] for field in fields(resolve_name(path))]
        assert now[: len(then)] == then, path


@pytest.mark.parametrize("path", PATHS)
def test_the_released_experiments_code_keeps_its_path(path):
    module, name = f"nowbench_experiments.{path}".split(":")
    assert callable(getattr(import_module(module), name))


def test_a_users_program_model_and_experiment_give_what_they_gave(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, RELEASE / "my_program.py", tmp_path],
        capture_output=True,
        text=True,
        env=os.environ | {"PATH": path},
    )
    assert done.returncode == 0, done.stderr
    without_additions = done.stdout.replace("'calibration', ", "")  # a table that came later
    assert without_additions == (RELEASE / "my_program.txt").read_text("utf-8")
