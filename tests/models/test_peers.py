"""Against the quantiles that the R packages gave on real data."""

import numpy as np
import pytest

from support.peers import DELPHI, MORE_PEERS, PEERS, beside_more, beside_the_package, distances

LAWLESS = ("hus-de", "surveillance lawless")


@pytest.mark.parametrize(("data", "method"), [key for key in PEERS if key != LAWLESS])
def test_the_quantiles_are_those_of_the_package(reference_data, data, method):
    rows = beside_the_package(reference_data, data, method)
    distance = (rows["ours"] - rows["theirs"]).abs()
    assert (distance / np.maximum(rows["theirs"], 1)).mean() < 0.03
    newest = rows["horizon"] == 0  # where next to nothing is known yet
    assert distance[newest].sum() / rows["theirs"][newest].sum() < 0.1


def test_lawless_has_the_packages_centre_and_the_methods_width(reference_data):
    rows = beside_the_package(reference_data, *LAWLESS)
    middle, upper = (rows[rows["level"] == level] for level in (0.5, 0.975))
    assert (middle["ours"] - middle["theirs"]).abs().median() <= 1
    assert (upper["ours"] >= upper["theirs"] - 1).all()
    assert upper["ours"].sum() > upper["theirs"].sum()


@pytest.mark.parametrize("run", [run for run in MORE_PEERS if run[0] == "salmonella-de"])
def test_a_window_of_history_is_the_packages(reference_data, run):
    rows = beside_more(reference_data, *run)
    assert distances(rows).mean() < 0.015
    assert distances(rows[rows["horizon"] == 0]).mean() < 0.05


@pytest.mark.parametrize("run", [run for run in MORE_PEERS if run[1] == "EpiNow2"])
def test_epinow2_is_near_the_package_before_horizon_0(reference_data, run):
    rows = beside_more(reference_data, *run)
    assert distances(rows[rows["horizon"] < 0]).mean() < 0.08


@pytest.mark.parametrize(("data", "distance"), [("hus-de", 0.03), ("covid-deaths-br", 0.005)])
def test_baselinenowcast_without_repairs_is_the_package(reference_data, data, distance):
    rows = beside_more(reference_data, data, "baselinenowcast", "defaults")
    assert distances(rows).mean() < distance  # the package's quantiles come from 1,000 draws
    errors = [rows["observed"] - rows[who] for who in ("ours", "theirs")]
    ours, theirs = ((2 * error * (rows["level"] - (error < 0))).mean() for error in errors)
    assert ours == pytest.approx(theirs, rel=0.05)


def test_delphi_rf_can_follow_the_package(reference_data):
    run = ("hus-de", "DelphiRF", "ref_lag=15")
    rows = beside_more(reference_data, *run)
    assert distances(rows).median() < 0.05
    assert distances(beside_more(reference_data, *run, DELPHI)).median() > 0.5
    # In the last week there are enough rows to settle the regressions. Ours are rounded.
    late = rows[rows["nowcast_date"] >= "2011-06-14"]
    assert np.isclose(late["ours"], late["theirs"], rtol=0.02, atol=1).mean() > 0.98
