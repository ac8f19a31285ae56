"""A nowcast belongs to the code and values that the caller holds, cached or not."""

import importlib
import json
import os
import py_compile
import shutil
import subprocess
import sys
import wave
from pathlib import Path

import numpy as np
import pytest

import nowbench
import nowbench_models
from nowbench.runner.code_hash import LibraryCode, differing_library
from support import tutorial
from support.edits import TOP, called_directly, model_code, outcome, predicted, replay
from support.small_study import notes

# A notebook's first cell, the number that its model predicts, and a cell that turns 1 into 2.
CHANGES = {
    "number": ("X = 1", "X", "X = 2"),
    "array": ("X = np.ones(3)", "X[1]", "X[1] = 2"),
    "frame": ("import pandas as pd\nX = pd.DataFrame({'a': [1]})", "X.a[0]", "X.loc[0, 'a'] = 2"),
    "dict": ("X = {'a': [1]}", "X['a'][0]", "X['a'][0] = 2"),
    "set": ("X = {'a'}", "len(X)", "X.add('b')"),
    "class attribute": ("class C:\n x = 1", "C().x", "C.x = 2"),
    "deleted attribute": ("class C:\n x = 1", "getattr(C, 'x', 2)", "del C.x"),
    "default": ("def f(x=1): return x", "f()", "f.__defaults__ = (2,)"),
    "function": ("def f(): return 1\ndef g(): return f()", "g()", "def f(): return 2"),
    "closure": ("def make(x): return lambda: x\nf = make(1)", "f()", "f = make(2)"),
    "shared closure": (
        "def make(x):\n def put(y):\n  nonlocal x; x = y\n return put, lambda: x\n"
        "put, get = make(0)\nX = 1",
        "put(X) or get()",
        "X = 2",
    ),
    "partial": ("from functools import partial\nf = partial(abs, 1)", "f()", "f = partial(abs, 2)"),
    "lru_cache": (
        "import functools\nX = 1\n@functools.cache\ndef f(n): return f(n - 1) if n else X",
        "f(2)",
        "X = 2; f.cache_clear()",
    ),
    "cached_property": (
        "import functools\nX = 1\nclass C:\n @functools.cached_property\n def x(self): return X",
        "C().x",
        "X = 2",
    ),
    "singledispatch": (
        "import functools\n@functools.singledispatch\ndef f(x): return 1",
        "f(0)",
        "f.register(int, lambda x: 2)",
    ),
    "enum and named tuple": (
        "import enum, typing\nclass E(enum.Enum):\n A = 1\n B = 2\n"
        "class T(typing.NamedTuple):\n e: E\nX = T(E.A)",
        "X.e.value",
        "X = T(E.B)",
    ),
    "globals()": ("X = 1", "globals().get('X', 0)", "X = 2"),
    "query": (
        "import pandas as pd\nX = 1",
        "len(pd.DataFrame({'a': [1, 2]}).query('a <= @X'))",
        "X = 2",
    ),
    "submodule": (
        "import xml.sax.saxutils\nX = 'a'",
        "len(xml.sax.saxutils.escape(X))",
        "X = 'ab'",
    ),
    "environment": (
        "import os\nos.environ['MY_X'] = '1'",
        "os.environ['MY_X']",
        "os.environ['MY_X'] = '2'",
    ),
    "data file": (
        "import pathlib\npathlib.Path('x.txt').write_text('1')",
        "pathlib.Path('x.txt').read_text()",
        "pathlib.Path('x.txt').write_text('2')",
    ),
}
QUICK = ("number", "class attribute", "data file")


@pytest.mark.parametrize(
    "kind", [k if k in QUICK else pytest.param(k, marks=pytest.mark.slow) for k in CHANGES]
)
def test_a_change_in_a_notebook_recomputes(kind, desk, monkeypatch):
    monkeypatch.chdir(desk.folder)
    monkeypatch.setenv("MY_X", "0")
    first, value, change = CHANGES[kind]
    desk.run(model_code(value) + first)
    assert outcome(desk.notebook.mine) == (1, 2)
    assert outcome(desk.notebook.mine) == (1, 0)
    desk.run(change)
    assert outcome(desk.notebook.mine) == (2, 2)
    assert called_directly(desk.notebook.mine) == 2


