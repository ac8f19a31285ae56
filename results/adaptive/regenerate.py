"""Replay `adaptive` beside `kit` and `baselinenowcast`, and with each ingredient switched off."""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import nowbench
from nowbench_experiments.datasets.simulated import simulate

HERE = Path(__file__).parent
RIVALS = ["kit", "baselinenowcast"]
WEEKLY_INGREDIENTS = ["recency", "pooling", "smoothing", "silences", "calibration"]
INGREDIENTS = ["weekdays", "holidays", "cases", "hierarchy", *WEEKLY_INGREDIENTS]
ABLATED = {
    ("study", "40d"): INGREDIENTS,
    ("simulated, seed 1", "40d"): INGREDIENTS,
    ("SARI", "4w"): WEEKLY_INGREDIENTS,
    ("influenza", "4w"): WEEKLY_INGREDIENTS,
}
DAILY_PERIODS = {
    "study": ("2021-11-22", "2022-04-29"),
    "simulated, seed 1": ("2024-07-29", "2024-11-25"),
}
COLUMNS = ["n", "wis", "coverage_50", "coverage_95", "relative_wis"]
COLUMNS += ["relative_wis_lower", "relative_wis_upper"]

Setting = tuple[str, nowbench.Dataset, dict[str, Any]]


def settings(hubs: Path) -> Iterator[Setting]:
    german = nowbench.load("german-hub")
    for name, start, end in [
        ("study", "2021-11-22", "2022-04-29"),
        ("before", "2021-08-01", "2021-11-15"),
        ("after", "2022-05-01", "2022-06-29"),
    ]:
        for target in ("40d", "2022-08-08"):
            yield name, german, {"start": start, "end": end, "target": target}
    yield "July 2022", german, {"start": "2022-07-01", "end": "2022-07-31", "target": "2022-08-08"}

    respinow = hubs / "RESPINOW-Hub/data"
    groups = {"national": "location=DE;age_group=00+", "age": "age_group!=00+"}
    sari = nowbench.load(
        respinow / "icosari/sari/reporting_triangle-icosari-sari.csv", groups=groups
    )
    influenza = nowbench.load(
        respinow / "survstat/influenza/reporting_triangle-survstat-influenza.csv",
        groups=groups | {"states": "location!=DE"},
    )
    rsv = nowbench.load(
        hubs / "rsv-forecast-hub/target-data/time-series.parquet",
        where="target=wk inc rsv hosp",
        groups={"national": "location=US", "states": "location!=US"},
    )
    for name, dataset in [("SARI", sari), ("influenza", influenza), ("RSV", rsv)]:
        for target in ("4w", "latest"):
            yield name, dataset, {"target": target, "max_horizon": 3}

    for seed in (1, 2, 3):
        dataset = replace(nowbench.load("simulated"), archive=simulate(seed=seed))
        yield f"simulated, seed {seed}", dataset, {"target": "40d"}


def against_adaptive(setting: Setting, others: list[str], jobs: int | None) -> pd.DataFrame:
    name, dataset, choices = setting
    models = ["adaptive", *others]
    result = nowbench.replay(dataset, models, baseline="adaptive", jobs=jobs, **choices)
    if not result.failures.empty:
        raise RuntimeError(result.failures.to_string())
    table = result.summary.assign(data=name, target=choices["target"])
    return table[["data", "target", "group", "model_id", *COLUMNS]].round(4)


def thinned(setting: Setting) -> Setting:
    """Every third day meets all weekdays, and is enough to compare variants."""
    name, dataset, choices = setting
    if name not in DAILY_PERIODS:
        return setting
    dates = pd.date_range(*DAILY_PERIODS[name], freq="3D").date.tolist()
    return name, dataset, {"target": choices["target"], "dates": dates}


def benchmark_ablations(jobs: int | None) -> pd.DataFrame:
    """The WIS without each ingredient over that with it. The German study is covered above."""
    names = [name for name in nowbench.datasets()["name"] if name != "german-hub"]
    switched = {name: f"adaptive:{name}=false" for name in ["weekdays", *WEEKLY_INGREDIENTS]}
    models = {"adaptive": "adaptive", **switched}
    scores = nowbench.benchmark(models, names, field="none", jobs=jobs).datasets
    wis = scores.pivot(index="dataset", columns="model_id", values="wis")
    return wis[list(switched)].div(wis["adaptive"], axis=0).round(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hubs", type=Path, help="holds RESPINOW-Hub and rsv-forecast-hub")
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    chosen = list(settings(arguments.hubs))
    scores = [against_adaptive(setting, RIVALS, arguments.jobs) for setting in chosen]
    pd.concat(scores).to_csv(HERE / "scores.csv", index=False)
    ablations = [
        against_adaptive(
            thinned(setting), [f"adaptive:{name}=false" for name in names], arguments.jobs
        )
        for setting in chosen
        if (names := ABLATED.get((setting[0], setting[2]["target"])))
    ]
    pd.concat(ablations).to_csv(HERE / "ablations.csv", index=False)
    benchmark_ablations(arguments.jobs).to_csv(HERE / "benchmark-ablations.csv")


if __name__ == "__main__":
    main()
