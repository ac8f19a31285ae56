import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from nowbench import InputError, Task
from nowbench.core.archive import Archive
from nowbench.core.step import to_days
from nowbench_models.baselinenowcast import (
    Additions,
    BaselineNowcast,
    additions,
    reported_shares,
)
from nowbench_models.blocks.past_errors import PastNowcasts
from nowbench_models.blocks.paths import Outstanding
from nowbench_models.blocks.triangles import carry_back_negatives
from support.triangles import coverage, nowcast_of, poisson_cells

TASK = Task(horizons=(0, -1, -2), target="4d")


@pytest.mark.parametrize("repairs", [True, False])
@pytest.mark.parametrize("series", ["DE_00+", "DE-HB_00+", "DE_00-04", "sari_00+"])
def test_matches_the_r_package(reference_data, series, repairs):
    folder = reference_data / "baselinenowcast"
    name, step = ("weekly.csv", 7) if series.startswith("sari") else ("daily.csv", 1)
    table = pd.read_csv(folder / name).query("series == @series")
    expected = pd.read_csv(folder / "expected.csv").query("series == @series")
    archive = Archive.from_arrays(
        stratum_columns=[],
        strata=[()],
        stratum=np.zeros(len(table)),
        reference=to_days(table.reference_date.to_numpy(str)),
        report=to_days(table.report_date.to_numpy(str)),
        count=table["count"].to_numpy(),
        step=step,
    )
    vintage, task = archive.as_of(archive.last_version), Task(horizons=tuple(-expected.steps))
    max_delay = int(expected.steps.max())
    history, past = expected.delay_rows.iloc[0], expected.past_nowcasts.iloc[0]

    model = BaselineNowcast(max_delay, repairs=repairs)
    nowcast = model.nowcast(vintage, task, np.random.default_rng(0))
    assert (nowcast.diagnostics["history"], nowcast.diagnostics["past_nowcasts"]) == (history, past)
    np.testing.assert_allclose(nowcast.mean[0], expected.point_nowcast, rtol=0, atol=1e-9)

    running = np.nancumsum(carry_back_negatives(vintage.triangle(max_delay, history + past)), -1)
    reported = reported_shares(running, history, past)
    probabilities = np.diff(reported[0, 0], prepend=0)
    np.testing.assert_allclose(probabilities, expected.delay_probability, rtol=0, atol=1e-9)

    to_come = Outstanding.of(vintage, task, max_delay)
    nowcasts = PastNowcasts.of(vintage, task, to_come, running, np.arange(past + 1))
    added = additions(running, reported, nowcasts, guarded=repairs)
    size = model.fit_observation_model(added, nowcasts)[0]
    given = expected["size"].notna()
    np.testing.assert_allclose(size[given], expected["size"][given], rtol=1e-3)
    mean, n = (a[given.to_numpy(), None] for a in (added.expected[0], size))
    quantiles = (
        stats.nbinom.ppf(task.levels, n, n / (n + mean)) + expected.known[given].array[:, None]
    )
    np.testing.assert_array_equal(nowcast.quantiles[0, given], quantiles)


def filled_in(cells, history):
    """The package's point nowcast matrix, one delay at a time."""
    x = cells[-history:].astype(float)
    delays = range(1, x.shape[1])
    growth = np.cumprod([1] + [1 + x[:-d, d].sum() / x[:-d, :d].sum() for d in delays])
    reported = growth / growth[-1]
    for d in delays:
        before = reported[d - 1]
        x[-d:, d] = (reported[d] - before) * (x[-d:, :d].sum(axis=1) + 1 - before) / before
    return x


def test_window_sums_match_a_plain_version():
    cells = poisson_cells([30], rows=24) * np.random.default_rng(1).integers(1, 4, (24, 5))
    model, task = BaselineNowcast(4, scale_factor=6), Task(window=3, horizons=(-1,))
    nowcast = nowcast_of(model, cells, task)

    def missing(ago):  # the cells of the window that were missing then
        return [(age, d) for age in (1, 2, 3) for d in range(age + 1, 5) if d <= age + ago]

    observed, expected = np.zeros((2, 12))
    for ago in range(1, 13):
        then = cells[0, :-ago]
        observed[ago - 1] = sum(then[-1 - age, d] for age, d in missing(ago))
        expected[ago - 1] = sum(filled_in(then, 12)[-1 - age, d] for age, d in missing(ago))
    size = optimize.minimize_scalar(
        lambda n: -stats.nbinom.logpmf(observed, n, n / (n + expected)).sum(), bounds=(0.1, 1000)
    ).x
    total = filled_in(cells[0], 12)[-4:-1].sum()
    added = sum(filled_in(cells[0], 12)[-1 - age, d] for age, d in missing(4))
    quantiles = total - added + stats.nbinom.ppf(task.levels, size, size / (size + added))
    assert nowcast.mean[0, 0] == pytest.approx(total)
    assert nowcast.quantiles[0, 0] == pytest.approx(quantiles)


