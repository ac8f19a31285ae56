import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import nbinom

from nowbench import InputError, Task
from nowbench.core.predict import predict
from nowbench_models.baselinenowcast import BaselineNowcast
from nowbench_models.blocks import negative_binomial
from nowbench_models.blocks.triangles import carry_back_negatives
from nowbench_models.kit import Kit
from support.triangles import nowcast_of, poisson_cells


def slow_carry_back(row):
    row = np.array(row, float)
    for delay in reversed(range(len(row))):
        if row[delay] < 0:
            if delay:
                row[delay - 1] += row[delay]
            row[delay] = 0
    return row


def slow_size(observed, mean):
    def loss(log_dispersion):
        size = np.exp(log_dispersion)
        return -nbinom.logpmf(observed, size, size / (size + mean)).sum()

    return np.exp(minimize_scalar(loss, bounds=np.log([0.1, 1000]), options={"xatol": 1e-9}).x)


def slow_completion(cells, today, history):
    """The chain ladder on day `today`, cell by cell. Returns the filled cells and the unseen."""
    filled = cells[: today + 1].copy()
    unseen = np.add.outer(np.arange(today + 1), np.arange(cells.shape[1])) > today
    for delay in range(1, cells.shape[1]):
        seen = cells[today + 1 - history : today + 1 - delay]
        theta = seen[:, delay].sum() / max(seen[:, :delay].sum(), 1)
        for row in np.flatnonzero(unseen[:, delay]):
            filled[row, delay] = theta * filled[row, :delay].sum()
    return filled, unseen


def slow_kit(raw, task, max_delay, history, past):
    today = len(raw) - 1
    cleaned = np.zeros(raw.shape)
    for row in range(len(raw)):
        cleaned[row, : today - row + 1] = slow_carry_back(raw[row, : today - row + 1])
    cells = cleaned[:, : max_delay + 1]
    completions = [slow_completion(cells, today - ago, history) for ago in range(past + 1)]
    quantiles = []
    for horizon in task.horizons:
        expected, observed = [], []
        for ago, (filled, unseen) in enumerate(completions):
            rows = slice(today - ago + horizon - task.window + 1, today - ago + horizon + 1)
            chosen = unseen & ~completions[0][1][: len(unseen)] if ago else unseen
            expected.append(filled[rows][chosen[rows]].sum())
            observed.append(cells[rows][chosen[rows]].sum())
        size = slow_size(np.array(observed[1:]), np.array(expected[1:]) + 0.1)
        known = cleaned[today + horizon - task.window + 1 : today + horizon + 1].sum()
        quantiles.append(known + nbinom.ppf(task.levels, size, size / (size + expected[0])))
    return np.array(quantiles)


@pytest.mark.parametrize(("seed", "window", "step"), [(0, 1, 1), (1, 7, 1), (2, 3, 7)])
def test_kit_equals_a_plain_slow_version(seed, window, step):
    rng = np.random.default_rng(seed)
    shares = np.multiply.outer([300, 6], np.tile([0.3, 0.3, 0.2, 0.1, 0.05, 0.03, 0.02], (50, 1)))
    cells = rng.poisson(shares * rng.gamma(4, 1 / 4, shares.shape)) - rng.poisson(0.3, shares.shape)
    task = Task(window, (0, -1, -3, -6))
    nowcast = nowcast_of(Kit(max_delay=5, history=15, past_nowcasts=12), cells, task, step=step)
    for stratum, own in enumerate(cells):
        np.testing.assert_array_equal(nowcast.quantiles[stratum], slow_kit(own, task, 5, 15, 12))


def test_the_hub_tail_equals_the_submissions_of_a_summer_without_weekends(reference_data, german):
    task, is_equal = german.task, []
    for file in (reference_data / "samples/kit-summer-2022").glob("*.csv"):
        theirs = pd.read_csv(file, parse_dates=["forecast_date", "target_end_date"])
        ours = predict(Kit(tail="hub"), german.archive, theirs.forecast_date[0].date(), task, 0)
        strata = zip(theirs.location, theirs.age_group, strict=True)
        horizons = (theirs.target_end_date - theirs.forecast_date).dt.days
        values = np.dstack([ours.quantiles, ours.mean])[
            [german.archive.strata.index(stratum) for stratum in strata],
            [task.horizons.index(horizon) for horizon in horizons],
            [-1 if np.isnan(level) else task.levels.index(level) for level in theirs["quantile"]],
        ]
        is_equal.extend(values == theirs.value)
    assert len(is_equal) == 12 * 23 * 29 * 8
    assert np.mean(is_equal) >= 0.999


