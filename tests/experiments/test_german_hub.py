"""Replays on the real data versions, against values that were computed independently."""

from math import nan

import pytest

import nowbench

LONG = "kit:tail=hub,max_delay=80,history=100"
# Mean WIS for national, states and age.
REFERENCE = {
    ("2022-08-08", "frozen"): (1569.312, 98.187, 261.802),
    ("2022-08-08", "kit"): (343.510, 24.848, 57.713),
    ("2022-08-08", "kit:tail=hub"): (256.148, 21.968, 44.005),
    ("2022-08-08", LONG): (181.025, 19.030, 32.810),
    ("2022-08-08", "ilm"): (137.057, nan, 28.338),
    ("40d", "frozen"): (1164.844, 72.899, 194.211),
    ("40d", "kit:max_delay=40"): (124.146, 12.660, 22.477),
    ("40d", "kit:tail=hub"): (130.126, 12.831, 23.308),
    ("40d", LONG): (153.877, 13.876, 27.191),
}


@pytest.mark.parametrize("target", ["2022-08-08", "40d"])
def test_the_reference_table(german, target):
    models = [model for own, model in REFERENCE if own == target]
    summary = nowbench.replay(german, models, target=target).summary
    assert summary.loc[summary["model_id"] == "frozen", "n"].sum() == 159 * 23 * 29
    wis = summary.set_index(["model_id", "group"])["wis"]
    for model in models:
        found = [wis.get((model, group), nan) for group in ("national", "states", "age")]
        tolerance = 0.02 if model == "ilm" else 1e-4
        assert found == pytest.approx(REFERENCE[target, model], rel=tolerance, nan_ok=True), model
