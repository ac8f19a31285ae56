"""What `su` and `epinowcast` share: a latent curve, spread over delays by reporting hazards.

    n[t, d] ~ negative binomial(lambda[t] p[t, d], dispersion),  log lambda is a random walk

Source: Günther et al. (2021), as set out by Abbott and Funk, Evaluating semi-parametric nowcasts
of COVID-19 hospital admissions in Germany. The two models differ in their hazards.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nowbench import Vintage
from nowbench_models.blocks.paths import Outstanding, count_sums
from nowbench_models.regression import laplace, likelihoods
from nowbench_models.regression.cells import StratumCells
from nowbench_models.regression.forward_hazards import ForwardHazards
from nowbench_models.regression.likelihoods import Derivatives, Likelihood
from nowbench_models.regression.terms import Penalty, block, differences, normal, random_effect


@dataclass(frozen=True, eq=False)
class Curve:
    """One stratum, with the positions of its coefficients; `log_dispersion` is by delay."""

    stratum: int
    reports: StratumCells
    log_dispersion: np.ndarray
    log_lambda: np.ndarray
    effects: np.ndarray
    hazards: ForwardHazards

    @cached_property
    def by_dispersion(self) -> dict[int, tuple[np.ndarray, likelihoods.CountLikelihood]]:
        """For each dispersion, its cells' flat positions in the triangle, and their likelihood."""
        reports, groups = self.reports, {}
        cell = np.ravel_multi_index((reports.row, reports.delay), reports.shape)
        for position in np.unique(self.log_dispersion).tolist():
            own = self.log_dispersion[reports.delay] == position
            groups[position] = cell[own], likelihoods.count_likelihood(reports.counts[own])
        return groups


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

    def add_log_dispersions(self, count: int) -> np.ndarray:
        index = self.add(np.full(count, 2.0))
        self.priors.append((index, _dispersion_prior))
        return index

    def add_curve(
        self,
        stratum: int,
        reports: StratumCells,
        log_dispersion: np.ndarray,
        effects: np.ndarray,
        hazards: ForwardHazards,
        walk_scale: float = 1.0,
    ) -> None:
        """Add a stratum with its own random walk, whose sd has the prior scale `walk_scale`."""
        p = np.exp(hazards.at(np.array(self.start)[effects]).log_p)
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
        value = sum(_add_curve(curve, coefficients, gradient, information) for curve in self.curves)
        for index, prior in self.priors:
            part = prior(coefficients[index])
            value += part.value
            gradient[index] += part.gradient
            information[block(index, index)] += part.information
        return Derivatives(value, gradient, information)

    def fit(self) -> laplace.Fit:
        """Return the fit with the dispersions at their marginal mode, as in REML.

        At the joint mode the dispersions are too large, because the fitted means absorb some noise.
        If a delay has its own, the curve can follow that delay's counts exactly, and the joint mode
        runs off to the Poisson. Then every step must allow for the noise that is absorbed.
        """
        if all(len(curve.by_dispersion) == 1 for curve in self.curves):
            return self._fit_with_one_dispersion()
        return laplace.fit(self.likelihood, np.array(self.start), self.penalties, tilt=self._tilt)

    def _tilt(self, mode: np.ndarray, root: np.ndarray) -> np.ndarray:
        """Return the slope that turns the joint posterior of the dispersions into the marginal."""
        return np.sum([_determinant_slope(curve, mode, root) for curve in self.curves], axis=0)

    def _fit_with_one_dispersion(self) -> laplace.Fit:
        """Return the fit with a tilt that is worked out once, at a rough joint mode."""
        joint = laplace.fit(self.likelihood, np.array(self.start), self.penalties, slack=10)
        tilt = self._tilt(joint.mode, joint.root)

        def marginal(coefficients: np.ndarray) -> Derivatives:
            value, gradient, information = self.likelihood(coefficients)
            return Derivatives(value + tilt @ coefficients, gradient + tilt, information)

        penalties = [replace(p, sd=sd) for p, sd in zip(self.penalties, joint.sds, strict=True)]
        fit = laplace.fit(marginal, joint.mode, penalties)
        return replace(fit, iterations=joint.iterations + fit.iterations)


