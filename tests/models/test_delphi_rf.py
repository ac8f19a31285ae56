import datetime as dt

import numpy as np
import pytest
from scipy.optimize import linprog

from nowbench import InputError, Task
from nowbench_models.delphi_rf import DelphiRf
from nowbench_models.regression.quantiles import quantile_lasso
from support.triangles import TODAY, nowcast_of


def exact(x, y, weights, level, penalty):
    """By the simplex method, with every coefficient and residual split into its two signs."""
    design, rows = np.column_stack([np.ones(len(y)), x]), np.eye(len(y))
    costs = np.append(0, np.full(x.shape[1], penalty))
    solution = linprog(
        np.concatenate([costs, costs, level * weights, (1 - level) * weights]),
        A_eq=np.hstack([design, -design, rows, -rows]),
        b_eq=y,
    )
    return solution.x[: len(costs)] - solution.x[len(costs) : 2 * len(costs)], solution.fun


@pytest.mark.parametrize("seed", range(4))
def test_the_solver_reaches_the_least_loss(seed):
    rng = np.random.default_rng(seed)
    x, weights = rng.normal(size=(2, 5 + 40 * seed, 6)), rng.choice([0, 0.9, 1], (2, 5 + 40 * seed))
    x[..., 0] = 0
    y, levels = x[..., 1] + rng.standard_t(2, weights.shape), (0.025, 0.5, 0.9)
    found = quantile_lasso(x, y, weights, levels, 0.3)
    for problem, column in np.ndindex(2, 3):
        b, level = found[problem, column], levels[column]
        error = y[problem] - b[0] - x[problem] @ b[1:]
        loss = weights[problem] @ (error * (level - (error < 0))) + 0.3 * np.abs(b[1:]).sum()
        least = exact(x[problem], y[problem], weights[problem], level, 0.3)[1]
        assert loss == pytest.approx(least, rel=1e-3, abs=1e-6)


def test_it_equals_a_plain_version_on_daily_sums():
    rng, dates, final, age = np.random.default_rng(1), 120, 5, 2
    level = 3000 * np.exp(np.sin(np.arange(dates) / 15))
    cells = rng.poisson(level[:, None] * rng.dirichlet([9, 6, 4, 2, 1, 1], dates))

    def log_sum(t, as_of):
        return np.log1p(sum(cells[s, : as_of - s + 1].sum() for s in range(t - 6, t + 1)))

    def features(t, delay):
        now = [log_sum(t - lag, t + delay) for lag in (0, 1, 7)]
        changes = [log_sum(t - lag, t + delay) - log_sum(t - lag, t - lag) for lag in (1, 7)]
        days = [TODAY - dt.timedelta(dates - 1 - day) for day in (t, t + delay)]
        flags = [test for day in days for test in (day.weekday() == 0, day.weekday() > 4)]
        return [*now, *changes, 1 / (delay + 1), days[1].day <= 7, *flags]

    rows = [(t, age + shift) for t in range(dates - 100, dates - final) for shift in (-1, 0, 1)]
    x, today = np.array([features(*row) for row in rows]), np.array(features(dates - 1 - age, age))
    y = np.array([log_sum(t, t + final) for t, _ in rows])
    apart = np.abs([x[:, 0] - today[0], x[:, 0] - x[:, 2] - today[0] + today[2]])
    apart = (apart - apart.min(axis=1, keepdims=True)) / np.ptp(apart, axis=1, keepdims=True)
    weights, task = np.exp(-3 * apart.prod(axis=0)), Task(7, (-age,), (0.1, 0.5, 0.9), "5d")
    x, today = ((values - x.mean(axis=0)) / x.std(axis=0) for values in (x, today))
    expected = [exact(x, y, weights, p, 0.1)[0] @ [1, *today] for p in task.levels]
    found = nowcast_of(DelphiRf(history=100, decay=3), cells[None], task)
    np.testing.assert_allclose(found.quantiles[0, 0], np.expm1(expected), rtol=1e-3)


def test_rates_that_are_revised_down_are_nowcast_down():
    level = 0.004 * np.exp(np.sin(np.arange(80) / 6))
    cells = level[None, :, None] * [1.3, -0.2, -0.1]
    found = nowcast_of(DelphiRf(), cells, Task(1, (0, -1), (0.5,)), step=7)
    np.testing.assert_allclose(found.quantiles[0, :, 0], level[:-3:-1], rtol=0.03)


def test_complete_rows_leave_out_the_first_13_dates_and_must_be_ten():
    cells = np.random.default_rng(2).poisson(50, (1, 40, 4))
    model, task = DelphiRf(complete_rows=True), Task(horizons=(0,), target="3d")
    found = nowcast_of(model, cells, task)
    expected = nowcast_of(DelphiRf(history=40 - 13), cells, task)
    np.testing.assert_allclose(found.quantiles, expected.quantiles, atol=1)
    # Three dates are still open, and each of the others gives two rows for the delay 0.
    assert np.isfinite(nowcast_of(model, cells[:, : 13 + 5 + 3], task).quantiles).all()
    with pytest.raises(InputError, match="needs 10 complete rows to train on, and one has 8"):
        nowcast_of(model, cells[:, : 13 + 4 + 3], task)
