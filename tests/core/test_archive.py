"""Archive, Vintage and truth against plain loops over a list of reports."""

import datetime as dt
import pickle

import numpy as np
import pytest

from nowbench import Archive, InputError, Target, Task
from nowbench.core.step import to_day
from nowbench.core.truth import truth
from support.data_forms import day, increments, loaded, nonzero, reports_in, running_totals

STRATA = [("a", "x"), ("b", "x"), ("c", "x")]
ROWS = 24
CASES = [(seed, step) for seed in range(6) for step in (1, 7)]


def ragged_reports(seed, step):
    """With corrections, long delays, missing versions and a stratum that starts late.

    Weekly versions come out on any weekday after the week's end.
    """
    rng = np.random.default_rng(seed)
    published = {row: day(step * row + rng.integers(min(step, 4))) for row in range(ROWS)}
    for row in rng.choice(np.arange(2, ROWS - 1), 3, replace=False):
        del published[row]
    return {
        (stratum, day(step * row), published[row + delay]): int(rng.integers(1, 9))
        - 5 * (delay > 0)
        for stratum, start in zip(STRATA, (0, 0, 9), strict=True)
        for row in range(start, ROWS)
        for delay in (0, 1, 2, int(rng.integers(3, 12)))
        if row + delay in published
    }


def build(reports, step):
    stratum, reference, report = zip(*reports, strict=True)
    return Archive.from_arrays(
        stratum_columns=["location", "age_group"],
        strata=STRATA,
        stratum=np.array([STRATA.index(s) for s in stratum]),
        reference=np.array([to_day(date) for date in reference]),
        report=np.array([to_day(date) for date in report]),
        count=np.array(list(reports.values())),
        step=step,
    )


