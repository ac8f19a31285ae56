import json
import subprocess
import sys

import pandas as pd
import pytest

import nowbench
from support.small_study import FLAGS, contents, nowbench_command, reports, write_model


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A folder with data.csv, and the finished process that wrote out/ there."""
    folder = tmp_path_factory.mktemp("study")
    reports().to_csv(folder / "data.csv", index=False)
    (folder / "broken.csv").write_text(
        "reference_date,report_date,count\n2023-01-01,2023-01-01,3\n2023-01-01,2023-01-02,many\n"
    )
    models = ["--model", "frozen", "--model", "kit:max_delay=4", "--no-cache"]
    done = nowbench_command("replay", "data.csv", *models, *FLAGS, "--no-report", cwd=folder)
    assert done.returncode == 0, done.stderr
    return folder, done


def test_leaderboard_goes_to_standard_output_and_defaults_to_standard_error(study):
    _, done = study
    assert [line.split()[:2] for line in done.stdout.splitlines()[-2:]] == [
        ["kit:max_delay=4", "48"],
        ["frozen", "48"],
    ]
    assert "target latest, window 1 day" in done.stderr and "did best" in done.stderr
    assert "Nowcasting: 12/12" in done.stderr


def test_output_folder_has_the_documented_files_and_columns(study):
    out = study[0] / "out"
    keys = ["model_id", "nowcast_date", "target_date", "horizon", "place"]
    nowcasts = pd.read_parquet(out / "nowcasts.parquet")
    assert list(nowcasts) == [*keys, "output_type", "output_type_id", "value"]
    assert len(nowcasts) == 2 * 6 * 4 * 2 * 8
    assert {*keys, "observed", "wis", "bias"} <= set(pd.read_parquet(out / "scores.parquet"))
    assert list(pd.read_csv(out / "summary.csv"))[:15] == [
        *("evaluation", "group", "model_id", "n", "wis", "dispersion", "overprediction"),
        *("underprediction", "ae_median", "se_mean", "coverage_50", "coverage_95", "bias"),
        *("relative_wis", "pairwise_relative_wis"),
    ]
    run = json.loads((out / "run.json").read_text())
    assert (run["format_version"], run["seed"], run["failures"]) == (1, 0, [])
    assert run["models"][1]["parameters"]["max_delay"] == 4
    assert run["packages"]["nowbench"] == nowbench.__version__


def test_frozen_scores_what_was_still_to_come(study):
    table = reports()
    scores = nowbench.Result(study[0] / "out").read("scores", model_id="frozen")
    for row in scores.itertuples():
        own = table[(table["place"] == row.place) & (table["reference_date"] == row.target_date)]
        assert row.observed == own["count"].sum()
        assert row.wis == pytest.approx(own["count"][own["report_date"] > row.nowcast_date].sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("data.csv --model kitt", "Unknown model 'kitt'. Did you mean 'kit'?"),
        ("data.csv --model kti", "Did you mean 'kit'?"),
        ("data.csv --model kit:max_dely=3", "Did you mean 'max_delay'?"),
        ("data.csv --model kit:max_delay=soon", "soon"),
        ("data.csv --model kit --from 2031-01-01", "2031-01-01 is outside the data"),
        ("data.csv --model kit --from 2023-01-01 --to 2023-01-01", "too little history"),
        ("data.csv --model ilm", "needs cases"),
        ("data.csv --model kit --target 2030-01-01", "outside the data"),
        ("data.csv --model kit --scale per_100k", "needs populations"),
        ("data.csv --model absent.py:Mine", "Cannot read absent.py"),
        ("broken.csv --model kit", "broken.csv, line 3"),
        ("dta.csv --model kit", "Did you mean 'data.csv'?"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_results_untouched(study, arguments, message):
    folder, _ = study
    before, names = contents(folder / "out"), set(folder.iterdir())
    done = nowbench_command("replay", *arguments.split(), cwd=folder)
    assert done.returncode == 2
    assert done.stderr.count("Error:") == 1 and "Traceback" not in done.stderr
    assert message in done.stderr.splitlines()[-1]
    assert contents(folder / "out") == before and set(folder.iterdir()) == names


@pytest.mark.slow
def test_one_failure_is_listed_and_the_rest_finish(study, tmp_path):
    model = write_model(tmp_path / "models.py", "if vintage.date.day == 12: 1 / 0")
    data = study[0] / "data.csv"
    done = nowbench_command(
        "replay", data, "--model", "frozen", "--model", model, *FLAGS, cwd=tmp_path
    )
    assert done.returncode == 1
    assert "on 2023-02-12: ZeroDivisionError: division by zero (models.py, line" in done.stderr
    result = nowbench.Result(tmp_path / "out")
    assert list(result.failures["nowcast_date"]) == ["2023-02-12"]
    assert result.summary.set_index("model_id")["n"].to_dict() == {"frozen": 48, model: 40}
    assert "ZeroDivisionError" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_nowcast_prints_a_table_and_draws_a_plot_without_scores(study, tmp_path):
    done = nowbench_command("nowcast", study[0] / "data.csv", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Nowcast of data.csv on 2023-03-01" in done.stdout
    today = next(line.split() for line in done.stdout.splitlines() if "north  2023-03-01" in line)
    known, low, median, high = map(float, today[-4:])
    assert today[0] == "adaptive" and known < low < median < high and 75 < median < 130
    assert list((tmp_path / "out" / "figures").glob("*.png"))
    assert not (tmp_path / "out" / "scores.parquet").exists()


@pytest.mark.slow
def test_models_lists_parameters_with_defaults_and_meanings():
    done = nowbench_command("models")
    assert (done.returncode, done.stderr) == (0, "")
    assert "ilm (needs cases, counts)" in done.stdout and "tail=none" in done.stdout
    listed = nowbench.models()
    assert (listed.loc[listed["parameter"] != "", "meaning"] != "").all()


def test_help_imports_nothing_heavy():
    code = "import sys, nowbench.cli.app; print({'pandas', 'pyarrow', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.slow
def test_users_own_files_in_out_are_kept(tmp_path):
    nowbench.replay(reports(), "frozen", by=["place"], out=tmp_path, report=False)
    (tmp_path / "thoughts.txt").write_text("mine")
    result = nowbench.replay(reports(), "frozen", out=tmp_path, report=False)
    assert (tmp_path / "thoughts.txt").read_text() == "mine"
    assert "by-place" not in result.tables


def test_a_foreign_run_json_is_not_replaced(tmp_path):
    (tmp_path / "run.json").write_text('{"owner": "another tool"}')
    with pytest.raises(nowbench.InputError, match="is not nowbench's"):
        nowbench.replay(reports(), "frozen", out=tmp_path)
