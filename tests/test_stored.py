"""What earlier versions stored must go on opening. The examples in stored/ are never edited."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import nowbench
from nowbench.catalog.manifests import MANIFEST_FORMAT
from nowbench.store.benchmark import BENCHMARK_FORMAT
from nowbench.store.record import OUTPUT_FORMAT
from nowbench.study.experiment_file import EXPERIMENT_FORMAT

STORED = Path(__file__).with_name("stored")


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
