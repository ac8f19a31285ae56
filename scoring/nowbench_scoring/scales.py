"""The scale on which predictions and truth are compared."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from nowbench_scoring.table import Nowcasts

SCALES = ("natural", "log", "sqrt", "per_100k")
Scale = str | Callable[[np.ndarray], np.ndarray]


def scale_name(scale: Scale) -> str:
    """Return the scale's name. A user's function `log` is "log(x)", unlike the built-in "log"."""
    if isinstance(scale, str):
        return scale
    return f"{getattr(scale, '__name__', 'function')}(x)"


def rescale(
    nowcasts: Nowcasts, scale: Scale, population: np.ndarray | None = None, offset: float = 1
) -> Nowcasts:
    """Return the nowcasts with all predictions and the truth put `on_scale`."""
    scaled: dict[str, Any] = {}
    for name in ("quantiles", "mean", "median", "samples", "observed"):
        values = getattr(nowcasts, name)
        if values is not None:
            scaled[name] = on_scale(values, scale, population, offset)
    return replace(nowcasts, **scaled)


def on_scale(
    values: np.ndarray, scale: Scale, population: np.ndarray | None, offset: float = 1
) -> np.ndarray:
    """Return the values x on the scale, which is a function of x or one of these names.

        natural    x
        log        log(max(x, 0) + offset)
        sqrt       sqrt(max(x, 0))
        per_100k   x / population * 100,000

    `values` is (rows,) or (rows, columns), and `population` is (rows,).
    """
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
    """Return a user's function of the values, and leave NaN as it is.

    The function must be finite and never fall, since only then do quantiles stay quantiles.
    """
    name = scale_name(function)
    is_given = ~np.isnan(values)
    distinct, position = np.unique(values[is_given], return_inverse=True)
    with np.errstate(all="ignore"):
        scaled = np.asarray(function(distinct.copy()), float)
    if scaled.shape != distinct.shape:
        raise ValueError(f"Expected the scale {name} to return one number for each that it gets.")
    if not np.isfinite(scaled).all():
        value = distinct[~np.isfinite(scaled)][0]
        raise ValueError(f"The scale {name} has no finite value at {value:g}. Add an offset to it.")
    falls = np.diff(scaled) < -1e-12 * np.abs(scaled[1:])  # by more than rounding can explain
    if falls.any():
        value = distinct[1:][falls][0]
        raise ValueError(f"Expected the scale {name} to rise with x, but it falls at {value:g}.")
    result = np.full(values.shape, np.nan)
    result[is_given] = scaled[position]
    return result
