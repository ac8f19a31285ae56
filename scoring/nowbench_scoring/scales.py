"""The scale on which predictions and truth are compared."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nowbench_scoring.table import Nowcasts

SCALES = ("natural", "log", "sqrt", "per_100k")
Scale = str | Callable[[np.ndarray], np.ndarray]


def scale_name(scale: Scale) -> str:
    """A user's function never passes for one of SCALES."""
    return scale if isinstance(scale, str) else f"{getattr(scale, '__name__', 'function')}(x)"


def rescale(
    nowcasts: Nowcasts, scale: Scale, population: np.ndarray | None = None, offset: float = 1
) -> Nowcasts:
    scaled: dict[str, Any] = {
        name: on_scale(values, scale, population, offset)
        for name in ("quantiles", "mean", "median", "samples", "observed")
        if (values := getattr(nowcasts, name)) is not None
    }
    return replace(nowcasts, **scaled)


def on_scale(
    values: np.ndarray, scale: Scale, population: np.ndarray | None, offset: float = 1
) -> np.ndarray:
    """The logarithm and the square root take values below 0 as 0."""
    if not isinstance(scale, str):
        return _transformed(values, scale)
    if scale == "natural":
        return values
    if scale == "log":
        return np.log1p(np.maximum(values, 0) / offset) + np.log(offset)
    if scale == "sqrt":
        return np.sqrt(np.maximum(values, 0))
    if scale == "per_100k" and population is not None:
        return (values.T / population * 100_000).T
    raise ValueError(f"Expected a scale among {SCALES}, the last with populations, got '{scale}'.")


def _transformed(values: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Quantiles stay quantiles only under a function that never falls."""
    given, name = ~np.isnan(values), scale_name(function)
    distinct, position = np.unique(values[given], return_inverse=True)
    with np.errstate(all="ignore"):
        found = np.asarray(function(distinct.copy()), float)
    if found.shape != distinct.shape:
        raise ValueError(f"Expected the scale {name} to return one number for each that it gets.")
    for value in distinct[~np.isfinite(found)][:1]:
        raise ValueError(f"The scale {name} has no finite value at {value:g}. Add an offset to it.")
    for value in distinct[1:][np.diff(found) < -1e-12 * np.abs(found[1:])][:1]:
        raise ValueError(f"Expected the scale {name} to rise with x, but it falls at {value:g}.")
    result = np.full(values.shape, np.nan)
    result[given] = found[position]
    return result
