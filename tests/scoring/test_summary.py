import numpy as np
import pandas as pd
import pytest

from nowbench_scoring import compare, pairwise, summarise
from nowbench_scoring.summary import tally_of
from nowbench_scoring.tally import add_up


def scores(**by_model):
    """Each model's WIS on tasks 0, 1, ..., with None for a task that it did not do."""
    rows = [(m, t, w) for m, own in by_model.items() for t, w in enumerate(own) if w is not None]
    return pd.DataFrame(rows, columns=["model_id", "horizon", "wis"])


def summary(table, **keywords):
    return summarise(table, **keywords).set_index("model_id")


def test_relative_wis_uses_shared_tasks():
    found = summary(scores(base=[4, 8, 100], a=[2, 2, None], b=[None, 4, 50]), baseline="base")
    assert found["n"].tolist() == [3, 2, 2]
    assert found["relative_wis"].tolist() == pytest.approx([1, 1 / 3, 1 / 2])
    skill = np.cbrt([3 * 2, 1 / 3 * 1 / 2, 1 / 2 * 2])
    assert found["pairwise_relative_wis"].to_numpy() == pytest.approx(skill / skill[0])


def test_ratios_that_cannot_be_formed_are_empty():
    ratios = ["relative_wis", "pairwise_relative_wis"]
    apart = summary(scores(base=[1, None], a=[2, None], b=[None, 3]), baseline="base")
    assert apart.loc["a", ratios].tolist() == pytest.approx([2, 2])
    assert apart.loc["b", ratios].isna().all()
    assert summary(scores(base=[0], a=[2]), baseline="base")[ratios].isna().all(axis=None)
    assert summary(scores(a=[2]))[ratios].isna().all(axis=None)


def test_targets_are_never_pooled():
    table = pd.concat([scores(a=[1]).assign(target="cases"), scores(a=[9]).assign(target="deaths")])
    assert summarise(table)["wis"].tolist() == [1, 9]


def test_repeated_scores_are_refused():
    with pytest.raises(ValueError, match="repeats"):
        summarise(pd.concat([scores(a=[1])] * 2))


@pytest.fixture
def random_scores():
    rng = np.random.default_rng(3)
    index = pd.MultiIndex.from_product(
        [list("abcd"), range(12), range(3), ["x", "y"]],
        names=["model_id", "nowcast_date", "horizon", "place"],
    )
    table = pd.DataFrame({"wis": rng.gamma(2, size=len(index))}, index).reset_index()
    return table.sample(frac=0.8, random_state=1)


def test_equals_a_plain_group_by(random_scores):
    by = ["place", "horizon"]
    found = summarise(random_scores, by=by).set_index([*by, "model_id"]).sort_index()
    assert found["wis"].to_numpy() == pytest.approx(
        random_scores.groupby([*by, "model_id"])["wis"].mean()
    )
    wide = random_scores.pivot(index=["place", "horizon", "nowcast_date"], columns="model_id")[
        "wis"
    ]
    for row in pairwise(random_scores, by=["place"]).query("model_id != other").itertuples():
        both = wide.loc[row.place, [row.model_id, row.other]].dropna()
        assert (row.n, row.ratio) == pytest.approx(
            (len(both), both.sum().iloc[0] / both.sum().iloc[1])
        )


def test_pieces_add_up_to_the_whole(random_scores):
    pieces = [
        tally_of(part, ["horizon"], compared=["wis"])
        for _, part in random_scores.groupby("nowcast_date")
    ]
    added = add_up(pieces, []).summary("a").set_index("model_id").sort_index()
    pd.testing.assert_frame_equal(
        added, summary(random_scores, baseline="a").sort_index(), check_index_type=False
    )


@pytest.mark.parametrize("column", ["team", "seconds", "comment"])
def test_one_more_column_changes_nothing(random_scores, column):
    added = {"team": random_scores["model_id"] + "-team", "seconds": random_scores["wis"] / 7}
    wider = random_scores.assign(**{column: added.get(column, "none")})
    ratios = ["n", "relative_wis", "pairwise_relative_wis"]
    found, expected = (summary(table, baseline="a")[ratios] for table in (wider, random_scores))
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("column", "labels"), [("location", ["north", "south"]), ("district", [1001, 1002])]
)
def test_models_for_different_places_share_no_task(column, labels):
    days = pd.DataFrame({"nowcast_date": range(10)})
    table = pd.concat(
        days.assign(model_id=model, wis=wis, **{column: label})
        for model, wis, label in zip("ab", (1, 5), labels, strict=True)
    )
    with pytest.warns(UserWarning, match=f"differ in the column '{column}'"):
        assert pairwise(table).query("model_id != other").empty
        assert compare(table).empty
        assert summary(table, baseline="a")["relative_wis"].isna().tolist() == [False, True]
