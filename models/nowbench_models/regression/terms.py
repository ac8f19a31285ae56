"""The terms of a regression: their columns, and their penalties, which are normal priors."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from nowbench_models.regression.likelihoods import Design

Block = tuple[np.ndarray | slice, ...]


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
    def block(self) -> Block:
        """Where `matrix` lies in a matrix over all coefficients."""
        return block(self.index, self.index)

    @cached_property
    def pull(self) -> np.ndarray:
        """`matrix` times the prior's mean."""
        return (self.matrix * self.mean).sum(axis=1)


def block(rows: np.ndarray, columns: np.ndarray) -> Block:
    """The index of a part of a matrix. Slices, where they will do, are many times as quick."""
    lists = rows.tolist(), columns.tolist()
    if all(own and own == list(range(own[0], own[-1] + 1)) for own in lists):
        return tuple(slice(own[0], own[-1] + 1) for own in lists)
    return np.ix_(rows, columns)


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


@dataclass(eq=False)
class Terms:
    """Each term is one column or several, over the cells. `index` holds its coefficients."""

    columns: list[sparse.csr_array] = field(default_factory=list)
    penalties: list[Penalty] = field(default_factory=list)
    index: dict[str, np.ndarray] = field(default_factory=dict)

    def fixed(self, name: str, columns: Design, *, sd: float) -> None:
        """A term with a weak normal prior, which only matters where counts are few."""
        self.penalties.append(normal(self._add(name, columns), sd))

    def random(self, name: str, columns: Design, *, prior_scale: float = 1.0) -> None:
        """A term with a normal prior whose sd is estimated."""
        index = self._add(name, columns)
        self.penalties.append(random_effect(index, sd=prior_scale / 4, prior_scale=prior_scale))

    @cached_property
    def design(self) -> Design:
        """All columns, once every term is added. Sparse if that saves work."""
        design = sparse.hstack(self.columns, format="csr")
        return design if design.nnz < 0.1 * np.prod(design.shape) else design.toarray()

    def _add(self, name: str, columns: Design) -> np.ndarray:
        start = sum(c.shape[1] for c in self.columns)
        columns = sparse.csr_array(columns[:, None] if columns.ndim == 1 else columns, dtype=float)
        self.columns.append(columns)
        self.index[name] = start + np.arange(columns.shape[1])
        return self.index[name]


def indicators(level: np.ndarray, levels: int) -> sparse.csr_array:
    """One column for each level of a factor."""
    return sparse.eye_array(levels, format="csr")[level]


def by_level(columns: np.ndarray, level: np.ndarray, levels: int) -> sparse.csr_array:
    """A copy of `columns` for each level of a factor, which is 0 for the other levels."""
    cell, column = np.indices(columns.shape).reshape(2, -1)
    position = (cell, level[cell] * columns.shape[1] + column)
    return sparse.csr_array((columns.ravel(), position), (len(level), levels * columns.shape[1]))


DEGREE = 3


def basis(x: np.ndarray, size: int) -> np.ndarray:
    """`size` B-splines, at least 4, over the range of `x`. Shape (len(x), size)."""
    pieces = size - DEGREE
    position = (x - x.min()) / (np.ptp(x) or 1) * pieces
    knots = np.arange(-DEGREE, size + 1.0)
    return BSpline.design_matrix(position, knots, DEGREE).toarray()


def curvature(x: np.ndarray, size: int) -> np.ndarray:
    """A P-spline without its straight line. Shape (len(x), size - 2).

    The coefficients of these columns are the second differences of the B-splines' coefficients,
    so a random effect on them is the P-spline's penalty.
    """
    second_differences = np.diff(np.eye(size), 2, axis=0)
    return basis(x, size) @ np.linalg.pinv(second_differences)


def tensor_product(x: np.ndarray, y: np.ndarray, size: int) -> np.ndarray:
    """The tensor product of two centred bases, which holds no effect of `x` or `y` alone."""
    a, b = (columns - columns.mean(axis=0) for columns in (basis(x, size), basis(y, size)))
    return (a[:, :, None] * b[:, None, :]).reshape(len(x), -1)
