import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nowbench
from support.small_study import notes, reports, write_model

TASK = "[task]\nfrom = 2023-02-10\nto = 2023-02-15\nmax_horizon = 3\n"


@pytest.fixture
def run(tmp_path):
    def run(text, data=None):
        (reports() if data is None else data).to_csv(tmp_path / "data.csv", index=False)
        source = "" if "[data]" in text else 'data = "data.csv"\n'
        (tmp_path / "study.toml").write_text(source + text)
        return nowbench.run(tmp_path / "study.toml")

    return run


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('modles = ["kit"]', "Did you mean 'models'?"),
        ('models = ["kit"]\n[task]\nwindwo = 7', "Did you mean 'window'?"),
        ('models = [{ name = "kit", histroy = 7 }]', "Did you mean 'history'?"),
        ('models = ["kit:tail=hbu"]', "hub"),
        ('models = ["kit"]\n[task]\nwindow = "seven"', "seven"),
        ('models = ["kit"]\n[[evaluations]]\nscale = "logs"', "Did you mean 'log'?"),
        ('models = ["kit"]\n[[evaluations]]\nby = ["plaec"]', "Did you mean 'place'?"),
        ('models = ["kit"]\nbaseline = "kitt"', "Did you mean 'kit'?"),
        ('models = ["kit", "mean:members=kitt"]', "Did you mean 'kit'?"),
        ('models = ["kit", "kit"]', "ids must differ"),
        ('models = ["kit"]\n[data]\nsource = "data.csv"\nholiday = "DE"', "mean 'holidays'?"),
        ('models = ["kit"', "Expected TOML"),
        ('format_version = 2\nmodels = ["kit"]', "format version 2"),
        ("", "at least one model"),
    ],
)
def test_a_mistake_is_named(run, text, message):
    with pytest.raises(nowbench.InputError, match=re.escape(message)):
        run(text)


@pytest.mark.slow
def test_lists_expand_into_a_grid(run):
    result = run(f'models = [{{ name = "kit", max_delay = [2, 4], history = [10, 20] }}]\n{TASK}')
    ids = [f"kit:max_delay={d},history={h}" for d in (2, 4) for h in (10, 20)]
    assert [model["id"] for model in result.run["models"]] == ids
    alone = nowbench.replay(reports(), ids[2], start="2023-02-10", end="2023-02-15", max_horizon=3)
    assert list(result.read("scores", model_id=ids[2])["wis"]) == list(alone.scores["wis"])


@pytest.mark.slow
def test_each_evaluation_scores_the_same_nowcasts_in_its_own_way(run, tmp_path):
    (tmp_path / "people.csv").write_text("place,population\nnorth,200000\nsouth,50000\n")
    result = run(
        f"""models = ["frozen"]
        evaluations = [
            {{ name = "main", by = [["place", "horizon"]], versions = [2023-02-16] }},
            {{ name = "log", scale = "log" }},
            {{ name = "rate", scale = "per_100k" }},
            {{ name = "delay", target = "3d" }},
            {{ name = "version", target = "2023-02-16" }},
            {{ name = "part", max_horizon = 1, leave_out = [{{ place = "south", horizon = 0 }}] }},
        ]
        [data]
        source = "data.csv"
        populations = "people.csv"
        {TASK}"""
    )
    table, tasks = reports(), result.read("scores", evaluation="main")

    def counted(until):
        def total(task):
            own = (table["place"] == task.place) & (table["reference_date"] == task.target_date)
            return table["count"][own & (table["report_date"] <= until(task))].sum()

        return np.array([total(task) for task in tasks.itertuples()])

    known, final = counted(lambda t: t.nowcast_date), counted(lambda t: "2024-01-01")
    part = (tasks["horizon"] == -1) | ((tasks["horizon"] == 0) & (tasks["place"] == "north"))
    by_hand = {
        "main": final - known,
        "log": np.log(final + 1) - np.log(known + 1),
        "rate": (final - known) * np.where(tasks["place"] == "north", 0.5, 2),
        "delay": counted(lambda t: t.target_date + pd.Timedelta(days=3)) - known,
        "version": counted(lambda t: "2023-02-16") - known,
        "part": (final - known)[part],
    }
    summary = result.summary.set_index("evaluation")
    assert summary["wis"].to_dict() == pytest.approx({k: v.mean() for k, v in by_hand.items()})
    assert summary["n"].to_dict() == {name: len(errors) for name, errors in by_hand.items()}
    assert list(result.table("by-version")["wis"]) == pytest.approx([by_hand["version"].mean()])
    crossed = tasks.assign(error=final - known).groupby(["place", "horizon"])["error"].mean()
    assert list(result.table("by-place-horizon")["wis"]) == pytest.approx(list(crossed))


