"""Benchmarks on small data sets of one's own."""

import json

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from nowbench.benchmarking.field import Field
from nowbench_models.kit import Kit
from support.small_study import nowbench_command, reports, write_manifest, write_model


@pytest.fixture
def sets(tmp_path):
    rates = reports(seed=1).assign(count=lambda table: table["count"] / 8)
    return [
        write_manifest(tmp_path / "a.toml", top="outbreak = true"),
        write_manifest(tmp_path / "b.toml", rates),
    ]


@pytest.fixture
def field(sets, monkeypatch):
    """kit and sz are the whole field. kit's stored figures are marked, so that they show."""
    scores = nowbench.benchmark(["kit", "sz"], sets, field="none").table("scores")
    scores.loc[scores["model_id"] == "kit", "relative_wis"] = 0.125
    made = Field({"frozen": [], "kit": ["a"], "sz": []}, "", scores)
    monkeypatch.setattr(Field, "installed", lambda: made)
    return made


def figures(result, model):
    return list(result.datasets.query("model_id == @model")["relative_wis"])


@pytest.mark.slow
def test_a_failing_model_gets_frozens_scores_where_it_failed(sets, tmp_path):
    model = write_model(tmp_path / "mine.py", "assert vintage.date.day != 11")
    flags = ["--dataset", sets[0], "--dataset", sets[1], "--field", "none", "--no-report"]
    done = nowbench_command("benchmark", "--model", model, "--model", "kit", *flags, cwd=tmp_path)
    assert done.returncode == 1 and f"Failed: b: {model} on 2023-02-11" in done.stderr
    assert "b: kit was skipped on 6 of 6 dates" in done.stderr and "is partial" in done.stdout

    result = nowbench.BenchmarkResult(tmp_path / "out")
    columns = "dataset model_id n wis relative_wis coverage_50 coverage_95 missing seconds"
    assert list(result.datasets) == columns.split() and (result.datasets["n"] == 48).all()
    expected = []
    for path in sets:
        scores = nowbench.replay(path, ["frozen", model]).scores
        wis = scores.pivot(index=["nowcast_date", "place", "horizon"], columns="model_id")["wis"]
        expected.append(wis[model].fillna(wis["frozen"]).mean() / wis["frozen"].mean())
    assert figures(result, model) == pytest.approx(expected) and figures(result, "kit")[1] == 1
    board = result.leaderboard.set_index("model_id")
    assert board.loc[model, "relative_wis"] == pytest.approx(np.sqrt(np.prod(expected)))
    assert board["missing"].to_dict() == pytest.approx({model: 1 / 6, "kit": 0.5, "frozen": 0})
    assert result.tables == ["counts", "daily", "log", "outbreaks", "rates", "scores"]
    for name, index in (("counts", 0), ("outbreaks", 0), ("rates", 1)):
        own = result.table(name).set_index("model_id")["relative_wis"]
        assert own[model] == pytest.approx(expected[index])
    assert len(result.result("a").failures) == 1 and len(result.failures) == 2


@pytest.mark.slow
def test_the_log_table_is_scored_on_the_log_scale(sets):
    board = nowbench.benchmark("kit", sets[0], field="none").table("log")
    summary = nowbench.replay(sets[0], ["kit", "frozen"], scale="log").summary
    assert list(board["relative_wis"]) == pytest.approx(list(summary["relative_wis"]))


@pytest.mark.slow
def test_stored_scores_are_used_and_a_named_model_is_run(sets, field):
    result = nowbench.benchmark("sz", sets)
    assert figures(result, "kit") == [0.125, 0.125]
    assert [model["id"] for model in result.result("a").run["models"]] == ["frozen", "sz"]
    assert len(result.datasets) == 6
    assert 0.125 not in figures(nowbench.benchmark("kit", sets), "kit")
    assert 0.125 not in figures(nowbench.benchmark((), sets, field="rerun"), "kit")
    assert list(nowbench.benchmark((), sets, field="none").leaderboard["model_id"]) == ["frozen"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("report_date", "task", "is_same"),
    [
        ("2023-01-20", 'target = "4d"', False),  # history that the models learn from
        ("2023-02-19", 'target = "4d"', False),  # the truth
        ("2023-02-20", 'target = "4d"', True),  # later than anything that the task uses
        ("2024-01-01", 'target = "5d"', False),
        ("2024-01-01", 'target = "4d"\nlevels = [0.25, 0.5, 0.75]', False),
        ("2024-01-01", 'target = "4d"\ndates = [2023-02-10, 2023-02-15]', False),
    ],
)
def test_stored_scores_of_other_data_or_tasks_are_never_used(
    sets, field, report_date, task, is_same
):
    table = reports()
    table.loc[table["report_date"] == report_date, "count"] += 1
    result = nowbench.benchmark((), [write_manifest(sets[0], table, task=task), sets[1]])
    assert [figure == 0.125 for figure in figures(result, "kit")] == [is_same, True]
    assert is_same != ("built-in models are run on a" in str(result.run["notes"]))


@pytest.mark.slow
def test_an_ensemble_combines_the_named_models_alone(sets, field):
    result = nowbench.benchmark(["sz", "mean", "median:members=kit|sz"], sets[0])
    models = {model["id"]: model for model in result.result("a").run["models"]}
    assert models["mean"]["parameters"]["members"] == ["sz"] and "kit" in models
    with pytest.raises(InputError, match="has no members"):
        nowbench.benchmark("mean", sets)


