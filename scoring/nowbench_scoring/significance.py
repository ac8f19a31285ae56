"""Tell real differences in WIS from luck.

The unit is the nowcast date. `overlap` is the number of successive nowcast dates whose errors
share a reference date; a study holds only about dates / overlap independent stretches.
"""

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from nowbench_scoring.summary import tally_of
from nowbench_scoring.tally import Tally

FEWEST_STRETCHES = 2
RELIABLE_STRETCHES = 4
RESAMPLES = 1000
SHORTEST_BLOCK = 3


def compare(
    scores: pd.DataFrame, *, overlap: int, by: Sequence[str] = (), seed: int = 0
) -> pd.DataFrame:
    """For each pair of models: the WIS `ratio`, its 95% interval and a Diebold-Mariano test.

    `p_holm` is the p-value after Holm's correction over the pairs within each value of `by`.
    """
    by_date = tally_of(scores, by, "nowcast_date")
    return compare_tally(by_date, overlap, seed)


def compare_tally(by_date: Tally, overlap: int, seed: int) -> pd.DataFrame:
    by = [name for name in by_date.by if name != "nowcast_date"]
    pairs = by_date.pairs[by_date.pairs["model_id"] < by_date.pairs["other"]]
    pairs = pairs.sort_values("nowcast_date", kind="stable")
    total, other, n = (pairs[name].to_numpy(float) for name in ("total", "other_total", "n"))
    found = pairs.groupby([*by, "model_id", "other"], sort=False).indices
    measured = [
        (
            len(rows),
            *ratio_interval(total[rows], other[rows], overlap, np.random.default_rng(seed)),
            diebold_mariano((total[rows] - other[rows]) / n[rows].mean(), overlap),
        )
        for rows in found.values()
    ]
    columns = [*by, "model_id", "other", "dates", "lower", "upper", "p_value"]
    rows = [
        (*key, *values) for key, values in zip(cast(Iterable[tuple], found), measured, strict=True)
    ]
    tests = pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[-4:], float))
    p_values = tests["p_value"]
    tests["p_holm"] = (
        p_values.groupby([tests[name] for name in by]).transform(holm) if by else holm(p_values)
    )
    mirrored = tests.assign(
        model_id=tests["other"],
        other=tests["model_id"],
        lower=1 / tests["upper"],
        upper=1 / tests["lower"],
    )
    ratios = Tally.add([by_date], by).ratios()
    both = pd.concat([tests, mirrored]).astype({"dates": int})
    return ratios.merge(both.astype({name: ratios[name].dtype for name in columns[:-4]}))


def ratio_interval(
    total: np.ndarray, other: np.ndarray, overlap: int, rng: np.random.Generator
) -> tuple[float, float]:
    """A 95% interval for sum(total) / sum(other), from a circular moving-block bootstrap.

    Percentiles of so few blocks would be too narrow. So the bootstrap gives the standard error of
    the log ratio, and Student's t with a degree of freedom per further block gives the width.
    """
    dates, block = len(total), max(overlap, SHORTEST_BLOCK)
    if dates < FEWEST_STRETCHES * block or min(total.sum(), other.sum()) <= 0:
        return np.nan, np.nan
    blocks = dates // block
    within = (np.arange(dates)[:, None] + np.arange(block)) % dates
    starts = rng.integers(dates, size=(RESAMPLES, blocks))
    resampled = [series[within].sum(axis=1)[starts].sum(axis=1) for series in (total, other)]
    if min(sums.min() for sums in resampled) <= 0:
        return np.nan, np.nan
    # Blocks understate the variance twice: they are centred on their own series, and they cut the
    # errors that straddle them, which costs up to a third if all of an overlap weighs the same.
    variance = np.log(resampled[0] / resampled[1]).var() * blocks * block / (dates - block)
    variance /= 1 - (overlap - 1 / overlap) / (3 * block)
    half_width = stdtrit(dates / block - 1, 0.975) * np.sqrt(variance)
    ratio = total.sum() / other.sum()
    return ratio * np.exp(-half_width), ratio * np.exp(half_width)


def diebold_mariano(differences: np.ndarray, overlap: int) -> float:
    """The two-sided p-value for a mean score difference of 0, given one difference per date.

    The long-run variance is the mean square of the slowest cosine transforms of the series, which
    makes the statistic Student's t with as many degrees of freedom.
    """
    dates, block = len(differences), max(overlap, SHORTEST_BLOCK)
    if dates < FEWEST_STRETCHES * block:
        return np.nan
    freedom = int(min(max(0.75 * dates / block, 1), max(0.4 * dates ** (2 / 3), 1)))
    angles = np.pi * np.outer(np.arange(1, freedom + 1), np.arange(dates) + 0.5) / dates
    variance = 2 / dates * np.mean((np.cos(angles) @ differences) ** 2)
    if variance == 0:
        return float(differences.mean() == 0)
    return float(2 * stdtr(freedom, -abs(differences.mean()) / np.sqrt(variance / dates)))


def holm(p_values: np.ndarray | pd.Series) -> np.ndarray:
    """Holm's step-down correction. NaN is no test, and stays NaN."""
    values = np.array(p_values, dtype=float)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    remaining = np.arange(len(order), 0, -1)
    values[order] = np.minimum(np.maximum.accumulate(values[order] * remaining), 1)
    return values
