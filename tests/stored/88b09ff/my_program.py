"""A user's program, written against the release 88b09ff. It prints what it finds."""

import sys
from pathlib import Path

from my_models import cube_root, drawn, patchy, recent, relative_error

import nowbench as nb
import nowbench_scoring


def show(title, table, columns):
    print(title, table[columns.split()].to_csv(index=False, float_format="%.6g"), sep="\n")


here, out = Path(__file__).parent, Path(sys.argv[1])
data = nb.load(here.parent / "version-1" / "reports.csv")
print(data.archive.kind, list(data.warnings), data.triangle(place="south").shape)
task = {"target": "4d", "window": 1, "max_horizon": 1, "levels": [0.05, 0.25, 0.5, 0.75, 0.95]}
study = {"start": "2023-01-11", "end": "2023-01-20", "jobs": 1, **task}

variants = nb.grid(recent, history=[3, 6], spread=4)
models = ["frozen", variants, drawn]
result = nb.replay(data, models, scores=["coverage_90", relative_error], **study)
print(variants, recent(history=2), result.best(), sep="\n")
show("grid", result.to_frame(), "model_id n wis relative_wis coverage_90 relative_error")
show("compared", result.compare("drawn"), "model_id other ratio lower upper p_value verdict")
by_horizon = result.compare(drawn, "frozen", by="horizon", score="relative_error")
show("by horizon", by_horizon, "horizon model_id other ratio")
print(len(result.plot(by="horizon", score="wis").axes), "calibration" in result.tables)
saved = result.save(out / "saved", report=False)
print(saved.folder.name, nb.Result(out / "saved").summary.equals(result.summary))

tuned = nb.replay(data, ["frozen", variants], tune_until="2023-01-16", errors="raise", **study)
show("tuned", tuned.summary, "evaluation model_id n wis")
print(tuned.best())

scoring = {"scale": cube_root, "scores": {"off": relative_error}, "basis": "off"}
own = nb.replay(data, ["frozen", recent, drawn], contributions="mean", **scoring, **study)
show("own score and scale", own.summary, "model_id wis off relative_off")
print(own.best(), sorted(own.table("contributions")["model_id"]))

for rule in ({"missing": "shared"}, {"missing": "baseline"}, {"min_share": 0.8}, {}):
    gaps = nb.replay(data, ["frozen", patchy], **rule, **study)
    show(rule, gaps.summary, "model_id n wis relative_wis")
show("skipped", gaps.skipped, "model_id nowcast_date")

now = nb.nowcast(data, [recent, drawn], as_of="2023-01-18", samples=20, forecast=1, jobs=1, **task)
north = now.to_frame().query("place == 'north'")
show("nowcast", north, "model_id target_date known median lower upper")
paths = now.read("nowcasts", output_type="sample", place="south")
sums = paths.groupby(["model_id", "horizon"], observed=True)["value"].agg(["size", "mean"])
show("paths", sums.reset_index(), "model_id horizon size mean")

keys = ["model_id", "nowcast_date", "target_date", "horizon", "place"]
long = gaps.nowcasts.merge(gaps.scores[[*keys, "observed"]])
scores = nowbench_scoring.score(long, scores=[relative_error], scale="log", log_offset=2)
means = nowbench_scoring.summarise(scores, baseline="frozen", missing="shared")
show("summarise", means, "model_id n wis relative_error relative_wis")
ratios = nowbench_scoring.pairwise(scores, score="relative_error")
show("pairwise", ratios, "model_id other n ratio")
tests = nowbench_scoring.compare(own.scores, overlap=2).query("model_id == 'recent'")
show("compare", tests, "other ratio lower upper p_value verdict")

board = nb.benchmark(recent, here / "my_manifest.toml", field="none", jobs=1)
show("benchmark", board.leaderboard, "model_id relative_wis")
show("its data sets", board.datasets, "dataset model_id wis relative_wis")
show("leaderboard", nowbench_scoring.leaderboard(board.datasets), "model_id relative_wis")
print(len(board.result("my_manifest").scores), len(board.failures), len(nb.datasets()) >= 18)
