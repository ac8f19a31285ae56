"""What su and epinowcast must both do."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from nowbench import InputError, Task
from nowbench.core.predict import predict
from nowbench_models.epinowcast import Epinowcast
from nowbench_models.regression import laplace
from nowbench_models.su import Su
from support.curves import ROWS, cells_of, curve_cells, lognormal_logits, probabilities
from support.triangles import (
    TODAY,
    archive_of,
    delayed,
    nowcast_of,
    numerical_gradient,
    poisson_cells,
)

TASK = Task(horizons=(0, -1, -20), target="4d")
models = pytest.mark.parametrize(
    "model", [Su(), Epinowcast(), Epinowcast("week-by-stratum")], ids=["su", "alone", "joint"]
)


def after_weekend(_, day):
    return day + np.array([0, 0, 0, 0, 0, 2, 1])[(day + 3) % 7]


@models
@pytest.mark.parametrize("step", [1, 7])
def test_steady_tiny_and_empty_strata(model, step):
    cells = poisson_cells([1000, 0.2, 0])
    nowcast = nowcast_of(model, cells, replace(TASK, target=f"{4 * step}d"), step=step)
    assert nowcast.converged
    np.testing.assert_allclose(nowcast.mean[0, :2], 1000, rtol=0.1)
    assert (nowcast.quantiles[0, 2] == cells[0, -21].sum()).all()
    assert nowcast.quantiles[1].max() <= 5
    assert not nowcast.quantiles[2].any()


@models
@pytest.mark.parametrize("delays", [(0, 0, 0.5, 0.3, 0.2), (1, 0, 0, 0, 0), (0, 0, 0, 0, 1)])
def test_delays_at_which_nothing_is_reported(model, delays):
    nowcast = nowcast_of(model, poisson_cells([1000], delays=delays), TASK)
    assert nowcast.converged
    np.testing.assert_allclose(nowcast.quantiles, 1000, rtol=0.2)


@models
def test_gaps_between_versions(model):
    nowcast = predict(model, delayed(poisson_cells([1000]), after_weekend), TODAY, Task(), seed=0)
    assert nowcast.converged
    assert nowcast.mean[0, 0] == pytest.approx(1000, rel=0.06)
    np.testing.assert_allclose(nowcast.quantiles, 1000, rtol=0.3)


@models
def test_negative_increments_stay_in_the_known_value(model):
    cells = poisson_cells([1000])
    cells[0, -21, 4] = -300
    nowcast = nowcast_of(model, cells, TASK)
    assert nowcast.mean[0, 2] == cells[0, -21].sum()
    assert nowcast.mean[0, 0] == pytest.approx(1000, rel=0.1)


@models
def test_a_bad_fit_is_flagged(model, monkeypatch):
    monkeypatch.setattr(laplace, "MAX_ITERATIONS", 1)
    nowcast = nowcast_of(model, poisson_cells([1000]), TASK)
    assert not nowcast.converged
    assert nowcast.diagnostics["fits_not_converged"] == 1


@models
def test_a_history_is_shortened_and_a_given_delay_is_not(model):
    cells = poisson_cells([100], rows=30)
    assert nowcast_of(model, cells, TASK).notes == ("The history was shortened to fit the data.",)
    with pytest.raises(InputError, match="too little history"):
        nowcast_of(replace(model, max_delay=30), cells, TASK)
    with pytest.raises(InputError, match="needs a history of at least 11"):
        nowcast_of(replace(model, max_delay=10, history=10), cells, TASK)


def test_holidays_count_as_sundays():
    archive = archive_of(poisson_cells([9, 9]))
    archive = replace(archive, holidays={archive.strata[1]: frozenset([TODAY + dt.timedelta(1)])})
    strata = cells_of(archive.as_of(TODAY), 4, 10, holidays=True)
    assert strata[0].report_weekday[-1].argmax(axis=1).tolist() == [0, 1, 2, 3]
    assert strata[1].report_weekday[-1].argmax(axis=1).tolist() == [0, 6, 2, 3]


def test_the_gradient_holds_across_gaps():
    vintage = delayed(poisson_cells([100]), after_weekend).as_of(TODAY)
    model = Su().model(0, cells_of(vintage, 4, 14)[0])
    b = np.array(model.start) + 0.1
    numerical = numerical_gradient(lambda x: model.likelihood(x).value, b)
    np.testing.assert_allclose(model.likelihood(b).gradient, numerical, atol=1e-4)


@pytest.mark.parametrize("name", ["su", "epinowcast"])
def test_the_information_is_minus_the_hessian_where_counts_equal_their_means(name):
    strata = cells_of(archive_of(poisson_cells([100])).as_of(TODAY), 4, 14)
    model = Su().model(0, strata[0]) if name == "su" else Epinowcast().model(strata)
    [curve], b = model.curves, np.random.default_rng(0).normal(model.start, 0.1)
    p = probabilities(curve.hazards.at(b[curve.effects]).logits)
    strata[0].counts[:] = (np.exp(b[curve.log_lambda, None]) * p)[strata[0].row, strata[0].delay]
    hessian = numerical_gradient(lambda x: model.likelihood(x).gradient, b)
    means = np.ix_(*[np.append(curve.log_lambda, curve.effects)] * 2)
    np.testing.assert_allclose(model.likelihood(b).information[means], -hessian[means], atol=1e-4)


def test_the_dispersion_is_not_inflated_by_the_fitted_means():
    rng, logits = np.random.default_rng(0), lognormal_logits(np.zeros(ROWS), np.zeros(ROWS), 2)
    cells = np.array([curve_cells(logits, rng, level=5000, walk_sd=0.4) for _ in range(20)])
    sizes = []
    for stratum, reports in cells_of(archive_of(cells).as_of(TODAY), 2, ROWS).items():
        model = Epinowcast("fixed").model({stratum: reports})
        sizes.append(model.fit().mode[model.curves[0].log_dispersion[0]])
    assert np.exp(np.mean(sizes)) == pytest.approx(20, rel=0.15)