def test_targets_without_truth_are_counted_and_not_scored(run):
    result = run('models = ["frozen"]\n[task]\nfrom = 2023-02-27\nto = 2023-03-01\n'
                 'target = "2d"\nmax_horizon = 0')  # fmt: skip
    assert list(result.summary["n"]) == [2]
    assert "4 nowcasts have no truth" in notes(result)


@pytest.mark.slow
def test_a_variant_is_chosen_on_truth_known_by_the_end_of_tuning(run, tmp_path):
    write_model(tmp_path / "mine.py", "known = known + self.shift", "shift: int = 0")
    text = """models = [{ name = "mine.py:Mine", id = "mine", shift = [20, 500] }]
        task = { from = 2023-01-20, to = 2023-02-20, max_horizon = 0, target = "latest" }
        tuning = { to = 2023-02-05 }"""
    # A late batch makes the high variant far better in both periods, but only in hindsight.
    table = reports()
    batch = table[table["reference_date"] == table["report_date"]].iloc[:-20]
    late = pd.concat([table, batch.assign(report_date=pd.Timestamp("2023-03-01"), count=500)])
    usual, revised = run(text), run(text, late)
    wis = revised.summary.set_index(["evaluation", "model_id"])["wis"]
    assert wis["main", "mine:shift=500"] < wis["main", "mine:shift=20"]
    choice = revised.table("choices").iloc[0]
    assert (choice["model_id"], choice["test_rank"]) == ("mine:shift=20", 2)
    assert choice["tuning_wis"] == usual.table("choices")["tuning_wis"][0]
    periods = revised.scores.groupby("evaluation")["nowcast_date"]
    assert periods.max()["tuning"] < periods.min()["test"] == pd.Timestamp("2023-02-06")


@pytest.mark.slow
def test_a_short_study_gets_a_warning_and_a_long_one_intervals():
    short = nowbench.replay(reports(), ["frozen", "kit"], start="2023-02-20", max_horizon=2)
    assert "too short to tell" in notes(short)
    assert short.summary["relative_wis_lower"].isna().all()
    long = nowbench.replay(reports(90), ["frozen", "kit"], start="2023-02-01", max_horizon=2)
    kit = long.summary.set_index("model_id").loc["kit"]
    assert 0 < kit["relative_wis_lower"] < kit["relative_wis"] < kit["relative_wis_upper"] < 1
    assert list(long.table("pairwise")["verdict"]) == ["worse", "better"]
    assert "too short" not in notes(long)


def test_a_missing_version_is_replayed_on_the_one_before():
    table = reports()
    table = table[table["report_date"] != "2023-02-12"]
    result = nowbench.replay(table, "frozen", start="2023-02-11", end="2023-02-12", max_horizon=2)
    means = result.read("nowcasts", output_type="mean", target_date="2023-02-11", place="north")
    assert len(means) == 2 and means["value"].nunique() == 1
    assert "1 of the 2 nowcast dates have no version" in notes(result)


@pytest.mark.slow
def test_the_example_in_the_manual_runs(tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text("utf-8")
    (tmp_path / "study.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    result = nowbench.run(tmp_path / "study.toml")
    assert set(result.summary["evaluation"]) == {"main", "log"} and result.failures.empty
    assert result.table("by-region")["model_id"].nunique() == 4


def test_a_model_that_needs_counts_skips_strata_of_rates_and_says_so():
    table = reports()
    rates = table.assign(place=table["place"] + " rate", count=table["count"] / 7)
    mixed = nowbench.nowcast(pd.concat([rates, table]), "kit", max_horizon=2)
    counts = nowbench.nowcast(table, "kit", max_horizon=2)
    pd.testing.assert_frame_equal(mixed.nowcasts, counts.nowcasts, check_categorical=False)
    assert "strata of fractions, such as rates, get no nowcast" in notes(mixed)
    with pytest.raises(nowbench.InputError, match="it needs counts"):
        nowbench.nowcast(rates, "kit")


def test_values_that_are_already_sums_are_not_summed_again():
    sums = replace(nowbench.load(reports()).archive, window=7)
    assert nowbench.nowcast(sums, "frozen", window=7).run["task"]["window"] == 1
    with pytest.raises(nowbench.InputError, match="already sums over 7 steps"):
        nowbench.nowcast(sums, "frozen", window=3)


@pytest.mark.slow
def test_nowcasts_may_have_further_columns_only_if_these_tell_no_strata_apart():
    replayed = nowbench.replay(reports(), "frozen", max_horizon=1)
    named = replayed.nowcasts.assign(place_name=lambda t: t["place"].str.title())
    scored = nowbench.score(named, reports())
    assert list(scored.summary["wis"]) == pytest.approx(list(replayed.summary["wis"]))
    with pytest.raises(nowbench.InputError, match="stratum columns"):
        nowbench.score(pd.concat([named.assign(sex="f"), named.assign(sex="m")]), reports())
