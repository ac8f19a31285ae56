"""Hubs whose own configuration says how they are to be read and checked."""

import json

import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from support.submissions import LEVELS, stack, task, write

QUANTILES = {"quantile": {"output_type_id": {"required": LEVELS}, "is_required": True}}
JAN_6, JAN_13, JAN_20 = "2024-01-06", "2024-01-13", "2024-01-20"


def model_task(unit="week", keys=None, types=QUANTILES, required=(), **ids):
    return {
        "task_ids": {
            name: {"required" if name in required else "optional": own} for name, own in ids.items()
        },
        "output_type": types,
        "target_metadata": [{"target_keys": keys, "time_unit": unit}],
    }


def configure(root, *rounds, by="origin_date", **more):
    entries = [
        {"round_id_from_variable": True, "round_id": by, "model_tasks": tasks} for tasks in rounds
    ]
    (root / "hub-config").mkdir(parents=True)
    (root / "hub-config/tasks.json").write_text(json.dumps({"rounds": entries, **more}))


def rows(values=(10, 20, 30), **ids):
    return pd.DataFrame(
        ids | {"output_type": "quantile", "output_type_id": LEVELS, "value": values}
    )


def submit(root, round_id, *tables, model="a-b"):
    return write(root / f"model-output/{model}/{round_id}-{model}.csv", *tables)


def truth(root, name="oracle-output.csv", **columns):
    write(root / "target-data" / name, pd.DataFrame(columns))


def errors(hub):
    found = nowbench.check(hub)
    return list(found.loc[found["severity"] == "error", "message"].unique())


def wis(hub, **options):
    return list(nowbench.score(hub, **options).scores["wis"].round(3))


@pytest.fixture
def hub(tmp_path):
    """Two places with the WIS 5 and 500."""
    root, ids = tmp_path / "hub", {"origin_date": JAN_6, "horizon": 1}
    configure(root, [model_task(origin_date=[JAN_6], horizon=[0, 1], place=["x", "sum"])])
    submit(root, JAN_6, rows(**ids, place="x"), rows((1000, 2000, 3000), **ids, place="sum"))
    truth(root, date=JAN_13, place=["x", "sum"], oracle_value=[15, 1500])
    return root


@pytest.mark.slow
def test_strata_are_chosen_grouped_and_scaled_without_data(hub):
    assert wis(hub, data_options={"where": "place!=sum"}) == [5]
    people = pd.DataFrame({"place": ["x", "sum"], "population": [1e5, 1e6]})
    assert wis(hub, scale="per_100k", data_options={"populations": people}) == [5, 50]
    groups = {"groups": {"small": "place=x", "both": "place=*"}}
    summary = nowbench.score(hub, data_options=groups).summary
    assert dict(zip(summary["group"], summary["wis"], strict=True)) == {"small": 5, "both": 252.5}


def test_an_option_without_effect_is_refused(hub):
    for command in (nowbench.score, nowbench.check):
        with pytest.raises(InputError, match="--add-total is for data"):
            command(hub, data_options={"add_total": True})
    with pytest.raises(InputError, match="Unknown place 'y'"):
        nowbench.score(hub, data_options={"where": "place=y"})


def test_models_are_chosen_by_pattern():
    table = stack(*(task(model=model, observed=15) for model in ("a-1", "a-2", "b", "c")))
    summary = nowbench.score(table, models="a-*", baseline="c").summary
    assert list(summary["model_id"]) == ["a-1", "a-2", "c"]


def test_data_are_the_truth_of_the_chosen_target():
    table = stack(task(target="cases", place="x"), task((1, 2, 3), target="deaths", place="x"))
    final = pd.DataFrame({"date": ["2023-02-12", "2023-02-13"], "place": "x", "value": 15})
    with pytest.raises(InputError, match="--where target=LABEL"):
        nowbench.score(table, final)
    assert wis(table, data=final, data_options={"where": ["target=cases", "place=x"]}) == [5]


@pytest.mark.slow
@pytest.mark.parametrize("by", ["origin_date", "issued"])
@pytest.mark.parametrize("timing", [{"horizon": [1, 0]}, {"date": JAN_13}])
def test_each_round_has_its_own_truth(tmp_path, by, timing):
    configure(tmp_path, [model_task(**{by: [JAN_6, JAN_13, JAN_20]}, horizon=[-1, 0, 1])], by=by)
    for horizon, date in [(1, JAN_6), (0, JAN_13), (-1, JAN_20)]:
        submit(tmp_path, date, rows(**{by: date}, horizon=horizon))
    truth(tmp_path, **{by: [JAN_6, JAN_13]}, **timing, oracle_value=[20, 40])
    assert wis(tmp_path) == [3.333, 16.667] and not errors(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "expected"), [([15, 15], [5, 5, 5]), ([20, 40], [3.333, 16.667])]
)
def test_a_horizon_beside_the_date_counts_where_the_truth_differs(tmp_path, values, expected):
    configure(tmp_path, [model_task(origin_date=[JAN_6, JAN_13, JAN_20], horizon=[-1, 0, 1])])
    for horizon, date in [(1, JAN_6), (0, JAN_13), (-1, JAN_20)]:
        submit(tmp_path, date, rows(origin_date=date, horizon=horizon))
    truth(tmp_path, date=JAN_13, horizon=[1, 0], oracle_value=values)
    assert wis(tmp_path) == expected


