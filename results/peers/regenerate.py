"""Replay the settings on which the R packages were run, and compare the quantiles."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from support.peers import PEERS, beside_the_package


def compared(data: str, method: str) -> dict[str, object]:
    rows = beside_the_package(Path(os.environ["NOWBENCH_DATA"]), data, method)
    distance = (rows["ours"] - rows["theirs"]).abs() / np.maximum(rows["theirs"], 1)
    found = {
        "distance": distance.mean(),
        "distance_at_horizon_0": distance[rows["horizon"] == 0].mean(),
    }
    for who in ("ours", "theirs"):
        error = rows["observed"] - rows[who]
        found[f"wis_{who}"] = (2 * error * (rows["level"] - (error < 0))).mean()
        found[f"seconds_{who}"] = rows.groupby("nowcast_date")[f"seconds_{who}"].first().mean()
    return {"data": data, "method": method, "model": PEERS[data, method], **found}


if __name__ == "__main__":
    table = pd.DataFrame([compared(*key) for key in PEERS])
    table.round(4).to_csv(Path(__file__).with_name("comparison.csv"), index=False)
