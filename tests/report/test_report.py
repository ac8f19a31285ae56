"""The figures of whole runs of every kind: their numbers, and that none is flawed."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import nowbench
from nowbench import InputError, plots
from nowbench.analysis import excerpt
from nowbench.report import add_report, charts
from nowbench.runner.options import RunOptions
from nowbench.study.experiment import ReportSources
from support.layouts import flaws
from support.small_study import TASK, notes, reports, write_model

HOOK = """
from functools import partial
from nowbench import plots

def draw(summary):
    return plots.coverage(summary)

def figures(result, dataset):
    yield "../Mine", "My title. My <b>caption</b>.", partial(draw, result.summary), result.summary
    yield "ready", "Drawn already.", plots.scores(result.summary), result.summary
"""


@pytest.fixture
def checked(monkeypatch):
    """In place of the slow PNG and PDF, check each figure's layout. Returns their numbers."""
    numbers, found = {}, []

    def check(draw, table, folder, name):
        numbers[name] = table
        found.extend(f"{name}: {flaw}" for flaw in flaws(draw()))
        folder.mkdir(exist_ok=True)
        Image.new("1", (1, 1)).save(folder / f"{name}.png")
        return ""

    monkeypatch.setattr(charts, "save", check)
    yield numbers
    assert found == []


def page_text(result):
    assert "could not be drawn" not in notes(result)
    page = (result.folder / "report.html").read_text("utf-8")
    return html.unescape(
        re.sub(r"<[^>]*>", " ", page.partition("<main>")[2].partition("</main>")[0])
    )


def forecasts(models=("a", "b", "c")):
    """Weekly forecasts with their own truth: quantiles, and one model with only samples."""
    rows = []
    for week in range(3):
        date = pd.Timestamp("2024-01-06") + pd.Timedelta(weeks=week)
        for horizon in (1, 2):
            observed = 100 + 10 * (week + horizon)
            task = ("x", date, date + pd.Timedelta(weeks=horizon), horizon, observed)
            for shift, model in enumerate(models):
                rows += [
                    (model, *task, "quantile", p, observed + shift + 40 * (p - 0.5))
                    for p in (0.1, 0.5, 0.9)
                ]
            rows += [("drawn", *task, "sample", i, observed + i) for i in range(11)]
    keys = ["model_id", "location", "nowcast_date", "target_date", "horizon", "observed"]
    return pd.DataFrame(rows, columns=[*keys, "output_type", "output_type_id", "value"])


def test_a_study_with_a_grid_gets_every_general_figure(tmp_path, checked):
    reports().to_csv(tmp_path / "reports.csv", index=False)
    (tmp_path / "study.toml").write_text(
        """data = "reports.csv"
        models = ["frozen", { name = "kit", max_delay = [2, 3, 4] }]
        task = { from = 2023-02-10, to = 2023-02-15, max_horizon = 3, window = 2 }
        labels = { "kit:max_delay=2" = "A stand-in." }
        evaluations = [{ name = "main", by = ["place"], versions = [2023-02-16, 2023-02-25] }]
        """
    )
    result = nowbench.run(tmp_path / "study.toml", out=tmp_path / "out", jobs=1)
    general = ["scores", "by-horizon", "by-date", "by-version", "by-place", "pairwise", "ranks"]
    names = {f"main-{name}" for name in [*general, "grid-1-max_delay", "calibration"]}
    assert set(checked) == names | {
        "at-a-glance",
        "nowcast",
        "nowcasts-by-model",
        "versions",
        "completeness",
    }
    assert "[1] A stand-in." in page_text(result)

    wis = result.scores.groupby("model_id", observed=True)["wis"].mean()
    grid = checked["main-grid-1-max_delay"].set_index("max_delay")
    assert grid["wis"].to_dict() == pytest.approx({d: wis[f"kit:max_delay={d}"] for d in (2, 3, 4)})
    assert grid["label"].tolist() == ["A stand-in.", "", ""]

    scores = result.scores[result.scores["model_id"] != "frozen"]
    rank = scores.groupby(["nowcast_date", "horizon", "place"], observed=True)["wis"].rank(
        method="min"
    )
    expected = scores.groupby(["model_id", 1 - (rank - 1) / 2], observed=True).size()
    assert (
        checked["main-ranks"].set_index(["model_id", "rank"])["tasks"].to_dict()
        == expected.to_dict()
    )

    bands, raw = checked["nowcasts-by-model"], reports().query("place == 'north'")
    own = result.read("nowcasts", place="north", horizon=0, output_type_id=0.975)
    both = bands.merge(own, on=["model_id", "target_date"])
    assert len(both) == 18 and (both["q0.975"] == both["value"]).all()
    for row in bands.itertuples():
        summed = raw[(row.target_date - raw["reference_date"]).dt.days.isin([0, 1])]
        assert row.final == summed["count"].sum()
        assert row.known == summed["count"][summed["report_date"] <= row.nowcast_date].sum()


@pytest.mark.slow
def test_weekly_forecasts_without_data_show_their_own_truth_and_samples(tmp_path, checked):
    result = nowbench.score(forecasts(["a", "b"]), out=tmp_path, jobs=1)
    table = checked["nowcasts-by-model"].query("model_id == 'drawn'")
    assert table["final"].tolist() == [110, 120, 130]
    np.testing.assert_allclose(
        table[["q0.1", "q0.5", "q0.9"]].sub(table["final"], axis=0), [[1, 5, 9]] * 3
    )
    assert checked["main-crps"]["model_id"].tolist() == ["drawn"]
    assert "in weeks" in page_text(result)


