"""Integrate over a few hyperparameters with Laplace's approximation, as INLA does.

Given the hyperparameters, the posterior of the latent values is taken as normal around its mode.
That also gives the hyperparameters' own posterior, which is evaluated on a lattice around its peak.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, Protocol

import numpy as np

TOLERANCE = 0.02  # squared length of a Newton step, in posterior sds
MOST_STEPS, MOST_POINTS = 60, 80
SPACING = {1: 0.9, 2: 1.25, 3: 1.5}  # of the lattice in sds, by its number of dimensions
DROP = 2.0  # the lattice ends one point after the log posterior has fallen this far
SETTLED_SD, WIDEST_SD = 0.1, 1.5  # of a log hyperparameter


class Precision(Protocol):
    """A factorised precision matrix of the latent values."""

    log_determinant: float

    def solve(self, vector: np.ndarray) -> np.ndarray: ...

    def noise(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Normal draws around 0 with this precision. Shape (draws, *latent values)."""


class Density(NamedTuple):
    """The log of the joint density of counts, latent values and hyperparameters, its gradient by
    the latent values, and a function that factorises its negative Hessian."""

    value: float
    gradient: np.ndarray
    precision: Callable[[], Precision]


# From the log hyperparameters to the density, as a function of the latent values.
Model = Callable[[np.ndarray], Callable[[np.ndarray], Density]]


@dataclass(frozen=True, eq=False)
class Point:
    hyper: np.ndarray
    mode: np.ndarray
    precision: Precision
    log_posterior: float
    converged: bool


class Posterior(NamedTuple):
    """Joint draws, with the draws first. `points` are those of the lattice, the likeliest first."""

    latent: np.ndarray
    hyper: np.ndarray
    points: list[Point]


def integrate(
    model: Model,
    latent: np.ndarray,
    hyper: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> Posterior:
    """`latent` and `hyper` are starting values."""
    peak, axes = _peak(model, laplace(model, hyper, latent))
    # Along an axis that the data have settled, the peak stands for the rest.
    points = _lattice(model, peak, axes[:, np.linalg.norm(axes, axis=0) > SETTLED_SD])
    points.sort(key=lambda point: -point.log_posterior)
    log_weights = np.array([point.log_posterior for point in points])
    weights = np.exp(log_weights - log_weights.max())
    counts = rng.multinomial(draws, weights / weights.sum())
    drawn = [p.mode + p.precision.noise(n, rng) for p, n in zip(points, counts, strict=True) if n]
    hypers = np.repeat([point.hyper for point in points], counts, axis=0)
    return Posterior(np.concatenate(drawn), hypers, points)


def laplace(model: Model, hyper: np.ndarray, mode: np.ndarray) -> Point:
    """Newton's method from `mode`. A step is halved until the density rises."""
    density = model(hyper)
    here = density(mode)
    for _ in range(MOST_STEPS):
        precision = here.precision()
        step = precision.solve(here.gradient)
        if (length := float(np.vdot(step, here.gradient))) < TOLERANCE:
            break
        for _ in range(30):
            with np.errstate(all="ignore"):
                if (there := density(mode + step)).value > here.value:
                    mode, here = mode + step, there
                    break
            step = step / 2
    log_posterior = here.value + min(length, 1) / 2 - precision.log_determinant / 2
    return Point(hyper, mode, precision, log_posterior, length < TOLERANCE)


def _peak(model: Model, best: Point) -> tuple[Point, np.ndarray]:
    """Newton's method on finite differences. Returns the peak, and as columns its principal axes,
    each one sd long."""
    size = len(best.hyper)
    width = np.full(size, 0.5)
    for _ in range(MOST_STEPS):
        slope, curvature = _differences(model, best, width)
        values, vectors = np.linalg.eigh(curvature)
        axes = vectors / np.sqrt(np.maximum(values, WIDEST_SD**-2))
        step, width = axes @ axes.T @ slope, np.linalg.norm(axes, axis=1).clip(SETTLED_SD, 0.7)
        is_near = step @ slope < 1 or np.abs(step).max() < SETTLED_SD
        step *= min(2 / max(np.abs(step).max(), 1e-9), 1)
        tried = (laplace(model, best.hyper + step / 2**n, best.mode) for n in range(4))
        better = next((point for point in tried if point.log_posterior > best.log_posterior), None)
        best = better or best
        if is_near or not better:
            break
    return best, axes


def _differences(model: Model, centre: Point, width: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log posterior's gradient and negative Hessian by the log hyperparameters."""

    def rise(shift: np.ndarray) -> float:
        return (
            laplace(model, centre.hyper + shift, centre.mode).log_posterior - centre.log_posterior
        )

    shifts = np.diag(width)
    up, down = (np.array([rise(sign * shift) for shift in shifts]) for sign in (1, -1))
    hessian = np.diag(up + down)
    for i, j in combinations(range(len(width)), 2):
        hessian[i, j] = hessian[j, i] = rise(shifts[i] + shifts[j]) - up[i] - up[j]
    return (up - down) / (2 * width), -hessian / np.outer(width, width)


def _lattice(model: Model, peak: Point, axes: np.ndarray) -> list[Point]:
    """It grows from the peak while the posterior stays high, and so follows a long tail."""
    size = axes.shape[1]
    moves = np.vstack([np.eye(size, dtype=int), -np.eye(size, dtype=int)])
    points, unexplored = {(0,) * size: peak}, [(0,) * size]
    while unexplored and len(points) < MOST_POINTS:
        place = max(unexplored, key=lambda place: points[place].log_posterior)
        unexplored.remove(place)
        if points[place].log_posterior < max(p.log_posterior for p in points.values()) - DROP:
            break
        for other in map(tuple, place + moves):
            if other not in points:
                hyper = peak.hyper + SPACING[size] * axes @ other
                points[other] = laplace(model, hyper, points[place].mode)
                unexplored.append(other)
    return list(points.values())


def vague_gamma(log_hyper: np.ndarray) -> float:
    """The log density of the logs of independent Gamma(0.001, 0.001) variables."""
    return float(0.001 * (log_hyper - np.exp(log_hyper)).sum())
