"""Versions as they really come. tests/models/test_every_model.py has what models make of them."""

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench.core.gaps import fill_unseen
from nowbench.core.step import weekday
from support.triangles import TODAY, archive_of, delayed, poisson_cells

STEADY = np.tile([400, 300, 150, 100, 50], (1, 80, 1))


@pytest.mark.parametrize("step", [1, 7, 30])
def test_regular_data_are_left_as_they_are(step):
    cells = poisson_cells([300, 2, 0.1], rows=60) - poisson_cells([30, 0, 0], rows=60, seed=1)
    vintage = archive_of(cells, step=step).newest
    np.testing.assert_array_equal(vintage.filled_triangle(6, 50).cells, vintage.triangle(6, 50))


@pytest.mark.parametrize("weekdays", [[0, 1, 2, 3, 4], [0, 3], [0]])
def test_reports_that_waited_for_a_release_go_back_to_their_delays(weekdays):
    def next_release(_, day):
        return day + ((np.array(weekdays) - weekday(day)[:, None]) % 7).min(axis=1)

    vintage = delayed(STEADY, next_release).as_of(TODAY)
    cells, seen = vintage.filled_triangle(4, 40)
    np.testing.assert_allclose(cells, archive_of(STEADY).newest.triangle(4, 40), rtol=1e-6)
    assert set(weekday(vintage.reference_dates(40))[seen[0, :, 0]]) == set(weekdays)
    assert (vintage.triangle(4, 40) == 0).any()  # the plain triangle still shows what came when


@pytest.mark.parametrize("seed", range(10))
def test_filling_keeps_what_was_seen_and_stays_between_its_neighbours(seed):
    rng = np.random.default_rng(seed)
    running = poisson_cells([500, 5, 0.2], rows=40, seed=seed).cumsum(axis=-1).astype(float)
    seen = rng.random(running.shape) < 0.6
    seen[..., -1] = True
    filled = fill_unseen(np.where(seen, running, -999), seen, shortest=0)
    np.testing.assert_array_equal(filled[seen], running[seen])
    assert np.abs(filled - running)[0].max() < 0.15 * 500
    assert (filled >= -0.25 * running[..., -1:]).all() and (
        filled <= 1.25 * running[..., -1:]
    ).all()


@pytest.mark.parametrize(("daily_reports", "outage"), [(100, 5), (2, 0)])
def test_empty_versions_are_an_outage_only_in_a_busy_series(daily_reports, outage):
    cells = np.full((1, 40, 1), daily_reports)
    cells[:, -10:-5] = 0
    assert archive_of(cells).newest.releases.is_outage.sum() == outage


def totals_with_a_hole(first, final, listed_after):
    """Daily totals that are `first` and a day later `final`. One date is listed late."""
    days = pd.date_range("2024-01-01", periods=40)
    rows = [
        (date, version, first if version == date else final)
        for version in days
        for date in days[days <= version]
        if date != days[30] or (version - date).days >= listed_after
    ]
    table = pd.DataFrame(rows, columns=["reference_date", "report_date", "total"])
    return nowbench.load(table).archive.newest.filled_triangle(4, 10).cells[0, 0]


def test_a_date_that_was_listed_late_was_not_reported_late():
    np.testing.assert_allclose(totals_with_a_hole(80, 100, 4), [80, 20, 0, 0, 0], atol=1e-6)
    np.testing.assert_allclose(totals_with_a_hole(0.8, 1.0, 4), [0.8, 0.2, 0, 0, 0], atol=1e-6)
    assert np.isnan(totals_with_a_hole(0.8, 1.0, 99)).all()


def test_a_source_that_never_lists_a_zero_may_have_left_one_out():
    np.testing.assert_array_equal(totals_with_a_hole(1, 2, 4), [0, 0, 0, 0, 2])
