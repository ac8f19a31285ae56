"""`adaptive` on data whose right answer is known."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from nowbench import InputError, Task
from nowbench.core.predict import predict
from nowbench.core.step import to_day
from nowbench.core.truth import truth
from nowbench_models.adaptive import Adaptive
from nowbench_models.adaptive.fit import Ingredients
from support.triangles import TODAY, archive_of, delayed, nowcast_of, poisson_cells

NOW = to_day(TODAY)
TASK = Task(horizons=(0, -1, -2, -3), target="20d")
QUICK = Adaptive(calibration=False)
STEADY = np.tile([400, 300, 150, 100, 50], (3, 140, 1))  # each row ends at 1000


def mean_on(day, archive, model=QUICK, task=TASK):
    return predict(model, archive, TODAY + dt.timedelta(day - NOW), task, seed=0).mean


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize(
    "row",
    [
        [400, 300, 150, 100, 50],
        [0, 0, 500, 300, 200],
        [1250, -100, -100, -50],
        [3000, -1200, -600, -200],
        [1000],
    ],
    ids=["rising", "nothing at first", "falling", "falling far", "no delay"],
)
def test_steady_rows_are_completed(row, step):
    nowcast = nowcast_of(
        Adaptive(),
        np.tile(row, (2, 120, 1)),
        TASK if step == 1 else Task(horizons=TASK.horizons),
        step=step,
    )
    np.testing.assert_allclose(nowcast.mean, 1000, rtol=0.01)
    assert (nowcast.quantiles[..., 1] <= 1000).all() and (nowcast.quantiles[..., -2] >= 1000).all()


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("latest", [2000, 2000, 2000]),
        ("1d", [700 + 850, 700 + 850, 700 + 850]),
        ("0d", [400 + 700, 400 + 700, 400 + 700]),
        (TODAY + dt.timedelta(1), [700 + 850, 850 + 950, 2000]),
        (TODAY - dt.timedelta(1), [400, 400 + 700, 2000]),
    ],
)
def test_it_predicts_the_target_that_the_task_names(target, expected):
    task = Task(window=2, horizons=(0, -1, -6), target=target)
    np.testing.assert_allclose(nowcast_of(QUICK, STEADY, task).mean[0], expected, rtol=0.005)


def test_a_target_that_has_passed_is_certain():
    task = Task(horizons=(-2, -9), levels=(0.001, 0.999), target="2d")
    assert (nowcast_of(QUICK, STEADY, task).quantiles == 850).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_any_task_gives_ordered_counts(seed):
    rng = np.random.default_rng(seed)
    task = Task(
        window=int(rng.integers(1, 30)),
        horizons=tuple(rng.choice(np.arange(-150, 1), 6, replace=False)),
        levels=(1e-6, *rng.uniform(size=8), 1 - 1e-6),
        target=["latest", "3w", TODAY + dt.timedelta(50)][seed % 3],
    )
    cells = poisson_cells([0, 0.2, 30, 1e7], rows=int(rng.integers(8, 60)), seed=seed)
    cells[..., 2:] *= rng.choice([-1, 0, 1, 20], cells[..., 2:].shape)
    quantiles = nowcast_of(Adaptive(), cells, task, step=[1, 7][seed % 2]).quantiles
    assert (np.diff(quantiles) >= 0).all()
    assert (quantiles >= 0).all() and (quantiles % 1 == 0).all()


def test_zeros_stay_zero_beside_a_large_stratum():
    quantiles = nowcast_of(Adaptive(), poisson_cells([500, 0]), TASK).quantiles[1]
    assert (quantiles[:, :-1] == 0).all() and (quantiles <= 1).all()


def test_a_row_without_reports_takes_the_level_of_its_neighbours():
    cells = STEADY.copy()
    cells[1] = [0, 0, 500, 300, 200]
    np.testing.assert_allclose(nowcast_of(QUICK, cells, TASK).mean[1], 1000, rtol=0.05)


@pytest.mark.parametrize(("step", "rows"), [(1, 2), (7, 2)])
def test_the_shortest_history_works_and_less_is_refused(step, rows):
    cells, task = np.tile([700, 300], (1, rows, 1)), Task()
    np.testing.assert_allclose(nowcast_of(Adaptive(), cells, task, step=step).mean, 1000, rtol=0.05)
    with pytest.raises(InputError, match="too little history"):
        nowcast_of(Adaptive(), cells[:, 1:], task, step=step)


@pytest.mark.parametrize("step", [1, 7])
def test_the_unit_of_a_rate_does_not_matter(step):
    rates = poisson_cells([300, 40]) / 7
    small, large = (nowcast_of(Adaptive(), rates * unit, Task(), step=step) for unit in (1e-4, 1e4))
    np.testing.assert_allclose(small.quantiles * 1e8, large.quantiles, rtol=1e-3)
    np.testing.assert_allclose(large.mean[0], 3e6 / 7, rtol=0.15)


def test_a_rate_below_zero_stays_there():
    cells = np.tile([-2.5, 0, 0], (1, 40, 1))
    np.testing.assert_allclose(nowcast_of(Adaptive(), cells, TASK).quantiles, -2.5, rtol=0.02)


def test_a_bad_delay_is_refused():
    with pytest.raises(InputError, match="max_delay"):
        Adaptive(max_delay=0)


START = NOW - 40
HABITS = {
    "no more weekends": lambda day: day + (day > START) * np.where(day % 7 > 4, 7 - day % 7, 0),
    "skipped days": lambda day: day + (day > START) * np.isin(day % 11, [2, 6, 9]),
    "weekly sending": lambda day: day + (day > START) * (-day % 7),
    "outage": lambda day: np.where((day > START) & (day < START + 12), START + 12, day),
}


@pytest.mark.slow
@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("who", ["one stratum", "all, with no version"])
def test_it_survives_a_change_of_habit(habit, who):
    def move(stratum, day):
        return np.where((stratum == 1) | (who != "one stratum"), HABITS[habit](day), day)

    archive = delayed(STEADY, move)
    means = np.array([mean_on(day, archive) for day in range(START, NOW, 2)])
    np.testing.assert_allclose(means, 1000, rtol=0.1)


def test_an_outage_is_misread_with_that_ingredient_off():
    """The latest reports still trickle in, so the stratum is not paused."""
    waits = np.indices(STEADY.shape)[2].ravel() < 4
    archive = delayed(STEADY, lambda s, day: np.where((s == 1) & waits, HABITS["outage"](day), day))
    assert (mean_on(START + 8, archive)[1] > 800).all()
    assert (mean_on(START + 8, archive, replace(QUICK, silences=False))[1] < 500).all()


def test_intervals_widen_as_an_outage_lasts():
    archive = delayed(STEADY, lambda s, day: np.where(s == 1, HABITS["outage"](day), day))
    dates = (TODAY + dt.timedelta(START - NOW + days) for days in (0, 3, 10))
    widths = [np.ptp(predict(QUICK, archive, date, TASK, 0).quantiles[1, 0]) for date in dates]
    assert widths[0] < widths[1] < widths[2]


def test_a_stratum_that_has_ceased_gets_no_nowcast():
    archive = delayed(STEADY, lambda s, day: np.where((s == 1) & (day > START), NOW + 99, day))
    assert np.isnan(mean_on(NOW, archive)[1]).all()


@pytest.mark.parametrize("with_its_past", [True, False])
def test_a_stratum_that_starts_late_borrows_the_others_rates(with_its_past):
    cells = STEADY.copy()
    cells[2, :-3] *= with_its_past
    archive = delayed(cells, lambda s, day: np.where(s == 2, np.maximum(day, NOW - 2), day))
    np.testing.assert_allclose(mean_on(NOW, archive)[2, :3], 1000, rtol=0.05)


def test_versions_every_ten_days():
    archive = delayed(STEADY, lambda _, day: day + (NOW - day) % 10)
    np.testing.assert_allclose(mean_on(NOW, archive, Adaptive()), 1000, rtol=0.05)


def test_repairs_change_nothing_in_regular_data():
    archive = archive_of(poisson_cells([300, 40]))
    as_they_came = mean_on(NOW, archive, replace(QUICK, repairs=False))
    np.testing.assert_allclose(as_they_came, mean_on(NOW, archive))


def test_without_repairs_or_silences_a_gap_passes_for_a_delay():
    archive = delayed(STEADY, lambda _, day: np.where((day > NOW - 8) & (day < NOW), NOW, day))
    repaired = replace(QUICK, silences=False)
    np.testing.assert_allclose(mean_on(NOW, archive, repaired), 1000, rtol=0.02)
    assert np.abs(mean_on(NOW, archive, replace(repaired, repairs=False)) - 1000).max() > 50


def test_weekday_effects_are_learned():
    cells = STEADY.copy()
    report_weekday = (np.add.outer(np.arange(-139, 1), np.arange(4))) % 7
    held = cells[..., :4] * 0.6 * (report_weekday == 0)
    cells[..., :4] -= held.astype(int)
    cells[..., 1:] += held.astype(int)
    np.testing.assert_allclose(nowcast_of(QUICK, cells, TASK).mean, 1000, rtol=0.02)
    assert nowcast_of(replace(QUICK, weekdays=False), cells, TASK).mean[0, 1] < 900


def test_what_a_holiday_holds_up_is_expected_later():
    cells = STEADY.copy()
    for delay in range(5):
        cells[:, -1 - delay, delay] //= 4
    for weekend in (2, 3):  # TODAY is a Monday
        for delay in range(4):
            held = cells[:, -weekend - delay :: -7, delay] // 2
            cells[:, -weekend - delay :: -7, delay] -= held
            cells[:, -weekend - delay :: -7, delay + 1] += held
    archive = archive_of(cells)
    calendar = replace(archive, holidays=dict.fromkeys(archive.strata, frozenset([TODAY])))
    told, untold = (np.abs(mean_on(NOW, a) - 1000).mean() for a in (calendar, archive))
    assert told < 0.75 * untold


def test_recent_rates_count_more():
    cells = STEADY.copy()
    cells[:, -15:] = [700, 200, 50, 30, 20]
    errors = [
        nowcast_of(m, cells, TASK).mean[0, 0] - 1000 for m in (QUICK, replace(QUICK, recency=False))
    ]
    assert abs(errors[0]) < errors[1] / 2


WAVE = np.exp(np.sin(np.arange(140) / 12))[:, None]
DELAYS = np.array([0.4, 0.3, 0.15, 0.1, 0.05])


def with_cases(cells, cases):
    return replace(archive_of(cells), covariates={"cases": archive_of(np.round(cases)[None])})


def test_late_reports_follow_relevant_cases_halfway():
    cells, cases = np.round(1000 * WAVE * DELAYS)[None], 5000 * WAVE
    without = mean_on(NOW, archive_of(cells))
    np.testing.assert_allclose(mean_on(NOW, with_cases(cells, cases)), without, rtol=0.01)
    cases[-4:] *= 2
    rising, known = with_cases(cells, cases), cells[0, -1, 0]
    to_come = mean_on(NOW, rising)[0, 0] - known
    assert 1.02 < to_come / (without[0, 0] - known) < 2**0.5
    np.testing.assert_array_equal(mean_on(NOW, rising, replace(QUICK, cases=False)), without)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["independent", "a random walk"])
def test_cases_that_are_pure_noise_change_nothing(kind, seed):
    rng = np.random.default_rng(seed)
    cells = rng.poisson(1000 * WAVE * DELAYS)[None]
    noise = rng.normal(size=WAVE.shape)
    log_cases = 0.5 * noise if kind == "independent" else 0.05 * noise.cumsum(axis=0)
    archive = with_cases(cells, 5000 * np.exp(log_cases))
    np.testing.assert_array_equal(mean_on(NOW, archive), mean_on(NOW, archive_of(cells)))


@pytest.mark.parametrize(("late_follow", "weight"), [(1, 1), (-1, 0)])
def test_cases_lose_their_weight_if_late_reports_go_the_other_way(late_follow, weight):
    """Both kinds of cases rise and fall with the wave. Only their small ripples differ."""
    ripple = np.exp(0.1 * np.sin(np.arange(140) / 3))[:, None]
    cells = 5000 * WAVE * np.where(np.arange(5) < 3, 1, ripple**late_follow) * DELAYS
    archive = with_cases(np.round(cells)[None], 5000 * WAVE * ripple)
    nowcast = predict(Adaptive(), archive, TODAY, TASK, seed=0)
    assert nowcast.diagnostics["weight_of_cases"] == weight


def test_parts_add_up_to_their_total():
    parts = poisson_cells([300, 40, 5])
    cells = np.concatenate([parts, parts.sum(axis=0, keepdims=True)])
    mean = nowcast_of(QUICK, cells, TASK, totals=[(3, (0, 1, 2))]).mean
    np.testing.assert_allclose(mean[:3].sum(axis=0), mean[3], rtol=1e-5)


@pytest.mark.parametrize("ingredient", [*Ingredients._fields, "smoothing", "calibration"])
def test_every_ingredient_can_be_switched_off(ingredient):
    mean = nowcast_of(replace(QUICK, **{ingredient: False}), STEADY, TASK).mean
    np.testing.assert_allclose(mean, 1000, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("wobble", [0, 0.5])
def test_intervals_follow_the_noise_of_the_data(wobble):
    rng = np.random.default_rng(1)
    late = rng.lognormal(0, wobble, (12, 140, 1)) ** (np.arange(5) > 0)
    archive = delayed(rng.poisson(STEADY[0] * late), lambda _, day: day)
    task = Task(horizons=(0, -1), target="10d")
    final, inside = truth(archive, task.target, 1), []
    for ago in range(10, 50, 4):
        q = predict(Adaptive(), archive, TODAY - dt.timedelta(ago), task, 0).quantiles
        y = final.at(np.arange(12)[:, None], NOW - ago + np.array(task.horizons))
        inside.append([(q[..., i] <= y) & (y <= q[..., -1 - i]) for i in (2, 0)])
    half, most = np.mean(inside, axis=(0, 2, 3))
    assert 0.38 < half < 0.7 and most > 0.88


CASES = np.tile([3000, 1500, 500], (3, 140, 1))
ODD_CASES = {
    "begin lately": (CASES[:, -20:], lambda _, day: day),
    "begin earlier": (CASES[:, -70:], lambda _, day: day),
    "have few versions": (CASES, lambda _, day: np.maximum(day, NOW - 15)),
    "stall": (CASES, lambda s, day: np.where((s == 0) & (day > NOW - 5), NOW + 9, day)),
    "end": (CASES, lambda _, day: np.where(day > NOW - 30, NOW + 9, day)),
    "come weekly": (CASES, lambda _, day: day + (NOW - 3 - day) % 7),
    "come every ten days": (CASES, lambda _, day: day + (NOW - day) % 10),
    "miss strata": (CASES[:1], lambda _, day: day),
    "are all zero": (CASES * 0, lambda _, day: day),
}


@pytest.mark.parametrize("oddity", ODD_CASES)
def test_it_is_not_misled_by_cases_that(oddity):
    archive = replace(archive_of(STEADY), covariates={"cases": delayed(*ODD_CASES[oddity])})
    np.testing.assert_allclose(mean_on(NOW, archive), 1000, rtol=0.05)
