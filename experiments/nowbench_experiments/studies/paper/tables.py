"""The paper's tables, and its published values beside the reproduced ones."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nowbench import Dataset, Result
from nowbench_experiments.datasets.german_hub import GERMANY
from nowbench_experiments.studies.paper import published
from nowbench_experiments.studies.paper.submissions import SHORT_NAMES, study_files
from nowbench_scoring import summarise

BASELINE = "FrozenBaseline"


def tables(result: Result, dataset: Dataset) -> Iterator[tuple[str, str, pd.DataFrame]]:
    keys = ["model_id", "nowcast_date", "horizon", "location", "age_group"]
    scores = result.read("scores", columns=[*keys, "wis"], evaluation="main")
    absent = absent_dates(result)
    yield (
        "table-3",
        "Table 3. Days without a real-time submission, from the hub's files. For RKI the paper "
        "lists only 8 December.",
        pd.DataFrame(
            [
                (model, len(dates), spans(dates.to_numpy("datetime64[D]")))
                for model, dates in absent.items()
                if len(dates)
            ],
            columns=["model_id", "days", "dates"],
        ),
    )
    yield (
        "table-4",
        "Table 4. Targets left out for all models. The paper's table omits Hamburg on 8 February "
        "2022, but its scores leave it out too.",
        left_out(result, scores, dataset),
    )
    table_6 = real_time_comparison(scores, absent, result.summary)
    yield (
        "table-6",
        "Table 6. Relative WIS from pairwise comparison of real-time submissions only, and with "
        "the retrospective fill-ins. RKI did not submit all quantiles in real time.",
        table_6,
    )
    yield (
        "published",
        "Published against reproduced mean WIS, and Table 6. Stand-ins replace submissions that "
        "are not in the sources and cannot match.",
        published.compare(result, table_6),
    )


def absent_dates(result: Result) -> dict[str, pd.DatetimeIndex]:
    files = study_files("data-processed")
    dates = pd.to_datetime(result.run["nowcast_dates"])
    return {
        model: dates.difference(
            pd.to_datetime([f.name[:10] for f in files if f.parent.name == team])
        )
        for team, model in SHORT_NAMES.items()
    }


def spans(days: np.ndarray) -> str:
    """Dates or whole numbers in runs: '0 to 1, 5, 23 to 28'."""
    days = np.unique(days)
    runs = np.split(days, np.flatnonzero(np.diff(days).astype(int) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def left_out(result: Result, scores: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """The baseline nowcasts every target, so those without its score are the ones left out."""
    task = ["nowcast_date", "horizon", "location", "age_group"]
    every = result.read("nowcasts", columns=task, model_id=BASELINE, output_type="mean")
    both = every.merge(scores.loc[scores["model_id"] == BASELINE, task], how="left", indicator=True)
    rows = []
    for date, gone in both[both["_merge"] == "left_only"].groupby("nowcast_date"):
        strata = set(zip(gone["location"], gone["age_group"], strict=True))
        every_horizon = gone["horizon"].nunique() == len(result.run["task"]["horizons"])
        every_stratum = len(strata) == len(dataset.archive.strata)
        rows.append(
            (
                date,
                "all" if every_horizon else spans(-gone["horizon"].to_numpy()),
                "all" if every_stratum else ", ".join(map(dataset.label, sorted(strata))),
                len(gone),
            )
        )
    return pd.DataFrame(rows, columns=["nowcast_date", "days_back", "strata", "targets"])


def real_time_comparison(
    scores: pd.DataFrame, absent: dict[str, pd.DatetimeIndex], summary: pd.DataFrame
) -> pd.DataFrame:
    late = scores["model_id"] == "RKI"
    for model, dates in absent.items():
        late |= (scores["model_id"] == model) & scores["nowcast_date"].isin(dates)
    in_state, in_age = scores["location"] != GERMANY[0], scores["age_group"] != GERMANY[1]
    group = pd.Categorical.from_codes(
        in_state + 2 * in_age, pd.Index(["national", "states", "age"])
    )
    pairwise = summarise(scores.assign(group=group)[~late], by=["group"], baseline=BASELINE)
    main = summary.loc[summary["evaluation"] == "main", ["group", "model_id", "relative_wis"]]
    table = main.merge(pairwise[["group", "model_id", "pairwise_relative_wis"]], how="left")
    return table.rename(columns={"pairwise_relative_wis": "pairwise", "relative_wis": "fill_in"})[
        ["group", "model_id", "pairwise", "fill_in"]
    ]
