import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import Members, Task
from nowbench_models.ensembles import Mean, Median
from support.small_study import TASK, reports
from support.triangles import TODAY, archive_of

LEVELS = Task(levels=(0.25, 0.5, 0.75))


def combine(ensemble, quantiles, means):
    """One stratum and horizon, whose known value is 10."""
    vintage = archive_of(np.full((1, 5, 1), 10)).as_of(TODAY)
    arrays = np.array(quantiles, float)[:, None, None], np.array(means, float)[:, None, None]
    today = Members(tuple("abcd"[: len(means)]), TODAY, vintage.last_day, *arrays)
    nowcast = ensemble.combine(today, [], vintage, LEVELS)
    return nowcast.quantiles[0, 0].tolist(), nowcast.mean[0, 0]


def test_levels_are_averaged_one_by_one_over_the_members_present():
    quantiles = [[10, 12, 14], [11, 15, 16], [18, 30, 60], [np.nan] * 3]
    means = [12, 15, 33, np.nan]
    assert combine(Mean(), quantiles, means) == ([13, 19, 30], 20)
    assert combine(Median(), quantiles, means) == ([11, 15, 16], 15)


def test_hub_rule_drops_members_whose_rounded_median_or_mean_is_below_the_known_value():
    quantiles = [[4, 9.6, 14], [8, 9.4, 30], [10, 20, 30], [10, 20.4, 26]]
    assert combine(Mean(hub_rule=True), quantiles, [10, 12, 9, 20]) == ([7, 15, 20], 15)


@pytest.mark.slow
def test_submissions_and_replays_are_combined_alike(tmp_path):
    replayed = nowbench.replay(reports(), ["frozen", "kit", "kit:max_delay=2", "mean"], **TASK)
    replayed.read("nowcasts", model_id="kit").to_csv(tmp_path / "team.csv", index=False)
    reports().to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'data = "data.csv"\nsubmissions = ["team.csv"]\n'
        'models = ["frozen", "kit:max_delay=2", "mean"]'
    )
    mixed = nowbench.run(tmp_path / "study.toml")

    def values(result, model):
        return result.read("nowcasts", model_id=model)["value"]

    by_hand = (values(replayed, "kit") + values(replayed, "kit:max_delay=2")) / 2
    pd.testing.assert_series_equal(values(replayed, "mean"), by_hand)
    pd.testing.assert_series_equal(values(mixed, "mean"), by_hand)
