"""Replay historical data versions through nowcasting models, and score the results."""

import time
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nowbench._support.errors import InputError
    from nowbench.api import (
        benchmark,
        cache,
        check,
        datasets,
        describe,
        fetch,
        models,
        nowcast,
        replay,
        run,
        score,
    )
    from nowbench.benchmarking.result import BenchmarkResult
    from nowbench.catalog.functions import model
    from nowbench.catalog.specs import grid
    from nowbench.core.archive import Archive
    from nowbench.core.dataset import Dataset
    from nowbench.core.model import Ensemble, Members, Model, Nowcast
    from nowbench.core.repairs import with_repairs
    from nowbench.core.task import Target, Task
    from nowbench.core.vintage import Vintage, window_sums
    from nowbench.formats.data.loading import load
    from nowbench.formats.export import export
    from nowbench.result import Result

__version__ = "0.1.0"
_STARTED = time.time()  # a library that is edited after this may differ from what Python holds
__all__ = [
    "Archive",
    "BenchmarkResult",
    "Dataset",
    "Ensemble",
    "InputError",
    "Members",
    "Model",
    "Nowcast",
    "Result",
    "Target",
    "Task",
    "Vintage",
    "benchmark",
    "cache",
    "check",
    "datasets",
    "describe",
    "export",
    "fetch",
    "grid",
    "load",
    "model",
    "models",
    "nowcast",
    "replay",
    "run",
    "score",
    "window_sums",
    "with_repairs",
]

# Names load on first use, so that --help and worker processes do not wait for pandas.
_MODULES = {
    "api": "benchmark cache check datasets describe fetch models nowcast replay run score",
    "core.archive": "Archive",
    "core.dataset": "Dataset",
    "core.model": "Ensemble Members Model Nowcast",
    "core.repairs": "with_repairs",
    "core.task": "Target Task",
    "core.vintage": "Vintage window_sums",
    "formats.data.loading": "load",
    "formats.export": "export",
    "result": "Result",
    "benchmarking.result": "BenchmarkResult",
    "catalog.functions": "model",
    "catalog.specs": "grid",
    "_support.errors": "InputError",
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(import_module(f"nowbench.{module}"), name)
    if name == "plots":
        return import_module("nowbench.plots")
    from difflib import get_close_matches

    hint = "".join(f". Did you mean '{near}'?" for near in get_close_matches(name, __all__, 1))
    raise AttributeError(f"module 'nowbench' has no attribute '{name}'{hint}")


def __dir__() -> list[str]:
    return __all__
