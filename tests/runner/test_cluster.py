"""A real Dask scheduler and its workers, all on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import nowbench
import nowbench_models
from support.edits import model_code, outcome, replay
from support.small_study import COMMAND, FLAGS, TASK, notes, reports, write_manifest, write_model

# Each fit leaves its process id and the identity of its archive. The first to reach the 10th waits.
MARKING = """
folder = Path(__file__).parent
(folder / f"fit-{os.getpid()}-{id(vintage.versions[0])}-{vintage.date}").touch()
if vintage.date.day == 10 and not list(folder.glob("waiting-*")):
    (folder / f"waiting-{os.getpid()}").touch()
    time.sleep(600)
"""


def first(folder, pattern):
    deadline = time.monotonic() + 120
    while not (found := list(folder.glob(pattern))):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found[0]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and a function that adds workers and gives their process ids."""
    distributed = pytest.importorskip("distributed")
    dask, file = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    common = ["--host", "127.0.0.1", "--scheduler-file", str(file), "--no-dashboard"]
    common += ["--dashboard-address", "127.0.0.1:0"]
    started = [subprocess.Popen([*dask, "scheduler", "--port", "0", *common], cwd=tmp_path)]
    (tmp_path / "scheduler.pid").write_text(str(started[0].pid))

    def add_workers(count, threads=1):
        worker = [*dask, "worker", "--nthreads", str(threads), "--no-nanny", *common]
        started.extend(subprocess.Popen(worker, cwd=tmp_path) for _ in range(count))
        client.wait_for_workers(len(started) - 1, timeout=120)
        return {process.pid for process in started[1:]}

    try:
        first(tmp_path, "scheduler.json")
        with distributed.Client(
            scheduler_file=str(file), timeout=120, set_as_default=False
        ) as client:
            yield json.loads(file.read_text())["address"], add_workers
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_results_equal_a_local_run_though_workers_come_and_go(cluster, tmp_path):
    address, add_workers = cluster
    workers = add_workers(1)
    reports().to_csv(tmp_path / "data.csv", index=False)
    model = write_model(tmp_path / "mine.py", MARKING)
    flags = ["--model", "kit", "--model", model, *FLAGS, "--no-report", "--no-cache"]
    run = subprocess.Popen(
        [*COMMAND, "replay", "data.csv", *flags, "--scheduler", address], cwd=tmp_path
    )
    try:
        victim = int(first(tmp_path, "waiting-*").name.partition("-")[2])
        assert victim in workers
        workers = add_workers(1)
        first(tmp_path, f"fit-{min(workers - {victim})}-*")  # the newcomer takes over waiting fits
        os.kill(victim, signal.SIGKILL)
        assert run.wait(120) == 0
    finally:
        run.kill()

    archives = {tuple(map(int, path.name.split("-")[1:3])) for path in tmp_path.glob("fit-*")}
    assert sorted(pid for pid, _ in archives if pid in workers) == sorted(workers)  # one copy each
    assert run.pid not in dict(archives)
    remote = nowbench.Result(tmp_path / "out")
    local = nowbench.replay(reports(), ["kit", model], cache=False, **TASK)
    pd.testing.assert_frame_equal(remote.nowcasts, local.nowcasts)
    pd.testing.assert_frame_equal(remote.summary, local.summary)


def test_a_fit_that_kills_its_worker_fails_alone(cluster, tmp_path):
    address, add_workers = cluster
    add_workers(2)
    model = write_model(tmp_path / "mine.py", "if vintage.date.day == 14: os._exit(1)")
    result = nowbench.replay(reports(), ["frozen", model], scheduler=address, cache=False, **TASK)
    assert list(result.failures["nowcast_date"].astype(str)) == ["2023-02-14"]
    assert "worker process died" in result.failures["error"][0]
    assert sorted(result.summary["n"]) == [5 * 8, 6 * 8]


