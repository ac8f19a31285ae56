"""Compare each pair of models: the ratio of their mean scores, its interval and a verdict."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from nowbench_scoring.significance import BETTER, WORSE, Judgement, holm, judge_ratio
from nowbench_scoring.summary import as_list, refuse_clashes, tally_of
from nowbench_scoring.table import rows_by
from nowbench_scoring.tally import Tally

COMPARISON_COLUMNS = ("other", "n", "ratio", "dates", "p_holm", *Judgement._fields)


class Period(NamedTuple):
    """What one nowcast value covers: it sums `window` steps, which are `step` days long."""

    step: float
    window: int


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
        How many successive nowcast dates share a date of the data. By default, each pair's follows
        from its horizons. A result's `scores` also know the window of their sums, but pandas
        forgets it in a merge. For sums in any other table, give the number of horizons plus the
        window, less one.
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
    by = as_list(by)
    refuse_clashes(by, COMPARISON_COLUMNS)
    if "step" in scores.attrs:  # the scores of a result
        period = Period(scores.attrs["step"], scores.attrs["window"])
    else:
        period = Period(_step_of(scores), window=1)
        if "target_date" in scores and "horizon" not in by:
            # Others count horizons in other units, so the dates decide.
            days_ahead = _days(scores["target_date"]) - _days(scores["nowcast_date"])
            scores = scores.assign(horizon=np.ceil(days_ahead / period.step))
    by_date = tally_of(scores, [*by, "nowcast_date"], compared=[score])
    return compare_pairs(by_date, score, period, overlap)


def compare_pairs(
    by_date: Tally, score: str, period: Period, overlap: int | None = None
) -> pd.DataFrame:
    """Return the table of `compare`, from a tally by nowcast date and any other columns.

    Unless an `overlap` is given, a pair has that of its model with the fewer horizons, since the
    two are compared only where both have a nowcast.
    """
    by = [name for name in by_date.by if name != "nowcast_date"]
    keys = [*by, "model_id", "other"]
    overall = by_date.summed_to(by)
    days_covered = _days_covered(overall, period)

    pairs = by_date.pairs[score]
    pairs = pairs[pairs["model_id"] < pairs["other"]]  # each pair is tested once
    days = _days(pairs["nowcast_date"])
    model_sums, other_sums = pairs["score_sum"].to_numpy(), pairs["other_score_sum"].to_numpy()
    rows = []
    for (*cell, model, other), positions in rows_by(pairs, keys):
        date_order = positions[np.argsort(days[positions], kind="stable")]
        shared_days = min(
            days_covered[_text_key(cell, model)], days_covered[_text_key(cell, other)]
        )
        pair_overlap = overlap or _overlap(shared_days, days[date_order])
        judgement = judge_ratio(model_sums[date_order], other_sums[date_order], pair_overlap)
        rows.append((*cell, model, other, len(positions), *judgement))

    tests = pd.DataFrame(rows, columns=[*keys, "dates", *Judgement._fields])
    tests = tests.astype({"dates": int, "lower": float, "upper": float, "p_value": float})
    p_holm = np.full(len(tests), np.nan)
    # Holm's correction is made among the pairs that have the same values in the columns `by`.
    families = [np.arange(len(tests))]
    if by:
        families = [positions for _, positions in rows_by(tests, by)]
    for family in families:
        p_holm[family] = holm(tests["p_value"].iloc[family])
    tests.insert(len(tests.columns) - 1, "p_holm", p_holm)

    ratios = overall.ratios(score)
    both_ways = pd.concat([tests, _mirrored(tests)])
    return ratios.merge(both_ways.astype({key: ratios[key].dtype for key in keys}))


def longest_overlap(by_date: Tally, period: Period) -> int:
    """Return the largest overlap that any model has with itself."""
    by = [name for name in by_date.by if name != "nowcast_date"]
    days_covered = _days_covered(by_date.summed_to(by), period)
    days = _days(by_date.sums["nowcast_date"])
    return max(
        _overlap(days_covered[_text_key(cell, model)], np.sort(days[positions]))
        for (*cell, model), positions in rows_by(by_date.sums, [*by, "model_id"])
    )


def _days_covered(tally: Tally, period: Period) -> dict[tuple[str, ...], float]:
    """Return for each model how many days of data its nowcasts of one date cover together."""
    sums = tally.sums
    steps = sums["highest_horizon"] - sums["lowest_horizon"] + period.window
    labels = sums[[*tally.by, "model_id"]].itertuples(index=False, name=None)
    return {
        _text_key(cell, model): days
        for (*cell, model), days in zip(labels, steps * period.step, strict=True)
    }


def _text_key(cell: Sequence[object], model: object) -> tuple[str, ...]:
    """Return labels as text, since a label that is NaN would not equal itself."""
    return tuple(map(str, [*cell, model]))


def _overlap(days_covered: float, nowcast_days: np.ndarray) -> int:
    """Return how many successive nowcast dates share a date of the data.

    That is the time which one date's nowcasts cover, over the usual time between nowcast dates.
    """
    if len(nowcast_days) < 2:
        return 1
    return max(round(days_covered / np.median(np.diff(nowcast_days))), 1)


def _mirrored(tests: pd.DataFrame) -> pd.DataFrame:
    """Return the same tests with the two models swapped."""
    return tests.assign(
        model_id=tests["other"],
        other=tests["model_id"],
        lower=1 / tests["upper"],
        upper=1 / tests["lower"],
        verdict=tests["verdict"].replace({BETTER: WORSE, WORSE: BETTER}),
    )


def _step_of(scores: pd.DataFrame) -> float:
    """Return the usual number of days between target dates, or else between nowcast dates."""
    for name in ("target_date", "nowcast_date"):
        if name in scores:
            days = np.unique(_days(scores[name].drop_duplicates()))
            if len(days) > 1:
                return float(np.median(np.diff(days)))
    return 1


def _days(dates: pd.Series) -> np.ndarray:
    """Return dates as numbers of days. Numbers stay, and other labels count up in sorted order."""
    position, distinct = pd.factorize(np.asarray(dates), sort=True)
    if distinct.dtype.kind in "iuf":
        return distinct[position].astype(float)
    try:
        times = pd.to_datetime(distinct, format="ISO8601", utc=True)
    except (TypeError, ValueError):
        return position.astype(float)
    days = (times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)
    return np.asarray(days, float)[position]
