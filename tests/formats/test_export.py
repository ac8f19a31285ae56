import json

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from support.small_study import TASK, reports
from support.submissions import command, hub_file, hub_rows, make_hub, task, write

IDS = {"frozen": "nowbench-frozen", "kit:max_delay=4": "nowbench-kit_max_delay_4"}
SCORES = ["n", "wis", "ae_median", "se_mean", "crps", "bias"]


@pytest.fixture(scope="module")
def data():
    table = reports()
    return table.assign(place=table["place"].replace({"north": "01", "south": "NA"}))


@pytest.fixture(scope="module")
def replayed(data):
    return nowbench.replay(data, list(IDS), jobs=1, **TASK)


@pytest.fixture(scope="module")
def weekly(tmp_path_factory):
    """Scores of a hub with two targets and every output type that is scored."""
    hub = make_hub(tmp_path_factory.mktemp("hub"))
    others = [("mean", [None], [18]), ("median", [None], [19]), ("sample", "xy", (10, 30))]
    rates = hub_rows(values=(0.1, 0.2, 0.3), target="rate")
    write(hub_file(hub, "t-m"), hub_rows(), *(hub_rows(*other) for other in others), rates)
    return nowbench.score(hub)


@pytest.fixture(params=["replayed", "weekly"])
def exported(request, tmp_path):
    result = request.getfixturevalue(request.param)
    return result, nowbench.export(result, tmp_path / "hub", format="hubverse")


def rows(frame, columns):
    dates = {name: pd.to_datetime(frame[name]) for name in columns if name.endswith("_date")}
    text = frame.assign(**dates)[list(columns)].astype(str).fillna("")
    return sorted(text.replace(IDS).to_numpy().tolist())


def test_the_configuration_meets_the_hubverse_schemas(exported, reference_data):
    jsonschema = pytest.importorskip("jsonschema")
    for name in ("admin", "tasks", "target-data"):
        schema = reference_data / "samples" / "schemas" / "v6.0.0" / f"{name}-schema.json"
        config = exported[1] / "hub-config" / f"{name}.json"
        jsonschema.validate(json.loads(config.read_bytes()), json.loads(schema.read_bytes()))


@pytest.mark.slow
def test_hubdata_reads_the_nowcasts_and_the_truth_back_equal(exported):
    hubdata = pytest.importorskip("hubdata")
    from hubdata.create_target_data_schema import TargetType

    result, hub = exported
    theirs = hubdata.connect_hub(hub).to_table().to_pandas()
    assert rows(theirs, result.nowcasts) == rows(result.nowcasts, result.nowcasts)
    oracle = hubdata.connect_target_data(hub, TargetType.ORACLE_OUTPUT).to_table().to_pandas()
    columns = ["target_date", *result.run["data"]["stratum_columns"], "observed"]
    ours = result.scores[columns].drop_duplicates()
    assert rows(oracle.rename(columns={"oracle_value": "observed"}), columns) == rows(ours, columns)


@pytest.mark.slow
def test_an_exported_hub_passes_the_check_and_scores_the_same(exported):
    result, hub = exported
    assert nowbench.check(hub).empty
    again = nowbench.score(hub).summary
    np.testing.assert_allclose(again.filter(SCORES), result.summary.filter(SCORES))


@pytest.mark.slow
def test_german_hub_files_come_back_equal(replayed, data, tmp_path, capsys):
    out = tmp_path / "files"
    assert (
        command(capsys, "export", replayed.folder, "--format", "german-hub", "--out", out)[0] == 0
    )
    assert len(list(out.glob("*/*.csv"))) == 2 * 6
    first = pd.read_csv(out / "nowbench-frozen" / "2023-02-10-nowbench-frozen.csv", dtype=str)
    assert first.iloc[0].tolist()[:6] == [
        *("01", "2023-02-10", "2023-02-10", "0 day ahead inc count", "quantile", "0.025")
    ]
    assert nowbench.check(out).empty
    again = nowbench.score(out, data)
    assert rows(again.nowcasts, replayed.nowcasts) == rows(replayed.nowcasts, replayed.nowcasts)


def test_german_hub_files_keep_weeks_and_targets_and_say_what_they_cannot_hold(
    weekly, tmp_path, caplog
):
    nowbench.export(weekly, tmp_path, format="german-hub")
    assert "3 samples and medians are left out" in caplog.text
    table = pd.read_csv(tmp_path / "t-m" / "2024-01-06-t-m.csv")
    assert set(table["target"]) == {"1 wk ahead hosp", "1 wk ahead rate"}


@pytest.mark.slow
@pytest.mark.parametrize("format", ["hubverse", "german-hub"])
def test_hostile_names_stay_inside_the_folder_and_apart(tmp_path, format):
    names = ["../x", "x", "X", "=1+1", "<script>"]
    table = pd.concat(task(model=name, place="=1+1", observed=15) for name in names)
    hub = nowbench.export(nowbench.score(table), tmp_path / "hub", format=format)
    files = list(hub.rglob("2023-02-13-*"))
    assert len({file.name.lower() for file in files}) == len(names)
    assert list(tmp_path.iterdir()) == [hub]
    assert not any('"=' in file.read_text() for file in files if file.suffix == ".csv")


def test_a_refused_export_leaves_nothing_and_overwrites_nothing(replayed, tmp_path):
    (tmp_path / "mine.txt").write_text("keep")
    with pytest.raises(InputError, match="new or empty folder"):
        nowbench.export(replayed, tmp_path, format="hubverse")
    with pytest.raises(InputError, match="Did you mean 'hubverse'"):
        nowbench.export(replayed, tmp_path / "hub", format="hubvers")
    clashing = nowbench.score(task(type="A", observed=15))
    with pytest.raises(InputError, match="'type' cannot be exported"):
        nowbench.export(clashing, tmp_path / "hub", format="german-hub")
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["mine.txt"]


@pytest.mark.slow
def test_a_hub_is_the_same_however_the_draws_are_split_into_row_groups(data, tmp_path, monkeypatch):
    def hub(name):
        result = nowbench.nowcast(data, ["frozen", "kit"], max_horizon=2, samples=20, jobs=1)
        folder = nowbench.export(result, tmp_path / name, format="hubverse")
        files = sorted(folder.glob("model-output/*/*"))
        config = (folder / "hub-config" / "tasks.json").read_text()
        return pd.concat(map(pd.read_parquet, files)), config

    whole, whole_config = hub("whole")
    monkeypatch.setattr("nowbench.store.writer.VALUES_PER_ROW_GROUP", 60)
    split, split_config = hub("split")
    assert (whole["output_type"] == "sample").sum() >= 2 * 3 * 20
    pd.testing.assert_frame_equal(split, whole)
    assert split_config == whole_config
