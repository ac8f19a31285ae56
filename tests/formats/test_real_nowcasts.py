"""Real submissions, against published numbers and a plain calculation in pandas."""

import pandas as pd
import pytest

import nowbench
from nowbench.formats.submissions import read_nowcasts
from support.small_study import notes


@pytest.fixture(scope="module")
def samples(reference_data):
    return reference_data / "samples"


def read(paths):
    return pd.concat(
        pd.read_csv(path, dtype={"location": str}, low_memory=False).assign(
            model_id=path.parent.name
        )
        for path in paths
    )


def plain_wis(table, level):
    """Twice the mean pinball loss of each model."""
    error, level = table["observed"] - table["value"], table[level].astype(float)
    return (2 * error * (level - (error < 0))).groupby(table["model_id"]).mean().to_dict()


def own_wis(summary):
    return dict(summary[["model_id", "wis"]].values)


def test_the_rsv_hub_gives_the_reference_scores(samples):
    summary = nowbench.score(samples / "rsv-forecast-hub").summary
    assert set(summary["group"]) == {"wk inc rsv hosp", "wk inc rsv prop ed visits"}
    rows = summary[summary["group"] == "wk inc rsv hosp"].set_index("model_id")
    rows = rows.loc[["RSVHub-ensemble", "RSVHub-baseline", "UGA_flucast-INFLAenza"]]
    assert rows["n"].tolist() == [1060, 1325, 1060]
    assert rows["wis"].tolist() == pytest.approx([42.5562, 35.0505, 62.4852], abs=5e-5)


def test_the_rsv_hub_passes_the_check(samples):
    assert nowbench.check(samples / "rsv-forecast-hub").empty


def test_the_example_hub_with_every_output_type(samples):
    hub = samples / "example-complex-forecast-hub"
    table = read(sorted(hub.glob("model-output/*/*.csv")))
    truth = pd.read_csv(hub / "target-data" / "time-series.csv", dtype={"location": str})
    scored = table.merge(truth.rename(columns={"observation": "observed"}))
    result = nowbench.score(hub)
    quantiles = scored[scored["output_type"] == "quantile"]
    assert own_wis(result.summary) == pytest.approx(plain_wis(quantiles, "output_type_id"))
    counts = table["output_type"].value_counts()
    kept = result.nowcasts["output_type"].value_counts()
    assert kept.to_dict() == counts[["sample", "quantile", "mean", "median"]].to_dict()
    for skipped in counts[["cdf", "pmf"]]:
        assert f"is not scored: {skipped:,} in" in notes(result)


def test_respinow_submissions_are_scored_beside_replays(samples, tmp_path):
    hub = samples / "RESPINOW-Hub"
    data = hub / "data" / "icosari" / "sari"
    (tmp_path / "sari.toml").write_text(
        f"data = '{data / 'reporting_triangle-icosari-sari.csv'}'\n"
        "models = ['frozen', 'kit']\n"
        "task.target = '4w'\n"
        f"[[submissions]]\npath = '{hub}'\n"
    )
    result = nowbench.run(tmp_path / "sari.toml", jobs=1)
    summary = result.summary.set_index("model_id")
    table = read(sorted(hub.glob("submissions/**/*.csv")))
    truth = pd.read_csv(data / "target-icosari-sari.csv")
    truth = truth.rename(columns={"date": "target_end_date", "value": "observed"})
    shared = table["quantile"].isin([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
    expected = plain_wis(table[shared].merge(truth), "quantile")
    assert len(expected) == 10
    assert summary["wis"][list(expected)].to_dict() == pytest.approx(expected)
    assert set(result.scores["horizon"]) == set(table["horizon"])
    assert summary["n"]["kit"] == summary["n"]["frozen"] == summary["n"]["RIVM-GAM"]
    assert summary["relative_wis"][["kit", "RIVM-GAM"]].max() < 1


def test_the_summaries_of_epinowcast_are_read_whole(samples, german):
    folder = samples / "eval-germany-sp-nowcasting" / "data" / "nowcasts"
    table = read(sorted(folder.rglob("*.csv")))
    result = nowbench.score(folder, german, levels=[0.025, 0.25, 0.5, 0.75, 0.975])
    assert len(result.scores) == len(table)
    assert result.scores["wis"].isna().sum() == table["q50"].isna().sum()
    ours = result.nowcasts.query("output_type_id == 0.025").groupby("model_id")["value"].sum()
    assert ours.to_dict() == pytest.approx(table.groupby("model")["q2.5"].sum().to_dict())


def test_each_way_of_writing_a_german_file_is_read_as_pandas_reads_it(real_data):
    """The header's bytes show column order, quoting, line ends and a missing forecast_date."""
    kinds = {}
    for path in sorted(real_data.glob("hospitalization-nowcast-hub/data-processed*/*/*.csv")):
        with path.open("rb") as file:
            kinds[path.parent.name, file.readline()] = path
    assert len({header for _, header in kinds}) >= 5
    for path in kinds.values():
        table = read([path]).dropna(subset="value")
        table["horizon"] = table["target"].str.split().str[0].astype(int)
        keys = ["model_id", "location", "age_group", "horizon"]
        ours = read_nowcasts(path).to_frame()
        assert set(ours["nowcast_date"]) == {pd.Timestamp(path.name[:10])}
        theirs = table.sort_values([*keys, "quantile"])
        ours = ours.astype(dict.fromkeys(keys[:3], str)).sort_values([*keys, "output_type_id"])
        assert ours[keys].values.tolist() == theirs[keys].values.tolist()
        assert ours["value"].to_numpy() == pytest.approx(theirs["value"].to_numpy())


def test_a_german_team_is_scored_against_the_published_truth(real_data, german):
    folder = real_data / "hospitalization-nowcast-hub" / "data-processed" / "KIT-simple_nowcast"
    paths = sorted(folder.glob("*.csv"))[::20]
    truth = pd.read_csv(
        real_data / "hospitalization-nowcast-hub-evaluation/data/truth_2022-08-08.csv"
    )
    truth = truth.rename(columns={"date": "target_end_date", "truth": "observed"})
    table = read(paths).query("type == 'quantile' and location != 'DE'").merge(truth)
    summary = nowbench.score(paths, german).summary
    assert own_wis(summary.query("group == 'states'")) == pytest.approx(
        plain_wis(table, "quantile")
    )


def test_a_german_submission_is_exported_as_it_was_submitted(real_data, german, tmp_path):
    name = "KIT-simple_nowcast/2022-02-01-KIT-simple_nowcast.csv"
    submitted = real_data / "hospitalization-nowcast-hub" / "data-processed" / name
    nowbench.export(nowbench.score(submitted, german), tmp_path, format="german-hub")
    ours, theirs = (
        table.sort_values(list(table), ignore_index=True)
        for table in map(pd.read_csv, (tmp_path / name, submitted))
    )
    pd.testing.assert_frame_equal(ours, theirs)
