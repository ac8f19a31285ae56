"""Replay historical data versions through nowcasting models, and score the results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nowbench.archive import Archive
    from nowbench.commands import check, nowcast, replay, run, score
    from nowbench.dataset import Dataset
    from nowbench.description import describe
    from nowbench.ensemble import Ensemble, Members
    from nowbench.errors import InputError
    from nowbench.formats.export import export
    from nowbench.listings import cache, fetch, models
    from nowbench.loading import load
    from nowbench.model import Model, Nowcast
    from nowbench.result import Result
    from nowbench.task import Target, Task
    from nowbench.vintage import Vintage, window_sums

__version__ = "0.1.0"
__all__ = [
    "Archive",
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
    "cache",
    "check",
    "describe",
    "export",
    "fetch",
    "load",
    "models",
    "nowcast",
    "replay",
    "run",
    "score",
    "window_sums",
]

# Names load on first use, so that --help and worker processes do not wait for pandas.
_MODULES = {
    "archive": ["Archive"],
    "commands": ["check", "nowcast", "replay", "run", "score"],
    "dataset": ["Dataset"],
    "description": ["describe"],
    "ensemble": ["Ensemble", "Members"],
    "errors": ["InputError"],
    "formats.export": ["export"],
    "listings": ["cache", "fetch", "models"],
    "loading": ["load"],
    "model": ["Model", "Nowcast"],
    "result": ["Result"],
    "task": ["Target", "Task"],
    "vintage": ["Vintage", "window_sums"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"nowbench.{module}"), name)
    raise AttributeError(f"module 'nowbench' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
