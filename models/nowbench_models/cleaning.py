"""Cleaning of a triangle. It always follows the cut, so it uses no later data."""

import numpy as np


def carry_back_negatives(triangle: np.ndarray) -> np.ndarray:
    """Take each negative increment off the next shorter delays; what is left after 0 is dropped.

    The triangle is (..., rows, delays), and its NaN cells stay NaN. In running totals this is the
    smallest value that the row ever takes from each delay on.
    """
    running = np.nancumsum(triangle, axis=-1)
    lowest_later = np.minimum.accumulate(running[..., ::-1], axis=-1)[..., ::-1]
    cleaned = np.maximum(np.diff(lowest_later, axis=-1, prepend=0), 0)
    return np.where(np.isnan(triangle), np.nan, cleaned)
