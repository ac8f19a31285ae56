import numpy as np
import pandas as pd
import pytest

from nowbench import InputError, Target
from nowbench.core.step import Step, from_day, to_day, to_days

PERIODS = {Step.DAY: "D", Step.WEEK: "W-SAT", Step.MONTH: "M", Step.QUARTER: "Q", Step.YEAR: "Y"}


def ends(periods):
    return to_days(periods.end_time.normalize())


@pytest.mark.parametrize("step", Step)
def test_arithmetic_agrees_with_pandas_periods(step):
    rng = np.random.default_rng(0)
    days = rng.integers(-9000, 25000, 500)
    periods = pd.DatetimeIndex(days.astype("datetime64[D]")).to_period(PERIODS[step])
    steps, anchor = rng.integers(-30, 30, 500), ends(periods)[0]
    np.testing.assert_array_equal(step.ceil(days, anchor), ends(periods))
    np.testing.assert_array_equal(step.floor(days - 1, anchor), ends(periods - 1))
    np.testing.assert_array_equal(step.shift(ends(periods), steps), ends(periods + steps))
    np.testing.assert_array_equal(step.between(ends(periods), ends(periods + steps)), steps)
    np.testing.assert_array_equal(step.between(ends(periods), ends(periods + steps) - 1), steps - 1)


@pytest.mark.parametrize("step", Step)
def test_a_step_is_detected_from_first_or_last_days_with_holes(step):
    periods = pd.period_range("2019-11-04", periods=12, freq=PERIODS[step]).delete([2, 3, 7])
    assert Step.detect(ends(periods)) is step
    assert Step.detect(to_days(periods.start_time)) is step


def test_steps_of_a_day_and_a_week_are_still_the_numbers_1_and_7():
    assert (Step.DAY, Step.WEEK, 3 * Step.WEEK, f"{Step.WEEK}") == (1, 7, 21, "7")
    with pytest.raises(InputError, match="Expected a step of 1 for a day"):
        Step.of(14)


@pytest.mark.parametrize(
    ("step", "target", "date", "cutoff"),
    [
        (Step.DAY, "40d", "2022-01-01", "2022-02-10"),
        (Step.DAY, "2w", "2022-01-01", "2022-01-15"),
        (Step.DAY, "1m", "2022-01-15", "2022-02-15"),
        (Step.WEEK, "4w", "2022-01-02", "2022-02-05"),
        (Step.WEEK, "28d", "2022-01-02", "2022-02-05"),
        (Step.WEEK, "10d", "2022-01-02", "2022-01-12"),
        (Step.MONTH, "0m", "2024-01-31", "2024-02-28"),
        (Step.MONTH, "1q", "2023-11-30", "2024-03-30"),
        (Step.QUARTER, "1y", "2022-03-31", "2023-06-29"),
        (Step.YEAR, "3m", "2022-12-31", "2023-03-31"),
        (Step.YEAR, "2022-08-08", "2020-12-31", "2022-08-08"),
    ],
)
def test_the_last_day_that_counts(step, target, date, cutoff):
    parsed = Target.parse(target)
    assert str(from_day(parsed.cutoff(np.array([to_day(date)]), step)[0])) == cutoff
    assert str(parsed) == target