def test_any_column_of_the_truth_can_be_a_folder(hub):
    (hub / "target-data/oracle-output.csv").unlink()
    for version, value in [(JAN_13, 99), (JAN_20, 15)]:
        folder = f"time-series/place=x/as_of={version}/date={JAN_13}"
        truth(hub, f"{folder}/part.csv", observation=[value])
    assert wis(hub) == [5]


@pytest.mark.slow
@pytest.mark.parametrize("is_stated", [True, False])
def test_the_hub_names_its_date_column(tmp_path, is_stated):
    configure(tmp_path, [model_task(origin_date=[JAN_6], week_to=[JAN_6, JAN_13])])
    if is_stated:
        (tmp_path / "hub-config/target-data.json").write_text('{"date_col": "week_to"}')
    submit(tmp_path, JAN_6, rows(origin_date=JAN_6, week_to=JAN_13))
    truth(tmp_path, week_to=[JAN_6, JAN_13], oracle_value=[99, 15])
    assert wis(tmp_path) == [5] and not errors(tmp_path)


def test_each_target_has_its_own_unit_and_may_be_named_by_two_columns(tmp_path):
    ids, units = {"origin_date": ["2024-01-31"], "horizon": [1]}, {"ill": "week", "dead": "month"}
    keys = {name: {"disease": "flu", "outcome": name} for name in units}
    tasks = [model_task(units[n], keys[n], disease=["flu"], outcome=[n], **ids) for n in units]
    configure(tmp_path, tasks)
    own = (rows(origin_date="2024-01-31", horizon=1, **keys[name]) for name in units)
    submit(tmp_path, "2024-01-31", *own)
    dates = ["2024-02-07", "2024-02-29"]
    truth(tmp_path, date=dates, disease="flu", outcome=list(units), oracle_value=[15, 20])
    summary = nowbench.score(tmp_path).summary.set_index("group")["wis"].round(3)
    assert dict(summary) == {"flu ill": 5, "flu dead": 3.333} and not errors(tmp_path)


def test_each_file_is_held_against_its_own_round(tmp_path):
    median = {"quantile": {"output_type_id": {"required": [0.5]}, "is_required": True}}
    first = model_task(origin_date=[JAN_6], horizon=[0], types=median)
    later = model_task(
        origin_date=[JAN_13, JAN_20], horizon=[0], age=["old", "young"], required=["origin_date"]
    )
    configure(tmp_path, [first], [later])
    submit(tmp_path, JAN_6, rows(origin_date=JAN_6, horizon=0).iloc[[1]])
    submit(
        tmp_path, JAN_13, *(rows(origin_date=JAN_13, horizon=0, age=a) for a in ("old", "young"))
    )
    truth(tmp_path, date=[JAN_6, JAN_13], age=[None, "old"], oracle_value=15)
    assert wis(tmp_path, levels=[0.5]) == [5, 5] and not errors(tmp_path)
    submit(tmp_path, JAN_6, rows(origin_date=JAN_6, horizon=0).iloc[:2])
    assert errors(tmp_path) == ["expected a level that tasks.json lists, got 0.25."]


def test_required_combinations(tmp_path):
    ids = {"origin_date": [JAN_6], "place": ["x", "y"], "horizon": [0, 1], "date": [JAN_6, JAN_13]}
    configure(tmp_path, [model_task(**ids, required=["horizon"])])
    own = [rows(origin_date=JAN_6, place="x", horizon=h, date=d) for h, d in enumerate(ids["date"])]
    submit(tmp_path, JAN_6, *own)
    assert not errors(tmp_path)
    submit(tmp_path, JAN_6, *own, own[0].assign(place="y"))
    assert errors(tmp_path) == [
        "tasks.json requires these combinations of (place, horizon): (y, 1)."
    ]


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("median", {"output_type_id": {"required": ["NA"]}}),
        ("sample", {"output_type_id_params": {"is_required": True}}),
    ],
)
def test_older_schemas_require_a_type_through_its_ids(tmp_path, name, rule):
    configure(
        tmp_path, [model_task(origin_date=[JAN_6], horizon=[0], types=QUANTILES | {name: rule})]
    )
    submit(tmp_path, JAN_6, rows(origin_date=JAN_6, horizon=0))
    assert errors(tmp_path) == [f"tasks.json requires the output type {name} for this task."]


def test_files_that_cannot_be_scored_are_checked_all_the_same(hub):
    good = rows(origin_date=JAN_6, horizon=1, place="x")
    submit(hub, "newest", good, model="c-name")
    submit(hub, JAN_6, good.assign(output_type="pmf"), model="c-type")
    submit(hub, JAN_6, good.assign(horizon=None), model="c-date")
    path = submit(hub, JAN_6, good, model="c-format")
    path.rename(path.with_suffix(".json"))
    found = nowbench.check(hub).query("severity == 'error'")
    models = set(found["file"].str.extract(r"(c-\w+)\.")[0])
    assert models == {"c-name", "c-type", "c-date", "c-format"}


