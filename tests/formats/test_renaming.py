"""Strata that change their labels or merge, and parts of a sum that vanish."""

import pandas as pd
import pytest

import nowbench
from nowbench import InputError
from support.data_forms import (
    day,
    increments,
    line_list,
    nonzero,
    random_reports,
    reports_in,
    running_totals,
    wide_triangle,
)


def totals_of(*versions, window=99):
    """Version i gives each label's value for the days up to 5 + i."""
    rows = [
        (label, day(date), day(5 + index), value)
        for index, values in enumerate(versions)
        for label, value in values.items()
        for date in range(6 + index)[-window:]
    ]
    return pd.DataFrame(rows, columns=["region", "reference_date", "report_date", "total"])


@pytest.fixture(params=["table", "folder"])
def stored(request, tmp_path):
    def as_folder(frame):
        for date, own in frame.groupby("report_date"):
            own.drop(columns="report_date").to_csv(tmp_path / f"{date}.csv", index=False)
        return tmp_path

    return as_folder if request.param == "folder" else lambda frame: frame


def values(dataset, version=99):
    """The distinct values of each stratum, as known in a version."""
    frame = dataset.archive.until(day(5 + version)).to_frame()
    columns = list(dataset.archive.stratum_columns)
    frame["label"] = frame[columns].agg("/".join, axis=1) if columns else ""
    sums = frame.groupby(["label", "reference_date"])["count"].sum().round(9)
    return {label: set(own) for label, own in sums.groupby("label")}


APART, MERGED = {"Ash": 20, "Birch": 10, "Cedar": 40}, {"Ash": 30, "Cedar": 40}


@pytest.mark.parametrize("window", [99, 4])
def test_a_merged_past_counts_once_in_every_version(stored, window):
    data = stored(totals_of(APART, APART, MERGED, MERGED, window=window))
    dataset = nowbench.load(data, rename="Birch=Ash", add_total=True)
    for version in range(4):
        assert values(dataset, version) == {"Ash": {30}, "Cedar": {40}, "total": {70}}
    assert dataset.warnings == ()


@pytest.mark.parametrize("value", [100, 1.5])
def test_a_new_label_continues_the_old_one_also_for_rates(stored, value):
    data = stored(totals_of({"01": value}, {"01": value}, {"1": value}, {"001": value}))
    dataset = nowbench.load(data, rename={"01": 1, "1": "001"})
    assert values(dataset) == values(dataset, 0) == {"001": {value}}
    assert {own.count.sum() for own in dataset.archive.listed[1:]} == {1}  # one new date each


def test_a_label_that_turns_blank_hands_over_too(stored):
    data = totals_of(APART, APART, MERGED | {"Birch": None}, MERGED | {"Birch": None})
    dataset = nowbench.load(stored(data), rename="Birch=Ash")
    assert values(dataset) == {"Ash": {30}, "Cedar": {40}}
    assert all((own.count > 0).all() for own in dataset.archive.listed)


def test_a_part_that_only_did_not_report_is_kept_with_a_warning(stored):
    data = stored(totals_of(APART, APART, {"Ash": 20, "Cedar": 40}))
    dataset = nowbench.load(data, rename="Birch=Ash")
    assert values(dataset)["Ash"] == {30, 20}  # only the newest day lacks Birch
    assert "lacks (Birch)" in dataset.warnings[0]
    assert "--dropped-is-zero" in dataset.warnings[0]
    assert values(nowbench.load(data, rename="Birch=Ash", dropped_is_zero=True))["Ash"] == {20}


def test_versions_that_give_only_changes_lose_no_part():
    changed = pd.DataFrame([("Ash", day(5), day(6), 90)], columns=totals_of(APART).columns)
    dataset = nowbench.load(pd.concat([totals_of(APART), changed]), rename="Birch=Ash")
    assert values(dataset)["Ash"] == {30, 100}
    assert dataset.warnings == ()


def test_small_strata_that_give_only_changes_are_summed_without_a_warning():
    rows = [("town", day(d), day(d + late), 9 + 9 * late) for d in range(9) for late in range(6)]
    rows += [("village", day(d), day(8), 1) for d in range(4, 9)]
    dataset = nowbench.load(pd.DataFrame(rows, columns=totals_of(APART).columns), strata="none")
    assert (values(dataset), dataset.warnings) == ({"": {54, 55}}, ())


