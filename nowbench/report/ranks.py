"""Ranks by task, counted part by part."""

import numpy as np
import pandas as pd

from nowbench import plots
from nowbench.report.parts import parts, strata_of
from nowbench.result import Result
from nowbench.study.selection import group_name


def rank_counts(result: Result, evaluation: str, models: list[str]) -> pd.DataFrame:
    """A `rank_table` of these models for each group of an evaluation."""
    data = result.run["data"]
    columns = data["stratum_columns"]
    groups = {name: set(map(tuple, own)) for name, own in data.get("groups", {}).items()}
    counts: dict[str, pd.Series] = {}
    for part in parts(
        result, "scores", ["model_id", "nowcast_date", "target_date", "wis", *columns], evaluation
    ):
        strata, code = strata_of(part, columns)
        target = part["target"].iloc[0] if "target" in part else None
        for group in groups or ["all"]:
            held = np.array([not groups or stratum in groups[group] for stratum in strata])[code]
            found = plots.rank_table(part[held & part["model_id"].isin(models)])
            name, tasks = group_name(group, target), found.set_index(["model_id", "rank"])["tasks"]
            if len(tasks):
                counts[name] = tasks.add(counts[name], fill_value=0) if name in counts else tasks
    if not counts:
        return pd.DataFrame()
    table = pd.concat(counts, names=["group"]).astype(int).reset_index()
    return table.assign(evaluation=evaluation)[["evaluation", *table.columns]]
