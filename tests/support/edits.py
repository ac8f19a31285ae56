"""A user who edits code between runs. Each model here predicts one number, which names its code."""

import importlib
import os
import sys
import textwrap
from types import ModuleType

import nowbench
from nowbench.catalog.user_code import users_modules
from support.small_study import notes, reports

DATA = nowbench.load(reports(days=45))
TWO_DATES = {"start": "2023-02-05", "end": "2023-02-06", "max_horizon": 1, "target": "4d"}
TOP = """
import numpy as np
import nowbench as nb

def flat(vintage, task, value):
    return np.full((*vintage.known(task).shape, len(task.levels)), float(value))
"""


def model_code(value, before="pass"):
    """The code of the model `mine`, which runs the lines `before` and predicts `value`."""
    lines = textwrap.indent(textwrap.dedent(before), "    ")
    return f"""{TOP}
@nb.model
def mine(vintage, task, rng):
{lines}
    return flat(vintage, task, {value})
"""


def replay(model, **options):
    return nowbench.replay(DATA, {"mine": model}, **TWO_DATES | {"jobs": 1} | options)


def predicted(result):
    """The one number in all nowcasts."""
    assert result.failures.empty, result.failures["error"].tolist()
    (value,) = set(result.nowcasts["value"])
    return value


def outcome(model, **options):
    """The number and how many fits were computed, in a run that workers made."""
    result = replay(model, **options)
    assert "in this process" not in notes(result)
    return predicted(result), result.run["fits_computed"]


def called_directly(model):
    vintage = DATA.archive.newest
    task = nowbench.Task(horizons=(0,))
    return model.nowcast(vintage, task, None).quantiles.flat[0]


class Desk:
    """A folder on Python's search path, and a notebook that is open in it."""

    def __init__(self, folder):
        self.folder = folder
        self.notebook = ModuleType("__main__")
        self.cells = 0

    def write(self, name, code):
        """All versions of a file get the same time, so Python's compiled copy cannot tell them."""
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(code))
        os.utime(path, (1e9, 1e9))
        importlib.invalidate_caches()
        return path

    def run(self, code):
        self.cells += 1
        exec(compile(textwrap.dedent(code), f"<cell {self.cells}>", "exec"), vars(self.notebook))

    def reload(self, name):
        for compiled in self.folder.rglob("*.pyc"):
            compiled.unlink()
        importlib.reload(sys.modules[name])

    def restart(self):
        self.notebook = ModuleType("__main__")
        for compiled in self.folder.rglob("*.pyc"):
            compiled.unlink()
        for name, module in users_modules().items():
            places = getattr(module, "__path__", None) or [module.__file__]
            if next(iter(places)).startswith(str(self.folder)):
                del sys.modules[name]
