"""Tell a real difference between two models' scores from luck.

The unit is the nowcast date. Errors last over many dates, so only the slow swings of the
difference between two models show how far its mean may be off. This follows Müller and Watson
(2016), Measuring uncertainty about long-run predictions.

The `overlap` is the number of successive nowcast dates that share a date of the data.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax, stdtr

BETTER, WORSE = "better", "worse"
UNCLEAR, TOO_SHORT = "no clear difference", "too short to tell"
NO_RATIO = "no ratio"  # one of the two has no error at all, or a score below 0
LEVEL = 0.05
FEWEST_DATES, FEWEST_OVERLAPS = 8, 2
MOST_WAVES = 16  # the slowest cosine waves that are looked at
LONGEST_MEMORY = 45  # nowcast dates for which an error may last, unless targets overlap for longer
NOISE_SHARES = (0, 0.1)  # the strength of errors that do not last at all, beside those that do
LEAST_SD = 0.003  # of the log ratio, so that a ratio that rounds to 1.00 is never a finding
WIDEST = 1000  # an interval that holds 1 and spans more than this factor says nothing
TINY = 1e-300  # keeps a divisor above 0


class Judgement(NamedTuple):
    """The 95% interval of a ratio, which leaves out 1 exactly when the p-value is below 0.05."""

    lower: float = np.nan
    upper: float = np.nan
    p_value: float = np.nan
    verdict: str = TOO_SHORT


class _TMixture(NamedTuple):
    """A mixture of Student's t distributions around 0, which differ only in their scale."""

    weights: np.ndarray
    scales: np.ndarray
    degrees_of_freedom: int

    def p_value(self, value: float) -> float:
        """Return the probability of a value at least this far from 0, on either side."""
        return float(self.weights @ (2 * stdtr(self.degrees_of_freedom, -abs(value) / self.scales)))

    def half_width(self) -> float:
        """Return the value whose p-value is LEVEL."""
        from scipy.optimize import brentq  # slow to import, and a nowcast does not need it

        return brentq(lambda value: self.p_value(value) - LEVEL, 0, 20 * self.scales.max())


def fewest_dates(overlap: int) -> int:
    """Return the number of nowcast dates that a verdict needs."""
    return max(FEWEST_DATES, FEWEST_OVERLAPS * overlap)


def judge_ratio(own: np.ndarray, other: np.ndarray, overlap: int) -> Judgement:
    """Return the 95% interval of sum(own) / sum(other), its p-value against 1, and the verdict.

    `own` and `other` are two models' summed scores on each nowcast date, in the order of the dates.
    """
    if len(own) < fewest_dates(overlap):
        return Judgement(verdict=TOO_SHORT)
    if min(own.min(), other.min()) < 0 or min(own.sum(), other.sum()) == 0:
        return Judgement(verdict=UNCLEAR if (own == other).all() else NO_RATIO)

    log_ratio = np.log(own.sum() / other.sum())
    error = _error_of_log_ratio(own / own.sum(), other / other.sum(), overlap)
    half_width = error.half_width()
    p_value = error.p_value(log_ratio)
    if half_width > max(np.log(WIDEST) / 2, abs(log_ratio)):
        return Judgement(verdict=TOO_SHORT)
    if p_value >= LEVEL:
        verdict = UNCLEAR
    elif log_ratio < 0:
        verdict = BETTER
    else:
        verdict = WORSE
    lower, upper = np.exp(log_ratio - half_width), np.exp(log_ratio + half_width)
    return Judgement(lower, upper, p_value, verdict)


def _error_of_log_ratio(own: np.ndarray, other: np.ndarray, overlap: int) -> _TMixture:
    """Return the distribution of the log ratio's error, from each date's share of the two sums.

    To first order, that error is the sum of the errors of `own - other`. Each part of the mixture
    stands for one length of time for which such errors may last, weighted by how well it fits.
    """
    dates = len(own)
    waves = int(min(MOST_WAVES, dates - 1, 1.5 * dates / overlap))
    # Row j is the cosine wave with j half periods over the study. Row 0 is constant.
    frequency = np.pi * np.arange(waves + 1)
    cosines = np.cos(np.outer(frequency, np.arange(dates) + 0.5) / dates)
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)

    # Scores rise and fall with the epidemic, so differences are taken relative to their level.
    level = gaussian_filter1d((own + other) / 2, dates / waves / 2)
    swings = cosines[1:] @ ((own - other) / (level + TINY))

    # The swings are taken as independent normals, with the variances variance * spectrum. For each
    # candidate spectrum, `variance` is the maximum likelihood estimate. Column 0 is the constant.
    spectra = _candidate_spectra(frequency, dates, overlap)
    variance = (swings**2 / spectra[:, 1:]).mean(axis=1) + TINY
    log_likelihood = -np.log(spectra[:, 1:]).sum(axis=1) / 2 - waves / 2 * np.log(variance)
    # The sum of the errors is that of each wave's swing, times how much of that wave the level has.
    sd_of_sum = np.sqrt(variance * (spectra @ (cosines @ level) ** 2))
    weights = softmax(log_likelihood)  # each likelihood, divided by the sum of all
    return _TMixture(weights, np.maximum(sd_of_sum, LEAST_SD), degrees_of_freedom=waves)


def _candidate_spectra(frequency: np.ndarray, dates: int, overlap: int) -> np.ndarray:
    """Return the strength of each wave under each candidate, with the shape (candidates, waves).

    Errors that fade c times over the study have the spectrum 1 / (1 + (frequency / c)²). Each c
    stands once as it is, and once with a share of errors that do not last at all.
    """
    slowest = min(max(dates / LONGEST_MEMORY, 1.25), dates / (2 * overlap))
    fading = np.geomspace(slowest, max(slowest, 100), 8)[:, None]
    lasting = 1 / (1 + (frequency / fading) ** 2)
    return np.vstack([(1 - noise) * lasting + noise for noise in NOISE_SHARES])


def holm(p_values: np.ndarray | pd.Series) -> np.ndarray:
    """Return the p-values after Holm's step-down correction. NaN is no test, and stays NaN.

    Of m p-values, the k-th smallest is multiplied by m - k + 1, and none falls below a smaller one.
    """
    values = np.array(p_values, dtype=float)
    order = np.argsort(values)[: np.isfinite(values).sum()]  # NaN sorts last, and is cut off
    remaining = np.arange(len(order), 0, -1)
    values[order] = np.minimum(np.maximum.accumulate(values[order] * remaining), 1)
    return values
