"""What `su` and `epinowcast` share: a latent curve, spread over delays by reporting hazards.

    n[t, d] ~ negative binomial(lambda[t] p[t, d], dispersion),  log lambda is a random walk

Source: Günther et al. (2021), as set out by Abbott and Funk, Evaluating semi-parametric nowcasts
of COVID-19 hospital admissions in Germany. The two models differ in their hazards.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from nowbench import Vintage
from nowbench_models.blocks.paths import Outstanding, count_sums
from nowbench_models.regression import laplace, likelihoods
from nowbench_models.regression.cells import StratumCells
from nowbench_models.regression.likelihoods import Derivatives, Likelihood, log_probabilities
from nowbench_models.regression.terms import Penalty, differences, normal, random_effect

# From a stratum's effects to its logit hazards (rows, delays - 1) and their derivatives by the
# effects (rows, delays - 1, effects).
Hazards = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Curve:
    """One stratum, with the positions of its coefficients; `log_dispersion` is by delay."""

    stratum: int
    reports: StratumCells
    log_dispersion: np.ndarray
    log_lambda: np.ndarray
    effects: np.ndarray
    hazards: Hazards


@dataclass(eq=False)
class CurveModel:
    """One or more strata that are fitted together.

    `priors` holds those that are not normal, each with the positions that it applies to.
    """

    start: list[float] = field(default_factory=list)
    penalties: list[Penalty] = field(default_factory=list)
    priors: list[tuple[np.ndarray, Likelihood]] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)

    def add(self, start: Sequence[float] | np.ndarray) -> np.ndarray:
        """Add coefficients, and return their positions."""
        self.start.extend(start)
        return np.arange(len(self.start) - len(start), len(self.start))

    def add_random_effect(self, levels: int, prior_scale: float = 1.0) -> np.ndarray:
        index = self.add(np.zeros(levels))
        if levels:
            self.penalties.append(random_effect(index, sd=0.2, prior_scale=prior_scale))
        return index

    def add_log_dispersion(self) -> int:
        index = self.add([2.0])
        self.priors.append((index, _dispersion_prior))
        return int(index[0])

    def add_curve(
        self,
        stratum: int,
        reports: StratumCells,
        log_dispersion: np.ndarray,
        effects: np.ndarray,
        hazards: Hazards,
        walk_scale: float = 1.0,
    ) -> None:
        """Add a stratum with its own random walk, whose sd has the prior scale `walk_scale`."""
        p = np.exp(log_probabilities(hazards(np.array(self.start)[effects])[0]))
        rows = reports.shape[0]
        known = np.bincount(reports.row, reports.counts, rows)
        share = np.bincount(reports.row, p[reports.row, reports.delay], rows)
        level = known.sum() / share.sum()
        log_lambda = self.add(np.log((known + 0.1 * level) / (share + 0.1)))
        self.penalties += [
            normal(log_lambda[:1], 1, mean=np.log(max(known[reports.row[0]], 1))),
            differences(log_lambda, prior_scale=walk_scale),
        ]
        self.curves.append(Curve(stratum, reports, log_dispersion, log_lambda, effects, hazards))

    def likelihood(self, coefficients: np.ndarray) -> Derivatives:
        """The log likelihood, plus the log of the priors that are not normal."""
        gradient, information = np.zeros(len(coefficients)), np.zeros((len(coefficients),) * 2)
        parts = [(index, prior(coefficients[index])) for index, prior in self.priors]
        parts += [_derivatives(curve, coefficients) for curve in self.curves]
        for index, part in parts:
            gradient[index] += part.gradient
            information[np.ix_(index, index)] += part.information
        return Derivatives(sum(part.value for _, part in parts), gradient, information)

    def fit(self) -> laplace.Fit:
        """Fit roughly, then with the dispersions at their marginal mode, as in REML.

        At the joint mode the dispersions are too large, because the fitted means absorb some noise.
        """
        joint = laplace.fit(self.likelihood, np.array(self.start), self.penalties, slack=10)
        tilt = sum(_determinant_slope(curve, joint) for curve in self.curves)

        def marginal(coefficients: np.ndarray) -> Derivatives:
            value, gradient, information = self.likelihood(coefficients)
            return Derivatives(value + tilt @ coefficients, gradient + tilt, information)

        penalties = [replace(p, sd=sd) for p, sd in zip(self.penalties, joint.sds, strict=True)]
        fit = laplace.fit(marginal, joint.mode, penalties)
        return replace(fit, iterations=joint.iterations + fit.iterations)


def _dispersion_prior(log_dispersion: np.ndarray) -> Derivatives:
    value, score, information = likelihoods.dispersion_prior(log_dispersion[0])
    return Derivatives(value, np.array([score]), np.array([[information]]))


def _means(curve: Curve, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each count's mean, and the slopes of its log by the effects. With e the logit hazards,

    d log p[t, d] = de[t, d] - (h[t, 0] de[t, 0] + ... + h[t, d] de[t, d])
    """
    reports, delays = curve.reports, curve.reports.shape[1]
    logits, logit_slopes = curve.hazards(coefficients[curve.effects])
    log_mean = coefficients[curve.log_lambda, None] + log_probabilities(logits)
    slopes = (np.tri(delays, delays - 1) * -expit(logits)[:, None]) @ logit_slopes
    slopes[:, :-1] += logit_slopes
    observed = reports.row, reports.delay
    return np.exp(np.maximum(log_mean[observed], -300)), slopes[observed]


