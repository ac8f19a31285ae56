"""Figures that are planned in one process and drawn in several."""

import inspect
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from joblib import cpu_count, delayed
from matplotlib.figure import Figure

from nowbench._support import disk_cache
from nowbench._support.errors import InputError
from nowbench._support.files import cache_folder
from nowbench._support.notes import warn
from nowbench._support.progress import progress_bar
from nowbench.catalog.user_code import is_users_module
from nowbench.core.dataset import Dataset
from nowbench.plots.files import file_name, save
from nowbench.runner.code_hash import drawing_code
from nowbench.runner.pool import in_workers
from nowbench.store.result import OutputFolder

FEWEST_FOR_WORKERS, MOST_WORKERS = 3, 8
SUFFIXES = ("csv", "pdf", "png")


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
    hook: Callable[..., Iterable[Any]], result: OutputFolder, dataset: Dataset | None
) -> list[Chart]:
    # A worker would import the user's code from its file, which may differ from what runs here.
    importable = not is_users_module(inspect.getmodule(hook))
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


class FigureCache:
    """A name has one entry for each `subject`, such as a data set. A changed figure replaces it,
    so the cache stays small."""

    def __init__(self, hook: object | None, subject: str = "") -> None:
        self.code, self.subject = drawing_code(hook), subject

    def _entry(self, name: str) -> Path:
        return cache_folder() / "figures" / f"{name}-{disk_cache.digest(self.subject)[:8]}.entry"

    def key(self, *ingredients: object) -> str:
        """Empty if the figure cannot be cached. Different things never share a key."""
        return disk_cache.digest(self.code, cloudpickle.dumps(ingredients)) if self.code else ""

    def restore(self, name: str, key: str, folder: Path) -> bool:
        entry = disk_cache.load(self._entry(name), key) if key else None
        for suffix, content in entry.arrays.items() if entry else ():
            folder.mkdir(parents=True, exist_ok=True)
            content.tofile(folder / f"{name}.{suffix}")
        return entry is not None

    def keep(self, name: str, key: str, folder: Path) -> None:
        with suppress(OSError):
            files = {s: np.fromfile(folder / f"{name}.{s}", np.uint8) for s in SUFFIXES}
            disk_cache.store(self._entry(name), disk_cache.encode(None, files, key, compress=False))


class ChartDrawer(ExitStack):
    """Draws the charts that are added, on workers where that pays, while this process goes on."""

    def __init__(self, folder: Path, jobs: int | None, cache: FigureCache | None) -> None:
        super().__init__()
        self.cache = cache
        self._keys: dict[str, str] = {}
        self.folder, self.workers = folder, min(jobs or cpu_count(), MOST_WORKERS)
        self._charts: dict[str, Chart] = {}
        self._here: list[str] = []
        self._away: list[Iterable[tuple[str, str]]] = []
        self._count = 0

    def add(self, charts: Iterable[Chart]) -> None:
        added = []
        for chart in charts:
            name = file_name(chart.name)
            while name.lower() in map(str.lower, self._charts):
                name += "-2"
            self._charts[name] = chart
            if not self._restored(name, chart):
                added.append(name)
        self._count += len(added)
        away = [name for name in added if self._charts[name].portable]
        if self.workers == 1 or (len(away) < FEWEST_FOR_WORKERS and not self._away):
            away = []
        self._here += [name for name in added if name not in away]
        if away:
            calls = (delayed(_save)(self._charts[name], self.folder, name) for name in away)
            outcomes = in_workers(
                calls, n_jobs=self.workers, pre_dispatch="all", return_as="generator"
            )
            self._away.append(self.enter_context(closing(outcomes)))

    def _restored(self, name: str, chart: Chart) -> bool:
        if not (self.cache and chart.portable):
            return False
        self._keys[name] = self.cache.key(chart.draw, chart.numbers)
        return self.cache.restore(name, self._keys[name], self.folder)

    def finish(self, *, progress: bool) -> dict[str, Chart]:
        """The charts that were saved, by file name."""
        here = (_save(self._charts[name], self.folder, name) for name in self._here)
        with progress_bar("Drawing", self._count, show=progress) as advance:
            for name, problem in chain(here, *self._away):
                if problem:
                    warn(problem)
                elif self.cache and self._keys.get(name):
                    self.cache.keep(name, self._keys[name], self.folder)
                advance()
        return {n: c for n, c in self._charts.items() if (self.folder / f"{n}.png").exists()}


def _save(chart: Chart, folder: Path, name: str) -> tuple[str, str]:
    """The name, and what the user should be warned of, if anything."""
    try:
        return name, save(chart.draw, chart.numbers, folder, name)
    except Exception as error:
        if chart.own or isinstance(error, OSError | MemoryError):
            raise
        # The scores of a long run are worth more than one of its figures.
        return name, f"The figure {name} could not be drawn: {type(error).__name__}: {error}"
