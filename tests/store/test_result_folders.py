"""A result gives its own tables or an error, whatever has happened to its folder."""

import copy
import gc
import json
import pickle
import shutil

import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from support.small_study import TASK, contents, reports, write_manifest


def replay(model="frozen", **options):
    return nowbench.replay(reports(), model, **TASK, report=False, errors="raise", **options)


@pytest.mark.parametrize("lost", ["the folder", "scores.parquet"])
def test_saving_what_is_gone_leaves_the_earlier_copy_alone(lost, tmp_path):
    out, keep = tmp_path / "out", tmp_path / "keep"
    result = replay(out=out)
    result.save(keep, report=False)
    before = contents(keep)
    (out if lost == "the folder" else out / lost).rename(tmp_path / "elsewhere")
    with pytest.raises(InputError, match=r"no longer in|has been deleted"):
        result.save(keep, report=False)
    assert contents(keep) == before


def test_a_result_does_not_show_the_run_that_replaced_it(tmp_path):
    first, early = replay(out=tmp_path / "out"), nowbench.Result(tmp_path / "out")
    assert list(early.summary["model_id"]) == ["frozen"]
    replay("kit", out=tmp_path / "out")
    assert list(early.summary["model_id"]) == ["frozen"]  # it was read in time
    for use in (
        lambda: first.summary,
        lambda: first.scores,
        lambda: first.table("by-horizon"),
        lambda: early.compare(),
        lambda: first.save(tmp_path / "keep"),
        lambda: nowbench.export(first, tmp_path / "hub", format="hubverse"),
    ):
        with pytest.raises(InputError, match="a later run has replaced it"):
            use()
    assert not (tmp_path / "keep").exists()


@pytest.mark.slow
def test_nor_does_a_benchmark(tmp_path):
    options = {"field": "none", "out": tmp_path / "out", "report": False, "errors": "raise"}
    first, _ = (
        nowbench.benchmark(model, write_manifest(tmp_path / "mine.toml"), **options)
        for model in ("kit", "sz")
    )
    for use in (lambda: first.leaderboard, lambda: first.result("mine")):
        with pytest.raises(InputError, match="a later run has replaced it"):
            use()


def test_a_result_can_be_saved_into_its_own_folder(tmp_path):
    result = replay(out=tmp_path / "out")
    result.save(tmp_path / "out", report=False)
    assert list(result.summary["n"]) == [48]


@pytest.mark.slow
@pytest.mark.parametrize("way", ["copy", "deepcopy", "pickle"])
def test_a_temporary_result_outlives_its_original(way, tmp_path):
    @nowbench.model
    def local(vintage, task, rng):  # pickle could not send this model itself
        return vintage.known(task)[..., None] + task.levels

    result = replay(local)
    expected = nowbench.Result(result.folder).summary
    kept = pickle.dumps(result) if way == "pickle" else getattr(copy, way)(result)
    del result
    gc.collect()
    kept = pickle.loads(kept) if way == "pickle" else kept
    pd.testing.assert_frame_equal(kept.summary, expected)
    pd.testing.assert_frame_equal(kept.save(tmp_path, report=False).summary, expected)
    folder = kept.folder
    del kept
    gc.collect()
    assert not folder.exists()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["replay", "log", "nowcast", "score"])
def test_an_opened_folder_can_be_saved_with_a_report(kind, tmp_path):
    out = {"out": tmp_path / "out", "report": False}
    if kind == "nowcast":
        nowbench.nowcast(reports(), "kit", **out)
    elif kind == "score":
        nowbench.score(replay("kit").nowcasts.assign(observed=90), **out)
    else:
        scale = "log" if kind == "log" else "natural"
        replay(["frozen", "kit"], scale=scale, out=out["out"])
    saved = nowbench.Result(tmp_path / "out").save(tmp_path / "other", report=True)
    page = (saved.folder / "report.html").read_text("utf-8")
    assert ("without its data" in page) == (kind != "score") and "data:image/png" in page
    assert {"report.html", "figures/at-a-glance.png"} <= set(saved.run["files"])
    assert not saved.run["warnings"]

    shutil.rmtree(saved.folder / "figures")
    again = saved.save(tmp_path / "third", report=False)
    assert all((again.folder / name).exists() for name in again.run["files"])


def test_the_record_is_written_once(tmp_path, monkeypatch):
    written, dumps = [], json.dumps

    def counting(content, **options):
        if isinstance(content, dict) and "fits_computed" in content:
            written.append(content)
        return dumps(content, **options)

    monkeypatch.setattr(json, "dumps", counting)
    nowbench.nowcast(reports(), "frozen", errors="raise")
    assert len(written) == 1
