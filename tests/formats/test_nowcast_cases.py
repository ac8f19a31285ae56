"""Faults that users of similar tools have met, from a file of nowcasts to the summary."""

import numpy as np
import pandas as pd
import pytest

import nowbench
from support.small_study import notes, reports
from support.submissions import (
    HUB_LEVELS,
    command,
    hub_file,
    hub_rows,
    make_hub,
    stack,
    task,
    write,
)

PARTS = ["dispersion", "overprediction", "underprediction"]


@pytest.fixture
def file(tmp_path):
    return lambda *tables: write(tmp_path / "nowcasts.csv", *tables)


def by_model(result):
    return result.summary.set_index("model_id")


def test_levels_that_differ_by_rounding_are_one(file):
    noisy = task(levels=(0.35000000000000003, 0.5, 0.6499999999999999), model="b", observed=20)
    path = file(task(levels=(0.35, 0.5, 0.65), observed=20), noisy)
    assert "0.35000000000000003" in path.read_text()
    result = nowbench.score(path)
    assert sorted(result.nowcasts["output_type_id"].unique()) == [0.35, 0.5, 0.65]
    assert result.summary["wis"].tolist() == pytest.approx([14 / 3, 14 / 3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("levels", "values", "observed", "expected", "empty"),
    [
        ((0, 0.25, 0.5, 0.75, 1), (2, 4, 6, 8, 10), 6, {"wis": 0.4, "dispersion": 0.4}, []),
        ((0.75, 0.25, 0.5), (30, 10, 20), 15, {"wis": 5, "bias": 0.5}, []),
        ((0.1, 0.5, 0.8), (10, 20, 30), 25, {"wis": 10 / 3}, PARTS),
        ((0.25, 0.75), (10, 20), 30, {"wis": 12.5}, ["ae_median"]),
    ],
)
def test_unusual_levels_give_the_scores_worked_by_hand(
    file, levels, values, observed, expected, empty
):
    row = nowbench.score(file(task(values, levels, observed=observed))).summary.iloc[0]
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert [name for name in [*PARTS, "ae_median", "wis"] if pd.isna(row[name])] == empty


def test_models_are_compared_on_their_shared_levels(file):
    many = np.round([0.01, 0.025, *np.arange(0.05, 0.96, 0.05), 0.975, 0.99], 3)
    seven = task(100 * np.array(HUB_LEVELS), HUB_LEVELS, observed=40)
    result = nowbench.score(file(seven, task(100 * many, many, model="b", observed=40)))
    assert result.summary["wis"][0] == pytest.approx(result.summary["wis"][1])
    assert "compared on the 7 shared levels" in notes(result)


@pytest.mark.slow
def test_crossing_quantiles_are_scored_as_given_and_fail_the_check(file, capsys):
    noise = task((10, 20, 20 - 1e-10), horizon=-1, observed=15)
    path = file(noise, task((10, 30, 20), observed=15))
    result = nowbench.score(path)
    assert result.scores.set_index("horizon")["wis"][0] == pytest.approx(2 * 10 / 3)
    assert "1 nowcasts have crossing quantiles" in notes(result)
    code, printed, _ = command(capsys, "check", path)
    assert code == 2
    assert printed.splitlines() == [
        f"{path}:7: error: quantiles cross: 20 at the level 0.75 is below 30 at the level 0.5 "
        "(line 6)."
    ]


def test_a_repeated_row_counts_once(file):
    result = nowbench.score(file(task(observed=15), task(observed=15)[:1]))
    assert result.summary[["n", "wis"]].values.tolist() == [[1, 5]]
    assert "count once: 1. First, " in notes(result)
    assert "line 5: repeats" in notes(result)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (task((11,), (0.25,), observed=15), "expected one value for the quantile 0.25"),
        (task(model="b", observed=16), "expected one truth for each target"),
    ],
)
def test_two_values_or_truths_stop_the_run_and_both_lines_are_named(
    file, tmp_path, capsys, second, cause
):
    path = file(task(observed=15), second)
    code, _, said = command(capsys, "score", path, "--out", tmp_path / "out")
    assert code == 2
    assert f"{path}, line 5: {cause}" in said
    assert f"in {path}, line 2." in said
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_targets_without_truth_are_left_out_and_counted(file):
    own = nowbench.score(file(task(observed=15), task(horizon=-1, observed=np.nan)))
    beyond = [task(place="north"), task(place="north", horizon=30), task(place="east")]
    given = nowbench.score(file(*beyond), reports())
    assert own.summary[["n", "wis"]].values.tolist() == [[1, 5]]
    assert "1 nowcasts have no truth" in notes(own)
    assert given.scores[["place", "horizon"]].values.tolist() == [["north", 0]]
    assert "2 nowcasts have no truth" in notes(given)


