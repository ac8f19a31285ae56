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
FAR_MEDIAN = 10
FAR_LIMIT = 100


def checked(nowcast: Nowcast, task: Task, covered: np.ndarray, optional: Any) -> Nowcast:
    """Return the answer in plain arrays and plain text, or raise an error that names its fault.

    `covered` has the shape (strata,), and the strata that it leaves out become NaN. Other values
    must be finite, but may be NaN where `optional` is true. That is one truth value, or an array of
    the shape (strata, horizons). An answer with only samples gets its quantiles from them.
    """
    if not isinstance(nowcast, Nowcast):
        raise TypeError(f"expected a nowbench.Nowcast, got {type(nowcast).__name__}")
    if nowcast.joint not in (None, *get_args(Joint)):
        raise ValueError(f"expected joint to be one of {get_args(Joint)}, got {nowcast.joint!r}")
    targets = (len(covered), len(task.horizons))
    has_paths_only = is_paths_only(nowcast)

    arrays: dict[str, Any] = {}
    if not has_paths_only:
        shape = (*targets, len(task.levels))
        arrays["quantiles"] = _as_array(nowcast.quantiles, "quantiles", shape, covered, optional)
    if nowcast.mean is not None:
        arrays["mean"] = _as_array(nowcast.mean, "means", targets, covered, optional)
    if nowcast.samples is not None:
        draws = [max(size, 1) for size in np.shape(nowcast.samples)[-1:]]  # any number but 0
        shape_of_draws = (*targets, *draws)
        arrays["samples"] = _as_array(nowcast.samples, "samples", shape_of_draws, covered, optional)
    if has_paths_only:
        arrays["quantiles"] = quantiles_of(arrays["samples"], task.levels)
        arrays.setdefault("mean", arrays["samples"].mean(axis=-1))
    if nowcast.errors is not None:
        errors = np.array(nowcast.errors, dtype=float)
        if errors.shape[:-1] != targets:
            raise ValueError(f"expected errors of shape {(*targets, 'any')}, got {errors.shape}")
        arrays["errors"] = errors

    return replace(
        nowcast,
        **arrays,
        joint=nowcast.joint or ("horizons" if has_paths_only else "none"),
        converged=bool(nowcast.converged),
        diagnostics={str(name): _plain(value) for name, value in nowcast.diagnostics.items()},
        notes=_sentences(nowcast.notes),
        warnings=_sentences(nowcast.warnings),
    )


def _as_array(
    given: Any, what: str, shape: tuple[int, ...], covered: np.ndarray, optional: Any
) -> np.ndarray:
    """Return a copy of one of the answer's arrays, after the checks that `checked` describes."""
    values = np.array(given, dtype=float)
    if values.shape != shape:
        raise ValueError(f"expected {what} of shape {shape}, got {values.shape}")
    by_target = values.reshape(*shape[:2], -1)
    is_required = ~np.asarray(optional)[..., None]
    is_faulty = np.isinf(by_target) | (np.isnan(by_target) & is_required)
    faults = int(is_faulty[covered].sum())
    if faults:
        raise ValueError(f"expected finite {what}, got {faults} that are NaN or infinite")
    values[~covered] = np.nan
    return values


def is_paths_only(nowcast: Nowcast) -> bool:
    """Return whether the answer has samples and no quantiles."""
    has_quantiles = nowcast.quantiles is not None and np.size(nowcast.quantiles) > 0
    return nowcast.samples is not None and not has_quantiles


def _plain(value: Any) -> Any:
    """Return a diagnostic as one cell of a table: an array or another object becomes text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    return value if isinstance(value, int | float | str | None) else str(value)


def _sentences(texts: Any) -> tuple[str, ...]:
    """Return one text, or several, as a tuple."""
    return (texts,) if isinstance(texts, str) else tuple(map(str, texts))


def implausibility(nowcast: Nowcast, vintage: Vintage, task: Task, known: np.ndarray) -> str | None:
    """Return in words what is hard to believe about a nowcast, or None if nothing is.

    That is a median or an upper limit far above any value that the stratum has shown, or a median
    far below what is `known` already. `known` has the shape (strata, horizons).
    """
    nearest_to_median = np.abs(np.array(task.levels) - 0.5).argmin()
    highest_up_to_99 = max(bisect_right(task.levels, 0.99) - 1, 0)
    median = nowcast.quantiles[..., nearest_to_median]
    upper = nowcast.quantiles[..., highest_up_to_99]
    slack = np.where(vintage.is_rate, 0, 1)[:, None]  # one more case is never a surprise

    def is_far_above(largest: np.ndarray) -> np.ndarray:
        bound = largest + slack
        return (median > FAR_MEDIAN * bound) | (upper > FAR_LIMIT * bound)

    largest = _largest_by_stratum(known)
    if is_far_above(largest).any():  # only now is the whole series worth reading
        every_date = replace(task, horizons=tuple(range(-min(vintage.span, MAX_STEPS) + 1, 1)))
        largest = _largest_by_stratum(window_sums(vintage.counts(every_date.rows), every_date))
    is_too_low = (known >= 0) & (median < known / FAR_MEDIAN - slack)
    is_implausible = is_far_above(largest) | is_too_low
    if not is_implausible.any():
        return None

    stratum, column = np.argwhere(is_implausible)[0]
    series = ", ".join(vintage.strata[stratum]) or "the series"
    if is_too_low[stratum, column]:
        evidence = f"already shows {known[stratum, column]:,.6g}"
    else:
        evidence = f"has never shown more than {largest[stratum, 0]:,.6g}"
    return (
        f"its median at horizon {task.horizons[column]} is {median[stratum, column]:,.6g} and its "
        f"upper limit {upper[stratum, column]:,.6g}, while {series} {evidence}"
    )


def _largest_by_stratum(values: np.ndarray) -> np.ndarray:
    """Return each row's largest size, passing over NaN. Shape (strata, 1)."""
    return np.fmax.reduce(np.abs(values), axis=1, keepdims=True)
