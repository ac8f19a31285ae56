import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nowbench_scoring import compare
from nowbench_scoring.significance import diebold_mariano, holm
from support.equal_models import error_rates


@pytest.mark.parametrize(("dates", "overlap"), [(159, 35), (365, 35), (120, 21), (52, 5)])
def test_false_positives_are_near_nominal(dates, overlap):
    rates = error_rates(dates, overlap, studies=600)
    assert 0.025 <= rates["test"] <= 0.085
    assert 0.02 <= rates["interval"] <= 0.085
    assert rates["naive"] > 0.3


def test_a_real_gain_is_found():
    assert error_rates(365, 21, studies=100, ratio=0.6)["test"] > 0.85


def test_the_statistic_by_hand():
    """One cosine of amplitude 1 over 40 dates, around a mean of 0.5, with three transforms."""
    differences = 0.5 + np.cos(np.pi * (np.arange(40) + 0.5) / 40)
    statistic = 0.5 / np.sqrt(40 / 2 / 3 / 40)
    assert diebold_mariano(differences, 10) == pytest.approx(2 * stats.t.sf(statistic, 3))


def test_holm():
    assert holm([0.01, 0.04, np.nan, 0.03, 0.005]) == pytest.approx(
        [0.03, 0.06, np.nan, 0.06, 0.02], nan_ok=True
    )


def test_compare_gives_both_directions_and_nothing_for_a_short_study():
    rng = np.random.default_rng(0)
    table = pd.concat(
        pd.DataFrame({"model_id": m, "nowcast_date": range(90), "wis": rng.gamma(20, scale, 90)})
        for m, scale in {"good": 1, "bad": 2, "twin": 1}.items()
    )
    found = compare(table, overlap=7).set_index(["model_id", "other"])
    better, worse = found.loc["good", "bad"], found.loc["bad", "good"]
    assert 0.4 < better.lower < better.ratio < better.upper < 0.6
    assert worse.upper == pytest.approx(1 / better.lower)
    assert better.p_value < better.p_holm == worse.p_holm < 0.001
    assert found.loc["good", "twin"].p_holm > 0.05
    assert compare(table, overlap=50)[["lower", "upper", "p_holm"]].isna().all(axis=None)
