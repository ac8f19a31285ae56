import datetime as dt

import numpy as np
import pytest
from scipy import stats

from nowbench import InputError, Task, window_sums
from nowbench.core.predict import predict
from nowbench_models.blocks import negative_binomial
from nowbench_models.lmu import Lmu, fit_groups
from nowbench_models.regression.reverse_hazards import running_totals
from support.triangles import (
    TODAY,
    WEEKDAY_EFFECTS,
    archive_of,
    centred,
    coverage,
    nowcast_of,
    sequential_cells,
    weekdays,
)

LOG_DELAY = np.log(np.maximum(np.arange(11), 1))
CURVES = np.array([-0.3 - 0.6 * LOG_DELAY**2, -1 - 1.2 * LOG_DELAY])
TREND = 0.01  # a day
TASK = Task(horizons=(0, -1, -2, -4), target="10d")


def simulated(level, seed, copies=1):
    reference, report = weekdays(120, 11)
    trend = TREND * np.arange(-119, 1)[:, None]
    shared = trend + WEEKDAY_EFFECTS[report] + WEEKDAY_EFFECTS[reference] / 3
    return sequential_cells(np.tile(CURVES, (copies, 1))[:, None] + shared, level, seed)


def joint_fit(parts):
    cells = np.concatenate([parts, parts.sum(axis=0, keepdims=True)])
    vintage = archive_of(cells, totals=[(2, (0, 1))]).as_of(TODAY)
    [(strata, hazards)] = fit_groups(vintage, running_totals(vintage, 10, 56))
    assert strata.tolist() == [0, 1]
    assert hazards.fit.converged
    return hazards


def test_recovers_the_effects():
    hazards = joint_fit(simulated(10_000, seed=0))
    effect = {name: hazards.fit.mode[index] for name, index in hazards.terms.index.items()}
    assert effect["trend"] / 56 == pytest.approx([TREND], rel=0.1)
    assert centred(effect["report weekday"]) == pytest.approx(WEEKDAY_EFFECTS, abs=0.02)
    assert centred(effect["reference weekday"]) == pytest.approx(WEEKDAY_EFFECTS / 3, abs=0.02)
    logits = (hazards.offset + hazards.terms.design @ hazards.fit.mode).reshape(2, 56, 10)
    assert logits.mean(axis=1) == pytest.approx(CURVES[:, 1:] - 27.5 * TREND, abs=0.04)
    assert hazards.scale < 1.15


def test_reports_in_batches_of_four_have_a_dispersion_of_four():
    cells = simulated(1000, seed=1)
    single, batched = joint_fit(cells), joint_fit(4 * cells)
    assert batched.scale == pytest.approx(4, rel=0.15)
    trend = single.terms.index["trend"][0]
    variances = [hazards.fit.covariance[trend, trend] for hazards in (single, batched)]
    assert variances[1] == pytest.approx(variances[0], rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("intervals", "copies"), [("bootstrap", 80), ("past_errors", 40)])
def test_intervals_cover(intervals, copies):
    cells = simulated(200, seed=2, copies=copies)
    nowcast = nowcast_of(Lmu(intervals=intervals), cells, TASK)
    assert nowcast.converged
    assert 0.9 < coverage(nowcast, cells.sum(axis=-1)[:, np.array(TASK.horizons) - 1]) < 0.99


def test_past_errors_are_those_of_nowcasts_from_old_vintages():
    cells = simulated(300, seed=3)[:1, :, :5] * np.random.default_rng(0).integers(1, 4, (120, 5))
    archive, task = archive_of(cells), Task(window=2, horizons=(0, -2), target="4d")
    model = Lmu(history=40, intervals="past_errors", past_nowcasts=6)
    expected, observed = [], []
    for ago in range(5, 31, 5):
        date = TODAY - dt.timedelta(ago)
        known = archive.as_of(date).known(task)
        expected.append(predict(model, archive, date, task, 0).mean - known)
        observed.append(window_sums(cells[:, :-ago].sum(axis=-1), task) - known)
    size = negative_binomial.fit_dispersion(np.dstack(observed), np.dstack(expected) + 0.1)

    nowcast, known = predict(model, archive, TODAY, task, 0), archive.as_of(TODAY).known(task)
    added = negative_binomial.quantiles(
        nowcast.mean - known, size, stats.norm.cdf(stats.t.ppf(task.levels, 6))
    )
    np.testing.assert_array_equal(nowcast.quantiles, known[..., None] + added)
    bootstrap = predict(Lmu(history=40), archive, TODAY, task, 0)
    np.testing.assert_allclose(nowcast.mean, bootstrap.mean, rtol=0.05)


def test_past_nowcasts_shrink_to_fit_unless_they_are_given():
    cells = simulated(100, seed=4)[:, -30:]
    nowcast = nowcast_of(Lmu(intervals="past_errors"), cells, TASK)
    assert (nowcast.diagnostics["history"], nowcast.diagnostics["past_nowcasts"]) == (18, 12)
    assert "history was shortened" in nowcast.notes[-1]
    with pytest.raises(InputError, match="too little history"):
        nowcast_of(Lmu(intervals="past_errors", max_delay=12, past_nowcasts=20), cells, TASK)
