"""P-splines: cubic B-splines on even knots, with a penalty on second differences."""

import numpy as np
from scipy.interpolate import BSpline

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


def interaction(x: np.ndarray, y: np.ndarray, size: int) -> np.ndarray:
    """The tensor product of two centred bases, which holds no effect of `x` or `y` alone."""
    a, b = (columns - columns.mean(axis=0) for columns in (basis(x, size), basis(y, size)))
    return (a[:, :, None] * b[:, None, :]).reshape(len(x), -1)