def test_a_wrong_prediction_of_zero_widens_the_interval():
    expected = np.array([[0, 5, 5, 5, 5, 5.0]] * 2)[:, None]
    observed = np.array([[0, 5, 4, 6, 5, 5], [20, 5, 4, 6, 5, 5]])[:, None]
    past = Additions(None, expected, observed)
    nowcasts = PastNowcasts(None, None, None, None, usable=expected >= 0)
    as_published = BaselineNowcast(repairs=False).fit_observation_model(past, nowcasts)
    assert as_published[:, 0] == pytest.approx([1000, 1000])
    right, wrong = BaselineNowcast().fit_observation_model(past, nowcasts)[:, 0]
    assert right == pytest.approx(1000)
    assert wrong < 1


def test_shared_delays_come_from_the_sum_without_its_total():
    parts = np.concatenate([poisson_cells([200]), poisson_cells([50], delays=[0.2] * 5)])
    cells = np.concatenate([parts, 3 * parts[:1]])  # were the total counted, it would show
    shared = nowcast_of(BaselineNowcast(share_delay=True), cells, TASK, totals=[(2, (0, 1))])
    summed = nowcast_of(BaselineNowcast(), parts.sum(axis=0, keepdims=True), TASK)
    # Each stratum adds its own term for zeros, which is under 1 / F[0] = 3.
    assert 0 < shared.mean[:2, 0].sum() - summed.mean[0, 0] < 3


def test_shared_uncertainty_carries_one_stratums_errors_to_the_other():
    noise = np.random.default_rng(0).integers(1, 9, (100, 5))
    cells = np.concatenate([poisson_cells([500]), poisson_cells([5000]) * noise])
    own, shared = (
        nowcast_of(BaselineNowcast(scale_factor=15, share_uncertainty=share), cells, TASK)
        for share in (False, True)
    )
    np.testing.assert_array_equal(shared.mean, own.mean)
    assert np.ptp(shared.quantiles[0, 0]) > 3 * np.ptp(own.quantiles[0, 0])


@pytest.mark.parametrize("observation", ["negative_binomial", "normal"])
def test_intervals_cover(observation):
    cells = poisson_cells([200] * 300)
    nowcast = nowcast_of(BaselineNowcast(scale_factor=20, observation=observation), cells, TASK)
    assert 0.9 < coverage(nowcast, cells.sum(axis=-1)[:, :-4:-1]) < 0.99


def test_poisson_quantiles():
    cells = poisson_cells([3, 300, 300_000])
    nowcast = nowcast_of(BaselineNowcast(observation="poisson"), cells, Task(target="4d"))
    known = cells[:, -1:, 0]
    expected = known + stats.poisson.ppf(TASK.levels, nowcast.mean - known)
    np.testing.assert_allclose(nowcast.quantiles[:, 0], expected, rtol=3e-6)


@pytest.mark.parametrize("observation", ["negative_binomial", "poisson", "normal"])
def test_draws_follow_the_quantiles(observation):
    cells = poisson_cells([0, 300])
    assert nowcast_of(BaselineNowcast(observation=observation), cells, TASK).samples is None
    nowcast = nowcast_of(BaselineNowcast(observation=observation, draws=20_000), cells, TASK)
    sampled = np.moveaxis(np.quantile(nowcast.samples, TASK.levels, axis=-1), 0, -1)
    np.testing.assert_allclose(sampled, nowcast.quantiles, atol=2)


def test_a_stratum_that_never_reports_early_stays_near_its_level():
    cells = np.concatenate([poisson_cells([100]), poisson_cells([100], delays=[0, 0, 0.5, 0.5, 0])])
    assert 80 < nowcast_of(BaselineNowcast(scale_factor=20), cells, TASK).mean[1, 0] < 140


def test_short_data_use_every_row():
    nowcast = nowcast_of(BaselineNowcast(4, scale_factor=10), poisson_cells([50], rows=15), TASK)
    assert (nowcast.diagnostics["history"], nowcast.diagnostics["past_nowcasts"]) == (10, 5)
    assert "all were used" in nowcast.notes[0]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"scale_factor": 1}, "scale_factor above 1"),
        ({"scale_factor": 1.2, "max_delay": 5}, "needs 8 reference dates"),
        ({"prop_delay": 1}, "prop_delay between"),
        ({"draws": -1}, "draws of 0 or more"),
        ({"max_delay": 99}, "too little history"),
    ],
)
def test_parameters_that_cannot_work(parameters, message):
    with pytest.raises(InputError, match=message):
        nowcast_of(BaselineNowcast(**parameters), poisson_cells([50]), TASK)
