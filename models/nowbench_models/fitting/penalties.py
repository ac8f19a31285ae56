"""Quadratic penalties, that is, normal priors on some of the coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Penalty:
    """The log prior -(b - mean)' matrix (b - mean) / (2 sd^2), for b = coefficients[index].

    If `estimate` is true, `sd` is only a start, and the sd has a half-normal prior with the scale
    `prior_scale`. Estimated penalties that overlap, as in a tensor product, must have the same
    `index`. A fixed one may overlap them in what they leave free, or if it is weak.
    """

    index: np.ndarray
    matrix: np.ndarray
    sd: float = 0.3
    estimate: bool = True
    prior_scale: float = 1.0
    mean: float | np.ndarray = 0.0

    @cached_property
    def block(self) -> tuple[np.ndarray, ...]:
        """Where `matrix` lies in a matrix over all coefficients."""
        return np.ix_(self.index, self.index)


def normal(index: np.ndarray, sd: float, mean: float | np.ndarray = 0.0) -> Penalty:
    """Independent normal priors with a fixed sd."""
    return Penalty(index, np.eye(len(index)), sd, estimate=False, mean=mean)


def random_effect(index: np.ndarray, *, sd: float = 0.3, prior_scale: float = 1.0) -> Penalty:
    """Independent effects around 0, with an estimated sd."""
    return Penalty(index, np.eye(len(index)), sd, prior_scale=prior_scale)


def differences(
    index: np.ndarray, order: int = 1, *, sd: float = 0.3, prior_scale: float = 1.0
) -> Penalty:
    """A random walk, or the penalty of a P-spline, with an estimated sd."""
    steps = np.diff(np.eye(len(index)), order, axis=0)
    return Penalty(index, steps.T @ steps, sd, prior_scale=prior_scale)
