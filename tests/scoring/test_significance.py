import numpy as np
import pandas as pd
import pytest

from nowbench_models.kit import Kit
from nowbench_scoring import compare
from nowbench_scoring.significance import holm, judge_ratio
from support.equal_models import called_different, overlapping, persistent, twins


@pytest.mark.slow
@pytest.mark.parametrize(("dates", "height"), [(30, 1), (60, 1), (159, 1), (159, 10)])
def test_the_level_holds_where_errors_have_an_autocorrelation_of_0_9(dates, height):
    assert called_different(persistent(1000, dates, height=height), 1, pairs=600) <= 0.08


@pytest.mark.slow
@pytest.mark.parametrize(("dates", "overlap"), [(159, 35), (52, 5), (20, 4)])
def test_the_level_holds_where_targets_overlap(dates, overlap):
    assert called_different(overlapping(1000, dates, overlap), overlap, pairs=600) <= 0.08


@pytest.mark.slow
def test_two_runs_of_kit_under_drifting_delays():
    for scores, overlap in zip(twins(Kit(), 80, 159, drift=0.2), (1, 14), strict=True):
        assert called_different(scores, overlap, pairs=600) <= 0.08
        assert called_different(scores, overlap, ratio=3, pairs=200) > 0.85


def test_three_times_the_error_is_found_where_errors_last():
    assert called_different(persistent(1000, 159), 1, ratio=3, pairs=300) > 0.85


@pytest.mark.parametrize("seed", range(30))
def test_the_interval_the_test_and_the_verdict_agree(seed):
    rng = np.random.default_rng(seed)
    one, other = rng.gamma(rng.uniform(0.5, 9), size=(2, rng.integers(20, 200)))
    found = judge_ratio(one * rng.uniform(0.4, 1), other, 1 + seed % 7)
    assert (found.p_value < 0.05) == (found.upper < 1 or found.lower > 1)
    assert (found.verdict == "better") == (found.upper < 1)
    assert judge_ratio(7 * one, 7 * other, 3)[:3] == pytest.approx(judge_ratio(one, other, 3)[:3])


@pytest.mark.parametrize("ratio", [1, 1 + 1e-12, 0.996, 1.0049])
def test_a_ratio_that_rounds_to_1_is_no_finding(ratio):
    scores = np.random.default_rng(0).gamma(2, size=500)
    found = judge_ratio(ratio * scores, scores, 1)
    assert found.verdict == "no clear difference" and found.lower < 1 < found.upper


def test_holm():
    assert holm([0.01, 0.04, np.nan, 0.03, 0.005]) == pytest.approx(
        [0.03, 0.06, np.nan, 0.06, 0.02], nan_ok=True
    )


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    return pd.concat(
        pd.DataFrame({"model_id": m, "nowcast_date": range(90), "wis": rng.gamma(20, scale, 90)})
        for m, scale in {"good": 1, "bad": 2, "twin": 1}.items()
    )


def test_compare_gives_both_directions(table):
    found = compare(table).set_index(["model_id", "other"])
    better, worse = found.loc["good", "bad"], found.loc["bad", "good"]
    assert 0.4 < better.lower < better.ratio < better.upper < 0.6
    assert worse.upper == pytest.approx(1 / better.lower)
    assert better.p_value < better.p_holm == worse.p_holm < 0.001
    verdicts = better.verdict, worse.verdict, found.loc["good", "twin"].verdict
    assert verdicts == ("better", "worse", "no clear difference")


def test_a_study_is_too_short_where_its_dates_share_their_targets(table):
    for found in (compare(table, overlap=50), compare(table.assign(target_date=0))):
        assert set(found["verdict"]) == {"too short to tell"}
        assert found[["lower", "upper", "p_value"]].isna().all(axis=None)
