"""`adaptive` where reporting is faulty, changes its speed, or is unusually regular."""

import datetime as dt

import numpy as np
import pytest
from scipy import stats

import nowbench
from nowbench import Task
from nowbench.core.predict import predict
from nowbench_models.adaptive import Adaptive
from nowbench_models.kit import Kit
from nowbench_scoring.rules import wis
from support.triangles import TODAY, delayed, nowcast_of

TASK = Task(horizons=(0, -1, -2, -3, -5), target="20d")
MEDIAN = TASK.levels.index(0.5)


def gamma_delays(mean):
    shares = np.diff(stats.gamma.cdf(np.arange(22), 2, scale=mean / 2))
    return shares / shares.sum()


def replayed(model, means, days_ago):
    """Quantiles (targets, levels) and final values, on Poisson cells around each of `means`."""
    quantiles, final = [], []
    for seed, mean in enumerate(means):
        cells = np.random.default_rng(seed).poisson(mean)[None]
        archive = delayed(cells, lambda _, day: day)
        for ago in days_ago:
            date = TODAY - dt.timedelta(ago)
            quantiles.append(predict(model, archive, date, TASK, 0).quantiles[0])
            final.append(cells.sum(axis=-1)[0, np.array(TASK.horizons) - 1 - ago])
    return np.concatenate(quantiles), np.concatenate(final)


def covered(quantiles, final):
    return np.mean((quantiles[:, 0] <= final) & (final <= quantiles[:, -1]))


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("ago", [0, 1, 5])
@pytest.mark.parametrize("each", [3, 20, -20])
def test_a_batch_for_old_dates_is_not_expected_again(step, ago, each):
    cells = np.zeros((1, 130, 130))
    cells[..., :4] = 20, 30, 30, 20
    delay = np.arange(10, 130 - ago)
    cells[0, -1 - ago - delay, delay] += each
    found = nowcast_of(Adaptive(), cells, Task(), step=step).quantiles[0, 0]
    assert 90 <= found[MEDIAN] <= 120 and found[0] <= 100 <= found[-1]


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("ago", [1, 2, 6])
def test_a_release_of_zeros_that_was_put_right(step, ago):
    cells = np.zeros((1, 60, 61))
    cells[..., :4] = 120, 50, 20, 10
    delay = np.arange(60 - ago)
    lost = cells.cumsum(axis=-1)[0, -1 - ago - delay, delay]
    cells[0, -1 - ago - delay, delay] -= lost
    cells[0, -1 - ago - delay, delay + 1] += lost
    found = nowcast_of(Adaptive(), cells, Task(), step=step).quantiles[0, 0]
    assert found[MEDIAN] == pytest.approx(200, rel=0.1) and found[-1] < 400


@pytest.mark.slow
def test_large_counts_with_stable_delays_are_nowcast_as_well_as_by_a_chain_ladder():
    day, means = np.arange(160), []
    for seed in range(6):
        noise = np.random.default_rng(seed).normal(0, 0.1, len(day))
        means.append(np.outer(5000 * np.exp(np.sin(day / 15 + seed) / 2 + noise), gamma_delays(4)))
    scores = []
    for model in (Adaptive(), Kit()):
        quantiles, final = replayed(model, means, (0, 10, 20))
        scores.append(wis(final, quantiles, np.array(TASK.levels)).mean())
    assert scores[0] < 1.15 * scores[1]


@pytest.mark.slow
@pytest.mark.parametrize("mean_delay", [8, 2])
def test_intervals_cover_in_the_two_weeks_after_delays_double_or_halve(mean_delay):
    shares = np.where(np.arange(140)[:, None] < 126, gamma_delays(4), gamma_delays(mean_delay))
    assert covered(*replayed(Adaptive(), [300 * shares] * 2, range(0, 14, 2))) >= 0.7


@pytest.mark.slow
def test_it_keeps_up_with_counts_that_double_each_week():
    mean = np.outer(20 * 2 ** (np.arange(-100, 40).clip(0) / 7), gamma_delays(4))
    quantiles, final = replayed(Adaptive(), [mean] * 3, (0, 5, 10))
    newest = np.s_[:: len(TASK.horizons)]
    assert np.mean(quantiles[newest, MEDIAN] / final[newest]) > 0.85
    assert covered(quantiles, final) > 0.9


def test_three_weeks_of_history_widen_the_intervals_by_less_than_half():
    short, long = (
        replayed(Adaptive(), [np.tile(100 * gamma_delays(4), (days, 1))] * 6, [0])
        for days in (21, 140)
    )
    assert np.ptp(short[0], axis=1).mean() < 1.5 * np.ptp(long[0], axis=1).mean()
    assert covered(*short) > 0.9


def test_the_slowdown_in_puerto_rico_is_inside_the_intervals(reference_data):
    archive = nowbench.load(reference_data / "samples/suite/dengue-pr.parquet").archive
    task = Task(horizons=(0, -1), target="10w")
    found = predict(Adaptive(), archive, dt.date(2007, 11, 18), task, 0).quantiles[0]
    assert covered(found, np.array([67, 79])) == 1


def test_counts_that_never_went_down_are_not_nowcast_below_what_is_known():
    cells = np.random.default_rng(0).poisson(np.outer(np.ones(80), 500 * gamma_delays(3)))
    archive = delayed(cells[None], lambda _, day: day)
    task = Task(horizons=(-17, -18, -19), target="20d")
    known = archive.as_of(TODAY).known(task)
    assert (predict(Adaptive(), archive, TODAY, task, 0).quantiles[..., 0] == known).all()