@pytest.mark.slow
def test_a_nowcast_gets_a_table_and_a_plot_without_later_data(tmp_path, checked):
    result = nowbench.nowcast(reports(), "kit", as_of="2023-02-10", out=tmp_path, jobs=1)
    assert list(checked) == ["at-a-glance", "nowcast"] and "final" not in checked["nowcast"]
    table = checked["nowcast"].dropna(subset="model_id").rename(columns={"stratum": "place"})
    both = table.merge(result.table("known"), on=["place", "target_date"])
    assert len(both) == len(table) and (both["known_x"] == both["known_y"]).all()
    assert "Leaderboard" not in page_text(result) and "Median" in page_text(result)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0, 0.001])
def test_one_series_of_zeros_or_rates_and_one_model(tmp_path, checked, factor):
    table = reports().query("place == 'north'").drop(columns="place")
    table["count"] *= factor
    result = nowbench.replay(table, "frozen", **TASK, out=tmp_path, jobs=1)
    assert {"main-scores", "nowcast", "versions"} < set(checked) and page_text(result)
    finals = table.groupby("reference_date")["count"].sum()
    shown = checked["nowcast"]
    np.testing.assert_allclose(shown["final"], finals[shown["target_date"]])


def test_a_large_run_is_thinned_out_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(charts, "save", lambda *_: "")
    monkeypatch.setattr(excerpt, "MOST_VALUES", 150)
    monkeypatch.setattr(excerpt, "FEWEST_STRATA", 1)
    result = nowbench.replay(reports(), "frozen", **TASK, out=tmp_path, jobs=1)
    assert "1 of 2 strata" in page_text(result) and "2 of 6 nowcast dates" in page_text(result)
    kept = excerpt.read_excerpt(result, nowbench.load(reports()), None, [])
    assert kept.names == ["north"] and np.diff(kept.dates).tolist() == [3]
    np.testing.assert_array_equal(kept.values[0, 0, :, 2], kept.known[0, :, -4:])


def test_what_is_shown_as_known_leaves_out_reports_after_the_target():
    table = reports()
    result = nowbench.replay(table, "frozen", **TASK, target="1d", jobs=1)
    kept = excerpt.read_excerpt(result, nowbench.load(table), None, [])
    delay = (table["report_date"] - table["reference_date"]).dt.days
    north = table[(table["place"] == "north") & (delay <= 1)].groupby("reference_date")["count"]
    np.testing.assert_array_equal(kept.known[0, -1, -9:-1], north.sum()["2023-02-07":"2023-02-14"])
    assert "horizon -2 and earlier are already final" in notes(result)


def test_failures_and_bad_fits_are_shown_and_a_broken_figure_spares_the_run(tmp_path, monkeypatch):
    body = """
    if vintage.date.day == 11: raise ValueError("no <luck>")
    return Nowcast(known[..., None] + np.arange(7), converged=vintage.date.day != 12)
    """
    monkeypatch.setattr(charts, "save", lambda *_: 1 / 0)
    model = write_model(tmp_path / "mine.py", body)
    result = nowbench.replay(reports(), {"mine": model}, **TASK, out=tmp_path / "out", jobs=1)
    assert "The figure main-scores could not be drawn: ZeroDivisionError" in notes(result)
    page = (result.folder / "report.html").read_text("utf-8")
    for text in (
        "Failed fits: 1",
        "no &lt;luck&gt;",
        "mine did not converge on 1 of 6 dates",
        "2023-02-12",
        "ZeroDivision",
    ):
        assert text in page


@pytest.mark.slow
def test_own_figures_are_written_beside_those_from_workers(tmp_path):
    table = forecasts().query("model_id != 'drawn' and horizon == 1 and observed == 110")
    table.to_csv(tmp_path / "forecasts.csv", index=False)
    (tmp_path / "hook.py").write_text(HOOK)
    (tmp_path / "study.toml").write_text(
        'submissions = ["forecasts.csv"]\nfigures = "hook.py:figures"'
    )
    result = nowbench.run(tmp_path / "study.toml", out=tmp_path / "out", jobs=2)
    files = {path.name: path.read_bytes() for path in (result.folder / "figures").iterdir()}
    names = {name.partition(".")[0] for name in files}
    assert len(files) == 3 * len(names) and {"ready", "main-scores", "main-pairwise"} < names
    assert any(name.startswith("mine-") for name in names)
    assert all(
        files[f"{n}.png"].startswith(b"\x89PNG") and files[f"{n}.pdf"].startswith(b"%PDF")
        for n in names
    )
    assert "My <b>caption</b>." in page_text(result)
    with pytest.raises(InputError, match=r"as \(name, caption, figure, frame"):
        add_report(result, ReportSources(figures=lambda *_: [plots.scores]), RunOptions(jobs=1))


@pytest.mark.slow
def test_the_example_in_the_docs_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs" / "report.md").read_text("utf-8")
    variables = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), variables)
    assert flaws(variables["figure"]) == [] and (tmp_path / "scores.pdf").exists()
    assert all(f"`{name}" in page for name in plots.__all__)
