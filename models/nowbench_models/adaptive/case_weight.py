"""The end of step 6: how much weight the fit with cases gets, beside the fit without them.

    weight = relevance * record

Both lie between 0 and 1. The relevance says whether the two series rise and fall together, and the
record whether the cases have misled the earlier fits. The record alone would trust pure noise after
a few lucky weeks. It is lenient, since good cases also have bad weeks, as when a new variant comes.
"""

import numpy as np

from nowbench_models.adaptive.earlier_fits import EarlierFits
from nowbench_models.adaptive.fit import Fit
from nowbench_models.adaptive.reports import Reports
from nowbench_models.adaptive.spread import horizon_weights

# The relevance rises from 0 to 1 between these correlations of weekly growth.
CHANCE_CORRELATION, CLEAR_CORRELATION = 0.5, 0.75
MISLEADING_SLOPE = -0.25  # the record falls from 1 to 0 as the slope goes from 0 to this
USUAL_DRIFT = 0.1  # it only sets how large and small targets count in the regression


def relevance(reports: Reports, fit: Fit) -> float:
    """Return the most weight that the cases can get, which is 0 if the fit has none."""
    if reports.cases is None or fit.with_cases is None:
        return 0.0
    level = fit.level[:, : reports.known.shape[1]]  # without the dates to come
    correlation = reports.cases.correlation(level)
    return float(np.interp(correlation, [CHANCE_CORRELATION, CLEAR_CORRELATION], [0, 1]))


def record(past: EarlierFits, age: np.ndarray) -> np.ndarray:
    """Return 1 for cases that have not misled the earlier fits, and else less. Shape (horizons,).

    The errors of the earlier fits without cases are regressed on what the cases would have added.
    A negative slope says that the cases pointed the wrong way. There is one slope for all nowcasts,
    and one for all forecasts.
    """
    added = past.expected_with_cases.net - past.expected.net
    m = past.expected.size + 1
    weight = past.weight.clip(0) / np.sqrt(m + (USUAL_DRIFT * m) ** 2)
    sharing = horizon_weights(age, bandwidth=np.inf)
    products = (weight * added * past.errors).sum(axis=(0, 1)) @ sharing
    squares = (weight * added**2).sum(axis=(0, 1)) @ sharing
    return np.interp(products / (squares + 1e-9), [MISLEADING_SLOPE, 0], [0, 1])
