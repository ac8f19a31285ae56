"""The repairs are one wrapper, which any model can take or leave."""

import ast
import datetime as dt
import inspect
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nowbench as nb
from nowbench.catalog import specs
from nowbench.catalog.plugins import registered
from nowbench.core.predict import predict
from nowbench.core.repairs import CAPPED
from nowbench.core.step import to_day
from nowbench_models import blocks
from nowbench_models.command import Command
from nowbench_models.kit import Kit
from support.triangles import TODAY, archive_of, delayed, poisson_cells

NAMES = sorted(set(registered("models")) - {"command"})
METHODS = [name for name in NAMES if name not in ("adaptive", "frozen")]
STEADY = np.tile([50, 30, 20], (1, 40, 1))
TASK = nb.Task(levels=(0.025, 0.5, 0.975), target="2d")
GAP = to_day(TODAY) - 9
# Nothing came out on one day, and its reports came on the next.
GAPPY = delayed(STEADY, lambda stratum, day: day + (day == GAP))


def first_reports(vintage, task, rng):
    """The fewest and the most that came at delay 0, and a wild value."""
    first = vintage.triangle(2, 20)[0, :, 0]
    return np.array([[[first.min(), first.max(), 1e9]]])


@dataclass(frozen=True)
class Asks(nb.Model):
    repairs = True

    def nowcast(self, vintage, task, rng):
        return nb.Nowcast(first_reports(vintage, task, rng))


@pytest.mark.parametrize("model", [Asks(), nb.model(repairs=True)(first_reports)])
def test_a_users_model_can_ask_for_the_repairs(model):
    found = predict(model, GAPPY, TODAY, TASK, 0)
    np.testing.assert_allclose(found.quantiles[0, 0], [50, 50, 50 + 20 * 101])
    assert found.warnings == (CAPPED,)


@pytest.mark.parametrize(
    "model", [nb.model(first_reports), nb.model(repairs=True)(first_reports)(repairs=False)]
)
def test_otherwise_it_has_none(model):
    assert predict(model, GAPPY, TODAY, TASK, 0).quantiles[0, 0].tolist() == [0, 50, 1e9]


def test_paths_alone_are_capped_too():
    @nb.model(repairs=True)
    def wild(vintage, task, rng):
        return nb.Nowcast(samples=np.full((1, 1, 10), 1e9))

    found = predict(wild, GAPPY, TODAY, replace(TASK, samples=10), 0)
    assert {*found.samples.flat, *found.quantiles.flat} == {50 + 4 * 101}


@pytest.mark.parametrize(("repairs", "days_back"), [(True, 2), (None, 2), (False, 0)])
def test_only_a_model_that_refuses_repairs_sees_an_outage(repairs, days_back):
    cells = STEADY.copy()
    cells[0, np.add.outer(np.arange(40), np.arange(3)) >= 38] = 0
    dates = set()

    @nb.model(repairs=repairs)
    def spy(vintage, task, rng):
        dates.add(vintage.date)
        return vintage.known(task)[..., None] + task.levels

    predict(spy, archive_of(cells), TODAY, replace(TASK, horizons=(-3,)), 0)
    assert dates == {TODAY - dt.timedelta(days_back)}


def test_the_hub_tail_implies_no_repairs_and_keeps_its_id():
    def quantiles(**parameters):
        return predict(Kit(max_delay=2, **parameters), GAPPY, TODAY, TASK, 0).quantiles.tolist()

    assert quantiles() != quantiles(repairs=False)
    assert quantiles(tail="hub") == quantiles(tail="hub", repairs=False)
    assert specs.one(Kit(tail="hub")).id == "Kit:tail=hub"


def test_a_built_in_model_has_its_repairs_when_it_is_called_directly():
    direct = Kit().nowcast(GAPPY.as_of(TODAY), TASK, None)
    np.testing.assert_array_equal(direct.quantiles, predict(Kit(), GAPPY, TODAY, TASK, 0).quantiles)


@pytest.mark.parametrize("name", [name for name in METHODS if name != "ilm"])
def test_on_regular_data_the_repairs_change_nothing(name):
    archive = archive_of(poisson_cells([200], rows=40))
    task = replace(TASK, target="4d")
    with_them, without = (
        predict(specs.one(text).model, archive, TODAY, task, 0).quantiles
        for text in (name, f"{name}:repairs=false")
    )
    np.testing.assert_array_equal(with_them, without)


