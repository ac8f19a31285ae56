"""What every registered model that corrects for delays must do, on days, weeks and months."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from nowbench import Archive, Target, Task
from nowbench.catalog import specs
from nowbench.catalog.plugins import registered
from nowbench.core.predict import predict
from nowbench.core.step import Step, from_day, to_day
from nowbench.core.truth import truth
from support.marks import marked
from support.triangles import TODAY, archive_of, delayed, last_reference, poisson_cells

EXAMPLE = Path(__file__).parents[2] / "examples" / "chain_ladder.R"
NAMES = [*sorted(registered("models").keys() - {"frozen"}), "lmu:intervals=past_errors"]
STEADY = [400, 300, 150, 100, 50]
# No log-normal fits these delays exactly, and adaptive puts its median a little below its mean.
TOLERANCE = {"epinowcast": 0.05, "epinow2": 0.025, "adaptive": 0.025}
steps = pytest.mark.parametrize("step", [Step.DAY, Step.WEEK, Step.MONTH], ids=lambda s: s.noun)


@pytest.fixture(params=[marked(name) for name in NAMES])
def name(request):
    return request.param


@pytest.fixture(params=[name for name in NAMES if name != "command"])
def own_name(request):
    """A program gets the versions as they came, and must allow for their gaps itself."""
    return request.param


def nowcast(name, archive, task, date=TODAY):
    if name == "command":
        name = f'command:run=Rscript "{EXAMPLE}"'
    if name == "ilm":
        cases = np.full((len(archive.strata), archive.newest.span + 30, 1), 5000)
        archive = replace(archive, covariates={"cases": archive_of(cases, step=archive.step)})
    task = replace(task, levels=(0.025, 0.5, 0.975))
    return predict(specs.one(name).model, archive, date, task, seed=0)


def steady(dates=130, strata=1):
    return np.tile(STEADY, (strata, dates, 1))


def final(archive, task, date=TODAY):
    days = archive.as_of(date).target_days(task)
    return truth(archive, task.target, task.window).at(
        np.arange(len(archive.strata))[:, None], days
    )


def assert_at(name, found, expected, rtol=0.015):
    np.testing.assert_allclose(
        found.quantiles[..., 1], expected, rtol=max(rtol, TOLERANCE.get(name, 0))
    )


def released(step, offsets, rng):
    """Steady data whose reports of each step come in equal parts on these days after its end."""
    dates, parts = 150 if step is Step.DAY else 70, len(offsets)
    row, delay, part = np.indices((dates, len(STEADY), parts)).reshape(3, -1)
    reference = step.shift(last_reference(step), row - dates + 12)
    report = step.shift(reference, delay) + np.array(offsets)[part]
    if step is Step.DAY:  # reports wait for the next weekday with a release
        weekdays = rng.choice(7, rng.choice([1, 2, 5, 7]), replace=False)
        report += ((weekdays - report[:, None]) % 7).min(axis=1)
    return Archive.from_arrays(
        stratum_columns=["place"],
        strata=[("s000",)],
        stratum=0 * row,
        reference=reference,
        report=report,
        count=np.array(STEADY)[delay] * 6 // parts,
        step=step,
    )


@pytest.mark.parametrize("seed", range(20))
def test_on_steady_data_the_median_is_the_truth(own_name, seed):
    """Whatever the target, the window, the step and the days of release."""
    rng, step = np.random.default_rng(seed), [*Step][seed % 5]
    offsets = sorted(
        rng.choice(min(step, 27), 1 if step is Step.DAY else rng.integers(1, 4), False)
    )
    archive = released(step, offsets, rng)
    date = archive.version_on(from_day(last_reference(step) + rng.choice(offsets)))
    targets = [
        Target(),
        Target(version=from_day(step.shift(to_day(date), 1) + rng.integers(step))),
        Target(delay=int(rng.integers(5)), unit=step),
        Target(delay=int(rng.integers(1, 4 * step))),
    ]
    task = Task(int(rng.choice([1, 2, 7])), (0, -1, -3, -6), target=targets[seed // 5])
    expected = final(archive, task, date)
    assert not np.isnan(expected).any()
    assert_at(own_name, nowcast(own_name, archive, task, date), expected)


@pytest.mark.slow
@steps
def test_reports_after_the_targets_delay_never_count(name, step):
    task = Task(horizons=(-2, -3, -4), target=Target(delay=1, unit=step))
    assert (nowcast(name, archive_of(steady(), step=step), task).quantiles == 700).all()


@pytest.mark.slow
@steps
def test_a_target_before_the_first_report_is_zero(name, step):
    cells, task = (
        poisson_cells([200], delays=[0, 0, 0, 1]),
        Task(1, (-3,), target=Target(None, 2, step)),
    )
    assert not nowcast(name, archive_of(cells, step=step), task).quantiles.any()


@pytest.mark.slow
@steps
def test_older_dates_of_a_window_have_longer_to_count(name, step):
    task = Task(window=7, target=Target(delay=1, unit=step))
    assert_at(name, nowcast(name, archive_of(steady(), step=step), task), 700 + 850 + 950 + 4000)


def test_days_count_as_weeks_on_weekly_data_with_thursday_versions(name):
    archive, task = delayed(steady(), lambda _, day: day + 3, step=7), Task(target="28d")
    date = TODAY - dt.timedelta(7 * 6 - 3)
    assert final(archive, task, date) == 1000
    assert_at(name, nowcast(name, archive, task, date), 1000)


@pytest.mark.slow
@steps
@pytest.mark.parametrize("delays", [[0.6, 0.3, 0.1], [0.4, 0.3, 0.15, 0.1, 0.05]])
def test_noisy_counts_are_completed(name, step, delays):
    cells = poisson_cells([2000, 5000], rows=100, delays=delays)
    found = nowcast(name, archive_of(cells, step=step), Task(2, (-1, 0, -30)))
    expected = np.stack([cells[:, h - 2 : h or None].sum(axis=(1, 2)) for h in (-1, 0, -30)], -1)
    assert found.converged and not found.warnings
    assert_at(name, found, expected, rtol=0.1)


@pytest.mark.slow
@steps
def test_zeros_stay_zero_and_tiny_counts_tiny(name, step):
    found = nowcast(name, archive_of(poisson_cells([100, 0, 0.3]), step=step), Task(1, (0, -1)))
    assert not found.quantiles[1, :, :2].any() and found.quantiles[1].max() <= 3
    assert found.quantiles.min() >= 0 and found.quantiles[2].max() < 30


@pytest.mark.slow
@steps
@pytest.mark.parametrize("ago", [0, 2, 12])
def test_a_stratum_that_joins_late_with_its_past(own_name, step, ago):
    start = np.array([-(10**4), step.shift(last_reference(step), -ago)])
    archive = delayed(steady(strata=2), lambda stratum, day: np.maximum(day, start[stratum]), step)
    found = nowcast(own_name, archive, Task(1, (0, -1, -2)))
    assert_at(own_name, found, 1000)
    assert found.quantiles.max() < 2000
    assert any(text.endswith(": s001.") for text in found.warnings) == (ago < 3)


@pytest.mark.slow
@steps
@pytest.mark.parametrize("who", ["all strata", "one stratum"])
@pytest.mark.parametrize(("length", "since"), [(8, 0), (25, 0), (25, 3)])
def test_a_gap_between_versions_is_no_slow_reporting(own_name, step, who, length, since):
    end = step.shift(last_reference(step), -since)

    def report_day(stratum, day):
        waits = (day > step.shift(end, -length)) & ((stratum == 1) | (who == "all strata"))
        return np.where(waits, np.maximum(day, end), day)

    found = nowcast(own_name, delayed(steady(strata=2), report_day, step), Task(1, (0, -1, -2)))
    assert_at(own_name, found, 1000, rtol=0.025)
    assert found.quantiles.max() < 2000


@pytest.mark.slow
@steps
@pytest.mark.parametrize("name", [name for name in NAMES if name != "ilm"])  # it looks weeks back
def test_two_weeks_of_an_outbreak_or_eight_longer_steps_are_enough(name, step):
    archive = archive_of(steady(14 if step is Step.DAY else 8), step=step)
    assert_at(name, nowcast(name, archive, Task(1, (0, -2))), 1000, rtol=0.03)


@pytest.mark.slow
@steps
def test_a_steady_series_is_forecast_to_go_on(name, step):
    found = nowcast(name, archive_of(steady(), step=step), Task(2, (3, 1, 0)))
    assert_at(name, found, 2000, rtol=0.03)


@pytest.mark.slow
@steps
def test_paths_follow_the_quantiles_and_change_none(name, step):
    archive, task = archive_of(poisson_cells([300, 40], rows=60), step=step), Task(3, (2, 1, 0, -1))
    plain, found = (nowcast(name, archive, replace(task, samples=n)) for n in (0, 1200))
    assert plain.samples is None and found.samples.shape == (2, 4, 1200)
    np.testing.assert_array_equal(plain.quantiles, found.quantiles)
    below, up_to = (
        compare(found.samples[:, :, None], found.quantiles[..., None]).mean(axis=-1)
        for compare in (np.less, np.less_equal)
    )
    margin = 0.06
    assert (below < np.array([0.025, 0.5, 0.975]) + margin).all()
    assert (up_to > np.array([0.025, 0.5, 0.975]) - margin).all()
    # Neighbouring windows share two of their three dates.
    assert (np.diagonal(np.corrcoef(found.samples[0]), 1) > 0.1).all()
    assert len(np.unique(found.quantiles[0], axis=0)) == 4


@pytest.mark.slow
@pytest.mark.parametrize("weekday", ["Wednesday", "Friday"])
def test_two_versions_a_week_are_compared_like_with_like(own_name, weekday):
    """A week's total is 100 on the Wednesday after it, 160 on the Friday, and later 200."""
    week, delay = np.indices((60, 3)).reshape(2, -1)
    reference = to_day("2024-03-02") - 7 * week
    archive = Archive.from_arrays(
        stratum_columns=["place"],
        strata=[("s000",)],
        stratum=0 * week,
        reference=reference,
        report=reference + np.array([4, 6, 11])[delay],
        count=np.array([100, 60, 40])[delay],
        step=7,
    )
    date = dt.date(2024, 2, 28 if weekday == "Wednesday" else 23)
    found = nowcast(own_name, archive, Task(), date)
    assert_at(own_name, found, 200)
    assert found.quantiles[0, 0, 0] <= 200 <= found.quantiles[0, 0, -1]


@pytest.mark.slow
@steps
def test_a_sudden_speed_up_gives_no_absurd_nowcast(own_name, step):
    """For long, all 100 reports of a date came late. In the last three steps, most came at once."""
    cells = np.tile([0, 0, 0, 0, 100], (1, 60, 1))
    cells[:, -3:] = [60, 20, 10, 5, 5]
    cells[:, -9] = [1, 1, 1, 1, 96]
    found = nowcast(own_name, archive_of(cells, step=step), Task(1, (0, -1, -2)))
    assert found.quantiles[..., 1].max() <= 100 + 4 * 101
    assert found.quantiles.max() <= 100 + 20 * 101