def _derivatives(curve: Curve, coefficients: np.ndarray) -> tuple[np.ndarray, Derivatives]:
    """The positions of a stratum's coefficients, and its part of the likelihood."""
    reports, rows = curve.reports, len(curve.log_lambda)
    mean, slopes = _means(curve, coefficients)
    dispersions, by_dispersion = np.unique(curve.log_dispersion), []
    score, weight = np.zeros((2, len(mean)))
    for dispersion in dispersions:
        own = curve.log_dispersion[reports.delay] == dispersion
        terms = likelihoods.count_terms(
            reports.counts[own], np.log(mean[own]), coefficients[dispersion]
        )
        score[own], weight[own] = terms.score, terms.weight
        by_dispersion.append((terms.value, terms.dispersion_score, terms.dispersion_information))
    values, dispersion_score, dispersion_information = np.transpose(by_dispersion)

    index = np.concatenate([dispersions, curve.log_lambda, curve.effects])
    gradient = np.concatenate(
        [dispersion_score, np.bincount(reports.row, score, rows), score @ slopes]
    )
    diagonal = (
        dispersion_information,
        np.bincount(reports.row, weight, rows),
        np.zeros(slopes.shape[1]),
    )
    information = np.diag(np.concatenate(diagonal))
    walk, effects = (
        slice(len(dispersions), len(dispersions) + rows),
        slice(len(dispersions) + rows, None),
    )
    information[walk, effects] = ((reports.row == np.arange(rows)[:, None]) * weight) @ slopes
    information[effects, walk] = information[walk, effects].T
    information[effects, effects] = likelihoods.gram(slopes, weight)
    return index, Derivatives(values.sum(), gradient, information)


def _determinant_slope(curve: Curve, fit: laplace.Fit) -> np.ndarray:
    """A stratum's part in the slope of -log det(posterior precision) / 2 by the log dispersions."""
    mean, slopes = _means(curve, fit.mode)
    log_dispersion = curve.log_dispersion[curve.reports.delay]
    dispersion = np.exp(fit.mode[log_dispersion])
    spread = fit.root[curve.log_lambda[curve.reports.row]] + slopes @ fit.root[curve.effects]
    weight_slope = dispersion * (mean / (mean + dispersion)) ** 2
    return -np.bincount(log_dispersion, weight_slope * (spread**2).sum(axis=1), len(fit.mode)) / 2


def fit_and_draw(
    models: Sequence[CurveModel],
    vintage: Vintage,
    outstanding: Outstanding,
    draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, list[laplace.Fit]]:
    """Draws of what is still to come (strata, draws, runs), and the fits."""
    added, fits = np.zeros((len(vintage.strata), draws, len(outstanding))), []
    # Each stratum has its own stream, so that its draws do not depend on the others' data.
    streams = rng.spawn(len(vintage.strata))
    for model in models if len(outstanding) else ():
        fits.append(fit := model.fit())
        stream = streams[model.curves[0].stratum]
        coefficients = fit.draws(draws, stream)
        for curve in model.curves:
            mean, excess = _still_expected(
                curve, fit.mode, coefficients, outstanding, vintage.shortest_delay
            )
            added[curve.stratum] = count_sums(mean, excess, 1, stream).T
    return added, fits


def _still_expected(
    curve: Curve,
    mode: np.ndarray,
    coefficients: np.ndarray,
    outstanding: Outstanding,
    shortest_delay: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Each run's sum of its cells' means, and of mean^2 / dispersion. Shapes (runs, draws).

    The logit hazards are taken as linear in the effects, as in the Fisher information.
    """
    run, lag = outstanding.cells()
    back, lag = outstanding.age[run] - shortest_delay, lag - shortest_delay
    newest = -1 - np.arange(back.max() + 1)
    logits, slopes = (a[newest].astype(np.float32) for a in curve.hazards(mode[curve.effects]))
    shifts = (coefficients - mode[:, None])[curve.effects].astype(np.float32)
    waiting = np.exp(np.minimum(coefficients[curve.log_lambda[newest]], 35)).astype(np.float32)
    dispersion = np.exp(coefficients[curve.log_dispersion].astype(np.float32))
    mean, excess = np.zeros((2, len(outstanding), waiting.shape[1]), np.float32)
    for delay in range(lag.max() + 1):
        cell = waiting
        if delay < logits.shape[1]:
            odds = np.exp(np.clip(logits[:, delay, None] + slopes[:, delay] @ shifts, -30, 30))
            waiting = waiting / (1 + odds)
            cell = waiting * odds
        counted, runs = cell[back[lag == delay]], run[lag == delay]
        mean[runs] += counted
        excess[runs] += counted**2 / dispersion[delay]
    return mean.astype(float), excess.astype(float)