@pytest.mark.parametrize("name", METHODS)
def test_without_repairs_a_method_is_given_no_filled_cell(name, monkeypatch):
    archive = replace(GAPPY, covariates={"cases": GAPPY})
    monkeypatch.setattr(nb.Vintage, "filled_triangle", None)
    found = predict(specs.one(f"{name}:repairs=false").model, archive, TODAY, TASK, 0)
    point = found.quantiles[..., 1] if found.mean is None else found.mean
    assert point[0, 0] == pytest.approx(100, rel=0.3)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_imports_only_what_a_stranger_may(name):
    public = {"nowbench": nb.__all__, "nowbench_models.blocks": blocks.__all__}
    for node in ast.parse(inspect.getsource(inspect.getmodule(specs.find(name)[0]))).body:
        is_ours = isinstance(node, ast.ImportFrom) and node.module.startswith("nowbench")
        if is_ours and not node.module.startswith("nowbench_models.regression"):
            assert {alias.name for alias in node.names} <= set(public.get(node.module, ()))


@pytest.mark.slow
def test_a_copy_of_a_built_in_model_is_that_model(tmp_path):
    copy = tmp_path / "my_kit.py"
    copy.write_text(inspect.getsource(inspect.getmodule(Kit)), encoding="utf-8")
    dates = [TODAY - dt.timedelta(1), TODAY]

    def values(model):
        result = nb.replay(GAPPY, model, dates=dates, target="2d", horizons=[0], jobs=2)
        return result.nowcasts["value"].tolist()

    assert values(f"{copy}:Kit") == values("kit") != values(f"{copy}:Kit:repairs=false")
    copy.write_text(copy.read_text().replace("np.round(known + mean)", "np.round(known - mean)"))
    assert values(f"{copy}:Kit") != values("kit")


def test_the_manual_lists_the_public_blocks():
    manual = (Path(__file__).parents[2] / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in blocks.__all__ if f"`{name}`" not in manual] == []


def test_a_programs_counts_are_as_they_came_only_without_repairs(tmp_path):
    sunday = to_day(TODAY) - 1
    cells = np.tile(STEADY, (2, 2, 1))
    archive = delayed(cells, lambda stratum, day: day + (stratum == 0) * ((day - sunday) % 7 == 0))
    copy = "import shutil, sys; shutil.copy(sys.argv[2] + '/counts.csv', sys.argv[1])"
    counts = {}
    for repairs in (None, True, False):
        file = tmp_path / f"{repairs}.csv"
        model = Command(f'"{sys.executable}" -c "{copy}" "{file}"', repairs=repairs)
        with pytest.raises(RuntimeError, match="wrote no"):
            model.nowcast(archive.as_of(TODAY), TASK, np.random.default_rng(0))
        counts[repairs] = pd.read_csv(file).query("stratum == 1 and count != 0")
    pd.testing.assert_frame_equal(counts[True], counts[None])
    for repairs, has_sundays in ((None, True), (False, False)):
        weekdays = pd.to_datetime(counts[repairs]["report_date"]).dt.day_of_week
        assert (weekdays == 6).any() == has_sundays


PROGRAM = """
import csv, pathlib, sys
folder = pathlib.Path(sys.argv[1])
file = folder / "filled.csv"
rows = list(csv.DictReader(file.open())) if file.exists() else []
guessed = sum(float(r["count"]) for r in rows if r["seen"] == "0" and r["delay"] == "0")
total = sum(float(r["count"]) for r in rows) / 100
lines = [f"1,0,quantile,{p},{v}" for p, v in [(0.025, total), (0.5, total + guessed), (0.975, 1e9)]]
header = "stratum,horizon,output_type,output_type_id,value"
(folder / "nowcast.csv").write_text("\\n".join([header, *lines]))
"""


def test_a_program_that_asks_gets_the_filled_triangle_and_the_cap(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    run = f'"{sys.executable}" "{tmp_path / "program.py"}"'
    asked = predict(Command(run, repairs=True), GAPPY, TODAY, TASK, 0)
    # 38 whole dates, 80 and 50 make 3,930. The cap rounds what it holds.
    assert asked.quantiles[0, 0].tolist() == [39, 89, 50 + 20 * 101]
    assert predict(Command(run), GAPPY, TODAY, TASK, 0).quantiles[0, 0].tolist() == [0, 0, 1e9]
