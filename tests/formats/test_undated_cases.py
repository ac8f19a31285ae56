"""Cases without a reference date."""

import numpy as np
import pandas as pd
import pytest

import nowbench
from support.data_forms import day
from support.steady import steady


def cases(step=1, delays=(40, 30, 15, 10, 5), places="", seed=0):
    """A line list in which 30% of the onsets are blank."""
    table = steady(delays, step=step, places=places)
    table = table.loc[table.index.repeat(table.pop("count"))].reset_index(drop=True)
    blank = np.random.default_rng(seed).random(len(table)) < 0.3
    return table.assign(reference_date=table["reference_date"].mask(blank))


def counted(table):
    return table.value_counts(dropna=False).reset_index()


def imputed(table, **options):
    return nowbench.load(table, impute_reference_dates=True, **options).archive


@pytest.mark.parametrize("form", [pd.DataFrame, counted])
def test_the_warning_gives_the_share_and_the_option(form):
    (warning,) = nowbench.load(form(cases())).warnings
    assert "about 30% too low" in warning and "--impute-reference-dates" in warning
    assert nowbench.load(form(cases()), impute_reference_dates=True).warnings == ()


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("form", [pd.DataFrame, counted])
def test_imputing_keeps_every_case_and_the_delays(form, step):
    table = cases(step)
    vintage = imputed(form(table)).newest
    assert vintage.counts(40).sum() == len(table)
    by_delay = np.nanmean(vintage.triangle(4, 35)[0], axis=0)
    np.testing.assert_allclose(by_delay, [40, 30, 15, 10, 5], atol=1.2)


def test_a_stratum_gets_its_own_delays():
    table = pd.concat([cases(delays=(100,), places="a"), cases(delays=(0, 0, 100), places="b")])
    triangle = np.nansum(imputed(table).newest.triangle(2, 40), axis=1)
    np.testing.assert_array_equal(triangle, [[4000, 0, 0], [0, 0, 3800]])


@pytest.mark.parametrize("seed", range(3))
def test_nothing_later_changes_what_is_imputed(seed):
    early, late = (
        cases(delays=(9, 3, 1), places="ab", seed=seed),
        cases(delays=(1, 2, 50), places="cb"),
    )
    cut = str(day(15 + seed))
    early = early[early["report_date"] <= cut]
    whole = pd.concat([early, late[late["report_date"] > cut]]).sample(frac=1, random_state=seed)
    assert imputed(whole).as_of(cut).fingerprint == imputed(early).newest.fingerprint


def test_a_folder_of_line_lists_is_imputed_version_by_version(tmp_path):
    table = cases()
    for date in pd.date_range(day(30), day(39)):
        table[table["report_date"] <= date].to_csv(tmp_path / f"{date:%Y-%m-%d}.csv", index=False)
    (warning,) = nowbench.load(tmp_path, form="line-list").warnings
    assert "about 30% too low" in warning
    found = imputed(tmp_path, form="line-list").as_of(day(33)).counts(34)
    np.testing.assert_array_equal(found, imputed(table).as_of(day(33)).counts(34))


def test_data_without_cases_refuse_the_option():
    with pytest.raises(nowbench.InputError, match="is for line lists and increments"):
        imputed(steady(), form="totals")
