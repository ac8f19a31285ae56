"""Tell the quantile levels that a round did not ask for from those that a nowcast just lacks."""

import numpy as np

from nowbench_scoring.table import Nowcasts, row_codes, rows_by


def unasked_levels(nowcasts: Nowcasts) -> np.ndarray:
    """Return which levels each row's round did not ask for. Shape (rows, levels).

    A round is one nowcast date of one target. It did not ask for a level that no model gave in it,
    unless that looks like a slip.
    """
    is_given = ~np.isnan(nowcasts.quantiles)
    is_unasked = np.zeros_like(is_given)
    has_quantiles = np.flatnonzero(is_given.any(axis=1))
    keys = nowcasts.keys.iloc[has_quantiles]
    if is_given[has_quantiles].all():
        return is_unasked
    model = row_codes(keys, ["model_id"])[0]
    targets = ["target"] if "target" in keys else []
    target = row_codes(keys, targets)[0]
    for own in (np.flatnonzero(target == code) for code in np.unique(target)):
        given = is_given[has_quantiles[own]]
        is_used = given.any(axis=0)
        is_alone = len(np.unique(model[own])) == 1
        rounds = sorted(rows_by(keys.iloc[own], ["nowcast_date"]), key=lambda item: item[0])
        for index, (_, rows) in enumerate(rounds):
            in_round = given[rows].any(axis=0)
            # One model's levels show the rule only if they are a whole set. Even then, a gap
            # between two rounds is more likely a slip, unless it runs through all that there is.
            is_at_an_end = index in (0, len(rounds) - 1)
            is_rule = len(np.unique(model[own[rows]])) > 1 or (
                _is_whole_set(nowcasts.levels[in_round], nowcasts.levels[is_used])
                and (is_at_an_end or (is_alone and len(rows) > 1))
            )
            if is_rule:
                is_unasked[has_quantiles[own[rows]]] = is_used & ~in_round
    return is_unasked


def _is_whole_set(levels: np.ndarray, used: np.ndarray) -> bool:
    """Return whether the levels pair up into intervals, with the median if that is used at all."""
    is_paired = len(levels) > 1 and np.allclose(levels, 1 - levels[::-1])
    return is_paired and (0.5 in levels or 0.5 not in used)
