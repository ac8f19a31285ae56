"""Tell real differences in a score from luck. docs/scoring.md gives the method.

The unit is the nowcast date. Errors last over many dates, so only the slow swings of the
difference between two models show how far its mean may be off. This follows Müller and Watson
(2016), Measuring uncertainty about long-run predictions.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax, stdtr

from nowbench_scoring.summary import tally_of
from nowbench_scoring.table import rows_by
from nowbench_scoring.tally import Tally

BETTER, WORSE = "better", "worse"
UNCLEAR, TOO_SHORT = "no clear difference", "too short to tell"
NO_RATIO = "no ratio"  # one of the two has no error at all, or a score below 0
LEVEL = 0.05
FEWEST_DATES, FEWEST_OVERLAPS = 8, 2
MOST_WAVES = 16  # the slowest cosine waves that are looked at
LONGEST_MEMORY = 45  # nowcast dates for which an error may last, unless targets overlap for longer
NOISE_SHARES = (0, 0.1)  # the strength of errors that do not last at all, beside those that do
LEAST_SD = 0.003  # of the log ratio, so that a ratio that rounds to 1.00 is never a finding
BISECTIONS = 40
WIDEST = 1000  # an interval that holds 1 and spans more than this factor says nothing

Overlap = Callable[[Mapping[str, Any], np.ndarray], int]


class Comparison(NamedTuple):
    """The 95% interval leaves out 1 exactly when the p-value is below 0.05."""

    lower: float = np.nan
    upper: float = np.nan
    p_value: float = np.nan
    verdict: str = TOO_SHORT


def compare(
    scores: pd.DataFrame,
    *,
    overlap: int | None = None,
    by: Sequence[str] = (),
    seed: int = 0,
    score: str = "wis",
) -> pd.DataFrame:
    """Say for each pair of models which is better, or that the difference could be luck.

    Parameters
    ----------
    scores : DataFrame
        From `score`, or the `scores` of a result. It needs the column `nowcast_date`.
    overlap : int, optional
        How many successive nowcast dates share a target. By default it is read from the scores,
        which do not show that sums over a window share more. For those, give the `overlap` of the
        evaluation in the result's `run`.
    by : list of str
        Compare separately within each value of these columns.
    seed : int
        It has no effect, since the test draws no random numbers.
    score : str
        The column to compare. Lower values must be better, and none below 0.

    Returns
    -------
    DataFrame
        For `model_id` against `other`: the `ratio` of their mean scores on shared tasks, its 95%
        interval from `lower` to `upper`, the `p_value` and the `verdict`. `p_holm` is the p-value
        after Holm's correction for the number of pairs.

    Examples
    --------
    >>> import pandas as pd
    >>> errors = [1, 2, 3] * 10
    >>> good = pd.DataFrame({"model_id": "good", "nowcast_date": range(30), "wis": errors})
    >>> poor = good.assign(model_id="poor", wis=3 * good["wis"])
    >>> compare(pd.concat([good, poor]))[["model_id", "other", "verdict"]]
      model_id other verdict
    0     good  poor  better
    1     poor  good   worse
    """
    if "nowcast_date" not in scores:
        raise ValueError(f"Expected a column 'nowcast_date', got {list(scores)}.")
    by_date = tally_of(scores, by, "nowcast_date", compared=[score])
    if overlap is None:
        overlap = _shared_dates(scores)
    return compare_tally(by_date, lambda key, dates: overlap).drop(columns="score")


def _shared_dates(scores: pd.DataFrame) -> int:
    """The most nowcast dates on which one model predicts the same target date."""
    if "target_date" in scores:
        dates = scores.groupby(["model_id", "target_date"], observed=True)["nowcast_date"]
        return int(dates.nunique().max())
    return scores["horizon"].nunique() if "horizon" in scores else 1


def compare_tally(by_date: Tally, overlap: Overlap) -> pd.DataFrame:
    """`overlap` is given a pair's values of the tally's columns, and its nowcast dates."""
    by = [*(name for name in by_date.by if name != "nowcast_date"), "score"]
    keys = [*by, "model_id", "other"]
    pairs = by_date.pairs[by_date.pairs["model_id"] < by_date.pairs["other"]]
    pairs = pairs.sort_values("nowcast_date", kind="stable")
    total, other, dates = (pairs[n].to_numpy() for n in ("total", "other_total", "nowcast_date"))
    rows = []
    for key, own in rows_by(pairs, keys):
        named = dict(zip(keys, key, strict=True))
        found = judge_ratio(total[own], other[own], overlap(named, dates[own]))
        rows.append((*named.values(), len(own), *found))
    tests = pd.DataFrame(rows, columns=[*keys, "dates", *Comparison._fields])
    tests = tests.astype({"dates": int, "lower": float, "upper": float, "p_value": float})
    adjusted = tests.groupby(by, dropna=False)["p_value"].transform(holm)
    tests.insert(len(tests.columns) - 1, "p_holm", adjusted)
    mirrored = tests.assign(
        model_id=tests["other"],
        other=tests["model_id"],
        lower=1 / tests["upper"],
        upper=1 / tests["lower"],
        verdict=tests["verdict"].replace({BETTER: WORSE, WORSE: BETTER}),
    )
    ratios = Tally.add([by_date], by[:-1]).ratios()
    return ratios.merge(pd.concat([tests, mirrored]).astype({k: ratios[k].dtype for k in keys}))


def fewest_dates(overlap: int) -> int:
    return max(FEWEST_DATES, FEWEST_OVERLAPS * overlap)


def judge_ratio(total: np.ndarray, other: np.ndarray, overlap: int) -> Comparison:
    """Judge sum(total) / sum(other), given two models' summed scores on each nowcast date."""
    if len(total) < fewest_dates(overlap):
        return Comparison()
    if min(total.min(), other.min()) < 0 or min(total.sum(), other.sum()) == 0:
        return Comparison(verdict=UNCLEAR if (total == other).all() else NO_RATIO)
    weight, sd, freedom = _uncertainty(total / total.sum(), other / other.sum(), overlap)

    def p_value(distance: float) -> float:
        return float(weight @ (2 * stdtr(freedom, -abs(distance) / sd)))

    log_ratio = np.log(total.sum() / other.sum())
    low, half_width = 0.0, 20 * sd.max()
    for _ in range(BISECTIONS):  # importing scipy's root finders would take longer than a study
        middle = (low + half_width) / 2
        low, half_width = (middle, half_width) if p_value(middle) > LEVEL else (low, middle)
    if half_width > max(np.log(WIDEST) / 2, abs(log_ratio)):
        return Comparison()
    found = p_value(log_ratio)
    verdict = UNCLEAR if found >= LEVEL else BETTER if log_ratio < 0 else WORSE
    return Comparison(
        np.exp(log_ratio - half_width), np.exp(log_ratio + half_width), found, verdict
    )


