"""Score a table of nowcasts, by the rules in rules.py and by any functions of the user's."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nowbench_scoring import rules
from nowbench_scoring.distinct import rows_by
from nowbench_scoring.scales import Scale, rescale
from nowbench_scoring.table import USUAL_LEVELS, Nowcasts

SCORE_COLUMNS = (
    "wis",
    "dispersion",
    "overprediction",
    "underprediction",
    "ae_median",
    "se_mean",
    "coverage_50",
    "coverage_95",
    "bias",
    "crps",
)
PATH_SCORES = {"energy_score": rules.energy, "variogram_score": rules.variogram}
# The arrays that a user's function can ask for, by the names of its parameters.
ARGUMENTS = ("observed", "quantiles", "levels", "median", "mean", "samples")
_COVERAGE = re.compile(r"coverage_(\d\d?(?:\.\d+)?)")  # such as coverage_90 or coverage_97.5

Function = Callable[..., Any]
MoreScores = (
    Sequence[str | Function] | Mapping[str, Function] | str | Function
)  # as users give them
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
    nowcasts = Nowcasts.from_frame(table)
    further = further_scores(scores)
    if levels is None:
        used = list(levels_by_model(nowcasts).values())
        levels = shared_levels(used) if used else USUAL_LEVELS
    rising_levels = np.sort(np.array(levels, dtype=float))
    nowcasts = from_samples(nowcasts, rising_levels, further)
    nowcasts = rescale(nowcasts, scale, offset=log_offset)
    scored = score_nowcasts(nowcasts, rising_levels, further, paths=nowcasts.samples is not None)
    empty = [name for name in PATH_SCORES if name in scored and scored[name].isna().all()]
    scored = scored.drop(columns=empty)
    scored.attrs["own_scores"] = own_scores(further)  # so that `summarise` knows them for scores
    return scored


def further_scores(given: MoreScores) -> Further:
    """Return the scores by the name of their column, without those that are always there.

    For example, ["wis", "coverage_90", f] gives {"coverage_90": None, "f": f}.
    """
    further: dict[str, Function | None] = {}
    for name, function in _named(given):
        is_always_given = name in SCORE_COLUMNS or name in PATH_SCORES
        is_built_in = is_always_given or bool(_COVERAGE.fullmatch(name))
        if callable(function):
            if is_built_in or name in further or not name.isidentifier():
                raise ValueError(
                    f"Expected a new name for your score, got '{name}'. To name it, give a "
                    "dictionary such as scores={'my_score': function}."
                )
            further[name] = function
        elif not is_built_in:
            raise ValueError(
                f"Expected a score such as coverage_90, or a function, got '{name}'. These are "
                f"always given: {', '.join(SCORE_COLUMNS)}."
            )
        elif not is_always_given:
            further[name] = None
    return further


def _named(given: MoreScores) -> list[tuple[str, str | Function]]:
    """Return each of the given scores after its name."""
    if isinstance(given, str) or callable(given):
        given = [given]
    if isinstance(given, Mapping):
        return list(given.items())
    return [(one if isinstance(one, str) else getattr(one, "__name__", ""), one) for one in given]


def own_scores(further: Further) -> list[str]:
    """Return the names of the scores that are the user's own functions."""
    return [name for name, function in further.items() if function]


def score_columns(scores: pd.DataFrame, named: Sequence[str] = ()) -> list[str]:
    """Return the names of the usual scores, and of the others that this table is known to have."""
    known = [*PATH_SCORES, "missing", *scores.attrs.get("own_scores", ()), *named]
    more = [name for name in scores if name in known or _COVERAGE.fullmatch(str(name))]
    return list(dict.fromkeys([*SCORE_COLUMNS, *map(str, more)]))


