"""Replay every model that needs no case data, with its defaults, on seventeen data sets."""

import os
from pathlib import Path

import pandas as pd

from support.suite import SUITE, replay

MODELS = ["frozen", "kit", "baselinenowcast", "rivm", "su", "adaptive"]
MODELS += ["sz", "rki", "lmu", "epinowcast"]
COLUMNS = ["model_id", "n", "wis", "relative_wis", "coverage_50", "coverage_95"]


def scores(name: str) -> pd.DataFrame:
    result = replay(Path(os.environ["NOWBENCH_DATA"]), name, MODELS)
    if not result.failures.empty:
        raise RuntimeError(result.failures.to_string())
    return result.summary[COLUMNS].round(4)


if __name__ == "__main__":
    table = pd.concat({name: scores(name) for name in SUITE}, names=["data", None])
    table.droplevel(1).to_csv(Path(__file__).with_name("scores.csv"))
