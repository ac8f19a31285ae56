"""What models make of strata that stop, pause, keep their own weekdays, or are replaced."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import nowbench
from nowbench import Task
from nowbench.catalog import specs
from nowbench.catalog.plugins import registered
from nowbench.core.predict import predict
from support import interrupted as data
from support.interrupted import END, ago, dataset, newest, reports

forms = pytest.mark.parametrize("form", data.forms)
shapes = pytest.mark.parametrize(("form", "step"), [("increments", 1), ("totals", 7)])
PUBLISHED = sorted(registered("models").keys() - {"frozen", "command", "ilm"})


def assert_medians(table, place, expected, rtol=0.04):
    np.testing.assert_allclose(table.loc[[place], "median"], expected, rtol=rtol)


@pytest.mark.slow
@shapes
def test_a_stratum_that_has_ended_gets_no_number_and_its_total_no_trend(form, step):
    table = reports({"coast": 300, "hills": 100, "plain": 50}, step=step)
    last = ago(30 if step == 1 else 5, step)
    ended = dataset(data.stopped(table, "coast", last), form, add_total=True)
    found, warnings = newest(ended, max_horizon=32 if step == 1 else 6)
    assert "coast" not in found.index
    assert f"coast (last date {last:%Y-%m-%d})" in warnings and "total lacks coast" in warnings
    assert_medians(found, "hills", 100)
    assert_medians(found[found["target_date"] > last], "total", 150)
    assert not found.loc["total", "trend"].str.contains("falling").any()


@pytest.mark.slow
@forms
def test_a_stratum_that_has_ended_has_no_influence_on_the_others(form):
    others = reports({"hills": 100, "plain": 8})
    slow = reports({"coast": 900}, shares=(0.1, 0.1, 0.3, 0.5))
    both = data.stopped(others.merge(slow, "outer"), "coast", ago(35))
    alone, beside = (newest(dataset(table, form))[0] for table in (others, both))
    assert alone.equals(beside)


@pytest.mark.slow
@shapes
def test_a_stratum_that_has_just_stopped_is_forecast_and_drags_nobody_down(form, step):
    table = data.stopped(reports({"coast": 300, "hills": 100}, step=step), "coast", ago(3, step))
    found, warnings = newest(dataset(table, form, add_total=True), max_horizon=3)
    for place, level in {"coast": 300, "hills": 100, "total": 400}.items():
        assert_medians(found, place, level)
    np.testing.assert_array_equal(found.loc["coast", "known"][:4], [120, np.nan, np.nan, np.nan])
    assert f"coast (since {ago(3, step):%Y-%m-%d})" in warnings


@pytest.mark.parametrize("places", [{"coast": 200}, {"coast": 200, "hills": 60}])
@pytest.mark.parametrize(
    ("form", "step", "length", "since"),
    [("totals", 7, 28, 2), ("increments", 7, 12, 0), ("totals", 1, 45, 1), ("totals", 1, 150, 2)],
)
@pytest.mark.slow
def test_after_a_pause_models_go_on_from_the_delays_before_it(places, form, step, length, since):
    table = reports(places, step=step, rows=length + 90)
    table = data.skipped(table, "coast", ago(since + length + 1, step), ago(since, step))
    found, warnings = newest(dataset(table, form), max_horizon=4)
    assert_medians(found, "coast", [200] * 2 * (since + 1))
    assert "resumed after a pause" in warnings


@pytest.mark.parametrize(("form", "days_off"), [("increments", [5, 6]), ("totals", [6, 0, 2, 3])])
@pytest.mark.parametrize("today", [END, ago(5)], ids=["on a day off", "after one"])
@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.slow
def test_every_model_allows_for_a_stratums_own_weekdays(name, today, form, days_off):
    table = data.with_days_off(reports({"coast": 1000, "hills": 500}, rows=140), "hills", days_off)
    archive = dataset(table, form, add_total=True).archive
    found = predict(specs.one(name).model, archive, today.date(), Task(1, (0, -1, -2), (0.5,)), 0)
    expected = [{"coast": 1000, "hills": 500, "total": 1500}[place] for (place,) in archive.strata]
    np.testing.assert_allclose(found.quantiles[..., 0].T, [expected] * 3, rtol=0.08)


@pytest.mark.r
@pytest.mark.parametrize(("days_off", "today"), [([5, 6], END), ([6, 0, 3], ago(5))])
def test_a_program_needs_to_know_nothing_of_days_off(days_off, today):
    script = Path(__file__).parents[2] / "examples" / "chain_ladder.R"
    table = data.with_days_off(reports({"coast": 200, "hills": 100}), "hills", days_off)
    program = f'command:run=Rscript "{script}"'
    found, _ = newest(dataset(table, add_total=True), [program], as_of=today.date())
    assert_medians(found, "hills", 100)
    assert_medians(found, "total", 300)


def test_a_day_off_is_unknown_and_no_reason_to_warn():
    table = data.with_days_off(reports({"coast": 200, "hills": 100}), "hills", [5, 6])
    found, warnings = newest(dataset(table), ["kit"], max_horizon=2)
    assert_medians(found, "hills", 100)
    np.testing.assert_array_equal(found.loc["hills", "known"], [40, np.nan, np.nan])
    assert not warnings


@dataclass(frozen=True)
class OneMoreThanKnown(nowbench.Model):
    def nowcast(self, vintage, task, rng):
        assert ("gone",) not in vintage.strata
        return nowbench.Nowcast(samples=vintage.known(task)[..., None] + np.ones(5))


def test_a_users_model_needs_to_know_nothing_of_silent_strata():
    table = reports({"coast": 200, "gone": 50, "hills": 100}, shares=[1])
    table = data.stopped(data.stopped(table, "gone", ago(40)), "hills", ago(2))
    task = Task(horizons=(0, -2), samples=30)
    found = predict(OneMoreThanKnown(), dataset(table).archive, END.date(), task, 0)
    np.testing.assert_allclose(found.quantiles[..., 3], [[201] * 2, [np.nan] * 2, [101] * 2], 0.01)
    assert found.samples.shape == (3, 2, 30) and np.isnan(found.samples[1]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "step", "restated"), [("totals", 7, True), ("increments", 1, False)]
)
@pytest.mark.parametrize("new", ["hills", "Coast"], ids=["merged", "renamed"])
def test_a_replaced_stratum_is_named_and_counted_once(new, form, step, restated):
    table = reports({"coast": 100, "hills": 300, "plain": 200}, step=step)
    table = data.replaced(table, "coast", new, ago(5, step), restated=restated)
    found, warnings = newest(dataset(table, form, add_total=True), max_horizon=9)
    assert "coast" not in found.index and f"give --rename coast={new}." in warnings
    assert_medians(found, "total", 600)
    assert found.loc["total", "known"].max() == 600
    assert_medians(found[found["horizon"] > -3], new, 400 if new == "hills" else 100, rtol=0.15)
    assert "batch" not in warnings


def interrupted_at_random(rng):
    """Return steady data after some mishaps, and the newest true value of each place."""
    step = int(rng.choice([1, 7]))
    levels = {place: 10 * int(rng.integers(8, 60)) for place in ("aa", "bb", "cc", "dd", "ee")}
    shares = [(0.4, 0.3, 0.2, 0.1), (0.8, 0.2), (0.2, 0.3, 0.2, 0.2, 0.1)][rng.integers(3)]
    table = reports(levels, step=step, rows=150 if step == 1 else 70, shares=shares)
    truth = dict(levels)
    for place in ("aa", "bb", "cc")[: rng.integers(1, 4)]:
        mishap = rng.choice(["stop", "backlog", "hole", "weekdays", "rename", "merge"])
        since = int(rng.integers(40 if step == 1 else 12))
        date, before = ago(since, step), ago(since + rng.integers(8, 30), step)
        if mishap == "stop":
            table = data.stopped(table, place, ago(since + 1, step))
        elif mishap == "backlog":
            table = data.held_up(table, place, before, date)
        elif mishap == "hole":
            table = data.skipped(table, place, before, date)
        elif mishap == "weekdays" and step == 1:
            table = data.with_days_off(table, place, rng.choice(7, rng.integers(1, 7), False))
        elif mishap != "weekdays":
            new = "dd" if mishap == "merge" else place.upper()
            table = data.replaced(table, place, new, date, restated=rng.random() < 0.5)
            truth[new] = truth.get(new, 0) + levels[place]
    truth["total"] = sum(levels.values())
    return dataset(table, rng.choice(data.forms), add_total=bool(rng.integers(2))), truth


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 120))]
)
def test_each_median_is_near_the_truth_or_absent_or_under_a_warning(seed):
    interrupted, truth = interrupted_at_random(np.random.default_rng(seed))
    found, warnings = newest(interrupted, max_horizon=2)
    assert_medians(found, "ee", truth["ee"], rtol=0.1)  # nothing ever happens to it
    for place in set(found.index):
        if place not in re.findall(r"\w+", warnings):
            assert_medians(found, place, truth[place], rtol=0.1)


def test_a_total_is_named_when_a_model_refuses_one_of_its_parts():
    @nowbench.model(forecasts=True)
    def choosy(vintage, task, rng):
        if vintage.strata == (("coast",),):
            raise nowbench.InputError("too little data")
        return vintage.known(task)[..., None] + task.levels

    table = data.stopped(reports({"coast": 300, "hills": 100, "plain": 50}), "coast", ago(5))
    found, warnings = newest(dataset(table, add_total=True), [choosy])
    assert set(found.index) == {"hills", "plain"}
    assert "no nowcast for coast and the total: too little data" in warnings
