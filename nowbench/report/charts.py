"""Figures that are planned in one process and drawn in several."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, cpu_count, delayed, parallel_config
from matplotlib.figure import Figure

from nowbench.dataset import Dataset
from nowbench.errors import InputError
from nowbench.notes import note
from nowbench.plots.files import file_name, save
from nowbench.progress import progress_bar
from nowbench.result import Result
from nowbench.runner import worker

FEWEST_FOR_WORKERS = 6


@dataclass(frozen=True, eq=False)
class Chart:
    """The caption's first sentence is the title. `portable` says that a worker can draw it."""

    name: str
    caption: str
    draw: Figure | Callable[[], Figure]
    numbers: pd.DataFrame
    own: bool = False
    portable: bool = True


def own_charts(
    hook: Callable[..., Iterable[Any]], result: Result, dataset: Dataset | None
) -> list[Chart]:
    # A user's file is no module that a worker could import.
    importable = not getattr(hook, "__module__", "").startswith("nowbench_file_")
    charts = []
    for item in hook(result, dataset):
        match item:
            case (str(name), str(caption), Figure() as figure, pd.DataFrame() as numbers):
                charts.append(Chart(name, caption, figure, numbers, own=True, portable=False))
            case (str(name), str(caption), draw, pd.DataFrame() as numbers) if callable(draw):
                charts.append(Chart(name, caption, draw, numbers, own=True, portable=importable))
            case _:
                raise InputError(
                    "Expected the experiment's figures as (name, caption, figure, frame of "
                    f"numbers), got {repr(item)[:80]}."
                )
    return charts


@contextmanager
def drawing(
    charts: Sequence[Chart], folder: Path, *, jobs: int | None, progress: bool
) -> Iterator[dict[str, Chart]]:
    """Draw while the block runs. After it, the dictionary holds the saved charts by file name."""
    named: dict[str, Chart] = {}
    for chart in charts:
        name = file_name(chart.name)
        while name in named:
            name += "-2"
        named[name] = chart
    workers = min(jobs or cpu_count(), len(named) // 3) if len(named) >= FEWEST_FOR_WORKERS else 1
    away = [name for name, chart in named.items() if chart.portable and workers > 1]
    options = {"initializer": worker.start, "initargs": (os.getpid(),), "max_nbytes": None}
    outcomes: Iterable[str] = ()
    if away:
        with parallel_config(backend="loky", inner_max_num_threads=1):
            pool = Parallel(
                workers,
                pre_dispatch="all",
                batch_size=1,
                return_as="generator_unordered",
                **options,
            )
            outcomes = pool(delayed(_save)(named[name], folder, name) for name in away)
    saved: dict[str, Chart] = {}
    yield saved
    here = (_save(chart, folder, name) for name, chart in named.items() if name not in away)
    with progress_bar("Drawing", len(named), show=progress) as advance:
        for problem in chain(here, outcomes):
            if problem:
                note(problem, "warning")
            advance()
    saved |= {name: chart for name, chart in named.items() if (folder / f"{name}.png").exists()}


def _save(chart: Chart, folder: Path, name: str) -> str:
    try:
        return save(chart.draw, chart.numbers, folder, name)
    except Exception as error:
        if chart.own or isinstance(error, OSError | MemoryError):
            raise
        # The scores of a long run are worth more than one of its figures.
        return f"The figure {name} could not be drawn: {type(error).__name__}: {error}"
