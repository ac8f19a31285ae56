"""--samples and --forecast in whole runs."""

import json
import sys

import numpy as np
import pandas as pd
import pytest

import nowbench
from support.small_study import FLAGS, TASK, nowbench_command, reports
from support.steady import as_totals, steady

PROGRAM = """
import csv, random, sys
targets = list(csv.DictReader(open(f"{sys.argv[1]}/targets.csv")))
with open(f"{sys.argv[1]}/nowcast.csv", "w") as file:
    print("stratum,horizon,output_type,output_type_id,value", file=file)
    for draw in range(1, 41):
        for row in targets[draw == int(sys.argv[0][-5:-3]) :]:
            value = float(row["known"]) + draw
            print(f"{row['stratum']},{row['horizon']},sample,s{draw},{value}", file=file)
"""


def paths(result, model):
    table = result.read("nowcasts", model_id=model, output_type="sample")
    return table.pivot(index=["nowcast_date", "place", "output_type_id"], columns="horizon")[
        "value"
    ]


@pytest.mark.slow
def test_samples_and_forecasts_from_the_command_line(tmp_path):
    reports().to_csv(tmp_path / "data.csv", index=False)
    models = [word for name in ("frozen", "kit", "su", "mean") for word in ("--model", name)]
    flags = [*models, *FLAGS, "--window", 3, "--forecast", 2]
    assert (
        nowbench_command("replay", "data.csv", *flags, "--samples", 200, cwd=tmp_path).returncode
        == 0
    )
    result = nowbench.Result(tmp_path / "out")
    assert list(result.summary["n"]) == [6 * 2 * 6] * 4 and result.summary["crps"].notna().all()
    assert not [text for text in result.run["warnings"] if "figure" in text]
    assert paths(result, "mean").shape == (6 * 2 * 200, 6)
    deviations = paths(result, "mean").groupby(level=[0, 1]).transform(lambda x: x - x.mean())
    assert deviations.corr().loc[0, 1] > 0.5

    plain = nowbench.replay(reports(), models[1::2], window=3, forecast=2, **TASK)
    tables = (r.read("nowcasts", output_type="quantile")["value"] for r in (plain, result))
    pd.testing.assert_series_equal(*tables)


def test_dates_that_a_snapshot_does_not_list_are_scored_only_with_forecast():
    totals = as_totals(steady((0, 0, 600, 400), rows=60))
    totals = totals[totals["total"] > 0]
    task = {"start": totals["report_date"].min() + pd.Timedelta(days=40), "target": "3d"}
    task |= {"end": task["start"], "max_horizon": 2}
    assert list(nowbench.replay(totals, "kit", **task).scores["horizon"]) == [-2]
    scores = nowbench.replay(totals, "kit", forecast=1, **task).scores
    assert list(scores["horizon"]) == [1, 0, -1, -2] and scores["ae_median"].max() == 0


def test_a_program_may_answer_with_samples_alone(tmp_path):
    for name in ("model00.py", "model07.py"):  # the second leaves out a row of its seventh sample
        (tmp_path / name).write_text(PROGRAM)
    models = {n: f'command:run="{sys.executable}" "{tmp_path}/model{n}.py"' for n in ("00", "07")}
    result = nowbench.nowcast(reports(), models, max_horizon=1, samples=10)
    assert "first the sample s7 of stratum 1 at horizon 0" in result.failures["error"].item()
    known = result.table("known")["known"].to_numpy()
    medians = result.read("nowcasts", output_type="quantile", output_type_id=0.5)["value"]
    assert list(medians) == list(known + 20)
    assert (
        np.ptp(
            paths(result, "00").to_numpy() - known.reshape(2, 2)[:, ::-1].repeat(10, 0), axis=1
        ).max()
        == 0
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("models", "samples", "independent", "ids"),
    [
        (["nobbs"], 5, ["target"], 5),
        (["nobbs", "kit"], 5, ["target", "place"], 10),
        (["baselinenowcast:draws=5"], None, ["target_date", "horizon", "target", "place"], 40),
    ],
)
def test_an_export_declares_only_the_dependence_that_there_is(
    tmp_path, models, samples, independent, ids
):
    result = nowbench.replay(reports(), models, samples=samples, **TASK)
    hub = nowbench.export(result, tmp_path / "hub", format="hubverse")
    (task,) = json.loads((hub / "hub-config/tasks.json").read_text())["rounds"][0]["model_tasks"]
    declared = task["output_type"]["sample"]["output_type_id_params"]["compound_taskid_set"]
    assert declared == ["nowcast_date", *independent]
    file = next(hub.glob(f"model-output/*{models[-1][:3]}*/*.parquet"))
    drawn = pd.read_parquet(file).query("output_type == 'sample'").groupby("output_type_id")
    assert len(drawn) == ids and (drawn[declared].nunique() == 1).all(axis=None)
    assert nowbench.check(hub).empty
    again = nowbench.score(hub).summary["crps"]
    assert sorted(again) == pytest.approx(sorted(result.summary["crps"]))
