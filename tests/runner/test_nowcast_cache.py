import subprocess

import pandas as pd
import pytest

import nowbench
from support.small_study import COMMAND, FLAGS, TASK, reports, write_model


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NOWBENCH_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "nowcasts"


def replay(models, data=None, **options):
    return nowbench.replay(reports() if data is None else data, models, **TASK | options)


def computed(*arguments, **options):
    return replay(*arguments, **options).run["fits_computed"]


def test_only_what_is_new_is_computed():
    first, again = replay("kit"), replay("kit")
    assert (first.run["fits_computed"], again.run["fits_computed"]) == (6, 0)
    pd.testing.assert_frame_equal(first.nowcasts, again.nowcasts)
    assert computed(["kit", "frozen"]) == 6
    assert computed("kit", end="2023-02-17") == 2
    assert computed("kit", reports(days=70)) == 0
    assert computed("kit", cache=False) == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [{"seed": 1}, {"window": 2}, {"target": "3d"}, {"levels": [0.5]}, {"max_horizon": 1}]
)
def test_task_and_seed_are_part_of_the_key(change):
    replay("frozen")
    assert computed("frozen", **change) == 6


@pytest.mark.slow
def test_parameters_are_part_of_the_key():
    replay("kit:max_delay=3")
    assert computed("kit:max_delay=4") == 6


@pytest.mark.slow
def test_a_changed_version_recomputes_from_its_date_on():
    replay("frozen")
    changed = reports()
    changed.loc[changed["report_date"] == "2023-02-14", "count"] += 1
    assert computed("frozen", changed) == 2


@pytest.mark.slow
def test_editing_a_plugin_recomputes_only_that_plugin(tmp_path):
    model = write_model(tmp_path / "mine.py")
    before = replay(["frozen", model])
    write_model(tmp_path / "mine.py", "known = known + 100")
    after = replay(["frozen", model])
    assert after.run["fits_computed"] == 6
    values = [r.read("nowcasts", model_id=model)["value"] for r in (before, after)]
    assert list(values[1] - values[0]) == pytest.approx([100] * len(values[0]))


@pytest.mark.slow
def test_editing_a_module_that_a_plugin_imports_recomputes_it(tmp_path):
    model = write_model(tmp_path / "mine.py", "import my_shift\nknown = known + my_shift.SHIFT")
    (tmp_path / "my_shift.py").write_text("SHIFT = 0")
    before = replay(model).nowcasts["value"]
    (tmp_path / "my_shift.py").write_text("SHIFT = 100")
    assert list(replay(model).nowcasts["value"] - before) == pytest.approx([100] * len(before))


@pytest.mark.slow
def test_damaged_entries_are_recomputed(cache):
    whole = replay("kit")
    cut, emptied, flipped = sorted(cache.rglob("*.nowcast"))[:3]
    cut.write_bytes(cut.read_bytes()[:100])
    emptied.write_bytes(b"")
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 1
    flipped.write_bytes(content)
    mended = replay("kit")
    assert mended.run["fits_computed"] == 3
    pd.testing.assert_frame_equal(whole.nowcasts, mended.nowcasts)


def test_failures_are_not_cached(tmp_path):
    model = write_model(tmp_path / "mine.py", f"assert Path({str(tmp_path / 'ok')!r}).exists()")
    assert len(replay(model).failures) == 6
    (tmp_path / "ok").touch()
    assert replay(model).failures.empty


@pytest.mark.slow
def test_cache_can_be_seen_and_cleared():
    replay(["frozen", "kit"])
    assert nowbench.cache().set_index("model_id")["nowcasts"].to_dict() == {"frozen": 6, "kit": 6}
    nowbench.cache(clear=True, model="kit")
    assert list(nowbench.cache()["model_id"]) == ["frozen"]
    assert computed(["frozen", "kit"]) == 6


@pytest.mark.slow
def test_two_runs_share_a_cache(tmp_path):
    reports().to_csv(tmp_path / "data.csv", index=False)
    model = write_model(tmp_path / "mine.py", "time.sleep(0.2)")
    command = [*COMMAND, "replay", "data.csv", "--model", model, *FLAGS, "--no-report", "--out"]
    runs = [subprocess.Popen([*command, out], cwd=tmp_path) for out in "ab"]
    assert [run.wait(120) for run in runs] == [0, 0]
    a, b = (nowbench.Result(tmp_path / out).nowcasts for out in "ab")
    pd.testing.assert_frame_equal(a, b)
    assert computed(model) == 0
