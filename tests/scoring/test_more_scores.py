"""Scores beyond the usual ones, other scales, and the rules for missing tasks."""

import numpy as np
import pandas as pd
import pytest
import scoringrules

import nowbench
from nowbench import InputError
from nowbench_scoring import compare, score, summarise
from nowbench_scoring.calibration import pit_counts, truth_positions
from support.small_study import TASK, reports
from support.submissions import command, stack, task, write


def draws(values, ids=None, **keys):
    rows = task(values, range(len(values)) if ids is None else ids, **keys)
    return rows.assign(output_type="sample")


def relative_error(observed, median):
    return np.abs(median - observed) / observed


def test_samples_get_the_scores_of_their_quantiles():
    drawn = draws([40, 0, 30, 10, 20], model="b", observed=15)
    found = score(stack(task(observed=15), drawn)).set_index("model_id")
    same = ["wis", "dispersion", "overprediction", "ae_median", "coverage_50", "bias"]
    assert list(found.loc["b", same]) == pytest.approx(list(found.loc["a", same]))
    assert list(found.loc["b", ["se_mean", "coverage_95", "crps"]]) == [25, 1, 5]


def test_paths_get_the_energy_and_variogram_scores():
    by_hand = stack(draws([0, 3], observed=0), draws([0, 4], horizon=-1, observed=0))
    found = score(by_hand)
    assert list(found["energy_score"]) == [5 / 2 - 5 / 4] * 2
    assert list(found["variogram_score"]) == [2 * 0.5**2] * 2

    paths, truth = np.random.default_rng(0).gamma(3, size=(40, 3)), np.array([2, 3, 5.0])
    table = stack(*(draws(paths[:, h], horizon=-h, observed=truth[h]) for h in range(3)))
    found = nowbench.score(table.sample(frac=1, random_state=0)).summary.iloc[0]
    assert found["energy_score"] == pytest.approx(scoringrules.es_ensemble(truth, paths))
    assert found["variogram_score"] == pytest.approx(scoringrules.vs_ensemble(truth, paths))


def test_samples_with_ids_of_their_own_are_no_paths():
    table = stack(draws([0, 3], observed=0), draws([0, 4], [2, 3], horizon=-1, observed=0))
    assert "energy_score" not in score(table)
    assert nowbench.score(table).summary["energy_score"].isna().all()


def test_coverage_at_any_level():
    """The values of scoringutils' example for interval_coverage."""
    levels, rows = (
        (0.1, 0.25, 0.5, 0.75, 0.9),
        [(-1, 0, 1, 2, 3), (-2, 1, 2, 2, 4), (-2, 0, 3, 3, 4)],
    )
    tasks = [
        task(q, levels, horizon=-i, observed=y)
        for i, (q, y) in enumerate(zip(rows, (1, -15, 22), strict=True))
    ]
    found = score(stack(*tasks), scores=["coverage_80", "coverage_90"])
    assert list(found["coverage_50"]) == list(found["coverage_80"]) == [1, 0, 0]
    assert found["coverage_90"].isna().all()
    assert summarise(found)["coverage_80"][0] == pytest.approx(1 / 3)


@pytest.mark.slow
def test_a_replay_asks_for_the_levels_of_a_coverage_and_keeps_its_wis():
    plain, more = (nowbench.replay(reports(), "kit", scores=s, **TASK) for s in ((), "coverage_90"))
    assert more.summary["wis"][0] == plain.summary["wis"][0]
    assert plain.summary["coverage_50"][0] < more.summary["coverage_90"][0] <= 1


@pytest.fixture
def two_models():
    dates = pd.date_range("2023-01-02", periods=30).strftime("%Y-%m-%d")
    return stack(
        *(task((10, 20, 30), model="wide", date=date, observed=16) for date in dates),
        *(task((23, 24, 25), model="off", date=date, observed=16) for date in dates),
    )


@pytest.mark.slow
def test_an_own_score_is_summarised_and_compared_like_the_wis(two_models, tmp_path):
    def width(y, predicted, quantile_level):
        return predicted[:, -1] - predicted[:, 0]

    options = {"scores": [relative_error, width], "basis": "width", "baseline": "wide"}
    result = nowbench.score(two_models, out=tmp_path / "out", **options)
    summary = result.summary.set_index("model_id")
    assert list(summary.index) == ["off", "wide"] and not result.run["warnings"]
    assert list(summary.loc["off", ["relative_error", "relative_relative_error"]]) == [0.5, 2]
    assert summary.loc["off", "relative_width"] == pytest.approx(0.1)
    assert summary.loc["off", "relative_width_upper"] < 1
    pairs = result.table("pairwise").query("model_id == 'off'").set_index("score")["verdict"]
    assert dict(pairs) == {"relative_error": "worse", "width": "better", "wis": "worse"}

    again = summarise(result.scores, baseline="wide").set_index("model_id")
    assert again.loc["off", "pairwise_relative_width"] == pytest.approx(0.1)
    assert set(compare(result.scores, score="ae_median")["ratio"]) == {0.5, 2}


