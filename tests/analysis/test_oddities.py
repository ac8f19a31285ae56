"""Which odd versions and pauses are told, where, and with what advice."""

from dataclasses import replace

import pandas as pd
import pytest

import nowbench
from support import interrupted as data
from support.interrupted import ago, dataset, reports

TWO = {"coast": 200, "hills": 100}


def with_batch(table, each, version, oldest, dates=20):
    """The table with `each` more for so many dates of the coast, all in one version."""
    batch = pd.DataFrame({"reference_date": [ago(oldest - index) for index in range(dates)]})
    return pd.concat([table, batch.assign(place="coast", report_date=ago(version), count=each)])


@pytest.mark.parametrize(("each", "said"), [(300, "old cases: 6,300,"), (-190, "removed 3,500,")])
def test_a_total_does_not_double_the_size_of_an_oddity(each, said):
    table = with_batch(reports(TWO), each, version=10, oldest=60)
    for add_total in (False, True):
        (warning,) = nowbench.describe(dataset(table, add_total=add_total)).warnings
        assert said in warning


@pytest.mark.slow
@pytest.mark.parametrize(
    ("oldest", "target", "is_warned"),
    [(40, "latest", False), (70, "latest", True), (70, "9d", False)],
)
def test_a_replay_warns_of_a_later_batch_only_if_that_moves_its_truth(oldest, target, is_warned):
    late = dataset(with_batch(reports(TWO), 300, version=10, oldest=oldest))
    dates = [ago(61).date(), ago(60).date()]
    run = nowbench.replay(late, "frozen", dates=dates, target=target, jobs=1).run
    assert any("batch" in text for text in run["warnings"]) == is_warned
    assert "added a batch" in str(run)


def test_a_named_data_set_gives_no_advice_on_options():
    table = with_batch(reports(TWO), -190, version=10, oldest=60)
    own = dataset(data.replaced(table, "hills", "heights", ago(3), restated=True))
    for name, options in ((own.name, 2), ("salmonella-de", 0)):
        named = replace(own, name=name)
        warnings = nowbench.nowcast(named, "frozen", jobs=1).run["warnings"]
        assert warnings == list(nowbench.describe(named).warnings) and len(warnings) == 2
        assert sum("--" in text for text in warnings) == options


@pytest.mark.parametrize(("form", "step", "level"), [("totals", 7, 3), ("increments", 1, 100)])
def test_a_description_names_the_version_that_ended_a_pause(form, step, level):
    table = reports({"coast": 200, "hills": level}, step=step, shares=[1])
    table = data.held_up(table, "hills", ago(40, step), ago(15, step))
    text = str(nowbench.describe(dataset(table, form)))
    assert f"until the version of {ago(15, step):%Y-%m-%d} added or changed 25" in text


def test_a_description_names_days_off_and_dates_that_were_left_out():
    table = data.skipped(reports(TWO), "coast", ago(60), ago(50))
    text = str(nowbench.describe(dataset(data.with_days_off(table, "hills", [0, 6]))))
    assert "do not report on Monday, Sunday: hills" in text
    assert f"coast: {ago(59):%Y-%m-%d} to {ago(51):%Y-%m-%d}" in text
