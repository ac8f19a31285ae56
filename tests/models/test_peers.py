"""Against the quantiles that the R packages gave on real data."""

import numpy as np
import pytest

from support.peers import PEERS, beside_the_package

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
