"""Silences, closed by spreading the lump that ends each one back over its steps.

A step is silent for all strata if it has no version, and for one if that one reports next to
nothing. Weekends off, skipped days, weekly sending and outages are all the same thing here.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SILENT_SHARE = 0.1  # a silent step brings at most this share of the steps before it
SILENT_EVIDENCE = 5.0  # and a silence lacks at least this many reports
ROUNDS = 10  # of the EM algorithm, and as many again for each step of the average wait


def find_silences(volume: np.ndarray, week: int) -> np.ndarray:
    """Which steps are silent, given how much each one reported. Both (strata, ago).

    The yardstick is the lower of the two weeks before a silence, so that neither a lump nor a
    falling epidemic passes for one.
    """
    steps = volume.shape[1]
    earlier = np.pad(volume[:, 1:], ((0, 0), (0, 2 * week)))
    weekly = sliding_window_view(earlier, week, axis=1).mean(axis=-1)
    before = np.minimum(weekly[:, :steps], weekly[:, week:])
    lacking, usual = np.zeros((len(volume), steps + 1)), np.zeros(len(volume))
    for ago in reversed(range(steps)):
        usual = np.where(lacking[:, ago + 1] > 0, usual, before[:, ago])
        lacking[:, ago] = (lacking[:, ago + 1] + usual) * (volume[:, ago] <= SILENT_SHARE * usual)
    silent = lacking[:, :steps] > SILENT_EVIDENCE
    for ago in range(1, steps):  # the start of a silence is known by its end
        silent[:, ago] |= silent[:, ago - 1] & (lacking[:, ago] > 0)
    return silent


def waiting_times(silent: np.ndarray) -> np.ndarray:
    """Steps until each silence ended; 0 outside one, and in one that still lasts. (..., ago)"""
    ago = np.arange(silent.shape[-1])
    ended = np.maximum.accumulate(np.where(silent, -1, ago), axis=-1)
    return np.where(ended < 0, 0, ago - ended)


def close_gaps(
    triangle: np.ndarray, volume: np.ndarray, wait: np.ndarray, curve: np.ndarray, week: int
) -> None:
    """Share out each row's lumps by the delay `curve` and the stratum's weekdays, in place.

    triangle: (strata, age, delays); volume, wait: (strata, ago)
    """
    ages, delays = triangle.shape[1:]
    lumped = wait > 0
    lumped[:, :-1] |= wait[:, 1:] > 0
    stratum, ago = np.nonzero(lumped)
    pair, delay = np.nonzero(ago[:, None] + np.arange(delays) < ages)
    stratum, ago = stratum[pair], ago[pair]
    lump = (stratum * ages + ago + delay) * (delays + 1)
    lump += np.minimum(delay + wait[stratum, ago], delays)
    weight = curve[delay] * weekday_activity(volume, ~lumped, week)[stratum, ago % week]
    total = np.bincount(lump, triangle[stratum, ago + delay, delay])[lump]
    triangle[stratum, ago + delay, delay] = total * shares(weight, lump)


def weekday_activity(volume: np.ndarray, ordinary: np.ndarray, week: int) -> np.ndarray:
    """What a weekday reports on `ordinary` steps, over its week's mean. Shape (strata, week)."""
    whole = volume.shape[1] // week * week
    weeks, used = (a[:, :whole].reshape(len(a), -1, week) for a in (volume, ordinary))
    mean = weeks.mean(axis=2, keepdims=True)
    used = used & (mean > 0)
    return ((used * weeks / (mean + 1e-9)).sum(axis=1) + 1) / (used.sum(axis=1) + 1)


def delay_curve(sizes: np.ndarray, wait: np.ndarray, first: int, shortest: int) -> np.ndarray:
    """The delay distribution behind the lumps of a triangle (age, delays), by EM. (delays,)

    `wait` (ago,) holds for the whole triangle, whose first version came `first` steps ago.
    """
    ages, delays = sizes.shape
    ago = np.arange(ages)[:, None] - np.arange(delays)
    age, delay = np.nonzero((ago >= 0) & (ago < first))
    lump = age * (delays + 1) + np.minimum(delay + wait[age - delay], delays)
    size = np.bincount(lump, sizes[age, delay])[lump]
    curve = (np.arange(delays) >= shortest) + 1e-9
    for _ in range(int(ROUNDS * (1 + wait.mean()))):
        cells = size * shares(curve[delay], lump)
        level = np.bincount(age, cells)[age] / np.bincount(age, curve[delay])[age]
        curve = np.bincount(delay, cells, delays) / (np.bincount(delay, level, delays) + 1e-9)
        curve += 1e-9
    return curve


def shares(weight: np.ndarray, lump: np.ndarray) -> np.ndarray:
    return weight / np.bincount(lump, weight)[lump]