def test_a_benchmark_spreads_all_its_data_sets(cluster, tmp_path):
    address, add_workers = cluster
    add_workers(2)
    sets = [write_manifest(tmp_path / f"set{seed}.toml", reports(seed=seed)) for seed in (1, 2)]
    remote, local = (
        nowbench.benchmark("kit", sets, field="none", cache=False, scheduler=scheduler).datasets
        for scheduler in (address, None)
    )
    pd.testing.assert_frame_equal(remote.drop(columns="seconds"), local.drop(columns="seconds"))
    assert remote["wis"].is_unique


@pytest.mark.parametrize("threads", [1, 2])
def test_workers_run_the_callers_code_and_not_their_own_files(cluster, desk, tmp_path, threads):
    address, add_workers = cluster
    (tmp_path / "helper.py").write_text("X = 9")  # where the workers look first
    add_workers(1, threads)
    desk.write("helper.py", "X = 1")
    desk.write("mine.py", model_code("helper.X", "import helper"))
    desk.run("from mine import mine")
    (desk.folder / "mine.py").unlink()
    assert outcome(desk.notebook.mine, scheduler=address) == (1, 2)
    desk.run("import helper\nhelper.X = 2")
    assert outcome(desk.notebook.mine, scheduler=address) == (2, 2)
    assert outcome(desk.notebook.mine) == (2, 0)


def test_a_worker_with_another_version_of_a_built_in_model_does_not_run_it(cluster, desk, tmp_path):
    address, add_workers = cluster
    shutil.copytree(Path(nowbench_models.__file__).parent, tmp_path / "nowbench_models")
    with (tmp_path / "nowbench_models" / "frozen.py").open("a") as file:
        file.write("Frozen.nowcast = None\n")
    add_workers(1)
    remote = replay("frozen", scheduler=address)
    assert "a worker has another version of nowbench_models/frozen.py" in notes(remote)
    pd.testing.assert_frame_equal(remote.nowcasts, replay("frozen", cache=False).nowcasts)


@pytest.mark.parametrize("sent", [signal.SIGKILL, signal.SIGTERM, signal.SIGSTOP])
def test_a_lost_scheduler_gives_one_message_and_loses_no_fit(cluster, tmp_path, monkeypatch, sent):
    address, add_workers = cluster
    add_workers(2)
    monkeypatch.setenv("NOWBENCH_CACHE", str(tmp_path / "cache"))
    reports().to_csv(tmp_path / "data.csv", index=False)
    waiting = "while vintage.date.day == 15 and not Path(GO).exists(): time.sleep(0.02)"
    model = write_model(tmp_path / "mine.py", waiting.replace("GO", repr(str(tmp_path / "go"))))
    impatient = "import nowbench.runner.cluster as c; c.PATIENCE_SECONDS = c.CONNECT_SECONDS = 5"
    command = [sys.executable, "-c", f"{impatient}; from nowbench.cli import main; main()"]
    command += ["replay", "data.csv", "--model", model, *FLAGS, "--no-report"]
    with subprocess.Popen(
        [*command, "--scheduler", address], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            first(tmp_path, "cache/nowcasts/*/2023*.nowcast")
            os.kill(int((tmp_path / "scheduler.pid").read_text()), sent)
            _, errors = run.communicate(timeout=120)
        finally:
            run.kill()
    assert run.returncode == 2
    assert errors.count(f"scheduler at {address} no longer answers") == 1
    assert "Traceback" not in errors and "distributed." not in errors, errors
    kept = len(list(tmp_path.glob("cache/nowcasts/*/2023*.nowcast")))
    (tmp_path / "go").touch()
    assert nowbench.replay(reports(), model, **TASK).run["fits_computed"] == 6 - kept


@pytest.mark.dask
def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("nowbench.runner.cluster.CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(nowbench.InputError, match="Cannot reach a Dask scheduler"):
            nowbench.replay(reports(), "frozen", scheduler=address, cache=False, **TASK)