def coverage_levels(names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Return the levels that bound each coverage's interval: coverage_90 has (0.05, 0.95).

    Names of other scores are passed over.
    """
    bounds = {}
    for name in names:
        if match := _COVERAGE.fullmatch(name):
            width = float(match[1]) / 100
            bounds[name] = (round(0.5 - width / 2, 9), round(0.5 + width / 2, 9))
    return bounds


def from_samples(nowcasts: Nowcasts, levels: np.ndarray, further: Further) -> Nowcasts:
    """Return the nowcasts with absent quantiles and means taken from the samples.

    A row without any quantile gets those at `levels`, the median and the ends of each coverage's
    interval. They are interpolated between the draws, as R's `quantile` does by default.
    """
    if nowcasts.samples is None:
        return nowcasts
    bounds = coverage_levels([*SCORE_COLUMNS, *further]).values()
    wanted = np.unique(np.concatenate([nowcasts.levels, levels, [0.5], *bounds]).round(9))
    quantiles = nowcasts.at_levels(wanted).copy()
    mean = nowcasts.mean.copy()
    draws = (~np.isnan(nowcasts.samples)).sum(axis=1)
    lacks_quantiles = np.isnan(quantiles).all(axis=1)
    lacks_mean = np.isnan(mean)
    can_be_filled = (lacks_quantiles | lacks_mean) & (draws > 0)
    for count in np.unique(draws[can_be_filled]):  # rows with equally many draws go together
        rows = np.flatnonzero(can_be_filled & (draws == count))
        ordered = np.sort(nowcasts.samples[rows])[:, :count]  # NaN goes last
        mean[rows] = np.where(lacks_mean[rows], ordered.mean(axis=1), mean[rows])
        lacking = lacks_quantiles[rows]
        quantiles[rows[lacking]] = np.quantile(ordered[lacking], wanted, axis=1).T
    return replace(nowcasts, levels=wanted, quantiles=quantiles, mean=mean)


def score_nowcasts(
    nowcasts: Nowcasts, levels: np.ndarray, further: Further | None = None, *, paths: bool = False
) -> pd.DataFrame:
    """Return a table of the keys, `observed` and every score, with a row for each nowcast.

    The WIS and the bias use the quantiles at `levels`. With `paths`, the energy and variogram
    scores are given too. A score is NaN where a value that it needs is.
    """
    observed = nowcasts.observed
    assert observed is not None
    further = further or {}
    quantiles = nowcasts.at_levels(levels)
    median = nowcasts.at_levels([0.5])[:, 0]
    if nowcasts.median is not None:
        median = np.where(np.isnan(median), nowcasts.median, median)
    samples = np.empty((len(observed), 0)) if nowcasts.samples is None else nowcasts.samples
    coverages = {
        name: rules.coverage(observed, *nowcasts.at_levels(bounds).T)
        for name, bounds in coverage_levels([*SCORE_COLUMNS, *further]).items()
    }
    scores = {
        "observed": observed,
        **rules.wis_parts(observed, quantiles, levels),
        "ae_median": rules.absolute_error(observed, median),
        "se_mean": rules.squared_error(observed, nowcasts.mean),
        **coverages,
        "bias": rules.bias(observed, quantiles, levels),
        "crps": rules.crps(observed, samples),
    }
    if paths:
        scores |= _path_scores(nowcasts, observed, samples)

    given = (observed, quantiles, levels, median, nowcasts.mean, samples)
    arrays = dict(zip(ARGUMENTS, given, strict=True))
    for name, function in further.items():
        if name in ("observed", *nowcasts.keys):
            raise ValueError(f"Expected a new name for your score, got that of the column {name}.")
        if function:
            scores[name] = _own_score(name, function, arrays)
    return pd.concat([nowcasts.keys, pd.DataFrame(scores, copy=False)], axis=1)


def _own_score(name: str, function: Function, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """Call a user's function with copies of the arrays that it names, and check what it returns.

    A function of three parameters with other names gets the truth, the quantiles and the levels, as
    in scoringutils.
    """
    parameters = inspect.signature(function).parameters.values()
    needed = [p.name for p in parameters if p.name in arrays or p.default is p.empty]
    if set(needed) <= set(arrays):
        returned = function(**{argument: arrays[argument].copy() for argument in needed})
    elif len(needed) == 3:
        returned = function(*(arrays[argument].copy() for argument in ARGUMENTS[:3]))
    else:
        raise ValueError(
            f"Expected the score {name} to take some of {', '.join(ARGUMENTS)}, got "
            f"{', '.join(needed)}."
        )
    values = np.asarray(returned, float)
    shape = arrays["observed"].shape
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
    """Return the energy and the variogram score for each row. Each has the shape (rows,).

    A path joins the target dates of one model, nowcast date and stratum that share their sample
    ids. Its score stands in each of its rows, and is NaN if it has only one.
    """
    scores = {name: np.full(len(observed), np.nan) for name in PATH_SCORES}
    has_draws = ~np.isnan(samples).all(axis=1)
    scorable = np.flatnonzero(has_draws & ~np.isnan(observed))
    if not scorable.size:
        return scores
    keys = nowcasts.keys.drop(columns=["target_date", "horizon"], errors="ignore")
    # The column's name is free, since the long table's own columns are never keys.
    keys = keys.assign(output_type_id=0 if nowcasts.sample_ids is None else nowcasts.sample_ids)
    for _, positions in rows_by(keys.iloc[scorable], list(keys.columns)):
        rows = scorable[positions]
        paths = samples[rows].T
        whole_paths = paths[~np.isnan(paths).any(axis=1)]
        if len(rows) > 1 and len(whole_paths):
            for name, rule in PATH_SCORES.items():
                scores[name][rows] = rule(observed[rows], whole_paths)
    return scores


def levels_by_model(nowcasts: Nowcasts) -> dict[str, frozenset[float]]:
    """Return the levels that each model uses anywhere. Models without quantiles are left out."""
    given = pd.DataFrame(~np.isnan(nowcasts.quantiles))
    used = given.groupby(nowcasts.keys["model_id"], observed=True).any()
    return {
        model: frozenset(nowcasts.levels[row].tolist())
        for model, row in zip(used.index, used.to_numpy(bool), strict=True)
        if row.any()
    }


def shared_levels(used: Sequence[frozenset[float]]) -> list[float]:
    """Return the levels that are in all of these sets, in rising order."""
    return sorted(frozenset.intersection(*used)) if used else []
