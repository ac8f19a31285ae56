"""What earlier versions stored must go on opening. The examples in stored/ are never edited."""

import json
import os
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import nowbench
from nowbench.benchmarking.folder import BENCHMARK_FORMAT
from nowbench.catalog.manifests import MANIFEST_FORMAT
from nowbench.store.record import OUTPUT_FORMAT
from nowbench.study.experiment_file import EXPERIMENT_FORMAT

STORED = Path(__file__).with_name("stored")
RELEASE = STORED / "88b09ff"  # make_examples.sh in it says how its examples were made
REPORTS = STORED / "version-1" / "reports.csv"


@pytest.mark.parametrize("version", range(1, OUTPUT_FORMAT + 1))
def test_a_stored_output_folder_opens_whole(version, tmp_path):
    result = nowbench.Result(STORED / f"version-{version}" / "out")
    assert result.run["format_version"] == version
    assert all((result.folder / name).exists() for name in result.run["files"])
    assert len(result.nowcasts) == 4 * 7 * 2 * 2 * 6 and result.failures.empty
    assert len(result.tables) == 7 and all(len(result.table(name)) for name in result.tables)
    means = result.scores.groupby(["evaluation", "model_id"], observed=True)["wis"].mean()
    stored = result.summary.set_index(["evaluation", "model_id"])["wis"]
    assert stored.to_dict() == pytest.approx(means.to_dict())

    data = result.folder.with_name("reports.csv")
    nowbench.export(result.folder, tmp_path / "hub", format="hubverse")
    assert len(list((tmp_path / "hub" / "model-output").iterdir())) == 4
    again = nowbench.score(result.folder, data, target="3d", window=2)
    assert len(again.scores) == 4 * 7 * 2 * 2


@pytest.mark.slow
@pytest.mark.parametrize("version", range(1, EXPERIMENT_FORMAT + 1))
def test_a_stored_experiment_gives_its_stored_results(version):
    folder = STORED / f"version-{version}"
    then, now = nowbench.Result(folder / "out").summary, nowbench.run(folder / "experiment.toml")
    # The stored ladder with max_delay=4 added reports that came too late for the target 3d.
    corrected = ["ladder:max_delay=4", "middle"]
    tables = [t.set_index(["evaluation", "model_id"]).sort_index() for t in (now.summary, then)]
    pd.testing.assert_series_equal(*(table["n"] for table in tables))
    same = (table.drop(corrected, level=1).loc[:, :"relative_wis"] for table in tables)
    pd.testing.assert_frame_equal(*same)


@pytest.mark.parametrize("version", range(1, BENCHMARK_FORMAT + 1))
def test_a_stored_benchmark_opens_whole(version):
    result = nowbench.BenchmarkResult(STORED / f"benchmark-{version}")
    assert result.run["format_version"] == version and result.failures.empty
    assert all((result.folder / name).exists() for name in result.run["files"])
    assert list(result.leaderboard["model_id"]) == list(result.datasets["model_id"])
    assert len(result.tables) == 5 and all(len(result.table(name)) for name in result.tables)
    summary = result.result("manifest-1").summary.query("evaluation == 'main'")
    assert list(summary["wis"]) == pytest.approx(list(result.datasets["wis"]))


@pytest.mark.slow
@pytest.mark.parametrize("version", range(1, MANIFEST_FORMAT + 1))
def test_a_stored_manifest_gives_its_stored_scores(version):
    now = nowbench.benchmark("sz", STORED / f"manifest-{version}.toml", field="none").datasets
    then = nowbench.BenchmarkResult(STORED / "benchmark-1").datasets
    pd.testing.assert_frame_equal(*(table.loc[:, "model_id":"missing"] for table in (now, then)))


def test_a_folder_from_a_newer_version_is_refused(tmp_path):
    out = shutil.copytree(STORED / "version-1" / "out", tmp_path / "out")
    (out / "run.json").write_text(json.dumps({"format_version": OUTPUT_FORMAT + 1}))
    with pytest.raises(nowbench.InputError, match="Upgrade nowbench"):
        nowbench.Result(out)


def assert_holds(now, then):
    """Each stored column is there with its values. Columns may have been added since."""
    pd.testing.assert_frame_equal(
        now[then.columns], then, check_dtype=False, check_categorical=False
    )


