"""`nowbench run paper`, against the values that its authors published."""

import numpy as np
import pytest

import nowbench
from nowbench_experiments.studies.paper import published
from nowbench_experiments.studies.paper.submissions import SHORT_NAMES
from support.small_study import notes

# One process runs the paper once, for all of these tests.
pytestmark = pytest.mark.xdist_group("paper")

KEYS = ["evaluation", "group", "model_id"]
PARTS = ["wis", "dispersion", "overprediction", "underprediction"]


def tolerance(table):
    return table["wis"] * np.where(table["model_id"] == "Epiforecasts", 2e-3, 1e-9)


def test_every_reproducible_score_and_its_parts_match(paper):
    theirs = published.scores().set_index(KEYS[::2]).drop(list(published.STAND_INS)).reset_index()
    both = theirs.merge(paper.summary, on=KEYS, how="left", suffixes=("", "_own"))
    assert both.groupby("evaluation").size().to_dict() == {
        "main": 31,
        "7d": 31,
        "100k": 31,
        "40d": 23,
        "updated": 6,  # KIT and LMU; the others have stand-ins
    }
    for part in PARTS:
        assert ((both[part] - both[f"{part}_own"]).abs() <= tolerance(both)).all(), part


def test_scores_by_version_match(paper):
    own = paper.table("by-version")
    theirs = published.scores_by_version()
    both = theirs.merge(own, on=[*KEYS, "version"], suffixes=("", "_own"))
    assert len(both) == (theirs["version"] <= "2022-12-15").sum() >= 22 * 31
    assert ((both["wis"] - both["wis_own"]).abs() <= tolerance(both)).all()


def test_table_6_matches(paper):
    own = paper.table("table-6").set_index(KEYS[1:])
    theirs = published.table_6().set_index(KEYS[1:])
    for column in theirs:
        values = theirs[column].dropna()
        assert len(values) >= 26
        np.testing.assert_allclose(own[column][values.index], values, rtol=0, atol=1e-3)


def test_tables_3_and_4_come_from_the_files(paper):
    absent = paper.table("table-3").set_index("model_id")
    assert absent["days"][["Epiforecasts", "ILM", "RIVM", "SU"]].tolist() == [2, 19, 2, 3]
    assert absent["dates"]["RIVM"] == "2021-12-08, 2022-04-23"
    left_out = paper.table("table-4")
    assert left_out["targets"].sum() == 547 and left_out["days_back"][0] == "0 to 1, 23 to 28"


def test_each_repair_is_logged_with_its_count(paper):
    for text in ("2: 29,348 ", "3: 48 ", "4: 1,008 ", "4: 60,291 "):
        assert f"Repair {text}" in notes(paper)


def test_what_cannot_match_is_labelled_beside_the_published_value(paper):
    table = paper.table("published")
    assert table[["published", "reproduced"]].notna().all(axis=None)
    unmatched = table[table["verdict"] != "matches"]
    assert unmatched["verdict"].str.endswith("cannot match").all()
    labels = {model["id"]: model["label"] for model in paper.run["models"]}
    assert all(labels[model_id] for model_id in unmatched["model_id"])
    replayed = table[table["model_id"] == "KIT-replayed"]
    assert list(replayed["published"]) == pytest.approx([162.2, 17.5, 29.5], abs=0.05)
    assert list(replayed["reproduced"]) == pytest.approx([181.0, 19.0, 32.8], abs=0.05)


def test_all_twenty_figures_and_a_small_report_are_written(paper):
    for number in range(1, 21):
        for suffix in ("png", "pdf", "csv"):
            assert (paper.folder / "figures" / f"figure-{number:02}.{suffix}").stat().st_size > 100
    assert (paper.folder / "report.html").stat().st_size < 25e6


def test_rebuilt_ensembles_and_the_replayed_kit_equal_the_submissions(real_data, tmp_path):
    members = '["Epiforecasts", "ILM", "KIT", "LMU", "RIVM", "RKI", "SU", "SZ"]'
    module = "nowbench_experiments.studies.paper"
    names = ", ".join(f'{short} = "{team}"' for team, short in SHORT_NAMES.items())
    real_time = real_data / "hospitalization-nowcast-hub" / "data-processed"
    (tmp_path / "study.toml").write_text(
        f"""data = "german-hub"
        submissions = [{{ path = "{real_time}", models = {{ {names} }} }}]
        evaluations = [{{ models = ["KIT"], groups = ["national"] }}]
        models = [
            "kit:tail=hub",
            {{ name = "{module}.recorded:RecordedMean", id = "mean", members = {members} }},
            {{ name = "{module}.recorded:RecordedMedian", id = "median", members = {members} }},
        ]"""
    )
    result = nowbench.run(tmp_path / "study.toml")

    def distances(own, submitted):
        own, submitted = (
            result.read("nowcasts", model_id=model).drop(columns=["model_id", "output_type"])
            for model in (own, submitted)
        )
        both = submitted.merge(own, on=list(own)[:-1], how="left")
        assert len(both) > 840_000
        return (both["value_x"] - both["value_y"]).abs()

    kit = distances("kit:tail=hub", "KIT")
    assert len(kit) == 848_424 and (kit == 0).mean() >= 0.999 and (kit <= 1).all()
    assert (distances("mean", "MeanEnsemble") <= 1).mean() >= 0.995
    assert (distances("median", "MedianEnsemble") <= 1).mean() >= 0.995
