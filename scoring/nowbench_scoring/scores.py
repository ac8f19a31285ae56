"""Score a table of nowcasts. The list of scores is open: a user's function joins it."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nowbench_scoring import rules
from nowbench_scoring.scales import Scale, rescale
from nowbench_scoring.table import USUAL_LEVELS, Nowcasts, rows_by

SCORE_COLUMNS = (
    *("wis", "dispersion", "overprediction", "underprediction", "ae_median", "se_mean"),
    *("coverage_50", "coverage_95", "bias", "crps"),
)
PATH_SCORES = {"energy_score": rules.energy, "variogram_score": rules.variogram}
ARGUMENTS = ("observed", "quantiles", "levels", "median", "mean", "samples")
_COVERAGE = re.compile(r"coverage_(\d\d?(?:\.\d+)?)")

Function = Callable[..., Any]
MoreScores = Sequence[str | Function] | Mapping[str, Function] | str | Function
Further = Mapping[str, Function | None]  # None stands for a coverage, which its name defines


def score(
    table: pd.DataFrame,
    *,
    levels: Sequence[float] | None = None,
    scores: MoreScores = (),
    scale: Scale = "natural",
    log_offset: float = 1,
) -> pd.DataFrame:
    """Score a long table of nowcasts, giving one row per model and task.

    Parameters
    ----------
    table : DataFrame
        It needs the columns `model_id`, `output_type`, `output_type_id`, `value` and `observed`.
        All others say which task a row is for.
    levels : list of float, optional
        The quantile levels of the WIS. By default, those that every model uses.
    scores : list or dict
        More scores: names such as "coverage_90", or your own functions. A function names the
        arrays that it needs, out of `observed`, `quantiles`, `levels`, `median`, `mean` and
        `samples`, and returns one number per task.
    scale : {"natural", "log", "sqrt"} or function
        Predictions and truth are put on this scale first.
    log_offset : float
        The log scale is log(x + log_offset).

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"output_type_id": [0.25, 0.5, 0.75], "value": [10, 20, 30]})
    >>> table = table.assign(model_id="mine", output_type="quantile", observed=15)
    >>> def relative_error(observed, median):
    ...     return abs(median - observed) / observed
    >>> score(table, scores=[relative_error])[["wis", "relative_error"]].round(2)
       wis  relative_error
    0  5.0            0.33
    """
    if "observed" not in table:
        raise ValueError(f"Expected a column 'observed', got {list(table)}.")
    if not log_offset > 0:
        raise ValueError(f"Expected log_offset above 0, got {log_offset}.")
    nowcasts, further = Nowcasts.from_frame(table), further_scores(scores)
    if levels is None:
        used = list(levels_by_model(nowcasts).values())
        levels = shared_levels(used) if used else USUAL_LEVELS
    chosen = np.sort(np.array(levels, dtype=float))
    nowcasts = rescale(from_samples(nowcasts, chosen, further), scale, offset=log_offset)
    found = score_nowcasts(nowcasts, chosen, further, paths=nowcasts.samples is not None)
    found = found.drop(columns=[n for n in PATH_SCORES if n in found and found[n].isna().all()])
    found.attrs["own_scores"] = own_scores(further)
    return found


def further_scores(given: MoreScores) -> Further:
    """The scores by the name of their column, without those that are always there."""
    items = [given] if isinstance(given, str) or callable(given) else given
    named = (
        list(items.items())
        if isinstance(items, Mapping)
        else [(f if isinstance(f, str) else getattr(f, "__name__", ""), f) for f in items]
    )
    further: dict[str, Function | None] = {}
    for name, function in named:
        is_built_in = name in (*SCORE_COLUMNS, *PATH_SCORES) or bool(_COVERAGE.fullmatch(name))
        if not (callable(function) or is_built_in):
            raise ValueError(
                f"Expected a score such as coverage_90, or a function, got '{name}'. These are "
                f"always given: {', '.join(SCORE_COLUMNS)}."
            )
        if callable(function) and (is_built_in or name in further or not name.isidentifier()):
            raise ValueError(
                f"Expected a new name for your score, got '{name}'. To name it, give a dictionary "
                "such as scores={'my_score': function}."
            )
        if name not in (*SCORE_COLUMNS, *PATH_SCORES):
            further[name] = function if callable(function) else None
    return further


def own_scores(further: Further) -> list[str]:
    return [name for name, function in further.items() if function]


def score_columns(scores: pd.DataFrame, named: Sequence[str] = ()) -> list[str]:
    """The usual scores, and whichever others this table is known to have."""
    known = [*PATH_SCORES, "missing", *scores.attrs.get("own_scores", ()), *named]
    more = [name for name in scores if name in known or _COVERAGE.fullmatch(str(name))]
    return list(dict.fromkeys([*SCORE_COLUMNS, *map(str, more)]))


def coverage_levels(names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """The levels that bound the central interval, for each name such as coverage_90."""
    widths = {name: float(m[1]) / 100 for name in names if (m := _COVERAGE.fullmatch(name))}
    return {name: (round(0.5 - w / 2, 9), round(0.5 + w / 2, 9)) for name, w in widths.items()}


def from_samples(nowcasts: Nowcasts, levels: np.ndarray, further: Further) -> Nowcasts:
    """Where a task has samples, they supply the quantiles and the mean that it was not given.

    Quantiles are interpolated between the draws, as R's `quantile` does by default.
    """
    if nowcasts.samples is None:
        return nowcasts
    bounds = coverage_levels([*SCORE_COLUMNS, *further]).values()
    wanted = np.unique(np.concatenate([nowcasts.levels, levels, [0.5], *bounds]).round(9))
    quantiles, mean = nowcasts.at_levels(wanted).copy(), nowcasts.mean.copy()
    draws = (~np.isnan(nowcasts.samples)).sum(axis=1)
    lacks_quantiles = np.isnan(quantiles).all(axis=1)
    for count in np.unique(draws[(lacks_quantiles | np.isnan(mean)) & (draws > 0)]):
        rows = np.flatnonzero((draws == count) & (lacks_quantiles | np.isnan(mean)))
        ordered = np.sort(nowcasts.samples[rows])[:, :count]
        mean[rows] = np.where(np.isnan(mean[rows]), ordered.mean(axis=1), mean[rows])
        own = lacks_quantiles[rows]
        quantiles[rows[own]] = np.quantile(ordered[own], wanted, axis=1).T
    return replace(nowcasts, levels=wanted, quantiles=quantiles, mean=mean)


def score_nowcasts(
    nowcasts: Nowcasts, levels: np.ndarray, further: Further | None = None, *, paths: bool = False
) -> pd.DataFrame:
    """The keys, `observed` and every score. A score is NaN where a value that it needs is."""
    observed, further = nowcasts.observed, further or {}
    assert observed is not None
    quantiles, median = nowcasts.at_levels(levels), nowcasts.at_levels([0.5])[:, 0]
    if nowcasts.median is not None:
        median = np.where(np.isnan(median), nowcasts.median, median)
    samples = np.empty((len(observed), 0)) if nowcasts.samples is None else nowcasts.samples
    covered = {
        name: rules.coverage(observed, *nowcasts.at_levels(bounds).T)
        for name, bounds in coverage_levels([*SCORE_COLUMNS, *further]).items()
    }
    scores = {
        "observed": observed,
        **rules.wis_parts(observed, quantiles, levels),
        "ae_median": np.abs(median - observed),
        "se_mean": (nowcasts.mean - observed) ** 2,
        **covered,
        "bias": rules.bias(observed, quantiles, levels),
        "crps": rules.crps(observed, samples),
        **(_path_scores(nowcasts, observed, samples) if paths else {}),
    }
    given = (observed, quantiles, levels, median, nowcasts.mean, samples)
    for name, function in further.items():
        if name in ("observed", *nowcasts.keys):
            raise ValueError(f"Expected a new name for your score, got that of the column {name}.")
        if function:
            scores[name] = _own_score(name, function, dict(zip(ARGUMENTS, given, strict=True)))
    return pd.concat([nowcasts.keys, pd.DataFrame(scores, copy=False)], axis=1)


def _own_score(name: str, function: Function, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """Parameters of other names get the truth, the quantiles and the levels, as in scoringutils."""
    parameters = inspect.signature(function).parameters.values()
    needed = [p.name for p in parameters if p.name in arrays or p.default is p.empty]
    if set(needed) <= set(arrays):
        found = function(**{own: arrays[own].copy() for own in needed})
    elif len(needed) == 3:
        found = function(*(arrays[own].copy() for own in ARGUMENTS[:3]))
    else:
        raise ValueError(
            f"Expected the score {name} to take some of {', '.join(ARGUMENTS)}, got "
            f"{', '.join(needed)}."
        )
    values, shape = np.asarray(found, float), arrays["observed"].shape
    if values.shape != shape:
        raise ValueError(
            f"Expected the score {name} to return one number per task, with the shape {shape}, "
            f"got the shape {values.shape}."
        )
    if np.isinf(values).any():
        at = arrays["observed"][np.isinf(values)][0]
        raise ValueError(f"The score {name} is infinite where {at:g} was observed.")
    return values


def _path_scores(
    nowcasts: Nowcasts, observed: np.ndarray, samples: np.ndarray
) -> dict[str, np.ndarray]:
    """A path joins the target dates of one model, nowcast date and stratum that share their sample
    ids. Its score stands in each of its rows."""
    scores = {name: np.full(len(observed), np.nan) for name in PATH_SCORES}
    draws = (~np.isnan(samples)).sum(axis=1)
    keys = nowcasts.keys.drop(columns=["target_date", "horizon"], errors="ignore")
    keys = keys.assign(**{" ids": 0 if nowcasts.sample_ids is None else nowcasts.sample_ids})
    scorable = np.flatnonzero((draws > 0) & ~np.isnan(observed))
    for _, own in rows_by(keys.iloc[scorable], list(keys.columns)) if scorable.size else ():
        rows = scorable[own]
        drawn = samples[rows].T
        if len(rows) > 1 and len(drawn := drawn[~np.isnan(drawn).any(axis=1)]):
            for name, rule in PATH_SCORES.items():
                scores[name][rows] = rule(observed[rows], drawn)
    return scores


def levels_by_model(nowcasts: Nowcasts) -> dict[str, frozenset[float]]:
    """The levels that each model with quantiles uses anywhere."""
    given = pd.DataFrame(~np.isnan(nowcasts.quantiles))
    used = given.groupby(nowcasts.keys["model_id"], observed=True).any()
    return {
        model: frozenset(nowcasts.levels[row].tolist())
        for model, row in zip(used.index, used.to_numpy(bool), strict=True)
        if row.any()
    }


def shared_levels(used: Sequence[frozenset[float]]) -> list[float]:
    return sorted(frozenset.intersection(*used)) if used else []
