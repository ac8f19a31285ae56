"""A model file gets the modules beside it, as they are now, and no other file's."""

import datetime
import sys

import pytest

import nowbench
from nowbench.catalog import specs
from nowbench.catalog.plugins import load_object
from support.small_study import TASK, nowbench_command, reports, write_model

WAYS = {
    "at the top": ("import helper\n", "pass"),
    "in the fit": ("", "import helper"),
    "a package": ("from helper_package.inner import helper\n", "pass"),
    "by importlib": ("", "import importlib\nhelper = importlib.import_module('hel' + 'per')"),
    "by its path": (
        "import importlib.util, pathlib\n"
        "path = pathlib.Path(__file__).with_name('helper.py')\n"
        "spec = importlib.util.spec_from_file_location('any', path)\n"
        "helper = importlib.util.module_from_spec(spec)\n"
        "spec.loader.exec_module(helper)\n",
        "pass",
    ),
    "from a folder of its own": (
        "import sys, pathlib\n"
        "sys.path.insert(0, str(pathlib.Path(__file__).parent / 'lib'))\n"
        "import in_lib as helper\n",
        "pass",
    ),
}


def set_shift(folder, shift):
    for name in ("helper.py", "helper_package/__init__.py", "lib/in_lib.py"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"SHIFT = {shift}")
    (folder / "helper_package/inner.py").write_text("import helper_package as helper")


def model_in(folder, way, shift):
    top, body = WAYS[way]
    set_shift(folder, shift)
    body += "\nreturn Nowcast(np.full((*known.shape, 7), helper.SHIFT))"
    model = write_model(folder / "model.py", body)
    (folder / "model.py").write_text(top + (folder / "model.py").read_text())
    return model


def shifts(result):
    assert result.failures.empty
    return result.nowcasts.groupby("model_id", observed=True)["value"].agg(set).to_dict()


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
def test_each_model_gets_its_own_helper_and_an_edit_recomputes_it(way, tmp_path):
    models = {"a": model_in(tmp_path / "v1", way, 1), "b": model_in(tmp_path / "v2", way, 2)}
    assert shifts(nowbench.replay(reports(), models, **TASK)) == {"a": {1}, "b": {2}}
    assert nowbench.replay(reports(), models, **TASK).run["fits_computed"] == 0
    set_shift(tmp_path / "v1", 3)
    again = nowbench.replay(reports(), models, **TASK)
    assert shifts(again) == {"a": {3}, "b": {2}} and again.run["fits_computed"] == 6
    assert "helper" not in sys.modules


@pytest.mark.slow
def test_a_helper_in_the_working_folder_does_not_stand_in(tmp_path):
    model_in(tmp_path, "at the top", 1), model_in(tmp_path / "v2", "at the top", 2)
    reports().to_csv(tmp_path / "in.csv", index=False)
    models = ["--model", "model.py:Mine", "--model", "v2/model.py:Mine"]
    nowbench_command("nowcast", "in.csv", *models, "--no-report", cwd=tmp_path, check=True)
    found = shifts(nowbench.Result(tmp_path / "out"))
    assert found == {"model.py:Mine": {1}, "v2/model.py:Mine": {2}}


def test_a_missing_helper_is_not_borrowed_and_a_library_is_not_shadowed(tmp_path):
    one, other = (model_in(tmp_path / name, "at the top", 1) for name in ("v1", "v2"))
    (tmp_path / "v2" / "helper.py").unlink()
    with pytest.raises(nowbench.InputError, match="No module named 'helper'"):
        nowbench.replay(reports(), [one, other], **TASK)
    (tmp_path / "v1" / "numpy.py").write_text("raise ValueError")
    (tmp_path / "v1" / "helper.py").write_text("import numpy\nSHIFT = int(numpy.sqrt(16))")
    assert shifts(nowbench.replay(reports(), {"a": one}, **TASK)) == {"a": {4}}


def test_what_a_file_gives_finds_its_helpers_whenever_it_is_called(tmp_path):
    hooks = """
import importlib

def tables():
    import helper
    yield helper.late()
    yield importlib.import_module("hel" + "per").late()
    yield lambda: __import__("other").SHIFT
"""
    made = []
    for shift in (1, 2):
        folder = tmp_path / f"v{shift}"
        folder.mkdir()
        (folder / "hooks.py").write_text(hooks)
        (folder / "helper.py").write_text("def late():\n from other import SHIFT\n return SHIFT")
        (folder / "other.py").write_text(f"SHIFT = {shift}")
        made.append(load_object("hooks.py:tables", folder)())
    by_import, by_importlib, later = zip(*made, strict=True)
    assert by_import == by_importlib == tuple(each() for each in later) == (1, 2)
    assert not {"helper", "other"} & sys.modules.keys()


def test_a_parameter_keeps_its_type_in_a_class_from_a_helper(tmp_path):
    (tmp_path / "base.py").write_text(
        "from __future__ import annotations\n"
        "import dataclasses, datetime, nowbench\n"
        "@dataclasses.dataclass(frozen=True)\n"
        "class Mine(nowbench.Model):\n"
        "    since: datetime.date | None = None\n"
        "    def nowcast(self, vintage, task, rng): ...\n"
    )
    (tmp_path / "model.py").write_text("from base import Mine")
    spec = specs.one(f"{tmp_path}/model.py:Mine:since=2024-01-02")
    assert spec.model.since == datetime.date(2024, 1, 2)


@pytest.mark.slow
def test_an_edit_of_one_file_leaves_its_neighbour_in_the_cache(tmp_path):
    models = [write_model(tmp_path / name) for name in ("one.py", "other.py")]
    nowbench.replay(reports(), models, **TASK)
    write_model(tmp_path / "one.py", "known = known + 1")
    assert nowbench.replay(reports(), models, **TASK).run["fits_computed"] == 6
