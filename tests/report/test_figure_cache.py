"""A figure is drawn again exactly when its data or code have changed."""

import importlib
from functools import partial

import pandas as pd
import pytest

from nowbench.report import charts
from nowbench.report.charts import Chart, ChartDrawer, FigureCache

MODULE = """
from matplotlib.figure import Figure

def draw(table):
    figure = Figure((1, 1))
    figure.add_subplot().plot(table["y"], color="red")
    return figure
"""


@pytest.fixture
def drawn(tmp_path, monkeypatch):
    """Puts one figure into a new folder. Returns whether that took drawing, and the files."""
    monkeypatch.setenv("NOWBENCH_CACHE", str(tmp_path / "cache"))
    monkeypatch.syspath_prepend(tmp_path)
    name = f"figures_{tmp_path.name}"
    (tmp_path / f"{name}.py").write_text(MODULE)
    draw, save, folders = importlib.import_module(name).draw, charts.save, []

    def drawn(values=(1, 2)):
        saves, table = [], pd.DataFrame({"y": values})
        monkeypatch.setattr(charts, "save", lambda *a: saves.append(a) or save(*a))
        folders.append(tmp_path / f"out-{len(folders)}")
        with ChartDrawer(folders[-1], 1, FigureCache(draw)) as drawer:
            drawer.add([Chart("line", "A line.", partial(draw, table), pd.DataFrame({"n": [2]}))])
            assert list(drawer.finish(progress=False)) == ["line"]
        return bool(saves), {path.name: path.read_bytes() for path in folders[-1].iterdir()}

    return drawn


def test_an_unchanged_figure_is_copied(drawn):
    (first, files), (second, copies) = drawn(), drawn()
    assert first and not second
    assert copies == files and sorted(files) == ["line.csv", "line.pdf", "line.png"]


def test_other_data_are_drawn_though_the_name_and_numbers_are_the_same(drawn):
    _, files = drawn()
    again, others = drawn((2, 1))
    assert again and others["line.png"] != files["line.png"]


def test_edited_code_is_drawn(drawn, tmp_path):
    drawn()
    [module] = tmp_path.glob("*.py")
    module.write_text(MODULE.replace("red", "blue"))
    assert drawn()[0]


def test_a_damaged_entry_is_drawn_again(drawn, tmp_path):
    _, files = drawn()
    (entry,) = (tmp_path / "cache" / "figures").glob("line-*.entry")
    entry.write_bytes(entry.read_bytes().replace(b"%PDF", b"%BAD"))
    assert drawn() == (True, files)
