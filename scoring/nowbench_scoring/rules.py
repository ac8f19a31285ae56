"""Scores of single predictions. `observed` is (rows,), `quantiles` (rows, levels), levels rising.

Source: Bracher, Ray, Gneiting and Reich's weighted interval score, as equation 2 of Wolffram et al.
(2023), Collaborative nowcasting of COVID-19 hospitalization incidences in Germany, gives it.
"""

import numpy as np
import scoringrules


def wis(observed: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The weighted interval score: the mean over levels of twice the pinball loss."""
    if not len(levels):
        return np.full(len(observed), np.nan)
    loss = scoringrules.quantile_score(observed[:, None], quantiles, levels, backend="numpy")
    return loss @ np.full(len(levels), 2 / len(levels))


def wis_parts(
    observed: np.ndarray, quantiles: np.ndarray, levels: np.ndarray
) -> dict[str, np.ndarray]:
    """The WIS and its three parts, which are NaN unless the levels pair up around 0.5.

    Dispersion is the WIS had the median been observed. The rest is overprediction if the median
    is above the observation, else underprediction.
    """
    total = wis(observed, quantiles, levels)
    paired = np.allclose(levels + levels[::-1], 1, rtol=0, atol=1e-8)
    middle = centre(quantiles, levels) if paired else np.full(len(observed), np.nan)
    dispersion = wis(middle, quantiles, levels)
    rest = total - dispersion
    return {
        "wis": total,
        "dispersion": dispersion,
        "overprediction": rest * (middle > observed),
        "underprediction": rest * (middle <= observed),
    }


def centre(quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The median, interpolated between its neighbours if 0.5 is not a level."""
    if not len(levels) or not levels[0] <= 0.5 <= levels[-1]:
        return np.full(len(quantiles), np.nan)
    above = int(np.searchsorted(levels, 0.5))
    if levels[above] == 0.5:
        return quantiles[:, above]
    weight = (0.5 - levels[above - 1]) / (levels[above] - levels[above - 1])
    return (1 - weight) * quantiles[:, above - 1] + weight * quantiles[:, above]


def coverage(observed: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """1 if the interval holds the observation, bounds included, else 0."""
    inside = (lower <= observed) & (observed <= upper)
    return np.where(np.isnan(lower + upper + observed), np.nan, inside)


def bias(observed: np.ndarray, quantiles: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """From -1 (all quantiles too low) to 1 (all too high), and 0 at the median.

    It is 1 - 2 * level, for the largest level with quantile <= y below the median and the
    smallest with quantile >= y above it.
    """
    middle = centre(quantiles, levels)
    below, above = np.zeros(len(observed)), np.ones(len(observed))
    for level, quantile in zip(levels, quantiles.T, strict=True):
        error = quantile - observed
        np.maximum(below, level * (error <= 0), out=below)
        np.minimum(above, level + (error < 0), out=above)
    reached = np.where(observed < middle, below, np.where(observed > middle, above, 0.5))
    missing = np.isnan(middle + observed + quantiles @ np.ones(len(levels)))
    return np.where(missing, np.nan, 1 - 2 * reached)


def crps(observed: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The CRPS of each row's empirical distribution. `samples` is (rows, draws), NaN for none."""
    ordered = np.sort(samples, axis=1)
    draws = (~np.isnan(ordered)).sum(axis=1)
    scores = np.full(len(observed), np.nan)
    for count in np.unique(draws[draws > 0]):
        rows = draws == count
        scores[rows] = scoringrules.crps_ensemble(
            observed[rows], ordered[rows, :count], estimator="qd", backend="numpy"
        )
    return scores


def energy(observed: np.ndarray, paths: np.ndarray) -> float:
    """The energy score of `paths` (draws, targets).

    scoringrules gives the same, but holds draws² x targets numbers at once.
    """
    from scipy.spatial.distance import pdist

    error = np.linalg.norm(paths - observed, axis=1).mean()
    return float(error - pdist(paths).sum() / len(paths) ** 2)


def variogram(observed: np.ndarray, paths: np.ndarray) -> float:
    """The variogram score of order 0.5 of `paths` (draws, targets), with equal weights."""
    return float(scoringrules.vs_ensemble(observed, paths, p=0.5, backend="numpy"))