def slow_triangle(reports, date, step, strata, max_delay, rows):
    newest = (date - day(0)).days // step
    cells = np.zeros((len(strata), rows, max_delay + 2))
    for (stratum, reference, report), count in reports.items():
        row = (reference - day(0)).days // step - newest + rows - 1
        if report <= date and row >= 0:
            delay = min((report - reference).days // step, max_delay + 1)
            cells[strata.index(stratum), row, delay] += count
    for row in range(rows):
        cells[:, row, rows - row :] = np.nan
    return cells


def slow_sum(reports, stratum, end, window, step, known_by):
    return sum(
        count
        for (own, reference, report), count in reports.items()
        if own == stratum and 0 <= (end - reference).days < window * step and report <= known_by
    )


def truth_at(archive, target, window, stratum, date):
    values = truth(archive, Target.parse(target), window)
    return values.at(np.array([archive.strata.index(stratum)]), np.array([to_day(date)]))[0]


@pytest.mark.parametrize(("seed", "step"), CASES)
def test_vintages_equal_plain_loops(seed, step):
    reports = ragged_reports(seed, step)
    archive = build(reports, step)
    task = Task(window=3, horizons=(0, -1, -4))
    assert reports_in(archive) == nonzero(reports)
    for offset in range(4, ROWS * step, 2 if step == 1 else 11):
        date = day(offset)
        vintage = archive.as_of(date)
        assert set(vintage.strata) == {s for s, _, report in reports if report <= date}
        slow = slow_triangle(reports, date, step, vintage.strata, 4, 10)
        np.testing.assert_array_equal(vintage.triangle(4, 10, tail=True), slow)
        np.testing.assert_array_equal(vintage.triangle(4, 10), slow[..., :-1])
        np.testing.assert_array_equal(vintage.counts(10), np.nansum(slow, axis=2))
        ends = [day((offset // step + horizon) * step) for horizon in task.horizons]
        known = [[slow_sum(reports, s, e, 3, step, date) for e in ends] for s in vintage.strata]
        np.testing.assert_array_equal(vintage.known(task), known)
        steps = {(report - day(0)).days // step for _, _, report in reports if report <= date}
        newest = offset // step
        assert vintage.published(5).tolist() == [r in steps for r in range(newest - 4, newest + 1)]


@pytest.mark.parametrize(("seed", "step"), CASES)
def test_a_vintage_is_the_same_without_anything_later(seed, step):
    reports = ragged_reports(seed, step)
    for date in (day(5 * step), day(15 * step + 2)):
        archive = build(reports, step)
        cut = build({key: count for key, count in reports.items() if key[2] <= date}, step)
        assert pickle.dumps(archive.as_of(date)) == pickle.dumps(cut.as_of(date))
        assert archive.as_of(date).fingerprint == cut.as_of(date).fingerprint
    assert archive.as_of(day(5 * step)).fingerprint != archive.as_of(day(9 * step)).fingerprint


@pytest.mark.parametrize(("seed", "step"), CASES)
@pytest.mark.parametrize("window", [1, 3])
def test_truth_equals_plain_loops(seed, step, window, monkeypatch):
    monkeypatch.setattr("nowbench.core.truth.BATCH_CHANGES", 10 ** (1 + seed % 3))
    reports = ragged_reports(seed, step)
    archive = build(reports, step)
    last, version = archive.last_version, archive.version_on(day(17 * step))
    known_by = {
        "latest": lambda end: last,
        str(version): lambda end: version,
        "4d" if step == 1 else "4w": lambda end: end + dt.timedelta(5 * step - 1),
    }
    for target, cut in known_by.items():
        values = truth(archive, Target.parse(target), window)
        for row in range(-1, ROWS + 1):
            end = day(row * step)
            final = row >= window - 1 and end <= cut(end) < day(ROWS * step)
            expected = [slow_sum(reports, s, end, window, step, cut(end)) for s in archive.strata]
            found = values.at(np.arange(3), np.full(3, to_day(end)))
            np.testing.assert_array_equal(found, expected if final else np.nan)


def test_a_delay_counts_from_the_end_of_the_window():
    reports = {(STRATA[0], day(row), day(row + d)): 1 for row in range(9) for d in range(9)}
    assert truth_at(build(reports, 1), "2d", 3, STRATA[0], day(4)) == 3 + 4 + 5


def test_there_is_no_truth_off_the_dates_and_strata():
    values = truth(build(ragged_reports(0, 7), 7), Target(), 1)
    days = np.array([to_day(day(14)), to_day(day(15)), to_day(day(14))])
    assert np.isnan(values.at(np.array([0, 0, -1]), days)).tolist() == [False, True, True]


def test_truth_of_rates_is_the_rate_as_written():
    totals = running_totals({(STRATA[0], day(r), day(d)): 0 for r in (0, 1) for d in (1, 2, 3)})
    totals["confirm"] = [0.1, 0.7, 0.9, 0.1, 0.3, 0.6]
    archive, _ = loaded(totals)
    assert [truth_at(archive, "latest", 1, STRATA[0], day(r)) for r in (0, 1)] == [0.3, 0.6]
    assert archive.kind == "rate"


def test_targets_that_the_data_cannot_give():
    archive = build(ragged_reports(0, 1), 1)
    with pytest.raises(InputError, match="target 2030-01-01 is outside the data"):
        truth(archive, Target.parse("2030-01-01"), 1)
    with pytest.raises(InputError, match="needs data with versions"):
        truth(build({(STRATA[0], day(r), day(9)): 1 for r in range(9)}, 1), Target.parse("4d"), 1)
    with pytest.raises(InputError, match="No data were known on 2021-12-19"):
        archive.as_of(day(-1))


@pytest.mark.parametrize("seed", range(3))
def test_order_and_splitting_of_rows_do_not_matter(seed):
    reports = ragged_reports(seed, 1)
    frame = increments(reports)
    halves = frame.loc[frame.index.repeat(2)].assign(count=lambda f: f["count"] / 2)
    shuffled, _ = loaded(frame.sample(frac=1, random_state=seed))
    assert shuffled.as_of(day(30)).fingerprint == build(reports, 1).as_of(day(30)).fingerprint
    assert reports_in(loaded(halves, form="line-list")[0]) == nonzero(reports)


@pytest.mark.parametrize("step", [1, 7])
def test_an_archive_comes_back_from_its_frame(step):
    archive = build(ragged_reports(1, step), step)
    again, _ = loaded(archive.to_frame())
    assert again.as_of(day(200)).fingerprint == archive.as_of(day(200)).fingerprint


def test_select_keeps_the_chosen_strata_as_they_are():
    reports = ragged_reports(2, 1)
    chosen = build(reports, 1).select(STRATA[2:])
    assert reports_in(chosen) == {k: n for k, n in nonzero(reports).items() if k[0] == STRATA[2]}
    assert chosen.first_version >= day(9)


@pytest.mark.parametrize(("seed", "step"), CASES[:4])
def test_missing_versions_are_counted(seed, step):
    assert len(build(ragged_reports(seed, step), step).missing_versions()) == 3


def test_a_model_cannot_change_the_archive():
    vintage = build(ragged_reports(0, 1), 1).as_of(day(9))
    with pytest.raises(ValueError, match="read-only"):
        vintage.versions[0].count[0] = 0
