"""Against the quantiles that the R packages NobBS and surveillance gave on real data."""

import numpy as np
import pandas as pd
import pytest

import nowbench

DENGUE, MPOX = "nobbs:max_delay=10,history=104", "nobbs:max_delay=14,history=28"
PEERS = {
    ("dengue-pr", "NobBS Poisson"): DENGUE,
    ("dengue-pr", "NobBS negative binomial"): f"{DENGUE},family=negative_binomial",
    ("mpox-nyc", "NobBS Poisson"): MPOX,
    ("mpox-nyc", "NobBS negative binomial"): f"{MPOX},family=negative_binomial",
    (
        "hus-de",
        "surveillance bayes.trunc",
    ): "surveillance:prior_mean=50,prior_variance=3000,max_delay=15",
}
TARGETS = {"dengue-pr": "10w", "mpox-nyc": "14d", "hus-de": "15d"}


def both(reference_data, data, method, model):
    theirs = pd.read_csv(reference_data / "peers.csv", parse_dates=["nowcast_date"])
    theirs = theirs[(theirs["data"] == data) & (theirs["method"] == method)].dropna()
    task = {"dates": theirs["nowcast_date"].unique(), "horizons": theirs["horizon"].unique()}
    ours = nowbench.replay(data, model, target=TARGETS[data], **task).nowcasts
    ours = ours.rename(columns={"output_type_id": "level", "value": "ours"})
    joined = theirs.merge(ours, on=["nowcast_date", "horizon", "level"])
    assert len(joined) == len(theirs)
    return joined


@pytest.mark.parametrize(("data", "method"), PEERS)
def test_the_quantiles_are_those_of_the_package(reference_data, data, method):
    joined = both(reference_data, data, method, PEERS[data, method])
    distance = (joined["ours"] - joined["value"]).abs()
    assert (distance / np.maximum(joined["value"], 1)).mean() < 0.03
    newest = joined["horizon"] == 0  # where next to nothing is known yet
    assert distance[newest].sum() / joined["value"][newest].sum() < 0.1


def test_lawless_has_the_packages_centre_and_the_methods_width(reference_data):
    model = "surveillance:method=lawless,max_delay=15"
    joined = both(reference_data, "hus-de", "surveillance lawless", model)
    middle, upper = (joined[joined["level"] == level] for level in (0.5, 0.975))
    assert (middle["ours"] - middle["value"]).abs().median() <= 1
    assert (upper["ours"] >= upper["value"] - 1).all() and upper["ours"].sum() > upper[
        "value"
    ].sum()
