"""Steps in which a stratum that is reporting sent next to nothing, as on a holiday.

`Reporting` knows of silence only. A model that expects held-up reports needs this finer measure.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

OUTAGE_SHARE = 0.1  # a step of an outage brings at most this share of the steps before it
OUTAGE_EVIDENCE = 5.0  # and an outage lacks at least this many reports


def find_outages(volume: np.ndarray, week: int) -> np.ndarray:
    """Return in which steps a stratum reported next to nothing. Both arrays are (strata, ago).

    The yardstick is the lower of the two weeks before an outage, so that neither a backlog nor
    a falling epidemic passes for one.
    """
    steps = volume.shape[1]
    earlier = np.pad(volume[:, 1:], ((0, 0), (0, 2 * week)))
    weekly = sliding_window_view(earlier, week, axis=1).mean(axis=-1)
    before = np.minimum(weekly[:, :steps], weekly[:, week:])
    lacking, usual = np.zeros((len(volume), steps + 1)), np.zeros(len(volume))
    for ago in reversed(range(steps)):
        usual = np.where(lacking[:, ago + 1] > 0, usual, before[:, ago])
        lacking[:, ago] = (lacking[:, ago + 1] + usual) * (volume[:, ago] <= OUTAGE_SHARE * usual)
    outage = lacking[:, :steps] > OUTAGE_EVIDENCE
    for ago in range(1, steps):  # the start of an outage is known by its end
        outage[:, ago] |= outage[:, ago - 1] & (lacking[:, ago] > 0)
    return outage
