import itertools

import numpy as np
import pandas as pd
import pytest

from nowbench_scoring import leaderboard
from nowbench_scoring.ranking import filled_means


def table(**figures):
    rows = [(f"set {i}", model, x) for model, own in figures.items() for i, x in enumerate(own)]
    return pd.DataFrame(rows, columns=["dataset", "model_id", "relative_wis"])


def test_a_leaderboard_by_hand():
    board = leaderboard(table(frozen=[1, 1, 1], a=[0.5, 0.25, 1], b=[0.5, 1e-9, np.inf]))
    assert list(board["model_id"]) == ["a", "b", "frozen"]
    # b counts as 0.5, 0.01 and 100.
    assert list(board["relative_wis"]) == pytest.approx([0.5, 0.5 ** (1 / 3), 1])
    assert list(board["win_rate"]) == pytest.approx([4 / 6, 3.5 / 6, 1.5 / 6])


def test_a_data_set_that_a_model_lacks_counts_as_the_baseline():
    given = table(frozen=[1, 1], a=[0.25]).assign(
        missing=0.0, seconds=2.0, coverage_95=[0, 0.2, 0.9]
    )
    row = leaderboard(given).iloc[0]
    assert list(row[["relative_wis", "missing", "seconds", "win_rate"]]) == [0.5, 0.5, 2, 0.75]


def test_the_interval_is_that_of_all_possible_resamples():
    figures = np.array([0.1, 0.2, 0.45, 0.5, 0.9, 1.3])
    means = [np.prod(own) ** (1 / 6) for own in itertools.product(figures, repeat=6)]
    row = leaderboard(table(a=figures)).iloc[0]
    bounds = [row["relative_wis_lower"], row["relative_wis_upper"]]
    assert bounds == pytest.approx(np.quantile(means, [0.025, 0.975]), rel=0.04)
    assert leaderboard(table(a=[0.5], b=[1]))["relative_wis_lower"].isna().all()


@pytest.mark.parametrize("seed", range(5))
def test_it_depends_neither_on_the_order_of_rows_nor_on_other_models(seed):
    figures = np.random.default_rng(seed).lognormal(size=(4, 7)).round(1) + 0.1
    given = table(**dict(zip("abcd", figures, strict=True)))
    board = leaderboard(given)
    pd.testing.assert_frame_equal(board, leaderboard(given.sample(frac=1, random_state=seed)))
    assert board["win_rate"].mean() == pytest.approx(0.5)
    alone = leaderboard(given[given["model_id"] == "c"]).filter(like="relative_wis")
    assert alone.to_numpy() == pytest.approx(
        board[board["model_id"] == "c"].filter(like="relative_wis").to_numpy()
    )


def test_repeated_rows_and_absent_columns_are_refused():
    with pytest.raises(ValueError, match="one row for each"):
        leaderboard(pd.concat([table(a=[1])] * 2))
    with pytest.raises(ValueError, match="relative_wis"):
        leaderboard(table(a=[1]).drop(columns="relative_wis"))


def test_a_target_without_a_nowcast_gets_the_baselines_scores():
    rows = [("frozen", 1, 10, 0), ("frozen", 2, 30, 0), ("a", 1, 2, 1), ("a", 2, np.nan, 1)]
    rows.append(("a", 3, 0, 1))  # the baseline has no such target
    scores = pd.DataFrame(rows, columns=["model_id", "day", "wis", "coverage_50"])
    means = filled_means(scores.assign(coverage_95=1), ["day"], ["a", "absent", "frozen"], "frozen")
    assert means[["n", "wis", "relative_wis", "coverage_50", "missing"]].to_numpy().tolist() == [
        [2, 16, 0.8, 0.5, 0.5],
        [2, 20, 1, 0, 1],
        [2, 20, 1, 0, 0],
    ]