@pytest.mark.slow
def test_a_model_that_is_defined_again_is_another_model(desk):
    for value, fits in ((1, 2), (2, 2), (1, 0)):
        desk.run("\n" * desk.cells + model_code(value))
        assert outcome(desk.notebook.mine) == (value, fits)


def test_a_subclass_of_a_built_in_model_follows_its_own_attributes(desk):
    desk.run(f"""{TOP}
from nowbench_models.frozen import Frozen
class Mine(Frozen):
    level = 1
    def nowcast(self, vintage, task, rng):
        return nb.Nowcast(0 * super().nowcast(vintage, task, rng).quantiles + self.level)
""")
    assert outcome(desk.notebook.Mine()) == (1, 2)
    desk.run("Mine.level = 2")
    assert outcome(desk.notebook.Mine()) == (2, 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mine", pytest.param("package.mine", marks=pytest.mark.slow)])
def test_an_imported_file_counts_once_it_is_reloaded(name, desk):
    file = name.replace(".", "/") + ".py"
    desk.write(file, model_code(1))
    desk.run(f"import {name} as module")
    desk.write(file, model_code(2))
    assert outcome(desk.notebook.module.mine) == (1, 2)
    desk.reload(name)
    assert outcome(desk.notebook.module.mine) == (2, 2)
    desk.restart()
    desk.run(f"import {name} as module")
    assert outcome(desk.notebook.module.mine) == (2, 0)


@pytest.mark.slow
def test_a_reloaded_helper_is_not_mixed_with_the_old_one(desk):
    desk.write("helper.py", "FACTOR = 1\ndef f(): return 10 * FACTOR")
    desk.run("import helper\nfrom helper import f" + model_code("helper.f() + f()"))
    assert outcome(desk.notebook.mine, cache=False, jobs=2) == (20, 2)
    desk.write("helper.py", "FACTOR = 1\ndef f(): return 30 * FACTOR")
    desk.reload("helper")
    assert outcome(desk.notebook.mine, cache=False, jobs=2) == (40, 2)  # `f` is still the old one
    desk.run("helper.FACTOR = 2")
    assert outcome(desk.notebook.mine) == (80, 2)
    assert called_directly(desk.notebook.mine) == 80


@pytest.mark.slow
def test_a_helper_that_is_imported_in_the_fit_is_the_callers_or_else_the_files(desk):
    desk.write("package/__init__.py", "")
    desk.write("package/inner.py", "X = 1")
    desk.write("package/outer.py", "def f():\n from . import inner\n return inner.X")
    desk.run(model_code("package.outer.f()", "import package.outer"))
    assert outcome(desk.notebook.mine) == (1, 2)
    desk.write("package/inner.py", "X = 2")
    assert outcome(desk.notebook.mine) == (2, 2)
    desk.run("import package.inner\npackage.inner.X = 3")
    assert outcome(desk.notebook.mine) == (3, 2)


@pytest.mark.slow
def test_a_helper_with_a_computed_name_is_the_callers(desk):
    desk.write("helper_a.py", "X = 1")
    desk.run("import importlib\nWHICH = 'a'")
    desk.run(model_code("importlib.import_module(f'helper_{WHICH}').X"))
    result = replay(desk.notebook.mine)
    assert predicted(result) == 1 and "`import helper_a`" in notes(result)
    desk.run("import helper_a\nhelper_a.X = 2")
    assert predicted(replay(desk.notebook.mine)) == 2


BY_PATH = """
import importlib.util
spec = importlib.util.spec_from_file_location("any", PATH)
helper = importlib.util.module_from_spec(spec)
spec.loader.exec_module(helper)
"""


@pytest.mark.slow
def test_a_helper_that_the_fit_loads_by_its_path_is_read_as_it_is_now(desk):
    desk.notebook.PATH = desk.write("far/helper.py", "X = 1")
    desk.run(model_code("helper.X", BY_PATH))
    assert outcome(desk.notebook.mine) == (1, 2)
    assert outcome(desk.notebook.mine) == (1, 0)
    desk.write("far/helper.py", "X = 2")
    assert outcome(desk.notebook.mine) == (2, 2)


@pytest.mark.slow
@pytest.mark.parametrize("given_as", ["file", "module"])
def test_what_a_file_sets_in_a_library_holds_in_the_workers(given_as, desk, monkeypatch):
    monkeypatch.setattr(wave, "my_setting", 0, raising=False)
    for value in (1, 2, 1):
        desk.restart()
        setting = f"import wave\nsetattr(wave, 'my_setting', {value})"
        model = f"{desk.write('mine.py', setting + model_code('wave.my_setting'))}:mine"
        if given_as == "module":
            model = importlib.import_module("mine").mine
        assert outcome(model)[0] == outcome(model, cache=False)[0] == value
    if given_as == "module":
        desk.write("mine.py", "import wave\nsetattr(wave, 'my_setting', 3)")
        result = replay(model)
        assert predicted(result) == 1 and "Reload it" in notes(result)


@pytest.mark.slow
def test_an_edit_during_a_run_waits_for_the_next_run(desk):
    path = desk.write("helper.py", "X = 1")
    edit = f"open({str(path)!r}, 'w').write('X = 2')\nimport helper"
    model = f"{desk.write('model.py', model_code('helper.X', edit))}:mine"
    assert outcome(model) == (1, 2)
    assert outcome(model) == (2, 2)


@pytest.mark.slow
def test_a_named_file_that_is_edited_during_a_run_fails_the_fits(desk):
    desk.notebook.PATH = desk.write("weights.txt", "1")
    desk.run(model_code("PATH.read_text()", "PATH.write_text('2')"))
    desk.run("type(mine).files = lambda self: [PATH]")
    result = nowbench.replay(
        "simulated", ["frozen", desk.notebook.mine], start="2024-08-01", end="2024-08-01"
    )
    assert result.failures["error"].tolist() == [f"{desk.notebook.PATH} was edited during the run"]


def test_a_model_that_cannot_be_copied_runs_here_every_time(desk):
    desk.run("import threading\nLOCK = threading.Lock()" + model_code("X", "with LOCK: pass"))
    for desk.notebook.X in (1, 2):
        result = replay(desk.notebook.mine)
        assert predicted(result) == desk.notebook.X
        assert notes(result).count("cannot be copied") == 1
    assert nowbench.cache().empty


@pytest.mark.slow
def test_what_a_model_does_to_this_process_does_not_reach_the_cache(desk):
    desk.run("CALLS = []" + model_code("len(CALLS)", "CALLS.append(1)"))
    replay(desk.notebook.mine, errors="raise")
    desk.run("CALLS.clear()")
    assert outcome(desk.notebook.mine) == (1, 2)


def in_new_process(code, folder, **environment):
    """What the code prints last, as JSON."""
    script = folder / "script.py"
    script.write_text("import json\nfrom support.edits import *\n" + code)
    path = [environment.pop("first", ""), str(Path(__file__).parents[1]), *sys.path]
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, path))
    done = subprocess.run(
        [sys.executable, script], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.slow
def test_a_script_that_runs_again_computes_nothing(desk):
    desk.write("helper.py", "NAMES = {'a', 'b', 'c'}\ndef f(x): return x in {'a', 'd', 'e'}")
    script = f"""{TOP}
import dataclasses, helper, pandas as pd
TABLE = pd.DataFrame({{"name": ["a", "b"], "weight": [1.0, 2.0]}})
@dataclasses.dataclass(frozen=True)
class Mine(nb.Model):
    total: object = lambda values: sum(values)
    def nowcast(self, vintage, task, rng):
        value = X * TABLE.weight[0] * self.total(map(helper.f, helper.NAMES))
        return nb.Nowcast(flat(vintage, task, value))
found = []
for X in (1, 2, 3):
    found.append(outcome(Mine()))
print(json.dumps(found))
"""
    assert in_new_process(script, desk.folder, PYTHONHASHSEED="1") == [[1, 2], [2, 2], [3, 2]]
    moved = "# a new first line" + script
    assert in_new_process(moved, desk.folder, PYTHONHASHSEED="2") == [[1, 0], [2, 0], [3, 0]]


@pytest.mark.slow
def test_a_model_in_a_real_notebook_is_cached_across_kernels(desk):
    pytest.importorskip("ipykernel")
    run = 'print(nb.replay("simulated", mine, start="2024-08-01", end="2024-08-02").run[KEY])'
    cells = [model_code("X") + 'KEY = "fits_computed"', "X = 1", run, "X = 2", run]
    for before, computed in (([], ["2", "2"]), (["unrelated = 1"], ["0", "0"])):
        outputs = [
            each for cell in tutorial.in_a_notebook(before + cells, desk.folder) for each in cell
        ]
        assert [
            each["text"].strip() for each in outputs if each.get("name") == "stdout"
        ] == computed


@pytest.mark.slow
def test_a_built_in_model_that_is_edited_while_python_runs_does_not_reach_the_cache(desk):
    copy = desk.folder / "checkout" / "nowbench_models"
    shutil.copytree(Path(nowbench_models.__file__).parent, copy)
    (copy / "frozen.py").write_text(
        f"""{TOP}
from dataclasses import dataclass
@dataclass(frozen=True)
class Frozen(nb.Model):
    def nowcast(self, vintage, task, rng):
        return nb.Nowcast(flat(vintage, task, 1000))
"""
    )
    first = f"""
import pathlib
replay("rki")
import nowbench_models.frozen
file = pathlib.Path({str(copy / "frozen.py")!r})
file.write_text(file.read_text().replace("1000", "2000"))
result = replay("frozen")
print(json.dumps([predicted(result), "Restart Python" in notes(result)]))
"""
    second = 'print(json.dumps([outcome("frozen"), replay("rki").run["fits_computed"]]))'
    assert in_new_process(first, desk.folder, first=str(copy.parent)) == [1000, True]
    assert in_new_process(second, desk.folder, first=str(copy.parent)) == [[2000, 2], 0]

    # An edit of the same size, in the second in which Python made its compiled copy of the file.
    file = copy / "frozen.py"
    second_of_edit = int(file.stat().st_mtime)
    compiled = py_compile.compile(file)
    file.write_text(file.read_text().replace("2000", "3000"))
    os.utime(compiled, (second_of_edit + 0.1,) * 2)
    os.utime(file, (second_of_edit + 0.2,) * 2)
    in_new_process('print(predicted(replay("frozen")))', desk.folder, first=str(copy.parent))
    assert in_new_process(second, desk.folder, first=str(copy.parent)) == [[3000, 2], 0]


@pytest.mark.slow
def test_an_installed_model_is_cached_until_its_package_changes(desk):
    desk.write("site-packages/plugin/__init__.py", model_code("inner.X", "from . import inner"))
    script = "import plugin\nprint(json.dumps(outcome(plugin.mine)))"
    for value, fits in ((1, 2), (1, 0), (22, 2)):
        desk.write("site-packages/plugin/inner.py", f"X = {value}")
        found = in_new_process(script, desk.folder, first=str(desk.folder / "site-packages"))
        assert found == [value, fits]


@pytest.mark.slow
@pytest.mark.parametrize("listing", ["Path(FOLDER).glob('*.csv')", "os.listdir(FOLDER)"])
def test_a_new_file_in_a_folder_that_a_model_lists_recomputes(desk, listing):
    folder = desk.write("inputs/a.csv", "").parent
    desk.run(f"import os\nfrom pathlib import Path\nFOLDER = {str(folder)!r}")
    desk.run(model_code(f"len(list({listing}))"))
    assert [outcome(desk.notebook.mine) for _ in range(2)] == [(1, 2), (1, 0)]
    desk.write("inputs/b.csv", "")
    assert outcome(desk.notebook.mine) == (2, 2)


def test_a_built_in_model_that_was_changed_in_this_process_spoils_no_later_run(monkeypatch):
    from nowbench_models.frozen import Frozen

    def seven(self, vintage, task, rng):
        return nowbench.Nowcast(np.full((2, len(task.horizons), len(task.levels)), 7.0))

    with monkeypatch.context() as patch:
        patch.setattr(Frozen, "nowcast", seven)
        assert predicted(replay("frozen", errors="raise", seed=41)) == 7
    clean = replay("frozen", seed=41)
    assert clean.run["fits_computed"] == 2 and 7 not in set(clean.nowcasts["value"])


def test_a_worker_notices_another_version_of_a_package():
    assert differing_library(LibraryCode({}, [f"numpy {np.__version__}"])) is None
    assert differing_library(LibraryCode({}, ["numpy 0.1"])) == "numpy"
