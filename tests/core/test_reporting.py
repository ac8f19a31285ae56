"""Whether a stratum is reporting. tests/models/test_interruptions.py has what models make of it."""

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench.core.step import Step
from support import interrupted as data
from support.interrupted import ago, dataset, newest, reports
from support.triangles import archive_of, poisson_cells

forms = pytest.mark.parametrize("form", data.forms)
TWO = {"coast": 200, "hills": 100}


def states(vintage):
    """The names of the states that hold for some stratum."""
    names = ("is_off", "is_paused", "has_ended", "is_back", "holes")
    return [name for name in names if np.any(getattr(vintage.reporting, name))]


@forms
@pytest.mark.parametrize(("step", "longest"), [(1, 28), (7, 4)])
def test_a_silent_stratum_is_paused_and_then_has_ended(form, step, longest):
    table = data.stopped(reports(TWO, step=step), "hills", ago(longest + 1, step))
    archive = dataset(table, form).archive
    found = [states(archive.as_of(ago(steps, step))) for steps in (longest + 1, longest, 1, 0)]
    assert found == [[], ["is_paused"], ["is_paused"], ["has_ended"]]
    assert archive.newest.reporting.has_ended.tolist() == [False, True]


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("seed", range(5))
def test_small_strata_without_cases_for_a_while_are_reporting(step, seed):
    cells = poisson_cells([500, 4, 2, 1, 0.3, 0.05, 0.01], seed=seed)
    archive = archive_of(cells, step=step)
    assert not any(states(archive.until(ago(7 + n, step)).newest) for n in range(0, 60, 6))


@forms
@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("curve", [(10, 40, 80, 40, 10), (300, 200, 120, 70, 40, 20, 10, 5, 2, 1)])
def test_an_outbreak_that_is_over_has_not_stopped_reporting(curve, step, form):
    dates = [ago(50 - index, step) for index in range(len(curve))]
    outbreak = pd.DataFrame({"reference_date": dates, "report_date": dates, "count": curve})
    table = pd.concat([reports({"coast": 200}, step=step), outbreak.assign(place="hills")])
    vintage = dataset(table, form).archive.newest
    assert not states(vintage) and not vintage.reporting.is_unknown(30).any()


def test_in_a_source_that_lists_its_zeros_a_small_stratum_can_end_too():
    table = reports({"coast": 200, "hills": 1, "plain": 0}, shares=[1])
    vintage = dataset(data.stopped(table, "hills", ago(30)), "totals").archive.newest
    assert vintage.reporting.has_ended.tolist() == [False, True, False]


def test_zeros_on_a_weekday_that_never_brings_more_are_a_day_off():
    table = reports(TWO)
    placeholders = table.assign(count=0)
    always = data.with_days_off(table, "hills", [6])
    lately = always.where(table["report_date"] > ago(40), table)
    for own, reports_on_sundays in ((always, False), (lately, True)):
        reporting = dataset(pd.concat([own, placeholders]), "totals").archive.newest.reporting
        assert reporting.weekdays[1].tolist() == [True] * 6 + [reports_on_sundays]
        assert reporting.lists_only_zeros.tolist() == [False, reports_on_sundays]


def test_later_versions_do_not_change_an_earlier_state():
    table = data.held_up(reports(TWO), "hills", ago(40), ago(3))
    whole = dataset(table).archive
    cut = dataset(table[table["report_date"] <= ago(5)]).archive
    assert states(whole.as_of(ago(5))) == states(cut.newest) == ["has_ended"]
    assert not states(whole.newest)


def test_a_backlog_is_no_successor():
    table = reports({"coast": 100, "hills": 100, "plain": 100})
    table = data.stopped(data.held_up(table, "coast", ago(30), ago(4)), "hills", ago(5))
    assert not dataset(table).archive.newest.reporting.successors


def test_of_equal_successors_the_one_with_the_most_similar_name_is_taken():
    table = reports({"07": 100, "13": 100, "plain": 500})
    for old, new in (("07", "north 07"), ("13", "east 13")):
        table = data.replaced(table, old, new, ago(3), restated=True)
    _, warnings = newest(dataset(table, "totals"), ["frozen"])
    assert 'give --rename "07=north 07" --rename "13=east 13".' in warnings


@pytest.mark.slow
@pytest.mark.parametrize(("step", "today", "days"), [(Step.WEEK, 2, 5), (Step.MONTH, 0, 10)])
def test_a_running_step_is_at_least_what_it_holds_already(step, today, days):
    table = reports({"coast": 10, "hills": 20}, rows=400, shares=[1])
    table.loc[table["reference_date"] > ago(today + days), "count"] *= 7
    summed = dataset(table, step=step.noun, add_total=True)
    result = nowbench.nowcast(summed, "kit", as_of=ago(today).date(), forecast=1, jobs=1)
    running = result.to_frame().query("horizon == 1")
    assert running["known"].tolist() == [70 * days, 140 * days, 210 * days]
    assert (running["lower"] >= running["known"]).all()
