"""Runs that are interrupted, run out of disk, or meet a model that hangs or crashes."""

import os
import resource
import signal
import subprocess
import time

import pandas as pd
import pytest

import nowbench
from support.small_study import (
    COMMAND,
    FLAGS,
    TASK,
    contents,
    nowbench_command,
    reports,
    write_model,
)

# From the 13th on, the model waits for the file `go`.
WAITING = """
while vintage.date.day >= 13 and not Path(__file__).with_name("go").exists():
    time.sleep(0.02)
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The arguments of a run whose --out holds earlier results."""
    monkeypatch.setenv("NOWBENCH_CACHE", str(tmp_path / "cache"))
    reports().to_csv(tmp_path / "data.csv", index=False)
    nowbench.replay(reports(), "frozen", out=tmp_path / "out", report=False, cache=False, **TASK)
    model = write_model(tmp_path / "mine.py", WAITING)
    flags = ["--no-report", "--out", str(tmp_path / "out")]
    return ["replay", str(tmp_path / "data.csv"), "--model", model, *FLAGS, *flags]


def assert_resumes(study, folder, *, still_to_compute):
    assert nowbench_command(*study).returncode == 0
    resumed = nowbench.Result(folder / "out")
    assert resumed.run["fits_computed"] == still_to_compute
    unbroken = nowbench.replay(reports(), study[3], cache=False, **TASK)
    pd.testing.assert_frame_equal(resumed.nowcasts, unbroken.nowcasts)
    pd.testing.assert_frame_equal(resumed.summary, unbroken.summary)
    assert not list(folder.glob(".*"))


@pytest.mark.slow
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes(study, tmp_path, sent):
    earlier = contents(tmp_path / "out")
    run = subprocess.Popen(
        [*COMMAND, *study],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    wait_until(lambda: len(list(tmp_path.glob("cache/nowcasts/*/2023*.nowcast"))) == 3)
    # Ctrl-C reaches the whole process group. After a kill, the workers must leave by themselves,
    # or else the pipe would stay open.
    (os.killpg if sent == signal.SIGINT else os.kill)(run.pid, sent)
    _, errors = run.communicate(timeout=120)
    assert run.returncode != 0
    if sent == signal.SIGINT:
        assert "the same command resumes" in errors and "Traceback" not in errors
    assert contents(tmp_path / "out") == earlier
    (tmp_path / "go").touch()
    assert_resumes(study, tmp_path, still_to_compute=3)


@pytest.mark.slow
def test_ctrl_c_passes_over_a_worker_that_is_still_starting(study, tmp_path):
    (tmp_path / "go").touch()
    (tmp_path / "sitecustomize.py").write_text(
        "import os, pathlib, signal, sys\n"
        "if 'popen_loky' in ' '.join(sys.orig_argv):\n"
        "    pathlib.Path(__file__).with_name('sent').touch()\n"
        "    os.kill(os.getpid(), signal.SIGINT)\n"
    )
    done = nowbench_command(
        *study,
        env={"PYTHONPATH": str(tmp_path)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (tmp_path / "sent").exists()
    assert done.returncode == 0 and "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_run_that_cannot_write_resumes(study, tmp_path):
    (tmp_path / "go").touch()
    study += ["--levels", ",".join(str(level / 100) for level in range(1, 100))]
    earlier = contents(tmp_path / "out")

    def little_space():  # enough for a cache entry and the archive, but not for the results
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    done = nowbench_command(*study, preexec_fn=little_space)
    assert done.returncode == 1
    assert "Free some space" in done.stderr and "Traceback" not in done.stderr
    assert contents(tmp_path / "out") == earlier
    assert nowbench_command(*study).returncode == 0
    resumed = nowbench.Result(tmp_path / "out")
    assert resumed.run["fits_computed"] == 0 and len(resumed.nowcasts) == 48 * 100


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ("time.sleep(600)", "no result within 3 s"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "worker process died"),
        ("raise SystemExit(3)", "SystemExit"),
        ("signal.signal(signal.SIGALRM, signal.SIG_IGN); time.sleep(600)", "worker process died"),
        ("known = known * np.nan", "expected finite quantiles"),
        ("known = known[:1]", "expected quantiles of shape (2, 4, 7), got (1, 4, 7)"),
    ],
)
def test_a_bad_model_is_a_recorded_failure(tmp_path, fault, error):
    model = write_model(tmp_path / "mine.py", f"if vintage.date.day == 11: {fault}")
    result = nowbench.replay(reports(), ["frozen", model], timeout=3, jobs=2, **TASK)
    ((model_id, date, text),) = result.failures.itertuples(index=False)
    assert (model_id, date) == (model, "2023-02-11") and error in text
    assert result.summary.set_index("model_id")["n"].to_dict() == {"frozen": 48, model: 40}


def test_a_fit_that_did_not_converge_is_flagged(tmp_path):
    body = "return Nowcast(np.zeros((2, 4, 7)), converged=vintage.date.day != 11)"
    result = nowbench.replay(reports(), {"mine": write_model(tmp_path / "mine.py", body)}, **TASK)
    assert result.run["unconverged"] == [{"model_id": "mine", "nowcast_date": "2023-02-11"}]
    assert list(result.table("fits")["converged"]) == [True, False, True, True, True, True]


@pytest.mark.slow
def test_results_do_not_depend_on_the_size_of_batches(monkeypatch):
    models = ["frozen", "kit", "kit:max_delay=2", "mean"]
    whole = nowbench.replay(reports(), models, max_horizon=3, start="2023-02-01")
    monkeypatch.setattr("nowbench.study.batches.VALUES_PER_BATCH", 1)
    batches = nowbench.replay(reports(), models, max_horizon=3, start="2023-02-01")
    assert len(whole.run["nowcast_dates"]) > 20
    pd.testing.assert_frame_equal(whole.summary, batches.summary)
    for table in ("by-horizon", "by-nowcast_date", "pairwise"):
        pd.testing.assert_frame_equal(whole.table(table), batches.table(table))