@pytest.mark.parametrize("taken", ["frozen", "sz"])
def test_a_built_in_models_id_cannot_be_taken(sets, taken):
    with pytest.raises(InputError, match="belongs to a built-in model"):
        nowbench.benchmark({taken: Kit()}, sets)


@pytest.mark.slow
def test_a_repeated_run_computes_nothing_and_a_replay_takes_its_place(sets, tmp_path):
    options = {"field": "none", "out": tmp_path / "out", "report": False, "seed": 7}
    first = nowbench.benchmark("sz", sets, **options)
    assert first.result("b").run["fits_computed"] == 12
    board, second = first.leaderboard, nowbench.benchmark("sz", sets, **options, jobs=1)
    assert second.result("b").run["fits_computed"] == 0
    pd.testing.assert_frame_equal(board, second.leaderboard)
    with pytest.raises(InputError, match="holds a benchmark"):
        nowbench.Result(tmp_path / "out")
    nowbench.replay(sets[0], "frozen", out=tmp_path / "out", report=False)
    assert not (tmp_path / "out" / "datasets").exists()
    nowbench.benchmark("sz", sets, **options)
    assert not (tmp_path / "out" / "summary.csv").exists()


@pytest.mark.slow
def test_a_data_set_that_cannot_be_fetched_is_named_and_left_out(sets, tmp_path):
    env = {"NOWBENCH_DATA": str(tmp_path / "data"), "GIT_ALLOW_PROTOCOL": "file"}
    command = ["benchmark", "--field", "none", "--no-report", "--dataset", "hus-de"]
    done = nowbench_command(*command, cwd=tmp_path, env=env)
    assert done.returncode == 1 and "No data set is left" in done.stderr
    assert not (tmp_path / "out").exists()
    done = nowbench_command(*command, "--dataset", sets[0], cwd=tmp_path, env=env)
    assert done.returncode == 0 and "Warning: hus-de is left out. Could not fetch" in done.stderr
    assert "is partial" in done.stdout and "It lacks hus-de" in done.stdout
    result = nowbench.BenchmarkResult(tmp_path / "out")
    assert list(result.run["left_out"]) == ["hus-de"] and result.leaderboard["partial"].all()


def test_a_task_without_any_truth_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match="mine has nothing to score"):
        nowbench.benchmark((), write_manifest(tmp_path / "mine.toml", task='target = "99d"'))


def test_a_newer_record_is_refused(tmp_path):
    (tmp_path / "benchmark.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(InputError, match="Upgrade nowbench"):
        nowbench.BenchmarkResult(tmp_path)


@pytest.mark.slow
def test_workers_report_on_a_users_model_while_the_next_data_set_is_scored(
    sets, tmp_path, monkeypatch
):
    model = write_model(tmp_path / "mine.py", "pass")
    sets.append(write_manifest(tmp_path / "c.toml", reports(seed=2)))
    plain = nowbench.benchmark(model, sets, field="none", jobs=2)
    monkeypatch.setenv("NOWBENCH_CACHE", str(tmp_path / "newer"))  # the workers are older
    result = nowbench.benchmark(model, sets, field="none", jobs=2, out=tmp_path / "out")
    assert figures(result, model) == figures(plain, model)
    for name in "abc":
        own = result.result(name)
        assert {"report.html", "figures/main-scores.png"} < set(own.run["files"])
        drawn = pd.read_csv(own.folder / "figures/main-scores.csv")
        scored = own.summary.query("evaluation == 'main'")
        assert sorted(drawn["wis"]) == pytest.approx(sorted(scored["wis"]))
    assert len(list((tmp_path / "newer/figures").glob("main-scores-*"))) == 3


@pytest.mark.slow
def test_a_built_in_model_without_stored_scores_is_run(sets, field):
    field.tuned_on["odp"] = []
    result = nowbench.benchmark([], sets[0])
    assert [model["id"] for model in result.result("a").run["models"]] == ["frozen", "odp"]
    assert "a has no stored scores of odp" in str(result.run["notes"])


@pytest.mark.slow
def test_a_data_set_whose_strata_all_fall_silent_for_a_while_is_still_ranked(tmp_path):
    week, delay = np.indices((60, 20)).reshape(2, -1)
    dates = pd.Timestamp("2022-01-02") + pd.to_timedelta(week * 7, "D")
    table = pd.DataFrame({"reference_date": dates, "total": 1.5 + np.minimum(delay, 2)})
    # Weeks 40 to 49 are first listed in week 50, while the older ones go on being published.
    table["report_date"] = dates + pd.to_timedelta(delay * 7, "D")
    table = table[(week < 40) | (week + delay >= 50)]
    table.to_csv(tmp_path / "rates.csv", index=False)
    (tmp_path / "rates.toml").write_text(
        '[data]\nsource = "rates.csv"\n'
        '[task]\nfrom = 2022-08-07\nto = 2023-01-15\nmax_horizon = 1\ntarget = "12w"\n'
    )
    result = nowbench.benchmark("sz", tmp_path / "rates.toml", field="none")
    assert "frozen" in set(result.result("rates").skipped["model_id"])
    assert not result.run["left_out"] and list(result.leaderboard["model_id"]) == ["sz", "frozen"]
