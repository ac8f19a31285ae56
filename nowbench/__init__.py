"""Replay historical data versions through nowcasting models, and score the results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nowbench.archive import Archive
    from nowbench.dataset import Dataset
    from nowbench.ensemble import Ensemble, Members
    from nowbench.errors import InputError
    from nowbench.loading import load
    from nowbench.model import Model, Nowcast
    from nowbench.result import Result
    from nowbench.task import Target, Task
    from nowbench.vintage import Vintage, window_sums

# Names load on first use, so that --help and worker processes do not wait for pandas.
_MODULES = {
    "archive": ["Archive"],
    "dataset": ["Dataset"],
    "loading": ["load"],
    "result": ["Result"],
    "ensemble": ["Ensemble", "Members"],
    "errors": ["InputError"],
    "model": ["Model", "Nowcast"],
    "task": ["Target", "Task"],
    "vintage": ["Vintage", "window_sums"],
}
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
    "load",
    "window_sums",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"nowbench.{module}"), name)
    raise AttributeError(f"module 'nowbench' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
