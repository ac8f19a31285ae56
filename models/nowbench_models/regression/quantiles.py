"""Many quantile regressions at once, by Portnoy and Koenker's (1997) interior point method.

For each level tau, the dual problem is to maximise y'a over 0 <= a <= 1, given X'a = (1 - tau) X'1.
The multipliers of that condition are the coefficients.
"""

from collections.abc import Sequence

import numpy as np

MOST_STEPS = 50
TOLERANCE = 1e-3  # of the duality gap, as a share of the loss
TO_THE_EDGE = 0.9995
CELLS_AT_ONCE = 32_000  # rows times levels; so few stay in the processor's cache


def quantile_lasso(
    x: np.ndarray, y: np.ndarray, weights: np.ndarray, levels: Sequence[float], penalty: float
) -> np.ndarray:
    """Minimise sum of weights * pinball(y - b[0] - x b[1:]) + penalty * sum of |b[1:]|.

    `x` is (problems, rows, features), and the result (problems, levels, 1 + features).
    """
    problems, _, features = x.shape
    design = np.concatenate([weights[..., None], x * weights[..., None]], axis=-1)
    # The pinball losses of b and of -b sum to |b|, so the penalty is two more rows for each.
    rows = penalty * np.eye(features + 1)[1:]
    design = np.concatenate([design, np.tile(np.vstack([rows, -rows]), (problems, 1, 1))], axis=1)
    y = np.pad(y * weights, ((0, 0), (0, 2 * features)))
    size = max(CELLS_AT_ONCE // (y.shape[1] * len(levels)), 1)
    parts = (slice(start, start + size) for start in range(0, problems, size))
    return np.concatenate([_solve(design[part], y[part], np.array(levels)) for part in parts])


def _solve(x: np.ndarray, y: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Arrays are (problems, levels, rows). `over` and `under` are the two parts of a residual."""
    size, across, y = x.shape[-1], x.swapaxes(1, 2).copy(), y[:, None]
    row, column = np.triu_indices(size)
    products, position = (
        (across[:, row] * across[:, column]).swapaxes(1, 2),
        np.zeros((size, size), int),
    )
    position[row, column] = position[column, row] = np.arange(len(row))
    jitter, least = 1 + 1e-12 * np.eye(size), 1e-100 * np.eye(size)
    a = np.zeros((len(x), 1, x.shape[1])) + (1 - levels)[:, None]

    def inverse(weight: np.ndarray) -> np.ndarray:
        return np.linalg.inv((weight @ products)[..., position] * jitter + least)

    def fitted(inverted: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        return (inverted @ (weighted @ x)[..., None])[..., 0]

    b = fitted(inverse(np.ones(y.shape)), y) + np.zeros((len(levels), 1))
    residual = y - b @ across
    margin = 0.5 * np.abs(residual).mean(axis=-1, keepdims=True) + 1e-9
    over, under = residual.clip(0) + margin, (-residual).clip(0) + margin
    for _ in range(MOST_STEPS):
        rest = 1 - a
        gap = np.vecdot(a, under) + np.vecdot(rest, over)
        loss = levels * over.sum(axis=-1) + (1 - levels) * under.sum(axis=-1)
        if not (is_open := gap > TOLERANCE * loss + 1e-7).any():
            break
        residual, by_a, by_rest = over - under, under / a, over / rest
        weight = 1 / (by_a + by_rest)
        inverted = inverse(weight)

        # Mehrotra's predictor aims at no gap at all. The corrector allows for its error.
        low = high = np.zeros(1)
        for is_corrector in (False, True):
            pull = weight * (residual + low - high) if is_corrector else weight * residual
            db = fitted(inverted, pull)
            da = pull - weight * (db @ across)
            d_under, d_over = low - under - by_a * da, high - over + by_rest * da
            primal = _longest(da / a, -da / rest) * is_open[..., None]
            dual = _longest(d_under / under, d_over / over) * is_open[..., None]
            if not is_corrector:
                moved = a + primal * da
                left = np.vecdot(moved, under + dual * d_under) + np.vecdot(
                    1 - moved, over + dual * d_over
                )
                centre = (left**3 / gap**2 / (2 * a.shape[-1]))[..., None]
                low, high = (centre - da * d_under) / a, (centre + da * d_over) / rest
        a, b = a + primal * da, b + dual * db
        under, over = under + dual * d_under, over + dual * d_over
    return b


def _longest(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The longest step, up to 1, with which these relative changes keep everything positive."""
    steepest = np.minimum(first.min(axis=-1, keepdims=True), second.min(axis=-1, keepdims=True))
    return TO_THE_EDGE / np.maximum(-steepest, TO_THE_EDGE)
