import datetime as dt

import numpy as np
import pandas as pd
import pytest

from nowbench import InputError, Task
from nowbench.core.predict import predict
from nowbench_models.epinowcast import FORMULATIONS, Epinowcast, joint_sets, lognormal_logit_hazards
from support.curves import (
    MAX_DELAY,
    REFERENCE_WEEKDAY,
    REPORT_EFFECT,
    ROWS,
    TASK,
    WEEK,
    cells_of,
    curve_cells,
    final_counts,
    lognormal_logits,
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

# The effects of each formulation, restated from the paper, with the name in the authors' files.
PAPER = {
    "fixed": ("", "Reference: Fixed, Report: Fixed"),
    "report-weekday": ("report", "Reference: Fixed, Report: Day of week"),
    "stratum": ("report age", "Reference: Age, Report: Day of week"),
    "stratum-week": ("report age week", "Reference: Age and week, Report: Day of week"),
    "week-by-stratum": (
        "report age week own-week",
        "Reference: Age and week by age, Report: Day of week",
    ),
    "independent-week": (
        "report age own-week",
        "Independent by age, Reference: Week, Report: Day of week",
    ),
    "independent": (
        "report age own-week weekday",
        "Independent by age, Reference: Week and day of week, Report: Day of week",
    ),
}


def simulate(formulation, strata, rng, **options):
    """Cells, and the true log mean and log of the log sd (strata, 2, rows)."""
    effects = PAPER[formulation][0].split()

    def draw(name, *shape):
        return rng.normal(0, 0.1, shape) * (name in effects)

    true = (
        np.array([[1.0], [0.0]])
        + 2 * draw("age", strata, 2, 1)
        + np.cumsum(draw("week", 2, 8) + draw("own-week", strata, 2, 8), axis=-1)[..., WEEK]
        + draw("weekday", strata, 2, 7)[..., REFERENCE_WEEKDAY[:, 0]]
    )
    report = REPORT_EFFECT * ("report" in effects)
    cells = [curve_cells(lognormal_logits(*own) + report, rng, **options) for own in true]
    return np.array(cells), true


def model_of(formulation, cells):
    vintage = archive_of(cells).as_of(TODAY)
    return Epinowcast(formulation).model(cells_of(vintage, MAX_DELAY, ROWS))


def test_hazards_are_those_of_a_discretised_lognormal():
    mu, log_sd = np.array([0.0, 1, 3]), np.array([0.0, -0.5, 0.5])
    logits, _ = lognormal_logit_hazards(np.column_stack([mu, log_sd]), MAX_DELAY)
    np.testing.assert_allclose(logits, lognormal_logits(mu, log_sd), atol=1e-4)


def test_hazards_stay_finite_far_in_the_tails():
    logits, slopes = lognormal_logit_hazards(np.array([[-5.0, -3], [1, -3], [9, -3]]), 40)
    assert np.isfinite(logits).all() and np.isfinite(slopes).all()


def test_slopes_hold_where_the_sd_meets_its_floor():
    at = np.array([0.3, -2.0])
    _, slopes = lognormal_logit_hazards(at[None], 4)
    for delay in range(4):
        numerical = numerical_gradient(
            lambda x, d=delay: lognormal_logit_hazards(x[None], 4)[0][0, d], at
        )
        np.testing.assert_allclose(slopes[0, :, delay], numerical, rtol=1e-4)


def test_weekly_reports_that_all_come_within_one_week_are_fitted():
    rng = np.random.default_rng(0)
    cells = np.zeros((12, 20, 5), int)
    cells[..., 0] = rng.poisson(8, (12, 20))
    cells[..., 1] = rng.poisson(4, (12, 20)) * (rng.random((12, 20)) < 0.3)
    nowcast = nowcast_of(Epinowcast(), cells, Task(horizons=(0, -1), target="4w"), step=7)
    assert nowcast.converged
    assert (nowcast.quantiles[:, 0, 3] - cells[:, -1, 0] <= 5).all()


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_the_gradient_matches_a_numerical_one(formulation):
    rng = np.random.default_rng(0)
    model = model_of(formulation, simulate(formulation, 2, rng)[0])
    b = model.start + rng.normal(0, 0.1, len(model.start))
    directions = rng.normal(size=(len(b), 8))
    slopes = numerical_gradient(lambda x: model.likelihood(b + directions @ x).value, np.zeros(8))
    np.testing.assert_allclose(model.likelihood(b).gradient @ directions, slopes, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_known_effects_are_recovered(formulation):
    strata = 3 if FORMULATIONS[formulation].joint else 1
    cells, true = simulate(formulation, strata, np.random.default_rng(1), level=20_000, size=2000)
    model = model_of(formulation, cells)
    fitted, report = model.fit(), formulation != "fixed"
    assert fitted.converged
    for curve, own in zip(model.curves, true, strict=True):
        logits = curve.hazards.at(fitted.mode[curve.effects]).logits
        errors = logits - lognormal_logits(*own) - report * REPORT_EFFECT
        assert np.sqrt(np.mean(errors[:-7] ** 2)) < 0.02
    if report:
        weekday = fitted.mode[curve.effects[-7:]]
        np.testing.assert_allclose(centred(weekday), WEEKDAY_EFFECTS, atol=0.02)
    assert fitted.mode[curve.log_dispersion[0]] == pytest.approx(np.log(2000), abs=0.4)
    assert fitted.sds[-1] == pytest.approx(0.1, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_intervals_cover_on_its_own_assumptions(formulation):
    rng, shares = np.random.default_rng(2), []
    for level in [40, 400] * 7:
        cells, _ = simulate(formulation, 4, rng, level=level)
        nowcast = nowcast_of(Epinowcast(formulation, draws=400), cells, TASK)
        assert nowcast.converged
        shares.append(coverage(nowcast, final_counts(cells)))
    assert 0.90 <= np.mean(shares) <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize("step", [1, 7])
def test_a_large_stratum_beside_one_of_zeros(formulation, step):
    task = Task(target=f"{4 * step}d")
    nowcast = nowcast_of(Epinowcast(formulation), poisson_cells([1000, 0]), task, step=step)
    assert nowcast.converged
    assert nowcast.mean[0, 0] == pytest.approx(1000, rel=0.1)
    assert not nowcast.quantiles[1].any()


@pytest.mark.parametrize(("formulation", "pools"), [("fixed", True), ("independent", False)])
def test_only_joint_formulations_let_one_stratum_inform_another(formulation, pools):
    small = poisson_cells([10])
    means = [
        nowcast_of(Epinowcast(formulation), np.vstack([small, other]), Task(target="4d")).mean[0, 0]
        for other in (poisson_cells([900], delays=p) for p in (np.ones(5), 0.2 ** np.arange(5)))
    ]
    assert means[0] > 1.3 * means[1] if pools else means[0] == means[1]


def test_a_total_is_fitted_with_its_fewest_parts():
    totals = [(0, (3, 4, 5)), (0, (1, 2))]
    vintage = archive_of(poisson_cells([9] * 8), totals=totals).as_of(TODAY)
    assert joint_sets(vintage, [0, 1, 2, 3, 5, 6, 7]) == ([[0, 1, 2], [3, 5], [6, 7]], False)


def test_many_strata_are_split_with_a_note():
    nowcast = nowcast_of(
        Epinowcast("fixed", history=10), poisson_cells([9] * 21), Task(target="4d")
    )
    assert nowcast.diagnostics["fits"] == 2
    assert nowcast.notes == ("Strata were fitted jointly in sets of up to 20.",)


def test_an_unknown_formulation_is_refused():
    with pytest.raises(InputError, match="Did you mean 'stratum-week'"):
        Epinowcast("stratum-weeks")


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_national_medians_are_near_the_authors_stan_fits(formulation, german, reference_data):
    folder = reference_data / "samples/eval-germany-sp-nowcasting/data/nowcasts/seven_day"
    archive = german.archive.select([s for s in german.archive.strata if s[0] == "DE"])
    national = archive.strata.index(("DE", "00+"))
    task = Task(7, tuple(range(-28, 1)), (0.5,), "40d")
    ratios = []
    for date in dt.date(2021, 12, 6), dt.date(2022, 2, 14), dt.date(2022, 4, 25):
        stan = pd.read_csv(folder / f"{date}.csv").query("location == 'DE' and age_group == '00+'")
        stan = stan[stan.model == PAPER[formulation][1]].sort_values("reference_date").q50[-29:]
        nowcast = predict(Epinowcast(formulation, draws=200), archive, date, task, seed=0)
        ratios.append(nowcast.quantiles[national, :, 0] / stan.to_numpy())
    # The authors' fit of this one shows next to no stratum effect; see docs/models/epinowcast.md.
    tolerance = 0.025 if formulation == "stratum" else 0.015
    assert np.median(abs(np.array(ratios) - 1)) < tolerance
