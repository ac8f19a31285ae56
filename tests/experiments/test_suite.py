"""The eighteen named data sets, against values that were computed independently."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench.benchmarking.field import Field
from nowbench.catalog.manifests import find_manifest
from nowbench.core.truth import truth
from nowbench_scoring import leaderboard
from support.data_writers import repository

pytestmark = pytest.mark.xdist_group("suite")

# The number of targets, and frozen's mean WIS.
REFERENCE = {
    "ari-de": (2368, 303.446),
    "covid-cases-co": (960, 3183.62),
    "covid-cases-ma": (714, 1357.25),
    "covid-deaths-br": (140, 1613.45),
    "covid-hosp-nyc": (6840, 13.6971),
    "dengue-br": (4991, 1662.44),
    "dengue-pr": (780, 28.4949),
    "flu-hosp-us": (12168, 11.4027),
    "german-hub": (106053, 152.021),
    "hus-de": (264, 7.44697),
    "ili-eu": (978, 7.13661),
    "ili-us": (5896, 0.0847601),
    "measles-nl": (1845, 10.445),
    "mpox-nyc": (536, 17.1586),
    "rsv-hosp-us": (12844, 2.8597),
    "salmonella-de": (520, 121.671),
    "sari-bh": (3015, 41.1237),
    "sari-de": (2044, 249.3),
}
KEYS = ["dataset", "model_id", "scale"]
REGENERATE = "The stored scores are stale: results/benchmark/README.md says how to make them anew."


def assert_as_stored(result):
    made = result.table("scores").query("not stored").set_index(KEYS)
    stored = Field.installed().scores.set_index(KEYS).loc[made.index]
    for column in ("n", "data_fingerprint", "task_fingerprint", "version"):
        assert list(made[column]) == list(stored[column]), REGENERATE
    # On another processor, a model that draws at random may take other draws.
    exact = made.index.isin(["frozen", "kit", "sz", "ilm"], "model_id")
    off = (made["wis"] / stored["wis"] - 1).abs() > np.where(exact, 1e-4, 0.02)
    assert not off.any(), f"{REGENERATE} {list(made.index[off])}"


@pytest.fixture(scope="module")
def whole(real_data):
    return nowbench.benchmark("kit")


def test_frozen_has_its_reference_scores(whole):
    frozen = whole.datasets.query("model_id == 'frozen'").set_index("dataset")
    assert frozen["n"].to_dict() == {name: n for name, (n, _) in REFERENCE.items()}
    wis = {name: wis for name, (_, wis) in REFERENCE.items()}
    assert frozen["wis"].to_dict() == pytest.approx(wis, rel=1e-5)
    assert not whole.run["partial"] and whole.failures.empty


def test_every_built_in_model_has_stored_scores_on_every_data_set(whole):
    built_in = set(nowbench.models().query("kind == 'model'")["model"]) - {"command"}
    stored = whole.table("scores").query("stored").groupby("model_id").size()
    assert stored.to_dict() == dict.fromkeys(built_in - {"frozen", "kit"}, 2 * 18), REGENERATE
    assert_as_stored(whole)


def test_the_subsets_hold_their_data_sets(whole):
    sizes = {"counts": 15, "rates": 3, "daily": 7, "weekly": 11, "outbreaks": 3, "log": 18}
    assert {name: whole.table(name)["datasets"][0] for name in sizes} == sizes


def test_a_sample_of_the_stored_scores_is_made_again(real_data):
    assert_as_stored(nowbench.benchmark((), ["hus-de", "covid-deaths-br", "ili-eu"], field="rerun"))
    assert_as_stored(nowbench.benchmark("ilm", "german-hub"))


def test_the_published_leaderboard_is_that_of_the_stored_scores():
    published = pd.read_csv(Path(__file__).parents[2] / "results/benchmark/leaderboard.csv")
    board = leaderboard(Field.installed().scores.query("scale == 'natural'"))
    board = board.drop(columns="seconds")  # frozen is always run afresh
    pd.testing.assert_frame_equal(published[board.columns], board, check_dtype=False)


@pytest.mark.parametrize("name", ["dengue-pr", "covid-cases-ma"])
def test_a_replay_has_the_benchmarks_task(real_data, name):
    summary = nowbench.replay(name, "frozen").summary
    assert (summary["n"].item(), summary["wis"].item()) == pytest.approx(REFERENCE[name], rel=1e-5)


@pytest.mark.parametrize("name", sorted(set(REFERENCE) - {"german-hub"}))
def test_a_data_set_equals_its_plain_table(reference_data, name):
    dataset = nowbench.load(name)
    own, path = dataset.archive, reference_data / "samples" / "suite" / f"{name}.parquet"
    plain = nowbench.load(path, kind=own.kind).archive
    assert (own.version_days, own.stratum_columns) == (plain.version_days, plain.stratum_columns)
    order = [plain.strata.index(stratum) for stratum in own.strata]
    assert len(order) == len(plain.strata)
    changes = [a.to_frame().query("count != 0").filter(regex="^(?!nowbench)") for a in (own, plain)]
    pd.testing.assert_frame_equal(*(c.sort_values(list(c), ignore_index=True) for c in changes))
    finals = [truth(archive, dataset.task.target, 1).values for archive in (own, plain)]
    np.testing.assert_allclose(finals[0], finals[1][order])


def test_a_real_history_reads_the_same_from_a_clone(real_data, tmp_path):
    manifest = find_manifest("flu-hosp-us")
    files = sorted(manifest.sources[0].folder.glob("*/target-data/*.csv"))
    commits = [(f"{file.parts[-3]} 12:00", {"data.csv": file.read_text()}) for file in files]
    path = repository(tmp_path, commits) / "data.csv"
    archive = nowbench.load(path, git_history=True, **manifest.data.content).archive
    assert archive.newest.fingerprint == nowbench.load("flu-hosp-us").archive.newest.fingerprint
