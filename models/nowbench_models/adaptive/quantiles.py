"""Step 9, quantiles: a gamma distribution with the tails of Student's t, moved down a little."""

import numpy as np
from scipy.special import ndtri, stdtrit

from nowbench_models.adaptive.fit import Changes
from nowbench_models.adaptive.spread import (
    DEGREES_OF_FREEDOM,
    LEAST_CHANGE,
    LEVEL_ERROR_SHARE,
    Spread,
)

LEAST_RELATIVE_CHANGE = 0.003  # any value may also change by this share of itself
# At a full alarm, the speed of reporting has changed with this probability. The log of what is
# still to come then has this standard deviation.
SHOCK_CHANCE, SHOCK_SD = 0.2, 1.3
SHIFT = 0.25  # standard deviations by which a typical change falls short of the expected one
FULL_SHIFT_FROM = 0.15  # the coefficient of variation from which that holds in full
LARGEST_VARIATION = 2.5  # the largest coefficient of variation that the cube root can carry
# A rate or percentage also changes with its denominator, as when a source joins or leaves. Nine
# weeks of errors seldom show all of that, so it gets heavier tails and a larger standard deviation.
RATE_DEGREES_OF_FREEDOM, RATE_WIDENING = 5.0, 1.15


def quantiles_of_change(
    expected: Changes, known: np.ndarray, spread: Spread, is_rate: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Return the quantiles of additions minus removals. Shape (strata, horizons, levels).

    Each of the two is skewed and cannot be negative. A high value takes more additions or fewer
    removals than their medians, and the two distances add like independent errors:

        quantile = median additions - median removals ± √(distance₁² + distance₂²)
    """
    additions, removals, level_error = (part[..., None] for part in expected)
    noise, drift, alarm = (part[..., None] for part in spread)
    least = LEAST_CHANGE + LEAST_RELATIVE_CHANGE * np.abs(known)[..., None]
    is_rate = is_rate[:, None, None]
    widening = np.where(is_rate, RATE_WIDENING, 1)
    t = np.where(
        is_rate, stdtrit(RATE_DEGREES_OF_FREEDOM, levels), stdtrit(DEGREES_OF_FREEDOM, levels)
    )
    # Given a shock, the level 0.975 lies at 0.875 if shocks have a chance of one in five.
    tail_given_shock = np.minimum(np.minimum(levels, 1 - levels) / SHOCK_CHANCE, 0.5)
    log_shock = -SHOCK_SD * np.sqrt(alarm) * ndtri(tail_given_shock)

    def median_and_distance(
        change: np.ndarray, level_error: np.ndarray | float, t: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        m = change + least
        # Only the expected change is widened, so that a settled rate stays narrow.
        variance = noise * (widening**2 * change + least)
        variance += (drift * (widening * change + least)) ** 2
        variance += (LEVEL_ERROR_SHARE * level_error) ** 2
        median = gamma_quantile(m, variance, 0)
        usual_distance = gamma_quantile(m, variance, t) - median
        shocked_distance = median * np.expm1(np.sign(t) * log_shock)
        return median, np.maximum(np.abs(usual_distance), np.abs(shocked_distance))

    added, added_distance = median_and_distance(additions, level_error, t)
    removed, removed_distance = median_and_distance(removals, 0, -t)
    return added - removed + np.sign(t) * np.hypot(added_distance, removed_distance)


def gamma_quantile(mean: np.ndarray, variance: np.ndarray, t: np.ndarray | float) -> np.ndarray:
    """Return Wilson and Hilferty's approximation of a gamma quantile, moved down by the shift.

        mean * (1 - v²/9 + (t - shift) v/3)³

    v is the coefficient of variation, held smoothly below 2.5. `t` replaces the normal deviate.
    """
    v = 1 / np.sqrt(mean**2 / variance + 1 / LARGEST_VARIATION**2)
    shift = SHIFT * np.minimum(v / FULL_SHIFT_FROM, 1) ** 2
    return mean * np.maximum(1 - v**2 / 9 + (t - shift) * v / 3, 0) ** 3