@pytest.mark.slow
def test_own_functions_on_the_command_line_and_in_an_experiment(two_models, tmp_path, capsys):
    own = tmp_path / "mine.py"
    own.write_text(
        "def error(observed, median):\n    return abs(median - observed)\n"
        "def twice(x):\n    return 2 * x\n"
    )
    file, out = write(tmp_path / "n.csv", two_models), tmp_path / "out"
    flags = [
        "--score",
        f"{own}:error",
        "--scale",
        f"{own}:twice",
        "--basis",
        "error",
        "--no-report",
    ]
    assert "scale twice(x)" in command(capsys, "score", file, "--out", out, *flags)[1]
    (tmp_path / "e.toml").write_text(
        'submissions = "n.csv"\n[[evaluations]]\nscore = ["mine.py:error"]\nscale = "mine.py:twice"'
    )
    for result in (nowbench.Result(out), nowbench.run(tmp_path / "e.toml")):
        assert list(result.summary["error"]) == [8, 16]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "function"),
    [
        ({"scale": "sqrt"}, np.sqrt),
        ({"scale": "log", "log_offset": 0.25}, lambda x: np.log(x + 0.25)),
        ({"scale": np.cbrt}, np.cbrt),
    ],
)
def test_a_scale_is_applied_to_predictions_and_truth(options, function):
    table = task(observed=15)
    expected = score(table.assign(value=function(table["value"]), observed=function(15)))["wis"][0]
    assert score(table, **options)["wis"][0] == pytest.approx(expected)
    assert nowbench.score(table, **options).summary["wis"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": np.negative}, "rise with x"),
        ({"scale": np.log}, "no finite value at 0"),
        ({"log_offset": 2}, "add --scale log"),
        ({"scores": ["accuracy"]}, "such as coverage_90"),
        ({"scores": [lambda observed: observed]}, "give a dictionary"),
        ({"scores": {"one": lambda observed: 1}}, "one number per task"),
        ({"scores": {"odd": lambda truth: truth}}, "take some of observed"),
        ({"basis": "bias"}, "Unknown basis 'bias'"),
        ({"missing": "baseline"}, "needs a baseline"),
        ({"models": "b"}, "Unknown model_id 'b'"),
    ],
)
def test_bad_scoring_options(options, message):
    with pytest.raises(InputError, match=message):
        nowbench.score(task((0, 20, 30), observed=15), **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {"baseline": (4, 25), "most": (3, 2), "once": (1, 1)}),
        ({"missing": "shared"}, {"baseline": (1, 10), "most": (1, 1), "once": (1, 1)}),
        ({"min_share": 0.75}, {"baseline": (4, 25), "most": (3, 2)}),
        ({"missing": "shared", "min_share": 0.5}, {"baseline": (3, 20), "most": (3, 2)}),
        ({"missing": "baseline"}, {"baseline": (4, 25), "most": (4, 11.5), "once": (4, 22.75)}),
    ],
)
def test_the_rules_for_missing_tasks(options, expected):
    errors = {"baseline": [10, 20, 30, 40], "most": [1, 2, 3], "once": [1]}
    table = stack(
        *(
            task([error] * 3, model=model, horizon=-h, observed=0)
            for model, own in errors.items()
            for h, error in enumerate(own)
        )
    )
    result = nowbench.score(table, **options)
    for summary in (result.summary, summarise(score(table), baseline="baseline", **options)):
        assert {
            row.model_id: (row.n, round(row.wis, 9)) for row in summary.itertuples()
        } == expected
    assert len(result.scores) == 8


@pytest.mark.parametrize(("average", "expected"), [("mean", [2, 1, -3]), ("median", [4, 3, -1])])
def test_contributions_by_hand(average, expected):
    """The mean of all is 5, and their median 3. The baseline is no member."""
    values = {"a": 1, "b": 3, "c": 11, "baseline": 50}
    table = stack(*(task([v] * 3, model=m, observed=0) for m, v in values.items()))
    found = nowbench.score(table, contributions=average).table("contributions")
    assert list(found["model_id"]) == ["a", "b", "c"]
    assert list(found["wis_without"]) == pytest.approx([7, 6, 2])
    assert list(found["contribution"]) == pytest.approx(expected)


def test_the_pit_histogram_by_hand():
    levels, keys = np.array([0.25, 0.5, 0.75]), pd.DataFrame({"case": range(4)})
    quantiles = np.array([[1, 2, 3], [1, 2, 3], [1, 2, 3], [0, 0, 0]], float)
    found = pit_counts(keys, truth_positions(np.array([0, 2.5, 2, 0]), quantiles), levels)
    expected = [[1, 0, 0, 0], [0, 0, 1, 0], [0, 0.5, 0.5, 0], [0.25] * 4]
    np.testing.assert_allclose(found["tasks"].to_numpy().reshape(4, 4), expected)