@pytest.mark.slow
def test_a_model_alone_or_apart_gets_a_summary_without_ratios(file):
    alone = nowbench.score(file(task(observed=15)))
    assert alone.summary["wis"].tolist() == [5]
    assert alone.summary["relative_wis"].isna().all()
    assert "relative WIS is empty" in notes(alone)

    tables = (
        task(observed=15),
        task(model="b", observed=15),
        task(model="c", horizon=-1, observed=1),
    )
    result = nowbench.score(file(*tables), baseline="a")
    ratios = by_model(result)[["relative_wis", "pairwise_relative_wis"]]
    assert ratios.loc["b"].tolist() == [1, 1]
    assert ratios.loc["c"].isna().all()
    assert "relative WIS of c cannot be formed" in notes(result)


def test_a_perfect_baseline_gives_empty_ratios(file):
    path = file(task((15, 15, 15), observed=15), task(model="b", observed=15))
    result = nowbench.score(path, baseline="a")
    assert np.isnan(by_model(result)["relative_wis"]["b"])
    assert not np.isinf(result.summary.select_dtypes("number")).any(axis=None)


def test_labels_stay_text(file):
    places = ["01", "NA", "1"]
    tables = [task(location=p, age_group="05-14", observed=n) for n, p in enumerate(places)]
    result = nowbench.score(file(*tables), by=["location"])
    assert dict(result.scores[["location", "observed"]].values) == {"01": 0, "NA": 1, "1": 2}
    assert set(result.scores["age_group"]) == {"05-14"}
    assert sorted(result.table("by-location")["location"]) == sorted(places)


def test_ids_of_any_parquet_type_are_read_together(tmp_path):
    hub = make_hub(tmp_path)
    hub_rows().to_parquet(hub_file(hub, "t-numeric", "parquet"))
    hub_rows("mean", [None], [18]).to_parquet(hub_file(hub, "t-null", "parquet"))
    text = stack(hub_rows(ids=["0.25", "0.50", ".75"]), hub_rows("pmf", ["low"], [1]))
    text.to_parquet(hub_file(hub, "t-text", "parquet"))
    summary = by_model(nowbench.score(hub))
    assert summary["wis"][["t-numeric", "t-text"]].tolist() == [5, 5]
    assert summary["se_mean"]["t-null"] == 9


@pytest.mark.slow
def test_hostile_names_are_plain_text_everywhere(file, tmp_path):
    names = ["<script>", "=1+1", "../x", "$a_b$"]
    path = file(*(task(model=m, place=p, observed=15) for m in names for p in names))
    result = nowbench.score(path, by=["place"], out=tmp_path / "deep" / "out", jobs=1)
    assert set(result.summary["model_id"]) == set(result.scores["place"]) == set(names)
    page = (result.folder / "report.html").read_text("utf-8")
    assert "&lt;script&gt;" in page
    assert page.count("<script") == page.count("</script>")
    for table in result.folder.rglob("*.csv"):
        cells = pd.read_csv(table, dtype=str, header=None).stack().dropna()
        assert not cells.str.startswith("=").any(), table
    assert [entry.name for entry in (tmp_path / "deep").iterdir()] == ["out"]