@pytest.mark.parametrize("later", [1, 3])
def test_a_sum_over_merged_strata_warns_and_its_advice_works(stored, later):
    data = stored(totals_of(APART, APART, *[MERGED] * later))
    (warning,) = nowbench.load(data, strata="none").warnings
    assert "--rename 'Birch=Ash'" in warning
    assert "--dropped-is-zero" in warning
    for advice in ({"rename": "Birch=Ash"}, {"dropped_is_zero": True}):
        dataset = nowbench.load(data, strata="none", **advice)
        assert (values(dataset), dataset.warnings) == ({"": {70}}, ())


@pytest.mark.parametrize("places", [["North"], ["North", "South"]])
def test_rows_that_vanish_from_one_part_of_a_sum_are_warned_of(stored, places):
    """Cases are marked as new for one version, and rows of 0 are left out."""
    rows = []
    for version in range(5, 10):
        rows += [("known", day(date), day(version), 10) for date in range(version)]
        rows += [("new", day(version), day(version), 7), ("known", day(version), day(version), 3)]
    frame = pd.DataFrame(rows, columns=["mark", "reference_date", "report_date", "total"])
    data = stored(pd.concat([frame.assign(place=place) for place in places]))
    assert "--dropped-is-zero" in nowbench.load(data, strata="place").warnings[0]
    dataset = nowbench.load(data, strata="place", dropped_is_zero=True)
    assert values(dataset) == {place: {10} for place in places}


@pytest.mark.parametrize("form", [increments, running_totals, line_list, wide_triangle])
def test_every_form_sums_the_joined_labels(form):
    reports, expected = random_reports(), {}
    for (stratum, *dates), count in reports.items():
        key = (("NA", "80+") if stratum[0] == "01" else stratum, *dates)
        expected[key] = expected.get(key, 0) + count
    dataset = nowbench.load(form(reports), rename=["01=NA", "Age Group:00+=80+"])
    assert reports_in(dataset.archive) == nonzero(expected)


def test_a_label_is_renamed_in_every_column_unless_one_is_named():
    data = totals_of({"?": 1}).assign(sex="?")
    assert nowbench.load(data, rename="?=x").archive.strata == (("x", "x"),)
    assert nowbench.load(data, rename="sex:?=>=5").archive.strata == (("?", ">=5"),)


def test_strata_that_another_column_keeps_apart_are_warned_of():
    data = totals_of(APART).assign(code=lambda frame: frame["region"].str[0])
    assert "joined nothing" in nowbench.load(data, rename="Birch=Ash").warnings[0]


def test_side_tables_go_by_the_new_labels_and_old_ones_are_warned_of():
    data = totals_of(APART, MERGED)
    people = pd.DataFrame({"region": ["Ash", "Cedar", "Birch"], "population": [3, 4, 1]})
    dataset = nowbench.load(data, rename="Birch=Ash", populations=people[:2], add_total=True)
    assert (dataset.archive.populations["total",], dataset.warnings) == (7, ())
    for side in ({"populations": people}, {"cases": totals_of(APART, APART)}):
        (warning,) = nowbench.load(data, rename="Birch=Ash", **side).warnings
        assert "rows for Birch are not used" in warning


def test_where_finds_old_rows_by_their_new_label_and_the_cache_follows_the_option(stored):
    data = stored(totals_of(APART, MERGED))
    assert values(nowbench.load(data, where="region=Ash"), 0) == {"Ash": {20}}
    assert values(nowbench.load(data, where="region=Ash", rename="Birch=Ash"), 0) == {"Ash": {30}}
    others = nowbench.load(data, where="region!=Ash", rename="Birch=Ash")
    assert values(others) == {"Cedar": {40}}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rename": "Brich=Ash"}, "Unknown label 'Brich' in --rename. Did you mean 'Birch'"),
        ({"rename": "region:Brich=Ash"}, "Unknown region 'Brich' .* Did you mean 'Birch'"),
        ({"rename": ["Ash=Birch", "Birch=Ash"]}, "back to itself"),
        ({"rename": ["Ash=Birch", "Ash=Cedar"]}, "one new label for 'Ash'"),
        ({"rename": "Ash"}, "Expected OLD=NEW"),
        ({"rename": "Birch=Ash", "kind": "rate"}, "would sum rates"),
    ],
)
def test_a_wrong_renaming_is_refused(stored, options, message):
    with pytest.raises(InputError, match=message):
        nowbench.load(stored(totals_of(APART, MERGED)), **options)