@pytest.mark.parametrize(
    ("name", "nowcasts"), [("replay", 192), ("experiment", 208), ("nowcast", 66)]
)
def test_a_released_output_folder_opens_prints_and_is_saved_whole(name, nowcasts, tmp_path):
    result = nowbench.Result(RELEASE / name)
    assert len(result.nowcasts) == nowcasts and result.failures.empty
    assert result.tables == sorted(path.stem for path in (RELEASE / name).glob("tables/*.csv"))
    assert all(len(result.table(table)) for table in result.tables)
    assert all(model["id"] in repr(result) for model in result.run["models"])
    saved = result.save(tmp_path / "saved", report=False)
    assert all((saved.folder / file).exists() for file in result.run["files"])


@pytest.mark.parametrize(("name", "basis"), [("replay", "wis"), ("experiment", "relative_error")])
def test_a_released_study_is_ranked_and_compared_by_its_stored_scores(name, basis):
    result = nowbench.Result(RELEASE / name)
    scores = pd.read_parquet(RELEASE / name / "scores.parquet").query("evaluation == 'main'")
    means = scores.groupby("model_id", observed=True)[basis].mean()
    assert result.best() == means.idxmin()
    ratio = result.compare(result.best(), "frozen")["ratio"].item()
    assert ratio == pytest.approx(means.min() / means["frozen"])


@pytest.mark.slow
def test_a_released_nowcast_gives_its_stored_table_and_figure():
    result = nowbench.Result(RELEASE / "nowcast")
    then = pd.read_csv(RELEASE / "nowcast" / "nowcast.csv", parse_dates=["target_date"])
    assert_holds(result.to_frame(), then[["place", "target_date", "known", "median", "upper"]])
    assert len(result.plot().axes) == 2  # one for each place


@pytest.mark.slow
def test_a_released_experiment_gives_its_stored_scores():
    now, then = (
        nowbench.run(RELEASE / "my_experiment.toml"),
        nowbench.Result(RELEASE / "experiment"),
    )
    keys = ["evaluation", "model_id", "nowcast_date", "horizon"]
    tables = [result.scores.astype(dict.fromkeys(keys[:2], str)) for result in (now, then)]
    assert_holds(*(table.sort_values(keys, ignore_index=True) for table in tables))
    assert_holds(now.table("contributions"), then.table("contributions"))


def test_a_released_benchmark_opens_whole():
    result = nowbench.BenchmarkResult(RELEASE / "benchmark")
    assert all((result.folder / name).exists() for name in result.run["files"])
    assert list(result.leaderboard["model_id"]) == ["my_models.py:recent", "frozen"]
    assert "my_models.py:recent" in repr(result)
    assert len(result.tables) == 4 and all(len(result.table(name)) for name in result.tables)
    summary = result.result("my_manifest").summary.query("evaluation == 'main'")
    assert list(summary["wis"]) == pytest.approx(list(result.datasets["wis"]))


@pytest.mark.slow
def test_a_released_manifest_gives_its_stored_scores(monkeypatch):
    monkeypatch.chdir(RELEASE)
    now = nowbench.benchmark("my_models.py:recent", "my_manifest.toml", field="none")
    then = nowbench.BenchmarkResult(RELEASE / "benchmark")
    assert_holds(now.datasets, then.datasets.loc[:, "dataset":"missing"])


@pytest.mark.slow
def test_a_released_description_is_replaced_with_the_same_numbers(tmp_path):
    out = shutil.copytree(RELEASE / "description", tmp_path / "out")
    for name in json.loads((out / "description.json").read_text("utf-8"))["files"]:
        (out / name).touch()  # the pictures and the page are not stored
    (out / "mine.txt").write_text("my own")
    nowbench.describe(REPORTS, out=out)
    assert (out / "report.html").stat().st_size and (out / "mine.txt").read_text() == "my own"
    for name in ("delays.csv", "corrections.csv", "missing-versions.csv"):
        assert_holds(pd.read_csv(out / name), pd.read_csv(RELEASE / "description" / name))


@pytest.mark.slow
def test_a_program_gets_the_released_files_and_its_answer_is_read(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    for name in ("my_command.py", "my_answer.csv"):
        shutil.copy(RELEASE / name, tmp_path)
    result = nowbench.nowcast(
        REPORTS,
        "command:run=python my_command.py command",
        as_of="2023-01-05",
        target="4d",
        window=2,
        max_horizon=1,
        levels=[0.25, 0.5, 0.75],
        data_options={"holidays": "DE", "cases": REPORTS},
        errors="raise",
        cache=False,
    )
    stored = list((RELEASE / "command").iterdir())
    assert len(stored) == 9
    for file in stored:
        assert_holds(pd.read_csv(tmp_path / "command" / file.name), pd.read_csv(file))
    assert sorted(result.to_frame()["median"]) == [120, 140, 220, 240]  # of three samples each
