"""Precision matrices with a structure that makes them quick to factorise."""

import numpy as np
from scipy.linalg import lapack


class Blocks:
    """Independent blocks, (blocks, size, size). Vectors are (blocks, size)."""

    def __init__(self, matrices: np.ndarray) -> None:
        self.factors = [cholesky(matrix) for matrix in matrices]
        self.log_determinant = 2 * float(np.log([f.diagonal() for f in self.factors]).sum())

    def solve(self, vector: np.ndarray) -> np.ndarray:
        return np.array([lapack.dpotrs(f, v)[0] for f, v in zip(self.factors, vector, strict=True)])

    def noise(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        white = rng.standard_normal((len(self.factors), draws, len(self.factors[0])))
        drawn = [lapack.dtrtrs(f, z.T)[0].T for f, z in zip(self.factors, white, strict=True)]
        return np.stack(drawn, axis=1)


class BorderedBand:
    """[[A, B], [B', C]], where A is tridiagonal and may be very long."""

    def __init__(
        self, diagonal: np.ndarray, beside: np.ndarray, border: np.ndarray, corner: np.ndarray
    ) -> None:
        """`beside[i]` is A[i - 1, i]."""
        self.band = lapack.dpbtrf(np.stack([beside, diagonal]))[0]
        self.border = lapack.dtbtrs(self.band, border, trans="T")[0]
        self.corner = cholesky(corner - self.border.T @ self.border)
        roots = np.append(self.band[1], self.corner.diagonal())
        self.log_determinant = 2 * float(np.log(roots).sum())

    def solve(self, vector: np.ndarray) -> np.ndarray:
        long, short = np.split(vector[:, None], [len(self.border)])
        long = lapack.dtbtrs(self.band, long, trans="T")[0]
        short = lapack.dtrtrs(self.corner, short - self.border.T @ long, trans=1)[0]
        return self._backward(long, short)[:, 0]

    def noise(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        long, short = (rng.standard_normal((draws, size)).T for size in self.border.shape)
        return self._backward(long, short).T

    def _backward(self, long: np.ndarray, short: np.ndarray) -> np.ndarray:
        short = lapack.dtrtrs(self.corner, short)[0]
        return np.vstack([lapack.dtbtrs(self.band, long - self.border @ short)[0], short])


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The upper factor."""
    factor, failed = lapack.dpotrf(matrix)
    for jitter in (1e-12, 1e-8):  # rounding can make a barely definite matrix indefinite
        if failed:
            factor, failed = lapack.dpotrf(matrix + np.diag(jitter * np.diag(matrix)))
    if failed:
        raise np.linalg.LinAlgError("the posterior precision is not positive definite")
    return factor
