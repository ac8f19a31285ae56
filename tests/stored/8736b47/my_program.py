"""A user's program, written against the release 8736b47. It prints what it finds."""

import datetime as dt
import sys
from pathlib import Path

import pandas as pd
from my_models import Recent

import nowbench
import nowbench_scoring
from nowbench import plots

here, out = Path(__file__).parent, Path(sys.argv[1])
frame = pd.read_csv(here.parent / "version-1" / "reports.csv").rename(columns={"count": "n"})
options = {"columns": {"count": "n"}, "strata": ["place"], "step": "day", "form": "increments"}
data = nowbench.load(frame, **options)
archive = data.archive
print(data.name, dict(data.groups), dict(data.labels), data.task)
print(archive.strata, archive.stratum_columns, archive.step, f"{archive.step}", archive.step == 1)
print(archive.first_version, archive.last_version, list(archive.to_frame()))
vintage = archive.select([("south",)]).as_of("2023-01-10")
task = nowbench.Task(window=2, horizons=(0, -1), target=nowbench.Target(dt.date(2023, 1, 20)))
print(vintage.date, vintage.history, vintage.known(task), vintage.counts(3), vintage.covariates)
print(vintage.triangle(1, 2, tail=True).tolist(), task.target.version, task.rows)
print(nowbench.Target(delay=2, unit=7).delay_steps(1), nowbench.Target(None, 14).delay_steps(7))

dates = {"start": "2023-01-16", "end": dt.date(2023, 1, 18)}
how = {"jobs": 1, "seed": 2, "cache": False, "timeout": 60, "scheduler": None, "progress": False}
models = {"frozen": "frozen", "recent": Recent(history=5)}
study = {
    "target": "4d",
    "window": 1,
    "max_horizon": 2,
    "levels": [0.25, 0.5, 0.75],
    "by": ["place"],
}
result = nowbench.replay(data, models, **dates, **study, **how, out=out / "replay", report=False)
print(result.summary[["group", "model_id", "n", "wis", "relative_wis"]].round(6).to_csv())
print(result.tables, result.table("fits")["weeks"].dropna().unique().tolist(), len(result.failures))
print(len(result.read("nowcasts", model_id="recent", horizon=0)), list(result.scores))
print(any("Hello." in entry["text"] for entry in result.run["notes"]), result.folder.name)

long = result.nowcasts.merge(result.scores[[*result.scores.columns[1:6], "observed"]])
scores = nowbench_scoring.score(long, levels=[0.5])
print(nowbench_scoring.summarise(scores, by=["horizon"], baseline="frozen").round(6).to_csv())
print(nowbench_scoring.pairwise(scores).round(6).to_csv())
print(nowbench.score(result.folder, data, target="4d").summary["wis"].round(6).tolist())
print(nowbench.export(result, out / "hub", format="hubverse").name)
print(list(nowbench.check(out / "hub", frame, data_options=options)))
today = nowbench.nowcast(frame, "frozen", as_of="2023-01-18", max_horizon=1, data_options=options)
print(today.table("known").to_csv())
print(nowbench.describe(data).max_delay, list(nowbench.models()), list(nowbench.cache()))
print(plots.completeness_table(data, [0, 1], by="stratum").round(6).to_csv())

experiment = nowbench.run(here / "my_experiment.toml", out=out / "experiment")
print(experiment.summary[["group", "model_id", "n", "wis"]].round(6).to_csv())
print(len(experiment.table("mine")), (experiment.folder / "figures" / "mine.png").exists())

for target in ("1d", "3d", "latest"):
    hub = nowbench.nowcast(data, "kit:tail=hub", target=target, window=2, max_horizon=3)
    print(target, hub.read("nowcasts", place="north", output_type_id=0.9)["value"].tolist())
