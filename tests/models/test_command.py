import pickle
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from nowbench import InputError, Task, replay
from nowbench.core.predict import predict
from nowbench.testing import check_model
from nowbench_models.command import Command
from support.small_study import reports
from support.triangles import TODAY, archive_of, nowcast_of, poisson_cells

EXAMPLE = Path(__file__).parents[2] / "examples" / "chain_ladder.R"
TASK = Task(horizons=(0,), levels=(0.25, 0.75))
HEADER = "stratum,horizon,output_type,output_type_id,value\n"
ANSWER = HEADER + "1,0,quantile,0.25,3\n1,0,quantile,0.75,5\n"
CELLS = poisson_cells([50])


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Makes a model of some lines of Python, which write `answer` at their end."""
    monkeypatch.chdir(tmp_path)

    def make(code="", answer=ANSWER, arguments="", **parameters):
        start = "import sys, pathlib\nfolder = pathlib.Path(sys.argv[-1])\n"
        end = f"\n(folder / 'nowcast.csv').write_text({answer!r})"
        Path("my model.py").write_text(start + code + end)
        return Command(f'"{sys.executable}" "my model.py" {arguments}', **parameters)

    return make


@pytest.mark.r
@pytest.mark.parametrize("step", [1, 7])
def test_the_r_example_gives_the_chain_ladder_worked_by_hand(step):
    cells = np.tile([[[50, 30, 20]], [[0, 0, 0]]], (1, 30, 1))
    task = Task(window=2, horizons=(-1, 0, -40), levels=(0.1, 0.5, 0.9))
    nowcast = nowcast_of(Command(f'Rscript "{EXAMPLE}"'), cells, task, step=step)
    known, to_come = np.array([180, 130, 0]), np.array([20, 70, 0])
    np.testing.assert_allclose(nowcast.mean, [known + to_come, [0, 0, 0]])
    expected = known[:, None] + poisson.ppf(task.levels, to_come[:, None])
    np.testing.assert_array_equal(nowcast.quantiles[0], expected)


@pytest.mark.r
def test_an_error_in_r_is_the_failure_message(tmp_path):
    (tmp_path / "bad.R").write_text('stop("no convergence")')
    with pytest.raises(RuntimeError, match=r"status 1: .*no convergence"):
        nowcast_of(Command(f'Rscript "{tmp_path / "bad.R"}"'), CELLS, TASK)


@pytest.mark.r
def test_the_r_example_keeps_the_contract():
    check_model(f'command:run=Rscript "{EXAMPLE}"', reports())


def test_a_failing_date_is_listed_with_its_message_and_the_rest_are_scored(program):
    code = "if '2023-02-11' in (folder / 'task.csv').read_text(): sys.exit('singular fit')"
    dates = {"start": "2023-02-10", "end": "2023-02-12", "max_horizon": 0, "levels": TASK.levels}
    result = replay(reports().query("place == 'north'"), {"mine": program(code)}, jobs=1, **dates)
    assert result.summary["n"].tolist() == [2]
    assert result.failures["nowcast_date"].tolist() == ["2023-02-11"]
    assert "status 1: singular fit" in result.failures["error"][0]


def test_the_program_gets_the_vintage_and_nothing_later(program):
    model = program("import shutil; shutil.copytree(folder, 'seen')")
    archive = archive_of(CELLS)
    archive = replace(archive, covariates={"cases": archive_of(poisson_cells([500, 9]))})
    date = TODAY - pd.Timedelta(days=10)
    predict(model, archive, date, TASK, seed=0)
    vintage = archive.as_of(date)
    for name, source in [("counts", vintage), ("cases", vintage.covariates["cases"])]:
        seen = pd.read_csv(f"seen/{name}.csv")
        assert set(seen["stratum"]) == {1}
        assert seen["report_date"].max() == str(date)
        by_delay = np.nansum(source.triangle(4, 90)[0], axis=0)
        np.testing.assert_array_equal(seen.groupby("delay")["count"].sum(), by_delay)
    assert pd.read_csv("seen/versions.csv")["report_date"].max() == str(date)
    assert pd.read_csv("seen/targets.csv").values.tolist() == [
        [1, 0, str(date), CELLS[0, -11, 0], 1000]
    ]
    assert pd.read_csv("seen/strata.csv")["label_place"].tolist() == ["s000"]


def test_the_seed_follows_the_seed_of_the_run(program):
    model = program(
        "import csv; task = next(csv.DictReader(open(folder / 'task.csv'))); "
        "print(task['seed'], file=open('seeds', 'a'))"
    )
    for seed in (1, 2, 1):
        predict(model, archive_of(CELLS), TODAY, TASK, seed=seed)
    first, second, third = Path("seeds").read_text().split()
    assert first == third != second


def test_relative_paths_survive_another_working_directory(program, tmp_path, monkeypatch):
    pickled = pickle.dumps(program())
    monkeypatch.chdir(tmp_path.parent)
    model = pickle.loads(pickled)
    assert tmp_path / "my model.py" in model.files()
    nowcast = nowcast_of(model, CELLS, TASK)
    assert nowcast.quantiles.tolist() == [[[3, 5]]]
    assert nowcast.mean is None


def test_no_shell_reads_the_arguments(program):
    model = program("open('words', 'w').write('|'.join(sys.argv[1:-1]))", arguments="$HOME ; * >x")
    nowcast_of(model, CELLS, TASK)
    assert Path("words").read_text() == "$HOME|;|*|>x"


@pytest.mark.slow
def test_the_time_limit_stops_children_too(program):
    beat = "import time\nfor _ in range(600): open('beats', 'a').write('.'); time.sleep(0.05)"
    code = "print('still sampling', file=sys.stderr, flush=True)\n"
    code += f"import subprocess; subprocess.run([sys.executable, '-c', {beat!r}])"
    with pytest.raises(TimeoutError, match="time limit of 3 s: still sampling"):
        nowcast_of(program(code, timeout=3), CELLS, TASK)
    time.sleep(0.1)
    beats = Path("beats").read_text()
    time.sleep(0.3)
    assert Path("beats").read_text() == beats


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ("", "line 1: expected the columns"),
        (HEADER + "1,0,quantile,0.25,3\n", "first the quantile 0.75 of stratum 1 at horizon 0"),
        (ANSWER + "1,0,quantile,0.75,6\n", "line 4: expected each value once"),
        (ANSWER + "0,0,mean,,6\n", "line 4: expected a row of targets.csv"),
        (ANSWER + "1,0,mean,,NA\n", "line 4: expected a finite number as value, got 'NA'"),
        (ANSWER + "1,0,mean,,4,5\n", "line 4: expected as many cells"),
        (ANSWER + "1,0,quantile,0.5,4\n", "line 4: expected a level of levels.csv"),
    ],
)
def test_a_wrong_answer_is_named_with_its_line(program, answer, message):
    with pytest.raises(ValueError, match=message):
        nowcast_of(program(answer=answer), CELLS, TASK)


def test_a_program_that_writes_nothing_fails(program):
    with pytest.raises(RuntimeError, match=r"wrote no nowcast\.csv"):
        nowcast_of(program("sys.exit()"), CELLS, TASK)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "Expected a program to run"),
        ({"run": "no-such-program model.R"}, "Cannot find the program 'no-such-program'"),
        ({"run": f'"{sys.executable}" absent.R'}, "Cannot find the script .*absent.R"),
        ({"run": "Rscript 'model.R"}, "closing quotation mark"),
        ({"run": f'"{sys.executable}"', "timeout": 0}, "Expected a timeout above 0"),
    ],
)
def test_parameters_that_cannot_work_are_bad_input(parameters, message):
    with pytest.raises(InputError, match=message):
        Command(**parameters)
