"""Score a table of nowcasts, on a chosen scale."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from nowbench_scoring import rules
from nowbench_scoring.table import Nowcasts

SCALES = ("natural", "log", "per_100k")
SCORE_COLUMNS = (
    *("wis", "dispersion", "overprediction", "underprediction", "ae_median", "se_mean"),
    *("coverage_50", "coverage_95", "bias", "crps"),
)


def score(table: pd.DataFrame, *, levels: Sequence[float] | None = None) -> pd.DataFrame:
    """Score a long table of nowcasts that has a column `observed`: one row per model and task.

    The WIS is taken over `levels`; by default, over those that every model uses.
    """
    if "observed" not in table:
        raise ValueError(f"Expected a column 'observed', got {list(table)}.")
    nowcasts = Nowcasts.from_frame(table)
    if levels is None:
        levels = shared_levels(list(levels_by_model(nowcasts).values()))
    return score_nowcasts(nowcasts, np.sort(np.array(levels, dtype=float)))


def score_nowcasts(nowcasts: Nowcasts, levels: np.ndarray) -> pd.DataFrame:
    """The keys, `observed` and every score. A score is NaN where a value that it needs is."""
    observed = nowcasts.observed
    assert observed is not None
    quantiles = nowcasts.at_levels(levels)
    low_95, low_50, median, high_50, high_95 = nowcasts.at_levels([0.025, 0.25, 0.5, 0.75, 0.975]).T
    if nowcasts.median is not None:
        median = np.where(np.isnan(median), nowcasts.median, median)
    samples = np.empty((len(observed), 0)) if nowcasts.samples is None else nowcasts.samples
    scores = {
        "observed": observed,
        **rules.wis_parts(observed, quantiles, levels),
        "ae_median": np.abs(median - observed),
        "se_mean": (nowcasts.mean - observed) ** 2,
        "coverage_50": rules.coverage(observed, low_50, high_50),
        "coverage_95": rules.coverage(observed, low_95, high_95),
        "bias": rules.bias(observed, quantiles, levels),
        "crps": rules.crps(observed, samples),
    }
    return pd.concat([nowcasts.keys, pd.DataFrame(scores)], axis=1)


def rescale(
    nowcasts: Nowcasts, scale: str, population: np.ndarray | None = None, offset: float = 1
) -> Nowcasts:
    """Predictions and truth on one of SCALES."""
    scaled: dict[str, Any] = {
        name: on_scale(values, scale, population, offset)
        for name in ("quantiles", "mean", "median", "samples", "observed")
        if (values := getattr(nowcasts, name)) is not None
    }
    return replace(nowcasts, **scaled)


def on_scale(
    values: np.ndarray, scale: str, population: np.ndarray | None, offset: float = 1
) -> np.ndarray:
    """As they are, as log(x + offset) with x at least 0, or per 100,000 of each population."""
    if scale == "natural":
        return values
    if scale == "log":
        return np.log1p(np.maximum(values, 0) / offset) + np.log(offset)
    if scale == "per_100k" and population is not None:
        return (values.T / population * 100_000).T
    raise ValueError(f"Expected a scale among {SCALES}, the last with populations, got '{scale}'.")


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
