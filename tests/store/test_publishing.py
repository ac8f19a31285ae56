"""--out never costs the user a file, whatever is in it and whatever the system refuses."""

import os
import pathlib
import shutil
import signal
import stat

import pandas as pd
import pyarrow.compute
import pytest

import nowbench
from nowbench import InputError
from nowbench._support.files import work_folder
from support.small_study import TASK, contents, reports


def replay(out, model="frozen", data=None):
    data = reports() if data is None else data
    return nowbench.replay(data, model, **TASK, out=out, jobs=1, report=False)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["summary.csv", "report.html", "tables/fits.csv", "tables"])
@pytest.mark.parametrize("record", [None, "not JSON", '{"format_version": 1}'])
def test_a_users_file_is_not_replaced(name, record, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    if record:
        (tmp_path / "run.json").write_text(record)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="Choose another --out"):
        replay(tmp_path)
    assert contents(tmp_path) == before and (tmp_path / name).read_text() == "mine"


def test_the_runs_own_input_is_not_replaced(tmp_path):
    replay(tmp_path)
    reports().to_csv(tmp_path / "tables" / "fits.csv", index=False)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"nowcasts\.parquet is this run's input"):
        nowbench.score(tmp_path, reports(), out=tmp_path)
    with pytest.raises(InputError, match=r"fits\.csv is this run's input"):
        replay(tmp_path, data=tmp_path / "tables" / "fits.csv")
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_an_input_under_another_name_stays_beside_the_result(tmp_path):
    reports().to_csv(tmp_path / "cases.csv", index=False)
    for _ in range(2):
        replay(tmp_path, data=tmp_path / "cases.csv")
    assert len(pd.read_csv(tmp_path / "cases.csv")) == len(reports())


@pytest.mark.slow
@pytest.mark.parametrize("mode", [0o700, 0o2770])
def test_the_folders_mode_and_group_are_kept(mode, tmp_path):
    (out := tmp_path / "out").mkdir()
    group = max(os.getgroups(), default=os.getgid()) if os.geteuid() else 4321
    shutil.chown(out, group=group)
    out.chmod(mode)
    for _ in range(2):
        replay(out)
    assert (stat.S_IMODE(out.stat().st_mode), out.stat().st_gid) == (mode, group)
    assert mode == 0o700 or (out / "summary.csv").stat().st_gid == group


@pytest.mark.slow
@pytest.mark.parametrize("locked", ["summary.csv", "tables/fits.csv"])
def test_a_file_that_is_open_in_excel_costs_neither_result(locked, tmp_path, monkeypatch):
    out = replay(tmp_path / "out").folder
    before = contents(out)

    def guarded(function):
        def call(*paths, **keywords):
            if any((out / locked).is_relative_to(path) for path in paths):
                raise PermissionError(13, "in use by another process", str(paths[0]))
            return function(*paths, **keywords)

        return call

    for name in ("rename", "replace", "unlink", "remove"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    with pytest.raises(InputError, match=rf"{locked}: .* Excel.* the new result is in .*out-2"):
        replay(out, "kit")
    assert contents(out) == before
    assert list(nowbench.Result(tmp_path / "out-2").summary["model_id"]) == ["kit"]


@pytest.mark.slow
def test_a_run_needs_nothing_that_windows_lacks(tmp_path, monkeypatch):
    def absent(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(pathlib.Path, "is_mount", absent)
    monkeypatch.setattr(pyarrow.compute, "local_timestamp", absent)
    for module, names in {
        os: ("getuid", "killpg", "chown"),
        signal: ("SIGALRM", "SIGKILL"),
    }.items():
        for name in names:
            monkeypatch.delattr(module, name)
    data = reports().replace({"north": "München"})
    # Half an hour after midnight in Berlin, it is still the day before in UTC.
    late = data["report_date"] + pd.Timedelta(minutes=30)
    zoned = data.assign(report_date=late.dt.tz_localize("Europe/Berlin"))
    zoned.to_parquet(tmp_path / "zoned.parquet")
    expected = replay(tmp_path / "out", data=data).nowcasts
    for source in (zoned, tmp_path / "zoned.parquet"):
        result = nowbench.replay(
            source, "frozen", **TASK, by=["place"], out=tmp_path / "out", report=False
        )
        pd.testing.assert_frame_equal(result.nowcasts, expected)
    # Excel takes a file for UTF-8 only if it starts with this mark.
    assert (tmp_path / "out/tables/by-place.csv").read_bytes().startswith(b"\xef\xbb\xbfevaluation")
    assert "München" in set(result.table("by-place")["place"])
    assert (tmp_path / "out/summary.csv").read_bytes().startswith(b"evaluation")


def test_read_only_files_are_removed_from_a_work_folder(tmp_path, monkeypatch):
    unlink = os.unlink

    def as_on_windows(path, *, dir_fd=None):
        if not os.stat(path, dir_fd=dir_fd).st_mode & stat.S_IWUSR:
            raise PermissionError(13, "read-only")
        unlink(path, dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", as_on_windows)
    with work_folder(tmp_path) as work:
        (work / ".git").mkdir()
        (work / ".git" / "objects.pack").touch(mode=0o444)
    assert not list(tmp_path.iterdir())