def _dispersion_prior(log_dispersions: np.ndarray) -> Derivatives:
    value, score, information = likelihoods.dispersion_prior(log_dispersions)
    return Derivatives(value.sum(), score, np.diag(information))


def _add_curve(
    curve: Curve, coefficients: np.ndarray, gradient: np.ndarray, information: np.ndarray
) -> float:
    """A stratum's log likelihood. Its derivatives are added to `gradient` and `information`."""
    walk, effects = curve.log_lambda, curve.effects
    hazards = curve.hazards.at(coefficients[effects])
    log_mean = np.maximum(coefficients[walk, None] + hazards.log_p, -300)
    value, (score, weight) = 0.0, np.zeros((2, log_mean.size))
    for dispersion, (cells, likelihood) in curve.by_dispersion.items():
        terms = likelihood(log_mean.take(cells), coefficients[dispersion])
        value, score[cells], weight[cells] = value + terms.value, terms.score, terms.weight
        gradient[dispersion] += terms.dispersion_score
        information[dispersion, dispersion] += terms.dispersion_information

    score, weight = score.reshape(log_mean.shape), weight.reshape(log_mean.shape)
    by_effects, of_effects, between = hazards.derivatives(score, weight)
    gradient[walk] += score.sum(axis=1)
    gradient[effects] += by_effects
    information[walk, walk] += weight.sum(axis=1)
    information[block(effects, effects)] += of_effects
    information[block(walk, effects)] += between
    information[block(effects, walk)] += between.T
    return value


def _determinant_slope(curve: Curve, mode: np.ndarray, root: np.ndarray) -> np.ndarray:
    """A stratum's part in the slope of -log det(posterior precision) / 2 by the log dispersions."""
    hazards, observed = (
        curve.hazards.at(mode[curve.effects]),
        (curve.reports.row, curve.reports.delay),
    )
    walk, log_dispersion = curve.log_lambda[observed[0]], curve.log_dispersion[observed[1]]
    mean = np.exp(mode[walk] + hazards.log_p[observed])
    dispersion = np.exp(mode[log_dispersion])
    spread = root[walk] + hazards.log_p_slopes()[observed] @ root[curve.effects]
    weight_slope = dispersion * (mean / (mean + dispersion)) ** 2
    return -np.bincount(log_dispersion, weight_slope * np.vecdot(spread, spread), len(mode)) / 2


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
    back, first, last = (
        steps - shortest_delay for steps in (outstanding.age, outstanding.first, outstanding.last)
    )
    newest = -1 - np.arange(back.max() + 1)
    hazards = curve.hazards.at(mode[curve.effects])
    logits, slopes = (
        a[newest].astype(np.float32) for a in (hazards.logits, hazards.logit_slopes())
    )
    shifts = (coefficients - mode[:, None])[curve.effects].astype(np.float32)
    waiting = np.exp(np.minimum(coefficients[curve.log_lambda[newest]], 35)).astype(np.float32)
    dispersion = np.exp(coefficients[curve.log_dispersion].astype(np.float32))
    sums = np.zeros((2, len(outstanding), waiting.shape[1]))
    mean, excess = running = np.zeros((2, *waiting.shape), np.float32)  # of each date's current run
    for delay in range(last.max() + 1):
        cell = waiting
        if delay < logits.shape[1]:
            odds = slopes[:, delay] @ shifts
            odds += logits[:, delay, None]
            np.exp(odds.clip(-30, 30, out=odds), out=odds)
            waiting /= 1 + odds
            cell = waiting * odds
        running[:, back[first == delay]] = 0
        mean += cell
        excess += cell * cell / dispersion[delay]
        sums[:, last == delay] = running[:, back[last == delay]]
    return sums[0], sums[1]
