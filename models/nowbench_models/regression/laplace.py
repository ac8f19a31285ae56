"""The posterior mode by Fisher scoring, and the normal approximation around it.

The penalties' sds maximise the Laplace marginal likelihood, times their priors on the log scale,
by the Fellner-Schall update. It alternates with the scoring steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from nowbench import Nowcast
from nowbench_models.regression.likelihoods import Derivatives, Likelihood
from nowbench_models.regression.precisions import cholesky
from nowbench_models.regression.terms import Penalty

MAX_ITERATIONS = 200
STEP_TOLERANCE = 1e-3  # squared length of the scoring step, in posterior sds
SD_TOLERANCE = 1e-2  # change in any log sd
FLAT = 1e-8  # precision of the prior on every coefficient, so that none is unidentified
HALVINGS = 25


@dataclass(frozen=True, eq=False)
class Fit:
    """A normal approximation to the posterior.

    root: upper triangular, with covariance = root @ root.T
    sds: one for each penalty, in their order
    edf: the effective number of coefficients
    """

    mode: np.ndarray
    root: np.ndarray
    sds: np.ndarray
    edf: float
    converged: bool
    iterations: int

    @property
    def covariance(self) -> np.ndarray:
        return self.root @ self.root.T

    def draws(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Shape (coefficients, n). Pairs are mirrored at the mode, to steady the median."""
        half = self.root @ rng.standard_normal((len(self.mode), (n + 1) // 2))
        return self.mode[:, None] + np.hstack([half, -half])[:, :n]


def fit(
    likelihood: Likelihood,
    start: np.ndarray,
    penalties: Sequence[Penalty],
    *,
    slack: float = 1.0,
    tilt: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> Fit:
    """Fit the coefficients and the sds. A fit that stalls or runs on has `converged` false.

    `slack` widens the tolerances, for a rough fit that only starts another. `tilt` takes the
    current mode and root, and returns a slope to add to the log posterior's in that iteration.
    """
    mode, sds = np.array(start, dtype=float), np.array([p.sd for p in penalties], dtype=float)
    shared = _sharing_coefficients(penalties)
    here, converged, iterations = likelihood(mode), False, 0
    while True:
        iterations += 1
        precision, pull = _prior(penalties, sds, len(mode))
        root = lapack.dtrtri(cholesky(here.information + precision), overwrite_c=True)[0]
        if tilt is not None:
            pull += tilt(mode, root)
        gradient = here.gradient + pull - precision @ mode
        step = root @ (root.T @ gradient)
        length = gradient @ step
        updated = _updated_sds(penalties, shared, sds, mode + step, root)
        change = abs(np.log(updated / sds)).max(initial=0)
        converged = length < STEP_TOLERANCE * slack**2 and change < SD_TOLERANCE * slack
        if converged or iterations >= MAX_ITERATIONS:
            break
        if length >= STEP_TOLERANCE / 100:
            moved = _line_search(likelihood, here, mode, step, precision, pull)
            if moved is None:
                break
            mode, here = moved
        if length < len(mode):  # far from the mode, the update means little
            sds = updated
    edf = len(mode) - float(np.sum((precision @ root) * root))
    return Fit(mode, root, sds, edf, bool(converged), iterations)


def _prior(penalties: Sequence[Penalty], sds: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The prior's precision, and that times its mean."""
    precision, pull = FLAT * np.eye(n), np.zeros(n)
    for penalty, sd in zip(penalties, sds, strict=True):
        precision[penalty.block] += penalty.matrix / sd**2
        pull[penalty.index] += penalty.pull / sd**2
    return precision, pull


def _line_search(
    likelihood: Likelihood,
    here: Derivatives,
    mode: np.ndarray,
    step: np.ndarray,
    precision: np.ndarray,
    pull: np.ndarray,
) -> tuple[np.ndarray, Derivatives] | None:
    """Halve the step until the posterior rises by a quarter of what its slope promises.

    None if it never does. Accepting any rise would let long steps swing around the mode.
    """
    slope = here.gradient + pull - precision @ mode
    for _ in range(HALVINGS):
        with np.errstate(all="ignore"):
            there = likelihood(mode + step)
        rise = there.value - here.value + step @ (pull - precision @ (mode + step / 2))
        if rise > step @ slope / 4 and np.isfinite(rise + there.information.sum()):
            return mode + step, there
        step = step / 2
    return None


def _sharing_coefficients(penalties: Sequence[Penalty]) -> list[tuple[list[int], np.ndarray]]:
    """The estimated penalties in sets of equal index, and a basis of what each set penalises."""
    sets: dict[bytes, list[int]] = {}
    for position, penalty in enumerate(penalties):
        if penalty.estimate:
            sets.setdefault(penalty.index.tobytes(), []).append(position)
    shared = []
    for members in sets.values():
        values, vectors = np.linalg.eigh(sum(penalties[j].matrix for j in members))
        shared.append((members, vectors[:, values > 1e-10 * values.max(initial=0)]))
    return shared


def _updated_sds(
    penalties: Sequence[Penalty],
    shared: list[tuple[list[int], np.ndarray]],
    sds: np.ndarray,
    mode: np.ndarray,
    root: np.ndarray,
) -> np.ndarray:
    """With S a penalty's matrix, P the prior precision and V the posterior covariance:

    edf = tr((P^- - V) S) / sd^2,  new sd^2 = (b' S b + sd^2) / (edf + sd^2 / prior_scale^2)
    """
    updated = sds.copy()
    for members, basis in shared:
        rows = root[penalties[members[0]].index]
        covariance = rows @ rows.T
        ranks = [float(basis.shape[1])]
        if len(members) > 1:
            parts = [basis.T @ penalties[j].matrix @ basis / sds[j] ** 2 for j in members]
            prior_covariance = np.linalg.inv(sum(parts))
            ranks = [np.vdot(prior_covariance, part) for part in parts]
        for j, rank in zip(members, ranks, strict=True):
            penalty, variance = penalties[j], sds[j] ** 2
            b = mode[penalty.index] - penalty.mean
            edf = max(rank - np.vdot(covariance, penalty.matrix) / variance, 0)
            squares = max(b @ penalty.matrix @ b, 0) + variance
            updated[j] = np.sqrt(squares / (edf + variance / penalty.prior_scale**2))
    return updated


def with_convergence(nowcast: Nowcast, fits: Sequence[Fit]) -> Nowcast:
    """A nowcast has converged if all its fits have."""
    failed = sum(not fit.converged for fit in fits)
    diagnostics = {
        "fits": len(fits),
        "fits_not_converged": failed,
        "iterations": max((fit.iterations for fit in fits), default=0),
    }
    return replace(nowcast, converged=not failed, diagnostics=diagnostics)
