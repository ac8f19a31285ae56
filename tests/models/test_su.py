import numpy as np
import pytest
from scipy import stats

from nowbench import Task
from nowbench_models.regression import laplace
from nowbench_models.su import Su
from support.curves import (
    MAX_DELAY,
    REPORT_EFFECT,
    ROWS,
    TASK,
    WEEK,
    cells_of,
    curve_cells,
    final_counts,
    probabilities,
)
from support.triangles import (
    TODAY,
    WEEKDAY_EFFECTS,
    archive_of,
    centred,
    coverage,
    nowcast_of,
    numerical_gradient,
    poisson_cells,
)

BASELINE = np.array([-1.2, -0.8, -1.0, -1.5, -1.3, -1.6, -1.1, -0.9, -0.5, 0.0])


def simulate(rng, **options):
    weeks = rng.normal(0, 0.2, 8)
    return curve_cells(BASELINE + REPORT_EFFECT + weeks[WEEK, None], rng, **options), weeks


def model_of(cells):
    return Su().model(0, cells_of(archive_of(cells[None]).as_of(TODAY), MAX_DELAY, ROWS)[0])


def test_the_likelihood_and_its_gradient_are_those_of_the_plain_model():
    rng = np.random.default_rng(0)
    cells, _ = simulate(rng)
    model = model_of(cells)
    [curve] = model.curves
    seen = np.add.outer(np.arange(ROWS), np.arange(MAX_DELAY + 1)) < ROWS
    report_weekday = (np.add.outer(np.arange(1 - ROWS, 1), np.arange(MAX_DELAY))) % 7

    def density(b):
        baseline, week, weekday = np.split(b[curve.effects], [MAX_DELAY, -7])
        p = probabilities(baseline + weekday[report_weekday] + week[WEEK, None])
        mean, size = np.exp(b[curve.log_lambda, None]) * p, np.exp(b[curve.log_dispersion])
        counts = stats.nbinom.logpmf(cells, size, size / (size + mean))[seen].sum()
        roots = np.exp(-b[np.unique(curve.log_dispersion)] / 2)
        # A flat Dirichlet has, on the scale of the logit hazards, the density p[0] ... p[D].
        flat = np.log(probabilities(baseline[None])).sum()
        return counts + flat + (np.log(roots) - roots**2 / 2).sum()

    a, b = model.start + rng.normal(0, 0.1, (2, len(model.start)))
    here = model.likelihood(a)
    assert here.value - model.likelihood(b).value == pytest.approx(density(a) - density(b))
    np.testing.assert_allclose(here.gradient, numerical_gradient(density, a), atol=1e-4)


def test_known_effects_are_recovered():
    size = np.array([30, 200, 200, *[200] * 8])
    cells, weeks = simulate(np.random.default_rng(1), level=5000, size=size)
    model = model_of(cells)
    fit, [curve] = model.fit(), model.curves
    baseline, week, weekday = np.split(fit.mode[curve.effects], [MAX_DELAY, -7])
    np.testing.assert_allclose(centred(baseline), centred(BASELINE), atol=0.08)
    np.testing.assert_allclose(centred(weekday), WEEKDAY_EFFECTS, atol=0.05)
    np.testing.assert_allclose(centred(week), centred(weeks), atol=0.08)
    np.testing.assert_allclose(fit.mode[curve.log_dispersion[[0, 4]]], np.log([30, 200]), atol=0.5)
    assert fit.sds[-1] == pytest.approx(0.1, rel=0.25)


def short_weekly_model(seed):
    """Return a model of 15 weeks of large counts, whose cells all have the dispersion 30."""
    logits = np.tile([0.5, 0, -0.5, -0.5], (15, 1))
    cells = curve_cells(logits, np.random.default_rng(seed), level=20_000, size=30)
    return Su().model(0, cells_of(archive_of(cells[None], step=7).as_of(TODAY), 4, 15)[0])


@pytest.mark.slow
def test_a_tighter_tolerance_leaves_the_fit_where_it_is(monkeypatch):
    models = [short_weekly_model(seed) for seed in range(12)]
    usual = [model.fit() for model in models]
    monkeypatch.setattr(laplace, "STEP_TOLERANCE", laplace.STEP_TOLERANCE / 100)
    monkeypatch.setattr(laplace, "SD_TOLERANCE", laplace.SD_TOLERANCE / 10)
    for model, fit in zip(models, usual, strict=True):
        tight = model.fit()
        assert fit.converged and tight.converged
        assert (abs(fit.mode - tight.mode) < 0.25 * np.sqrt(np.diag(tight.covariance))).all()


def test_no_delay_is_taken_for_poisson_because_the_curve_can_follow_it():
    for seed in range(12):
        model = short_weekly_model(seed)
        assert np.exp(model.fit().mode[model.curves[0].log_dispersion]).max() < 20 * 30


@pytest.mark.slow
@pytest.mark.parametrize("level", [30, 500])
def test_intervals_cover_on_its_own_assumptions(level):
    rng = np.random.default_rng(2)
    cells = np.array([simulate(rng, level=level)[0] for _ in range(60)])
    nowcast = nowcast_of(Su(), cells, TASK)
    assert nowcast.converged
    assert 0.90 <= coverage(nowcast, final_counts(cells)) <= 0.99


def test_longer_delays_count_only_if_the_target_includes_them():
    cells = poisson_cells([5000], delays=(0.4, 0.2, 0.2, 0.1, 0.1))
    for target, share in ("2d", 0.8), ("latest", 1):
        nowcast = nowcast_of(Su(max_delay=2), cells, Task(target=target))
        assert nowcast.mean[0, 0] == pytest.approx(5000 * share, rel=0.04)


def test_each_date_of_a_window_counts_up_to_its_own_last_delay():
    cells = poisson_cells([5000], delays=(0.4, 0.2, 0.1, 0.1, 0.2))
    nowcast = nowcast_of(Su(), cells, Task(window=2, target="2d"))
    assert nowcast.mean[0, 0] == pytest.approx(5000 * (0.7 + 0.8), rel=0.03)


def test_rare_late_reports_in_a_short_history_are_not_taken_for_a_large_share():
    cells = np.zeros((1, 15, 9), int)
    cells[..., 0] = np.random.default_rng(0).poisson(500, 15)
    cells[0, [0, 3, 7, 9], 1], cells[0, [2, 5, 6, 8], [3, 2, 7, 5]] = [9, 90, 70, 40], [1, 15, 1, 4]
    nowcast = nowcast_of(Su(), cells, Task(horizons=(-2,), target="8w"), step=7)
    assert nowcast.quantiles.max() < 1.2 * cells[0, -3].sum()
