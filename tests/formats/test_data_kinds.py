"""Counts and rates, and the long table that holds a whole archive."""

import numpy as np
import pandas as pd
import pytest

import nowbench
from nowbench import InputError, Target, Task
from nowbench.core.truth import truth
from support.small_study import notes, nowbench_command, reports

DAYS = pd.date_range("2023-01-01", periods=60)


def rates(first=0.002, final=0.004):
    """Running totals of two places. Each value is revised once, a day after its first release."""
    rows = [
        (date, version, place, first if version == date else final)
        for version in DAYS
        for date in DAYS[version >= DAYS]
        for place in ("north", "south")
    ]
    return pd.DataFrame(rows, columns=["reference_date", "report_date", "place", "total"])


def test_fractions_imply_a_rate_and_the_option_overrules_them():
    assert nowbench.load(rates()).archive.kind == "rate"
    assert nowbench.load(rates(), kind="count").archive.kind == "count"
    assert nowbench.load(rates(2, 4)).archive.kind == "count"
    assert nowbench.load(rates(2, 4), kind="rate").archive.kind == "rate"


@pytest.mark.parametrize(("table", "kind"), [(rates(), None), (rates(2, 4), "rate")])
@pytest.mark.parametrize(
    ("task", "reading"),
    [
        ({"window": 7}, {}),
        ({}, {"step": "week"}),
        ({}, {"totals": "place=north"}),
    ],
)
def test_rates_are_never_summed(table, kind, task, reading):
    with pytest.raises(InputError, match="rates"):
        nowbench.replay(table, "frozen", data_options={"kind": kind, **reading}, **task)


def test_increments_of_rates_are_not_summed_over_strata():
    with pytest.raises(InputError, match="rates"):
        nowbench.load(reports(), kind="rate", strata="none")


def test_a_rate_that_was_not_published_is_unknown():
    table = rates()
    late = (table["place"] == "south") & (table["reference_date"] == table["report_date"])
    archive = nowbench.load(table[~late]).archive
    known = archive.newest.known(Task(horizons=(0, -1)))
    np.testing.assert_allclose(known, [[0.002, 0.004], [np.nan, 0.004]])
    np.testing.assert_allclose(truth(archive, Target(delay=0), 1).values[:, 30], [0.002, np.nan])


@pytest.mark.slow
def test_count_models_are_skipped_on_rates_and_the_others_go_on():
    result = nowbench.replay(rates(), ["frozen", "sz", "kit"], target="2d", horizons=[0], jobs=1)
    wis = result.summary.set_index("model_id")["wis"].to_dict()
    assert wis == pytest.approx({"frozen": 0.002, "sz": 0}, abs=1e-12)
    assert set(result.skipped["model_id"]) == {"kit"} and result.failures.empty


@pytest.mark.slow
def test_the_log_scale_of_a_rate_does_not_depend_on_its_unit():
    options = {"target": "2d", "horizons": [0], "scale": "log", "jobs": 1}
    for unit in (1e-3, 0.1):
        result = nowbench.replay(rates(2 * unit, 4 * unit), "frozen", **options)
        assert result.summary["wis"].item() == pytest.approx(np.log(4.04 / 2.04))
        assert f"log(x + {0.04 * unit:g})" in notes(result)


@pytest.mark.slow
def test_small_rates_are_printed_with_their_digits(tmp_path):
    rates(0.0000123, 0.0000246).to_csv(tmp_path / "in.csv", index=False)
    done = nowbench_command("nowcast", "in.csv", "--model", "sz", "--no-report", cwd=tmp_path)
    assert done.stdout.split()[-5:] == ["2023-03-01", "0.0000123", *["0.0000246"] * 3]


def unlisted():
    table = rates(2, 4)
    return table[table["reference_date"] != DAYS[20]]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (reports(), {}),
        (reports(), {"rolling_sum": 7}),
        (reports(), {"step": "week"}),
        (reports(), {"step": "month"}),
        (reports().assign(count=lambda table: table["count"] * 2**33), {}),
        (rates(), {}),
        (rates(2, 4), {"kind": "rate"}),
        (unlisted(), {}),
    ],
)
def test_an_archive_comes_back_whole_from_its_frame(tmp_path, table, options):
    archive = nowbench.load(table, **options).archive
    archive.to_frame().to_csv(tmp_path / "saved.csv", index=False)
    for saved in (archive.to_frame(), tmp_path / "saved.csv"):
        again = nowbench.load(saved).archive
        assert again.newest.fingerprint == archive.newest.fingerprint
        np.testing.assert_array_equal(*(truth(a, Target(), 1).values for a in (again, archive)))


@pytest.mark.slow
def test_counts_beyond_32_bits_are_nowcast():
    table = reports().assign(count=lambda table: table["count"] * 2**33)
    result = nowbench.replay(table, ["frozen", "kit", "adaptive"], target="4d", jobs=1)
    assert result.failures.empty and result.scores["observed"].min() > 2**33
    assert (result.summary.set_index("model_id")["relative_wis"].drop("frozen") < 0.5).all()


@pytest.mark.parametrize("labels", [["Washington, DC", "Ohio"], "Washington, DC"])
def test_a_label_with_a_comma_is_one_label(labels):
    table = pd.concat(
        reports().query("place == 'north'").assign(place=place)
        for place in ("Washington, DC", "Washington", "Ohio")
    )
    strata = nowbench.load(table, where={"place": labels}).archive.strata
    assert {place for (place,) in strata} == set(np.atleast_1d(labels))
