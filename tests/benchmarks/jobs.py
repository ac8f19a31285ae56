"""Work that is timed inside a process of its own, after its imports and preparation."""

import datetime as dt
import json
import os
import pickle
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import scoringrules
from pyarrow import csv

import nowbench
from nowbench import Dataset, Task, load, replay
from nowbench.catalog import specs
from nowbench.core.predict import predict
from nowbench.core.task import HUB_LEVELS
from nowbench_experiments.datasets import simulated
from nowbench_scoring import score, summarise

MODELS, TASKS = 30, 47_620  # on seven levels, ten million quantiles
SAMPLE_DATES = [dt.date(2021, 11, 22) + dt.timedelta(39 * i) for i in range(5)]


def timed(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def parse(*places):
    files = [f for p in map(Path, places) for f in (p.rglob("*.csv") if p.is_dir() else [p])]
    return timed(lambda: [len(csv.read_csv(file)) for file in files])


def first_read(path, git_history=""):
    with tempfile.TemporaryDirectory() as os.environ["NOWBENCH_CACHE"]:
        return timed(lambda: load(path, git_history=bool(git_history)))


def write_line_list(path, rows=10_000_000):
    rng = np.random.default_rng(0)
    onset = rng.integers(19_000, 19_730, rows, dtype=np.int32)
    columns = {
        "reference_date": pa.array(onset, pa.date32()),
        "report_date": pa.array(onset + rng.geometric(0.2, rows).astype(np.int32) - 1, pa.date32()),
        "district": pa.array([f"district {i}" for i in range(400)]).take(
            rng.integers(0, 400, rows)
        ),
    }
    return timed(lambda: csv.write_csv(pa.table(columns), path))


def one_date(model):
    """The median over five dates of the study."""
    dataset = load("german-hub")
    spec = specs.one(model)
    chosen = spec.with_defaults(dataset.parameters.get(spec.name, {})).model
    return statistics.median(
        timed(lambda date=date: predict(chosen, dataset.archive, date, dataset.task, 0))
        for date in SAMPLE_DATES
    )


def nowcast_again():
    """A notebook's repeated call on one small series."""
    dataset = load("hus-de")
    calls = [timed(lambda: nowbench.nowcast(dataset, "kit", cache=False)) for _ in range(22)]
    return statistics.median(calls[2:])


def its_fit():
    dataset = load("hus-de")
    results = (nowbench.nowcast(dataset, "kit", cache=False) for _ in range(22))
    return statistics.median(result.table("fits")["seconds"].item() for result in results)


def write_triangles(path):
    """What kit's point nowcast uses on those dates: 60 rows and 40 delays of each stratum."""
    archive = load("german-hub").archive
    np.save(path, [archive.as_of(date).triangle(40, 60) for date in SAMPLE_DATES])
    return 0


def random_predictions():
    rng = np.random.default_rng(0)
    return np.sort(rng.gamma(9, 10, (MODELS * TASKS, 7))), np.tile(rng.gamma(9, 10, TASKS), MODELS)


def scoring():
    """From the long table to all scores, their means, and relative and pairwise relative WIS."""
    quantiles, observed = random_predictions()
    model, task, level = np.indices((MODELS, TASKS, 7)).reshape(3, -1)
    table = pd.DataFrame(
        {
            "model_id": pd.Categorical.from_codes(model, [f"model {i}" for i in range(MODELS)]),
            "nowcast_date": np.datetime64("2022-01-01") + task // 400,
            "horizon": -(task % 20),
            "location": pd.Categorical.from_codes(task // 20 % 20, list("abcdefghijklmnopqrst")),
            "output_type": pd.Categorical.from_codes(np.zeros_like(level), ["quantile"]),
            "output_type_id": np.array(HUB_LEVELS)[level],
            "value": quantiles.ravel(),
            "observed": observed.repeat(7),
        }
    )
    return timed(lambda: summarise(score(table), baseline="model 0"))


def plain_scoring():
    """Only the mean WIS, from arrays that are already in shape."""
    quantiles, observed = random_predictions()
    model = np.arange(MODELS).repeat(TASKS)

    def work():
        loss = scoringrules.quantile_score(observed[:, None], quantiles, np.array(HUB_LEVELS))
        return pd.Series(2 * loss.mean(axis=1)).groupby(model).mean()

    return timed(work)


def write_districts(path, strata):
    archive = simulated.simulate(regions=int(strata) - 1, days=900)
    Path(path).write_bytes(pickle.dumps(archive))
    return 0


def districts(path, dates):
    """The task of `simulated`, on 2,400 strata or a tenth of them."""
    task = Task(7, tuple(range(0, -15, -1)), target=nowbench.Target(delay=40))
    dataset = Dataset("districts", pickle.loads(Path(path).read_bytes()), task=task)
    start = simulated.START + dt.timedelta(125)
    end = start + dt.timedelta(int(dates) - 1)
    options = {"out": "out", "report": False, "cache": False}
    return timed(lambda: replay(dataset, "kit", start=start, end=end, **options))


def adaptive_on_districts(path):
    archive, model = pickle.loads(Path(path).read_bytes()), specs.one("adaptive").model
    date, task = simulated.START + dt.timedelta(800), Task(7, tuple(range(0, -15, -1)))
    return timed(lambda: predict(model, archive, date, task, 0))


if __name__ == "__main__":
    print(json.dumps({"seconds": globals()[sys.argv[1]](*sys.argv[2:])}))
