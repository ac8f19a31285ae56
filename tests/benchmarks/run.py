"""Measure every speed and memory figure in docs/speed.md, and print them as its table.

Usage: python tests/benchmarks/run.py [PART ...]
"""

import contextlib
import os
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

from measure import command, job, measure

from formats import FORMATS, git_history, written
from nowbench._support.files import data_folder
from nowbench_models.epinowcast import FORMULATIONS

HUB = data_folder().resolve() / "hospitalization-nowcast-hub"
FRESH = "--no-report --no-cache"
MODELS = (
    "kit",
    "ilm",
    "baselinenowcast",
    "sz",
    "rki",
    "lmu",
    "lmu:intervals=past_errors",
    "rivm",
    "su",
    "adaptive",
    "epinowcast",
    "nobbs",
    "nowcaster",
    "surveillance",
    "epinow2",
    "delphi_rf",
    "odp",
)


def start():
    bare = measure(sys.executable, "-c", "import typer", repeats=9)
    yield "`nowbench --help`", command("--help", repeats=9), "Python imports Typer", bare
    yield "`run demo`, with its report", command("run demo --no-cache", repeats=1)
    yield (
        "`nowbench.nowcast` of a small series, again",
        job("nowcast_again"),
        "its fit",
        job("its_fit"),
    )


def reading():
    versions = HUB / "data-truth" / "COVID-19" / "deconvoluted"
    title = f"first read of {len(list(versions.glob('*.csv')))} versions"
    yield title, job("first_read", versions), "pyarrow parses them", job("parse", versions)
    job("write_line_list", "lines.csv", repeats=1)
    cost = job("first_read", "lines.csv")
    yield "a line list of 10 million rows", cost, "pyarrow parses it", job("parse", "lines.csv")


def formats():
    for title, write in FORMATS.items():
        costs = []
        for strata in (100, 10):
            with tempfile.TemporaryDirectory() as folder:
                # Not here, since a process starts with the peak memory of its parent.
                with ProcessPoolExecutor(1) as writer:
                    path = writer.submit(written, write, strata, Path(folder)).result()
                costs.append(job("first_read", path, "git" * (write is git_history)))
        yield title, costs[0], "a tenth of it", costs[1]


def scoring():
    plain = "scoringrules and a group-by, WIS only", job("plain_scoring")
    yield "score and summarise 10 million quantiles of 30 models", job("scoring"), *plain
    command("describe german-hub", repeats=1)  # fills the data cache
    folders = list(HUB.glob("data-processed*"))
    title = f"`score` on {sum(len(list(f.glob('*/*.csv'))) for f in folders):,} submissions"
    text = f"score {shlex.quote(str(HUB))} --data german-hub --no-report"
    cost = command(text, without="cache/submissions")
    yield title, cost, "pyarrow parses them", job("parse", *folders)


def studies():
    command("describe german-hub", repeats=1)
    for model, repeats in (("kit", 3), ("adaptive", 1)):
        cost = command(f"replay german-hub --model {model} {FRESH}", repeats=repeats)
        yield f"the `{model}` study", cost
    slow = f"replay german-hub --model rivm --to 2021-12-31 {FRESH} --jobs"
    two, one = (command(f"{slow} {jobs}", repeats=1) for jobs in (2, 1))
    yield "40 dates of `rivm` on two workers", two, "one worker", one


def models():
    # chainladder brings numba, which would slow down and change scoringrules here.
    subprocess.run([sys.executable, "-m", "venv", "other"], check=True)
    subprocess.run(["other/bin/pip", "install", "--quiet", "chainladder"], check=True)
    job("write_triangles", "triangles.npy", repeats=1)
    script = Path(__file__).with_name("chainladder_baseline.py")
    points = "chainladder, points only", measure("other/bin/python", script, "triangles.npy")
    with patch.dict(os.environ, OPENBLAS_NUM_THREADS="1"):
        for model in MODELS:
            baseline = points if model in ("kit", "baselinenowcast") else ()
            yield f"one date of `{model}`", job("one_date", model, repeats=1), *baseline
        costs = [job("one_date", f"epinowcast:formulation={f}", repeats=1) for f in FORMULATIONS]
        yield "one date of its slowest formulation", max(costs)


def paper():
    yield "`run paper` from cold caches", command("run paper", repeats=1, without="cache")
    yield "`run paper` again", command("run paper", repeats=1)


def benchmark():
    command("benchmark --model kit", repeats=1)  # fills the caches
    imports = measure(sys.executable, "-c", "import numpy, pandas, pyarrow, scipy.stats", repeats=9)
    cost = command(f"benchmark --model frozen --model kit {FRESH}")
    yield "`benchmark` of `frozen` and `kit`", cost, "Python imports its libraries", imports
    yield "a repeated `benchmark`, with its pages", command("benchmark --model kit")


def field():
    cost = command("benchmark --field rerun", repeats=1, without="cache")
    yield "`benchmark` of every built-in model, from an empty cache", cost


def scale():
    for strata in (240, 2400):
        job("write_districts", f"{strata}.pickle", strata, repeats=1)
    large, small = (job("adaptive_on_districts", f"{n}.pickle", repeats=1) for n in (2400, 240))
    yield "one date of `adaptive` on 2,400 strata", large, "a tenth of it", small
    small = job("districts", "240.pickle", 73, repeats=1)
    for strata, dates in ((2400, 73), (240, 730)):
        cost = job("districts", f"{strata}.pickle", dates, repeats=1)
        yield f"`kit` on {strata:,} strata and {dates} dates", cost, "a tenth of it", small


PARTS = {
    part.__name__: part
    for part in (start, reading, formats, scoring, studies, models, paper, benchmark, field, scale)
}


def row(title, cost, baseline="", other=None):
    cells = [title, f"{cost.seconds:.3g}", f"{cost.largest:.2f}", f"{cost.total:.2f}", baseline]
    cells += [f"{other.seconds:.3g}", f"{cost.seconds / other.seconds:.2f}"] if other else ["", ""]
    return f"| {' | '.join(cells)} |"


def main(names):
    if unknown := set(names) - set(PARTS):
        sys.exit(f"Expected parts among {', '.join(PARTS)}, got {', '.join(unknown)}.")
    os.environ["NOWBENCH_DATA"] = str(HUB.parent)
    print("| what | seconds | GB, largest process | GB in all | baseline | seconds | ratio |")
    print("| --- | ---: | ---: | ---: | --- | ---: | ---: |")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["NOWBENCH_CACHE"] = str(Path(folder, "cache"))
        command("fetch", repeats=1)
        for name in names or PARTS:
            for measured in PARTS[name]():
                print(row(*measured), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
