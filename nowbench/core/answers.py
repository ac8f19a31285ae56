"""Check what a model or an ensemble returns."""

from bisect import bisect_right
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from nowbench.core.model import Joint, Nowcast
from nowbench.core.paths import quantiles_of
from nowbench.core.task import MAX_STEPS, Task
from nowbench.core.vintage import Vintage, window_sums

ARRAYS = ("quantiles", "mean", "samples")
# A median or an upper limit this many times beyond the largest value so far is implausible.
FAR_MEDIAN, FAR_LIMIT = 10, 100


def checked(nowcast: Nowcast, task: Task, covered: np.ndarray, optional: Any) -> Nowcast:
    """An answer in plain arrays, NaN for the strata that are not `covered`.

    Values must be finite, but those at the `optional` strata and horizons may be NaN.
    """
    if not isinstance(nowcast, Nowcast):
        raise TypeError(f"expected a nowbench.Nowcast, got {type(nowcast).__name__}")
    if nowcast.joint not in (None, *get_args(Joint)):
        raise ValueError(f"expected joint to be one of {get_args(Joint)}, got {nowcast.joint!r}")
    cells, has_paths_only = (len(covered), len(task.horizons)), is_paths_only(nowcast)
    outputs = {
        "mean": (),
        "samples": tuple(max(n, 1) for n in np.asarray(nowcast.samples).shape[-1:]),
    }
    outputs = outputs if has_paths_only else {"quantiles": (len(task.levels),), **outputs}
    arrays: dict[str, Any] = {}
    for name, last_axis in outputs.items():
        if (given := getattr(nowcast, name)) is None and name != "quantiles":
            continue
        values = arrays[name] = np.array(given, dtype=float)
        what = "means" if name == "mean" else name
        if values.shape != cells + last_axis:
            raise ValueError(f"expected {what} of shape {cells + last_axis}, got {values.shape}")
        by_cell = values.reshape(*cells, -1)
        faulty = np.isinf(by_cell) | (np.isnan(by_cell) & ~np.asarray(optional)[..., None])
        if bad := int(faulty[covered].sum()):
            raise ValueError(f"expected finite {what}, got {bad} that are NaN or infinite")
        values[~covered] = np.nan
    if has_paths_only:
        arrays["quantiles"] = quantiles_of(arrays["samples"], task.levels)
        arrays.setdefault("mean", arrays["samples"].mean(axis=-1))
    if nowcast.errors is not None:
        arrays["errors"] = errors = np.array(nowcast.errors, dtype=float)
        if errors.shape[:-1] != cells:
            raise ValueError(f"expected errors of shape {(*cells, 'any')}, got {errors.shape}")
    details = {
        "joint": nowcast.joint or ("horizons" if has_paths_only else "none"),
        "converged": bool(nowcast.converged),
        "diagnostics": {str(name): _plain(value) for name, value in nowcast.diagnostics.items()},
        "notes": _sentences(nowcast.notes),
        "warnings": _sentences(nowcast.warnings),
    }
    return replace(nowcast, **arrays, **details)  # type: ignore[arg-type]


def is_paths_only(nowcast: Nowcast) -> bool:
    has_quantiles = nowcast.quantiles is not None and np.size(nowcast.quantiles) > 0
    return nowcast.samples is not None and not has_quantiles


def _plain(value: Any) -> Any:
    """A diagnostic as one cell of a table: an array or another object becomes text."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return value if isinstance(value, int | float | str | None) else str(value)


def _sentences(texts: Any) -> tuple[str, ...]:
    return (texts,) if isinstance(texts, str) else tuple(map(str, texts))


def implausibility(nowcast: Nowcast, vintage: Vintage, task: Task, known: np.ndarray) -> str | None:
    """What is hard to believe about a nowcast, given the values that the series has shown."""
    median = nowcast.quantiles[..., np.abs(np.array(task.levels) - 0.5).argmin()]
    upper = nowcast.quantiles[..., max(bisect_right(task.levels, 0.99) - 1, 0)]
    slack = np.where(vintage.is_rate, 0, 1)[:, None]  # one more case is never a surprise

    def too_high(shown: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        largest = np.fmax.reduce(np.abs(shown), axis=1, keepdims=True) + slack
        return (median > FAR_MEDIAN * largest) | (upper > FAR_LIMIT * largest), largest - slack

    wrong, largest = too_high(known)
    if wrong.any():  # only now is the whole series worth reading
        every_date = replace(task, horizons=tuple(range(-min(vintage.span, MAX_STEPS) + 1, 1)))
        wrong, largest = too_high(window_sums(vintage.counts(every_date.rows), every_date))
    too_low = (known >= 0) & (median < known / FAR_MEDIAN - slack)
    if not (wrong | too_low).any():
        return None
    at = tuple(np.argwhere(wrong | too_low)[0])
    series = ", ".join(vintage.strata[at[0]]) or "the series"
    evidence = f"has never shown more than {largest[at[0], 0]:,.6g}"
    if too_low[at]:
        evidence = f"already shows {known[at]:,.6g}"
    return (
        f"its median at horizon {task.horizons[at[1]]} is {median[at]:,.6g} and its upper limit "
        f"{upper[at]:,.6g}, while {series} {evidence}"
    )
