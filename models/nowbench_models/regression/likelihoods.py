"""Log likelihoods of counts, with their analytic derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import digamma, expit, gammaln

Design = Any  # a numpy array or a scipy.sparse array, (cells, coefficients)


class Derivatives(NamedTuple):
    """A log likelihood up to a constant, its gradient and its Fisher information (dense)."""

    value: float
    gradient: np.ndarray
    information: np.ndarray


Likelihood = Callable[[np.ndarray], Derivatives]


class CountTerms(NamedTuple):
    """A negative binomial log likelihood; its score and information by each cell's log mean; and
    its score and information by the log dispersion, which is orthogonal to the means."""

    value: float
    score: np.ndarray
    weight: np.ndarray
    dispersion_score: float
    dispersion_information: float


CountLikelihood = Callable[[np.ndarray, float], CountTerms]  # of log means and a log dispersion


def poisson(design: Design, counts: np.ndarray, offset: np.ndarray | float = 0.0) -> Likelihood:
    """Poisson counts with log mean = offset + design @ coefficients."""

    def likelihood(coefficients: np.ndarray) -> Derivatives:
        log_mean = offset + design @ coefficients
        mean = np.exp(log_mean)
        value = counts @ log_mean - mean.sum()
        return Derivatives(value, design.T @ (counts - mean), gram(design, mean))

    return likelihood


def binomial(
    design: Design, successes: np.ndarray, trials: np.ndarray, offset: np.ndarray | float = 0.0
) -> Likelihood:
    """Logistic regression. For a quasi-binomial, divide both counts by the dispersion."""

    def likelihood(coefficients: np.ndarray) -> Derivatives:
        logit = offset + design @ coefficients
        p = expit(logit)
        value = successes @ logit - trials @ np.logaddexp(0, logit)
        gradient = design.T @ (successes - trials * p)
        return Derivatives(value, gradient, gram(design, trials * p * (1 - p)))

    return likelihood


def negative_binomial(
    design: Design, counts: np.ndarray, offset: np.ndarray | float = 0.0
) -> Likelihood:
    """Counts with log mean = offset + design @ coefficients[:-1]; the last is the log dispersion.

    The dispersion has the prior of `dispersion_prior`, so it needs no penalty.
    """
    of_counts = count_likelihood(counts)

    def likelihood(coefficients: np.ndarray) -> Derivatives:
        terms = of_counts(offset + design @ coefficients[:-1], coefficients[-1])
        prior, prior_score, prior_information = dispersion_prior(coefficients[-1])
        information = np.zeros((len(coefficients), len(coefficients)))
        information[:-1, :-1] = gram(design, terms.weight)
        information[-1, -1] = terms.dispersion_information + prior_information
        gradient = np.append(design.T @ terms.score, terms.dispersion_score + prior_score)
        return Derivatives(terms.value + float(prior), gradient, information)

    return likelihood


def count_likelihood(counts: np.ndarray) -> CountLikelihood:
    """The negative binomial with variance mean + mean^2 / dispersion, for a flat array."""
    # Gamma functions are slow, and small counts repeat.
    values, which, times = np.unique(counts, return_inverse=True, return_counts=True)

    def terms(log_mean: np.ndarray, log_dispersion: float) -> CountTerms:
        dispersion, log_odds = np.exp(log_dispersion), log_mean - log_dispersion
        odds = np.exp(log_odds)
        mean, log_ratio, share = odds * dispersion, np.log1p(odds), 1 / (1 + odds)
        score = (counts - mean) * share
        gammas = times @ (gammaln(values + dispersion) - gammaln(dispersion))
        value = gammas + counts @ log_odds - (counts + dispersion) @ log_ratio
        digammas = (digamma(values + dispersion) - digamma(dispersion))[which]
        by_dispersion = dispersion * (digammas - log_ratio) - score
        # The expected information has no closed form; the scores' squares estimate it.
        return CountTerms(
            value, score, mean * share, by_dispersion.sum(), by_dispersion @ by_dispersion
        )

    return terms


def dispersion_prior(log_dispersion: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Log density, score and information if 1 / sqrt(dispersion) is half-normal(0, 1).

    The information has a floor, which keeps steps short where the data are nearly Poisson.
    """
    inverse = np.exp(-log_dispersion)
    return -(inverse + log_dispersion) / 2, (inverse - 1) / 2, (inverse + 1) / 2


def gram(design: Design, weight: np.ndarray) -> np.ndarray:
    """design' diag(weight) design, as a dense matrix."""
    if sparse.issparse(design):
        return (design.T @ (sparse.diags_array(weight) @ design)).toarray()
    scaled = design * np.sqrt(weight)[:, None]
    return scaled.T @ scaled


def log_probabilities(logits: np.ndarray) -> np.ndarray:
    """From logit hazards (..., max_delay) to log delay probabilities (..., max_delay + 1).

    The hazard at the maximum delay is 1, so p[d] = h[d] (1 - h[0]) ... (1 - h[d - 1]) sums to 1.
    """
    log_p = np.zeros((*logits.shape[:-1], logits.shape[-1] + 1), logits.dtype)
    log_waiting = -np.maximum(logits, 0) - np.log1p(np.exp(-abs(logits)))  # log(1 - h)
    np.cumsum(log_waiting, axis=-1, out=log_p[..., 1:])
    log_p[..., :-1] = log_p[..., 1:] + logits
    return log_p
