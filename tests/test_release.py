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

from support import surface

STORED = Path(__file__).with_name("stored")
RELEASES = ("8736b47", "88b09ff")
SURFACES = {
    release: json.loads((STORED / release / "surface.json").read_text("utf-8"))
    for release in RELEASES
}

# What the experiment files of 8736b47 name, and users' copies of them too.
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


def pinned(*parts):
    """Each release with each of these parts of its surface. Later releases pin more parts."""
    return [
        pytest.param(part, SURFACES[release][part.__name__], id=f"{release}-{part.__name__}")
        for release in RELEASES
        for part in parts
        if part.__name__ in SURFACES[release]
    ]


@pytest.mark.parametrize(("part", "released"), pinned(surface.callables, surface.methods))
def test_every_released_function_takes_its_arguments_with_their_defaults(part, released):
    now = part()
    for name, then in released.items():
        # An argument that was required may have gained a default.
        required = {argument for argument, _, default in then if default is None}
        now[name] = [[a, position, None if a in required else d] for a, position, d in now[name]]
        by_position = [argument for argument in then if argument[1]]
        assert now[name][: len(by_position)] == by_position, name
        assert all(argument in now[name] for argument in then), name
        added = [argument for argument in now[name] if argument not in then]
        assert all(default is not None for _, _, default in added), name


@pytest.mark.parametrize(
    ("part", "released"), pinned(surface.attributes, surface.flags, surface.plugins, surface.names)
)
def test_every_released_attribute_flag_and_name_is_there(part, released):
    now = part()
    for name, then in released.items():
        assert set(then) <= set(now[name]), name


@pytest.mark.parametrize("release", RELEASES)
def test_every_released_model_keeps_its_path_and_parameters(release):
    for path, then in SURFACES[release]["parameters"].items():
        now = [[field.name, repr(field.default)] for field in fields(resolve_name(path))]
        assert now[: len(then)] == then, path


@pytest.mark.parametrize("path", PATHS)
def test_the_released_experiments_code_keeps_its_path(path):
    module, name = f"nowbench_experiments.{path}".split(":")
    assert callable(getattr(import_module(module), name))


@pytest.mark.parametrize(
    ("folder", "name"),
    [
        ("datasets", "german_hub"),
        ("datasets", "simulated"),
        ("studies", "diagnostics"),
        ("studies", "formulations"),
        ("studies", "teams"),
        ("studies", "paper"),
        ("studies", "paper.recorded"),
        ("studies", "paper.figures.common"),
    ],
)
def test_a_released_path_gives_the_module_itself_and_no_copy(folder, name):
    released = import_module(f"nowbench_experiments.{name}")
    assert released is import_module(f"nowbench_experiments.{folder}.{name}")


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_users_program_gives_what_it_gave(release, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        [sys.executable, STORED / release / "my_program.py", tmp_path],
        capture_output=True,
        text=True,
        env=os.environ | {"PATH": path},
    )
    assert done.returncode == 0, done.stderr
    without_additions = done.stdout.replace("'calibration', ", "")  # a table that came later
    then = (STORED / release / "my_program.txt").read_text("utf-8")
    # 88b09ff gave 0 as the known value of a date for which nothing had been published.
    corrected = then.replace(",2023-01-19,0,", ",2023-01-19,,")
    assert without_additions == corrected
