"""Points, tables of intervals and nowbench's own nowcast.csv, and the baseline made from data."""

import shutil

import pandas as pd
import pytest

import nowbench
from support.small_study import notes
from support.submissions import command, stack, task, write

DAYS = pd.date_range("2024-01-01", "2024-03-31")


def cases(until="2024-03-31"):
    """Each day has 4 cases that are reported at once, and 6 that come two days later."""
    table = stack(
        *(
            pd.DataFrame(
                {"reference_date": DAYS, "report_date": DAYS + pd.Timedelta(days=delay)}
            ).assign(count=count)
            for delay, count in ((0, 4), (2, 6))
        )
    )
    return table[table["report_date"] <= until]


def published(**columns):
    dates = {"nowcast_date": "2024-02-10", "target_date": ["2024-02-08", "2024-02-10"]}
    return pd.DataFrame(dates | {"median": 9, "lower": 5, "upper": 13} | columns)


def means(result, score="wis"):
    return dict(result.summary[["model_id", score]].values)


def errors(*arguments, **options):
    return nowbench.check(*arguments, **options).query("severity == 'error'")["message"].tolist()


def test_points_get_absolute_errors():
    table = pd.DataFrame({"model": ["a", "b"], "value": [12, 0], "type": "point", "quantile": None})
    table = table.assign(forecast_date="2024-02-05", target_end_date="2024-02-10")
    table = table.assign(target="1 wk ahead inc death")
    truth = pd.DataFrame({"date": ["2024-02-03", "2024-02-10", "2024-02-17"], "value": 10})
    result = nowbench.score(table, truth)
    assert means(result, "ae_median") == {"a": 2, "b": 10}
    assert result.run["warnings"] == []
    assert "point counts as the median" in notes(result)
    assert nowbench.check(table, truth)["line"].isna().tolist() == [True]


def test_a_point_gives_way_to_a_median_of_its_own_task_only():
    def single(model, kind, value):
        return task([value], [None], model=model, observed=15).assign(output_type=kind)

    quantiles = [task(observed=15), single("a", "Point", 99)]
    others = [single("b", "Point", 99), single("b", "median", 16), single("c", "Point", 18)]
    result = nowbench.score(stack(*quantiles, *others))
    assert means(result, "ae_median") == {"a": 5, "b": 1, "c": 3}
    assert "not scored beside a median" in notes(result)


def test_lower_and_upper_are_a_95_percent_interval_and_frozen_is_made(tmp_path, capsys):
    file, data = write(tmp_path / "agency.csv", published()), write(tmp_path / "d.csv", cases())
    out = tmp_path / "out"
    options = ["--baseline", "frozen", "--model", "agency", "--no-report", "--out", out]
    code, _, said = command(capsys, "score", file, "--data", data, *options)
    assert code == 0
    assert "95% interval" in said
    assert "Warning" not in said
    # frozen knew 10 and 4. The agency's pinball losses are 0.125, 0.5 and 0.075.
    assert means(nowbench.Result(out)) == pytest.approx({"agency": 1.4 / 3, "frozen": 3})
    assert errors(file, data) == []


def test_the_option_in_the_note_states_another_width():
    result = nowbench.score(
        published(), cases(), columns={"lower_90": "lower", "upper_90": "upper"}
    )
    assert means(result) == pytest.approx({"model": 2 * (0.25 + 0.5 + 0.15) / 3})
    assert "read as a 95%" not in notes(result)


def test_a_further_number_is_refused_with_an_option_that_ignores_it():
    table = published(so_far=[10, 4])
    with pytest.raises(nowbench.InputError, match="--nowcast-column comment=so_far"):
        nowbench.score(table, cases())
    assert "comment=so_far" in errors(table, cases())[0]
    result = nowbench.score(table, cases(), columns={"comment": "so_far"})
    assert means(result) == pytest.approx({"model": 1.4 / 3})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "name", "date", "is_warned"),
    [
        ("day", None, "2024-02-15", False),
        ("day", "copy.csv", "2024-02-15", False),
        ("week", None, "2024-02-15", False),
        ("week", "2024-02-15-copy.csv", "2024-02-15", False),
        ("week", "copy.csv", "2024-02-11", True),
    ],
)
def test_our_own_table_is_scored_on_its_date(tmp_path, step, name, date, is_warned):
    early = nowbench.load(cases("2024-02-15"), step=step)
    made = nowbench.nowcast(
        early, {"mine": "frozen"}, max_horizon=2, out=tmp_path / "n", report=False
    )
    file = made.folder / "nowcast.csv"
    if name:
        file = shutil.copy(file, tmp_path / name)
    result = nowbench.score(file, cases(), baseline="frozen", data_options={"step": step})
    assert set(result.scores["nowcast_date"]) == {pd.Timestamp(date)}
    assert bool(result.run["warnings"]) == is_warned
    wis = means(result)
    assert wis["mine"] == pytest.approx(4 if step == "day" else 0)
    assert wis["frozen"] == pytest.approx(4 if is_warned else wis["mine"])


@pytest.mark.slow
def test_our_own_table_with_another_interval_is_refused(tmp_path):
    early, out = cases("2024-02-15"), tmp_path / "n"
    nowbench.nowcast(early, "frozen", levels=[0.1, 0.5, 0.9], max_horizon=2, out=out, report=False)
    with pytest.raises(nowbench.InputError, match="Score its whole folder"):
        nowbench.score(out / "nowcast.csv", cases())
    assert means(nowbench.score(out, cases())) == pytest.approx({"frozen": 4})


def test_a_horizon_of_unknown_unit_gives_no_nowcast_date():
    table = published(target_date=["2024-02-01", "2024-02-08"], horizon=-1)
    with pytest.raises(nowbench.InputError, match="expected a column nowcast_date"):
        nowbench.score(table.drop(columns="nowcast_date"), cases())


@pytest.mark.slow
def test_frozen_has_just_the_submitted_tasks_and_sees_nothing_later():
    data = stack(cases().assign(place="n"), cases().assign(place="s", count=1))
    tables = [
        task(date="2024-02-10", horizon=1, place="n"),
        task(date="2024-02-12", horizon=-2, place="n"),
        task(date="2024-02-12", horizon=-1, place="s", model="b"),
        task(date="2023-12-30", horizon=5, place="s", model="b"),
    ]
    result = nowbench.score(stack(*tables), data, baseline="frozen")
    frozen = result.read("nowcasts", model_id="frozen", output_type="mean")
    assert dict(frozen[["horizon", "value"]].values) == {1: 4, -2: 10, -1: 1}
    assert "frozen lacks 1 of the 4 tasks" in notes(result)
    assert means(result).items() >= means(nowbench.score(stack(*tables), data)).items()


def test_frozen_follows_the_window_and_the_others_output_types():
    draws = task(levels=(1, 2, 3), date="2024-02-10").assign(output_type="sample")
    result = nowbench.score(draws, cases(), baseline="frozen", window=7)
    assert means(result)["frozen"] == pytest.approx(12)
    assert means(result, "crps")["frozen"] == pytest.approx(12)


@pytest.mark.parametrize("data", [None, pd.DataFrame({"date": DAYS, "value": 10})])
def test_frozen_needs_versions(data):
    with pytest.raises(nowbench.InputError, match="--data with report dates"):
        nowbench.score(published(observed=10), data, baseline="frozen")
