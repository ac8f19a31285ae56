"""The scores of single predictions, each with its formula.

`observed` has the shape (rows,), and `quantiles` (rows, levels), with rising levels. In the
formulas, y is the observed value and q(p) the quantile at the level p. Lower is better, except for
coverage and bias. A score is NaN where a value that it needs is.

Source: Bracher, Ray, Gneiting and Reich's weighted interval score, as equation 2 of Wolffram et al.
(2023), Collaborative nowcasting of COVID-19 hospitalization incidences in Germany, gives it.
"""

import numpy as np
import scoringrules


def wis(observed: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the weighted interval score, which is twice the mean pinball loss over K levels.

        WIS = 2 / K * sum over p of (1[y < q(p)] - p) * (q(p) - y)

    For the quartiles 10, 20 and 30 and y = 15, it is 2 / 3 * (1.25 + 2.5 + 3.75) = 5. With the
    median as the only level, it is the absolute error.
    """
    if not len(levels):
        return np.full(len(observed), np.nan)
    loss = scoringrules.quantile_score(observed[:, None], quantiles, levels, backend="numpy")
    return loss @ np.full(len(levels), 2 / len(levels))


def wis_parts(
    observed: np.ndarray, quantiles: np.ndarray, levels: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the WIS and the three parts that sum to it. With the median m, they are

        dispersion      = the WIS if m had been observed
        overprediction  = WIS - dispersion if y < m, and otherwise 0
        underprediction = WIS - dispersion if y > m, and otherwise 0

    The parts are NaN unless the levels pair up around 0.5, as 0.1 and 0.9 do.
    """
    total = wis(observed, quantiles, levels)
    are_paired = np.allclose(levels + levels[::-1], 1, rtol=0, atol=1e-8)
    median = centre(quantiles, levels) if are_paired else np.full(len(observed), np.nan)
    dispersion = wis(median, quantiles, levels)
    penalty = total - dispersion
    return {
        "wis": total,
        "dispersion": dispersion,
        # A product keeps NaN where the penalty is NaN.
        "overprediction": penalty * (median > observed),
        "underprediction": penalty * (median <= observed),
    }


def centre(quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return each row's median, interpolated between its neighbours if 0.5 is not a level."""
    if not len(levels) or not levels[0] <= 0.5 <= levels[-1]:
        return np.full(len(quantiles), np.nan)
    above = int(np.searchsorted(levels, 0.5))
    if levels[above] == 0.5:
        return quantiles[:, above]
    weight = (0.5 - levels[above - 1]) / (levels[above] - levels[above - 1])
    return (1 - weight) * quantiles[:, above - 1] + weight * quantiles[:, above]


def absolute_error(observed: np.ndarray, median: np.ndarray) -> np.ndarray:
    """Return |median - y|."""
    return np.abs(median - observed)


def squared_error(observed: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return (mean - y)²."""
    return (mean - observed) ** 2


def coverage(observed: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return 1 if lower <= y <= upper, and otherwise 0."""
    is_inside = (lower <= observed) & (observed <= upper)
    return np.where(np.isnan(lower + upper + observed), np.nan, is_inside)


def bias(observed: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the bias, from -1 if all quantiles are too low to 1 if all are too high.

        bias = 1 - 2 * p

    If y is below the median, p is the highest level with q(p) <= y, or 0 if there is none. If y is
    above it, p is the lowest level with q(p) >= y, or 1 if there is none. At the median, p is 0.5.
    """
    highest_below = np.zeros(len(observed))
    lowest_above = np.ones(len(observed))
    for level, quantile in zip(levels, quantiles.T, strict=True):
        # A quantile on the wrong side offers 0, or more than 1, and so changes nothing. This is
        # quicker than choosing the rows.
        error = quantile - observed
        np.maximum(highest_below, level * (error <= 0), out=highest_below)
        np.minimum(lowest_above, level + (error < 0), out=lowest_above)
    median = centre(quantiles, levels)
    reached = np.where(observed > median, lowest_above, 0.5)
    reached = np.where(observed < median, highest_below, reached)
    row_sums = quantiles @ np.ones(len(levels))  # NaN if any quantile is
    return np.where(np.isnan(median + observed + row_sums), np.nan, 1 - 2 * reached)


def crps(observed: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Return the continuous ranked probability score of each row's n draws x.

        CRPS = 1 / n * sum over i of |x[i] - y| - 1 / (2 n²) * sum over i and j of |x[i] - x[j]|

    `samples` is (rows, draws). A row with fewer draws is filled up with NaN.
    """
    ordered = np.sort(samples, axis=1)  # NaN goes last
    draws = (~np.isnan(ordered)).sum(axis=1)
    scores = np.full(len(observed), np.nan)
    for count in np.unique(draws[draws > 0]):
        rows = draws == count
        scores[rows] = scoringrules.crps_ensemble(
            observed[rows], ordered[rows, :count], estimator="qd", backend="numpy"
        )
    return scores


def energy(observed: np.ndarray, paths: np.ndarray) -> float:
    """Return the energy score of n paths x, which is the CRPS with Euclidean distances.

        ES = 1 / n * sum over i of ||x[i] - y|| - 1 / (2 n²) * sum over i and j of ||x[i] - x[j]||

    `paths` is (draws, targets), and `observed` (targets,). scoringrules gives the same, but holds
    draws² x targets numbers at once.
    """
    from scipy.spatial.distance import pdist

    error = np.linalg.norm(paths - observed, axis=1).mean()
    spread = pdist(paths).sum() / len(paths) ** 2  # pdist has each pair once
    return float(error - spread)


def variogram(observed: np.ndarray, paths: np.ndarray) -> float:
    """Return the variogram score of order 0.5, with equal weights.

        VS = sum over the targets s and t of (sqrt|y[s] - y[t]| - mean of sqrt|x[s] - x[t]|)²

    The mean is over the paths x, and each pair of targets counts in both orders. `paths` is (draws,
    targets), and `observed` (targets,).
    """
    return float(scoringrules.vs_ensemble(observed, paths, p=0.5, backend="numpy"))
