"""What makes nowcasts comparable: the data's periods, shared tasks and shared levels."""

import pandas as pd
import pytest

import nowbench
from support.small_study import notes, reports
from support.submissions import stack, task

SATURDAYS = [f"{day:%Y-%m-%d}" for day in pd.date_range("2023-02-04", periods=4, freq="7D")]
DAILY = pd.DataFrame({"date": pd.date_range("2023-01-01", "2023-04-30"), "value": 100})
FIVE = {"values": (0, 10, 20, 30, 40), "levels": (0.025, 0.25, 0.5, 0.75, 0.975)}


def wis(result):
    return dict(result.summary[["model_id", "wis"]].values)


def problems(table, data=None, severity="warning"):
    found = nowbench.check(table, data)
    return "\n".join(found["message"][found["severity"] == severity])


def around(middle, dates, **more):
    values = (0.9 * middle, middle, 1.1 * middle)
    return stack(*(task(values, date=date, **more) for date in dates))


@pytest.mark.parametrize("more", [{"target": "wk inc case"}, {}])
@pytest.mark.slow
def test_weekly_nowcasts_against_days_name_the_option_that_sums_them(more):
    table = stack(around(700, SATURDAYS, **more), around(100, SATURDAYS, model="b", **more))
    (warning,) = nowbench.score(table, DAILY).run["warnings"]
    assert "--week-end saturday" in warning
    assert "--week-end saturday" in problems(table, DAILY)
    summed = nowbench.score(table, DAILY, data_options={"week_end": "saturday"})
    assert wis(summed) == pytest.approx({"a": 70 / 3, "b": 1790 / 3})
    assert summed.run["warnings"] == []
    assert nowbench.score(table, DAILY, window=1).run["warnings"] == []


@pytest.mark.slow
def test_monthly_nowcasts_against_days_name_their_option():
    table = around(3100, ["2023-01-31", "2023-03-31"])
    assert "--step month" in nowbench.score(table, DAILY).run["warnings"][0]
    summed = nowbench.score(table, DAILY, data_options={"step": "month"})
    assert wis(summed) == pytest.approx({"a": 310 / 3})


def test_days_that_are_nowcast_once_a_week_get_no_warning():
    assert nowbench.score(around(120, SATURDAYS), DAILY).run["warnings"] == []


def test_daily_nowcasts_against_weeks_get_a_warning():
    table = around(100, [f"2023-02-{day}" for day in range(10, 20)])
    result = nowbench.score(table, DAILY, data_options={"week_end": "saturday"})
    assert "seem to be daily, but the data are weekly" in result.run["warnings"][0]


def two_models(first, second, truths=(10, 10, 10)):
    """Their WIS is 4 and 9 on each date."""
    return stack(
        *(
            task([y + off - 3, y + off, y + off + 3], model=model, date=date, observed=y, **more)
            for date, y in zip(SATURDAYS, truths, strict=False)
            for model, off, more in (("a", 5, first), ("b", 10, second))
        )
    )


def relative(table, *data, **options):
    result = nowbench.score(table, *data, baseline="b", **options)
    return result.summary.set_index("model_id")["relative_wis"]["a"], result


@pytest.mark.parametrize(
    ("first", "second", "truths"),
    [
        ({"team": "x", "site": "1"}, {"team": "y", "site": "1"}, (10, 10, 10)),
        ({"Method": "m", "lab": "x"}, {"Method": "n", "lab": "y"}, (10, 20, 30)),
    ],
)
def test_columns_that_describe_models_are_ignored(first, second, truths):
    ratio, result = relative(two_models(first, second, truths))
    assert ratio == pytest.approx(4 / 9)
    assert "is taken to describe the models" in notes(result)
    assert result.run["warnings"] == []


@pytest.mark.slow
def test_a_team_is_ignored_beside_data_and_can_still_be_chosen():
    table = two_models({"team": "x"}, {"team": "y"}, (100, 100, 100)).drop(columns="observed")
    assert relative(table, DAILY)[0] == pytest.approx(4 / 9)
    assert problems(table, DAILY, "error") == ""
    assert wis(nowbench.score(table, DAILY, data_options={"where": "team=y"})) == {"b": 9}


@pytest.mark.slow
def test_a_column_in_doubt_stays_and_the_named_option_ignores_it():
    table = two_models({"lab": "x"}, {"lab": "y"})
    ratio, result = relative(table)
    assert pd.isna(ratio)
    assert "--nowcast-column comment=lab" in result.run["warnings"][0]
    assert "--nowcast-column comment=lab" in problems(table)
    assert relative(table, columns={"comment": "lab"})[0] == pytest.approx(4 / 9)


@pytest.mark.slow
@pytest.mark.parametrize(("column", "more_for_b"), [("location", 0), ("site", 1), ("variant", 1)])
def test_models_of_different_strata_share_no_task(column, more_for_b):
    table = two_models({column: "x", "team": "s"}, {column: "y", "team": "t"}, (10, 20, 30))
    table["observed"] += more_for_b * (table["model_id"] == "b")
    ratio, result = relative(table)
    assert pd.isna(ratio)
    assert result.run["warnings"] == []
    assert result.compare()["n"].sum() == 0


def test_a_stratum_column_of_the_data_stays_whatever_its_name():
    table = two_models({"type": "x"}, {"type": "y"})
    data = stack(DAILY.assign(type="x"), DAILY.assign(type="y"))
    assert pd.isna(relative(table, data, data_options={"strata": ["type"]})[0])


def rounds(*given, **more):
    return stack(
        *(
            task(**own, date=date, observed=15, **more)
            for own, date in zip(given, SATURDAYS, strict=False)
        )
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [
        rounds({}, FIVE),
        rounds(FIVE, FIVE, FIVE, {}),
        stack(rounds(FIVE, {}, FIVE), rounds(FIVE, {}, FIVE, model="b")),
    ],
)
def test_rounds_are_scored_on_the_levels_that_they_share(table):
    result = nowbench.score(table)
    assert set(result.scores["wis"]) == {5}
    assert "scored on the 3 shared levels" in notes(result)
    assert problems(table, severity="error") == ""


def test_a_round_that_is_not_scored_takes_no_level_away():
    assert wis(nowbench.score(rounds({}, FIVE), start=SATURDAYS[1])) == pytest.approx({"a": 3.4})


@pytest.mark.slow
@pytest.mark.parametrize(
    "table",
    [
        rounds(FIVE, {}, FIVE),
        rounds({name: own[1:] for name, own in FIVE.items()}, FIVE),
        rounds({"values": [20], "levels": [0.5]}, FIVE),
        stack(rounds({}, FIVE), rounds(FIVE, FIVE, model="b")),
    ],
)
def test_a_slip_costs_only_its_own_score(table):
    result = nowbench.score(table)
    assert result.scores["wis"].isna().sum() == 1
    assert result.scores["wis"].dropna().unique() == pytest.approx([3.4])
    assert "1 nowcasts lack one of the scored quantile levels" in notes(result)


def test_a_baseline_from_the_data_does_not_hide_a_change_of_levels():
    result = nowbench.score(rounds({}, FIVE, place="north"), reports(), baseline="frozen")
    assert result.summary["n"].tolist() == [2, 2]
