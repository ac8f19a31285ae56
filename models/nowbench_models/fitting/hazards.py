"""Discrete reporting hazards: h[d] is the chance of a report at delay d, given none before."""

import numpy as np


def log_probabilities(logits: np.ndarray) -> np.ndarray:
    """From logit hazards (..., max_delay) to log delay probabilities (..., max_delay + 1).

    The hazard at the maximum delay is 1, so p[d] = h[d] (1 - h[0]) ... (1 - h[d - 1]) sums to 1.
    """
    log_p = np.zeros((*logits.shape[:-1], logits.shape[-1] + 1), logits.dtype)
    log_waiting = -np.maximum(logits, 0) - np.log1p(np.exp(-abs(logits)))  # log(1 - h)
    np.cumsum(log_waiting, axis=-1, out=log_p[..., 1:])
    log_p[..., :-1] = log_p[..., 1:] + logits
    return log_p
