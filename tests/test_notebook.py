"""What a user types in a notebook, and what comes back."""

from dataclasses import fields
from inspect import signature

import numpy as np
import pandas as pd
import pytest

import nowbench as nb
from nowbench.formats.options import DataOptions
from support import tutorial

DAYS = pd.date_range("2024-01-01", periods=70)
STUDY = {"target": "2d", "start": "2024-01-20", "end": "2024-03-01", "max_horizon": 1, "jobs": 1}


def line_list(per_day):
    """As many cases are reported after 0 as after 1 and after 2 days, in each of two districts."""
    onset = DAYS.repeat(per_day)
    cases = pd.concat(
        pd.DataFrame({"Onset": onset, "Reported": onset + pd.Timedelta(days=d), "District": place})
        for d in range(3)
        for place in ("München", "Hof")
    )
    return cases[cases["Reported"] <= DAYS[-1]]


def load(per_day=10, **options):
    names = {"reference_date": "Onset", "report_date": "Reported", "strata": "District"}
    return nb.load(line_list(per_day), **names, **options)


@nb.model
def scaled(vintage, task, rng, factor=1.0):
    """With the factor 1, it is exact on these data."""
    share = np.minimum(1 - np.array(task.horizons), 3) / 3
    return np.repeat((factor * vintage.known(task) / share)[..., None], len(task.levels), axis=2)


@nb.model
def typo(vintage, task, rng):
    return vintage.knwon(task)


@pytest.mark.slow
def test_the_tutorial_shows_what_a_fresh_kernel_gives(tmp_path):
    cells = tutorial.shown(tmp_path)
    for cell, result in cells:
        assert ("image/png" in result) == bool(cell["picture"]), cell["code"]
        if cell["text"] is not None:
            printed = result["text/plain"]
            assert tutorial.agrees(printed, cell["text"]), (
                f"`python tests/support/tutorial.py` renews this output, which is now:\n{printed}"
            )
    assert len(cells) > 8


@pytest.mark.parametrize(
    ("documented", "agrees"),
    [
        ("kit 1830\n  3.357 -0.220", True),
        ("kit 1830 3.358 -0.220", True),
        ("kit 1830 3.359 -0.220", False),
        ("kit 1831 3.357 -0.220", False),
        ("kit 1830 3.357 0.220", False),
        ("kit 1830 3.357", False),
        ("ilm 1830 3.357 -0.220", False),
    ],
)
def test_a_changed_number_in_the_tutorial_is_noticed(documented, agrees):
    assert tutorial.agrees("kit 1830 3.357 -0.220", documented) == agrees


@pytest.mark.slow
def test_a_failed_fit_shows_its_line_in_a_notebook(tmp_path):
    code = """import nowbench as nb
@nb.model
def typo(vintage, task, rng):
    return vintage.knwon(task)
result = nb.replay("simulated", [typo, "frozen"], end="2024-08-02")"""
    (outputs,) = tutorial.in_a_notebook([code], tmp_path)
    printed = "".join(each.get("text", "") for each in outputs)
    assert "return vintage.knwon(task)" in printed and "AttributeError" in printed


def test_data_print_what_was_read_and_give_their_triangle():
    data = load(add_total=True)
    assert "line list" in repr(data) and "3, by district" in repr(data)
    triangle = data.triangle(District="total")
    assert triangle.loc["2024-01-05"].tolist()[:3] == [20, 20, 20]
    assert triangle.iloc[-1].notna().sum() == 1
    with pytest.raises(nb.InputError, match="München"):
        data.triangle(District="Munchen")


def test_load_spells_out_every_option():
    assert {field.name for field in fields(DataOptions)} <= set(signature(nb.load).parameters)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("per_day", "trend", "rising"),
    [(np.arange(70) + 1, "rising", 1), (70 - np.arange(70), "falling", 0), (10, "unclear", 0.5)],
)
def test_a_nowcast_states_its_newest_value_and_trend(per_day, trend, rising, tmp_path):
    people = pd.DataFrame({"District": ["München", "Hof"], "population": [200_000, 50_000]})
    now = nb.nowcast(load(per_day, populations=people), scaled, max_horizon=2, jobs=1)
    newest = now.to_frame().query("horizon == 0").set_index("district").loc["Hof"]
    today = np.broadcast_to(per_day, 70)[-1]
    assert (newest["known"], newest["median"]) == (today, 3 * today)
    assert newest["median_per_100k"] == pytest.approx(6 * today)
    assert (newest["trend"], newest["probability_rising"]) == (trend, rising)
    assert f"The trend is {trend}" in repr(now) and "Per 100,000" in repr(now)
    saved = pd.read_csv(now.save(tmp_path / "out", report=False).folder / "nowcast.csv")
    assert saved["median"].tolist() == now.to_frame()["median"].tolist()


@pytest.mark.slow
def test_a_study_says_who_won_by_how_much_and_whether_by_luck():
    models = {"near": scaled(factor=1.1), "far": scaled(factor=1.2), "frozen": "frozen"}
    result = nb.replay(load(), models, **STUDY)
    said = " ".join(repr(result).split())
    # The errors are 3 and 6 at both horizons, and those of frozen are 20 and 10.
    assert "near did best: its error (WIS) was 50% lower than that of far and 80% lower" in said
    assert "too large to be luck" in said and "held 0% of the final values" in said
    by_horizon = result.compare("near", "frozen", by="horizon").set_index("horizon")
    assert by_horizon["ratio"].to_dict() == pytest.approx({0: 3 / 20, -1: 3 / 10})
    assert result.compare("near", by="District")["district"].nunique() == 2
    with pytest.raises(nb.InputError, match="near"):
        result.compare("naer")


@pytest.mark.slow
def test_equal_models_have_no_winner():
    models = {"one": scaled(factor=1.1), "two": scaled(factor=1.1)}
    assert "did equally well" in " ".join(repr(nb.replay(load(), models, **STUDY)).split())


@pytest.mark.slow
def test_a_grid_is_tuned_drawn_and_saved(tmp_path):
    variants = nb.grid(scaled, factor=[0.5, 1.01, 2.0])
    result = nb.replay(load(), variants, tune_until="2024-02-10", **STUDY)
    assert result.best() == "scaled:factor=1.01"
    assert result.plot(by="factor").axes[0].get_xlabel() == "factor"
    assert nb.Result(result.save(tmp_path / "out", report=False).folder).best() == result.best()


def test_errors_raise_gives_the_models_own_exception():
    with pytest.raises(AttributeError, match="knwon") as raised:
        nb.replay(load(), typo, errors="raise", **STUDY)
    assert "typo" in [entry.name for entry in raised.traceback]
