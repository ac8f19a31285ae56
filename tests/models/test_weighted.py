import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

import nowbench
from nowbench import InputError, Members, Task
from nowbench.core.step import to_day
from nowbench.core.version import Version
from nowbench_models.ensembles import Mean
from nowbench_models.weighted import Weighted, provisional_truth
from support.triangles import TODAY, archive_of

# Every reference date gets 60, 30 and 10 reports at delays 0, 1 and 2.
ARCHIVE = archive_of(np.tile([60, 30, 10], (2, 40, 1)))
VINTAGE = ARCHIVE.as_of(TODAY)
MEDIAN = Task(horizons=(0,), levels=(0.5,))


def members(ago, values, task=MEDIAN, step=1):
    """Nowcasts of `ago` steps ago. `values` has members first and is spread over the rest."""
    values = np.array(values, float)
    values = values.reshape(len(values), *(1,) * (4 - values.ndim), *values.shape[1:])
    quantiles = values * np.ones((1, 2, len(task.horizons), len(task.levels)))
    date = TODAY - dt.timedelta(ago * step)
    ids = tuple("abc"[: len(values)])
    return Members(ids, date, to_day(date), quantiles, quantiles.mean(axis=-1))


@pytest.mark.parametrize("step", [1, 7])
def test_weights_match_a_hand_calculation(step):
    vintage = archive_of(np.tile([60, 30, 10], (2, 40, 1)), step=step).as_of(TODAY)
    past = [members(5, [110, 70], step=step)]
    nowcast = Weighted().combine(members(0, [200, 100]), past, vintage, MEDIAN)
    # Errors of 10 and 30 are 0.5 and 1.5 times the average; own and shared losses weigh 1 + 3.
    a, b = ((4 * 0.5 + 0.05) / 4.05) ** -2, ((4 * 1.5 + 0.05) / 4.05) ** -2
    np.testing.assert_allclose(nowcast.quantiles, (200 * a + 100 * b) / (a + b))
    np.testing.assert_allclose(nowcast.mean, nowcast.quantiles[..., 0])
    assert nowcast.diagnostics["weight_a"] == pytest.approx(a / (a + b))


@pytest.mark.parametrize(("power", "past"), [(2, []), (0, [members(5, [110, 70])])])
def test_without_a_record_or_a_power_it_is_the_mean(power, past):
    arguments = members(0, [200, 120]), past, VINTAGE, MEDIAN
    weighted, mean = Weighted(power=power).combine(*arguments), Mean().combine(*arguments)
    np.testing.assert_allclose(weighted.quantiles, mean.quantiles)


def test_partly_observed_targets_are_completed_by_todays_members():
    task = Task(horizons=(0, -1), levels=(0.5,))
    today = members(0, [[[104], [98]], [[108], [104]]], task)
    np.testing.assert_array_equal(
        provisional_truth(today, VINTAGE, task, oldest=2)[0], [106, 101, 100]
    )
    # Yesterday's target stands at 90. Judged by that, the member that said 90 would win.
    nowcast = Weighted().combine(
        today, [members(1, [[[101], [100]], [[90], [100]]], task)], VINTAGE, task
    )
    assert nowcast.diagnostics["weight_a"] > 0.99


def test_reports_after_the_targets_delay_do_not_count():
    task = replace(MEDIAN, target="1d")
    nowcast = Weighted().combine(members(0, [0, 1]), [members(9, [90, 100])], VINTAGE, task)
    assert nowcast.diagnostics["weight_a"] > 0.99


def test_each_level_has_its_own_weights_and_quantiles_do_not_cross():
    task = Task(horizons=(0,), levels=(0.25, 0.75))
    past = [members(5, [[100, 200], [0, 100]], task)]
    nowcast = Weighted().combine(members(0, [[50, 60], [10, 20]], task), past, VINTAGE, task)
    np.testing.assert_allclose(nowcast.quantiles[0, 0], [20, 50], atol=0.01)


def test_a_member_is_not_rewarded_for_missing_the_hard_dates():
    past = [members(9, [300, 300, np.nan]), members(5, [110, 110, 110])]
    nowcast = Weighted().combine(members(0, [1, 2, 3]), past, VINTAGE, MEDIAN)
    assert list(nowcast.diagnostics.values()) == pytest.approx([1 / 3] * 3)


def test_absent_members_are_left_out_and_no_member_gives_nan():
    today = members(0, [[[[np.nan]], [[np.nan]]], [[[70]], [[np.nan]]]])
    nowcast = Weighted().combine(today, [members(5, [100, 50])], VINTAGE, MEDIAN)
    np.testing.assert_allclose(nowcast.quantiles.ravel(), [70, np.nan])


def test_forecasts_are_not_judged_before_their_date():
    task = Task(horizons=(7,), levels=(0.5,))
    past = [members(2, [100, 0], task)]
    nowcast = Weighted().combine(members(0, [10, 20], task), past, VINTAGE, task)
    np.testing.assert_allclose(nowcast.quantiles, 15)


@pytest.mark.parametrize("parameters", [{"days": 0}, {"power": -1}, {"power": float("nan")}])
def test_bad_parameters_are_refused(parameters):
    with pytest.raises(InputError, match=next(iter(parameters))):
        Weighted(**parameters)


@pytest.mark.slow
def test_in_a_replay_it_learns_and_cannot_see_later_data():
    dataset, end = nowbench.load("simulated"), dt.date(2024, 8, 20)
    models = {"kit": "kit", "poor": "kit:max_delay=2", "mean": "mean", "weighted": "weighted"}

    def replay(versions):
        changed = replace(dataset, archive=replace(dataset.archive, versions=tuple(versions)))
        return nowbench.replay(changed, models, end=end, jobs=1, cache=False)

    result = replay(dataset.archive.versions)
    wis = result.summary.query("group == 'total'").set_index("model_id")["wis"]
    assert wis["weighted"] < 0.7 * wis["mean"]
    other = replay(
        v if v.day <= to_day(end) else Version(v.day, v.stratum, v.reference, -3 * v.count)
        for v in dataset.archive.versions
    )
    assert not other.summary["wis"].equals(result.summary["wis"])
    assert other.nowcasts.equals(result.nowcasts)