def test_a_file_cannot_book_rows_under_another_team(hub):
    submit(hub, JAN_6, rows(model_id="a-b", origin_date=JAN_6, horizon=0, place="x"), model="c-d")
    assert "expected c-d as model_id" in errors(hub)[0]
    with pytest.raises(InputError, match="expected c-d as model_id"):
        nowbench.score(hub)


def test_arrow_files(hub):
    (path,) = hub.glob("model-output/*/*.csv")
    pd.read_csv(path).to_feather(path.with_suffix(".arrow"))
    path.unlink()
    assert wis(hub) == [5, 500]


def test_horizons_that_disagree_with_the_dates(tmp_path):
    ids = {"origin_date": [JAN_20], "horizon": [1], "place": ["x", "y"], "date": [JAN_6, JAN_13]}
    configure(tmp_path, [model_task(**ids)])
    own = zip(ids["place"], ids["date"], strict=True)
    submit(
        tmp_path, JAN_20, *(rows(origin_date=JAN_20, horizon=1, place=p, date=d) for p, d in own)
    )
    truth(tmp_path, date=ids["date"], place=ids["place"], oracle_value=15)
    result = nowbench.score(tmp_path)
    assert list(result.scores["horizon"]) == [-2, -1] and "recounted" in result.run["warnings"][0]


def test_a_truth_outside_the_bounds_gets_a_warning(tmp_path):
    types = {"quantile": QUANTILES["quantile"] | {"value": {"minimum": 0, "maximum": 100}}}
    configure(tmp_path, [model_task(origin_date=[JAN_6], horizon=[0], types=types)])
    submit(tmp_path, JAN_6, rows(origin_date=JAN_6, horizon=0))
    truth(tmp_path, date=[JAN_6], oracle_value=4000)
    assert "such as 4000, lies outside the bounds" in nowbench.score(tmp_path).run["warnings"][0]


def weekly(folder, model, date, values=(10, 20, 30), **more):
    keys = {"forecast_date": date, "target": "1 wk ahead inc case", "target_end_date": JAN_20}
    table = keys | more | {"type": "quantile", "quantile": LEVELS, "value": values, "observed": 15}
    write(folder / f"{date}-{model}.csv", pd.DataFrame(table))


def test_the_days_up_to_a_monday_are_one_round_and_a_teams_last_file_counts(tmp_path):
    weekly(tmp_path, "baseline", "2024-01-15", (20, 30, 40), scenario="main")
    weekly(tmp_path, "friday", "2024-01-12")
    weekly(tmp_path, "twice", "2024-01-14", (90, 91, 92))
    weekly(tmp_path, "twice", "2024-01-15")
    result = nowbench.score(tmp_path)
    assert list(result.summary["relative_wis"].round(3)) == [0.429, 0.429, 1]
    notes = " ".join(entry["text"] for entry in result.run["notes"])
    assert "submitted again" in notes and "The column scenario is absent from 3" in notes


@pytest.mark.slow
def test_a_team_on_other_days_leaves_the_intervals_of_the_rest():
    def team(model, start, spread, days=(-2, -9, -16)):
        dates = pd.date_range(start, periods=20, freq="7D").strftime("%Y-%m-%d")
        keys = [(i, date, h) for i, date in enumerate(dates) for h in days]
        return stack(
            *(
                task((0, spread + i % 3, 90), model=model, date=d, horizon=h, observed=9)
                for i, d, h in keys
            )
        )

    mondays = [team("baseline", "2024-01-01", 50), team("a", "2024-01-01", 10)]
    alone, beside = (
        nowbench.score(stack(*teams).drop(columns="horizon")).summary.set_index("model_id").loc["a"]
        for teams in (mondays, [*mondays, team("b", "2023-12-31", 10, range(-1, -70, -7))])
    )
    assert alone["relative_wis_upper"] == beside["relative_wis_upper"] < 1


def test_points_are_ranked_by_their_absolute_error():
    table = pd.DataFrame({"model": ["far", "near"], "predicted": [5, 16], "observed": 15})
    summary = nowbench.score(table, baseline="far").summary
    assert list(summary["relative_ae_median"]) == [0.1, 1]


def test_two_possible_baselines_are_named():
    table = stack(*(task(model=m, observed=15) for m in ("a-baseline", "b-baseline")))
    notes = " ".join(entry["text"] for entry in nowbench.score(table).run["notes"])
    assert "a-baseline and b-baseline could each be it. Choose one with --baseline" in notes


@pytest.mark.parametrize("weeks", [["2023-W05", "2023-W06"], ["2023W06", "2023W07"]])
def test_a_week_beside_its_date_is_no_report_date(weeks):
    final = pd.DataFrame({"week": weeks, "ending": ["2023-02-04", "2023-02-11"], "value": [9, 15]})
    assert wis(task(date="2023-02-11"), data=final) == [5]
