"""Replay the settings on which the R packages were run, and compare the quantiles."""

import os
from pathlib import Path

import pandas as pd

from support.peers import DELPHI, MORE_PEERS, PEERS, beside_more, beside_the_package, distances


def compared(rows: pd.DataFrame, model: str) -> dict[str, object]:
    distance, is_newest = distances(rows), rows["horizon"] == 0
    found = {
        "distance": distance.mean(),
        "distance_at_horizon_0": distance[is_newest].mean(),
        "distance_before_horizon_0": distance[~is_newest].mean(),
        "median_distance": distance.median(),
    }
    for who in ("ours", "theirs"):
        error = rows["observed"] - rows[who]
        found[f"wis_{who}"] = (2 * error * (rows["level"] - (error < 0))).mean()
        found[f"seconds_{who}"] = rows.groupby("nowcast_date")[f"seconds_{who}"].first().mean()
    return {"data": rows["data"][0], "method": rows["method"][0], "model": model, **found}


if __name__ == "__main__":
    folder = Path(os.environ["NOWBENCH_DATA"])
    table = [compared(beside_the_package(folder, *key), model) for key, model in PEERS.items()]
    for key, model in [*MORE_PEERS.items(), (("hus-de", "DelphiRF", "ref_lag=15"), DELPHI)]:
        table.append(compared(beside_more(folder, *key, model), model))
    pd.DataFrame(table).round(4).to_csv(Path(__file__).with_name("comparison.csv"), index=False)