def _uncertainty(
    share: np.ndarray, other: np.ndarray, overlap: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The error of the log ratio, as a mixture of Student's t: weights, scales and their freedom.

    `share` and `other` are each date's share of the two models' scores. Each part of the mixture
    stands for one length of time for which errors may last, weighted by how well it fits.
    """
    dates = len(share)
    waves = int(min(MOST_WAVES, dates - 1, 1.5 * dates / overlap))
    frequency = np.pi * np.arange(waves + 1)
    cosines = np.cos(np.outer(frequency, np.arange(dates) + 0.5) / dates)
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)

    # Scores rise and fall with the epidemic, so differences are taken relative to their level.
    level = gaussian_filter1d((share + other) / 2, dates / waves / 2)
    swings = cosines[1:] @ ((share - other) / (level + 1e-300))

    slowest = min(max(dates / LONGEST_MEMORY, 1.25), dates / (2 * overlap))
    decays = np.geomspace(slowest, max(slowest, 100), 8)[:, None]
    lasting = 1 / (1 + (frequency / decays) ** 2)
    spectra = np.vstack([(1 - noise) * lasting + noise for noise in NOISE_SHARES])
    variance = (swings**2 / spectra[:, 1:]).mean(axis=1) + 1e-300
    weight = softmax(-np.log(spectra[:, 1:]).sum(axis=1) / 2 - waves / 2 * np.log(variance))
    sd = np.sqrt(variance * (spectra @ (cosines @ level) ** 2))
    return weight, np.maximum(sd, LEAST_SD), waves


def holm(p_values: np.ndarray | pd.Series) -> np.ndarray:
    """Holm's step-down correction. NaN is no test, and stays NaN."""
    values = np.array(p_values, dtype=float)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    remaining = np.arange(len(order), 0, -1)
    values[order] = np.minimum(np.maximum.accumulate(values[order] * remaining), 1)
    return values