def test_a_steady_pattern_is_completed_exactly():
    cells = np.tile([50, 30, 20], (1, 40, 1))
    assert nowcast_of(Kit(), cells, Task(1, (0, -1, -2))).mean.tolist() == [[100, 100, 100]]
    # The hub's tail counts the last delay twice.
    assert nowcast_of(Kit(max_delay=2, tail="hub"), cells, Task()).mean.tolist() == [[120]]


def test_a_stratum_of_zeros_leaves_the_others_alone():
    cells, task = poisson_cells([100, 0]), Task(1, (0, -1))
    both, alone = nowcast_of(Kit(), cells, task), nowcast_of(Kit(), cells[:1], task)
    np.testing.assert_array_equal(both.quantiles[:1], alone.quantiles)
    assert (both.quantiles[1] == 0).all()


def test_nothing_at_the_first_delays_gives_a_nowcast_above_zero_and_a_note():
    nowcast = nowcast_of(Kit(), poisson_cells([100], delays=(0, 0, 0.5, 0.3, 0.2)), Task())
    assert 70 < nowcast.mean[0, 0] < 130
    assert "forecast by extending its paths" in nowcast.notes[-1]


def test_spans_longer_than_the_data_are_shortened_or_refused():
    cells = poisson_cells([100], rows=40)
    assert "shortened" in nowcast_of(Kit(), cells, Task()).notes[0]
    with pytest.raises(InputError, match=r"needs 103 days of data.*there are 40 days"):
        nowcast_of(Kit(max_delay=99, history=100), cells, Task())


def test_negatives_are_carried_back():
    assert carry_back_negatives(np.array([[5.0, 2, -4, 1]])).tolist() == [[3, 0, 0, 1]]
    rows = np.random.default_rng(0).integers(-4, 6, (300, 8)).astype(float)
    np.testing.assert_array_equal(carry_back_negatives(rows), list(map(slow_carry_back, rows)))


def test_negative_binomial_quantiles_equal_scipys():
    rng = np.random.default_rng(0)
    mean, size = 10 ** rng.uniform(-3, 6, 2000), 10 ** rng.uniform(-1, 3, 2000)
    levels = (0.01, 0.25, 0.5, 0.9, 0.999)
    expected = nbinom.ppf(levels, size[:, None], (size / (size + mean))[:, None])
    np.testing.assert_array_equal(negative_binomial.quantiles(mean, size, levels), expected)


def test_fitted_sizes_equal_a_general_optimisers():
    rng = np.random.default_rng(0)
    mean = 10 ** rng.uniform(-0.5, 3, (60, 1)) * rng.uniform(0.5, 2, (60, 40))
    size = 10 ** rng.uniform(-1.5, 4, (60, 1))
    observed = rng.negative_binomial(size, size / (size + mean)).astype(float)
    expected = list(map(slow_size, observed, mean))
    np.testing.assert_allclose(
        negative_binomial.fit_dispersion(observed, mean), expected, rtol=1e-3
    )


@pytest.mark.parametrize("model", [Kit(), BaselineNowcast()])
def test_a_stratum_without_early_reports_is_capped_with_a_warning(model):
    cells = poisson_cells([1000], delays=(0, 0, 0.2, 0.4, 0.4))
    cells[0, -1, 0] = 50
    nowcast = nowcast_of(model, cells, Task(target="4d"))
    assert 1000 < nowcast.mean[0, 0] < 10_000 and nowcast.quantiles.max() < 50_000
    assert "capped" in nowcast.warnings[0]
    assert not nowcast_of(model, poisson_cells([1000]), Task(target="4d")).warnings
